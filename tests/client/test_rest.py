from urllib.parse import unquote

import pytest

from ryu_qosrestore.client.rest import Client, segment
from ryu_qosrestore.model.errors import InputError


@pytest.mark.parametrize(
    ("given", "url"),
    [
        ("127.0.0.1:8080", "http://127.0.0.1:8080"),
        (" http://localhost/api/v1/ ", "http://localhost"),
        ("https://[::1]:8443/qos/", "https://[::1]:8443/qos"),
    ],
)
def test_an_address_is_completed(given, url):
    assert Client(given).url == url


@pytest.mark.parametrize("name", ["a/b", "../x", "...", "50%", "a?b#c", "Zürich voice"])
def test_a_name_stays_one_part_of_a_path(name):
    assert unquote(segment(name)) == name and not set(segment(name)) & set("/?# ")


@pytest.mark.parametrize("name", ["", ".", ".."])
def test_a_name_that_would_lead_elsewhere_is_refused(name):
    with pytest.raises(InputError, match="not an id or a name"):
        segment(name)
