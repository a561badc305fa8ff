"""The webhook's URL and secret, as people write them."""

from base64 import b64decode

import pytest

from ryu_qosrestore.engine.settings import load_settings
from ryu_qosrestore.engine.webhook_url import signing_key
from ryu_qosrestore.model.errors import InputError


@pytest.mark.parametrize(
    ("text", "origin", "path", "login"),
    [
        ("http://host", "http://host", "/", None),
        ("HTTPS://Hooks.Example.org./In/hush", "https://hooks.example.org.", "/In/hush", None),
        ("http://[::1]:9000?key=hush", "http://[::1]:9000", "/?key=hush", None),
        ("https://host/hush@hush/in", "https://host", "/hush@hush/in", None),
        ("http://me:hush@hush%2F%C3%A9@my_host:1/", "http://my_host:1", "/", "me:hush@hush/é"),
        ("http://hush@host", "http://host", "/", "hush:"),
    ],
)
def test_a_url_is_taken_apart_and_shows_no_secret(text, origin, path, login):
    settings = load_settings(overrides={"webhook": text, "webhook_secret": "hush"})
    url = settings.webhook
    assert (str(url), url.path) == (origin, path)
    assert (url.authorization and b64decode(url.authorization[6:]).decode()) == login
    assert "hush" not in repr(settings) + str(settings)


@pytest.mark.parametrize(
    "text",
    [
        *("host/hush", "file:///hush", "http:///hush", "http://host:0/hush", "http://host:65536"),
        *("http://[1:2]/hush", "http://a..b/hush", "http://host/hush é", "http://host/a\nHush: b"),
        *("http://me:hush#@host", "http://me:hush/hush@host", "http://me:12/hush@host"),
        "http://" + "hush@" * 100_000,
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_url_is_refused_without_being_quoted(text):
    with pytest.raises(InputError, match=r"^webhook: write") as refusal:
        load_settings(overrides={"webhook": text})
    assert "hush" not in str(refusal.value).lower()


def test_a_secret_is_base64_only_after_its_prefix():
    assert signing_key("whsec_aHVzaA==") == signing_key("whsec_aHVzaA") == b"hush"
    assert signing_key("aHVzaA é") == "aHVzaA é".encode()
    for secret in ("whsec_", "whsec_a", "whsec_é", "whsec_aHVz aA"):
        with pytest.raises(InputError, match=r"^webhook_secret: expected base64 after whsec_$"):
            load_settings(overrides={"webhook_secret": secret})
