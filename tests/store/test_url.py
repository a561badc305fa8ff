import json

import pytest

from ryu_qosrestore.cli.main import main
from ryu_qosrestore.engine.settings import Settings, load_settings
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.store.url import PostgresUrl


@pytest.mark.parametrize(
    ("rest", "shown", "password"),
    [
        ("", "", None),
        ("/db?host=/run/postgresql", "/db?host=/run/postgresql", None),
        ("me@a:1,[::1]:2,c/db?sslmode=require", "me@a:1,[::1]:2,c/db?sslmode=require", None),
        ("me:hush@a/db", "me@a/db", "hush"),
        ("me:hu%40%2F%25sh@a/db", "me@a/db", "hu@/%sh"),
        ("me:hu#s:h@a/db", "me@a/db", "hu#s:h"),
        ("me:hu@sh@a:5432/db", "me@a:5432/db", "hu@sh"),
        ("me:12/hu?sh==@a/db", None, None),
        ("me:12/hush+=@a/db", "me@a/db", "12/hush+="),
        ("me@corp:hush@a/db", "me%40corp@a/db", "hush"),
        ("a:1/db?password=hu@sh#&user=me", "a:1/db?user=me", "hu@sh#"),
        ("me:old@a/db?sslmode=disable&password=hu%26sh", "me@a/db?sslmode=disable", "hu&sh"),
        ("a/db?password=hu&sh", None, None),
        ("me:hush@a/db?user=me@corp", None, None),
        ("me:hu@s/h@a/db", None, None),
        ("me:hush", None, None),
        ("me:hush%00@a", None, None),
        ("me:hush@" + "a," * 3000, None, None),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_url_is_read_in_one_way_or_refused_and_never_shows_its_password(rest, shown, password):
    if shown is None:
        with pytest.raises(InputError, match="percent-encode") as error:
            PostgresUrl(f"postgres://{rest}")
        assert "hu" not in str(error.value)
    else:
        url = PostgresUrl(f"postgres://{rest}")
        assert (str(url), url.secrets.get("password")) == (f"postgresql://{shown}", password)
        assert "hu" not in repr(url)


def settings_file(folder, line):
    (folder / "a.conf").write_text(f"[qosrestore]\n{line}\n")
    return folder / "a.conf"


def test_the_settings_keep_the_password_to_themselves(tmp_path, capsys):
    file = settings_file(tmp_path, "database = postgresql://me:hu#sh@a/db  # the pair's")
    settings = load_settings([file])
    assert settings.database.secrets == {"password": "hu#sh"}
    assert "hu#sh" not in repr(settings) + str(settings.model_dump())
    with pytest.raises(SystemExit, match="0"):
        main(["check-config", str(file), "--json"])
    assert json.loads(capsys.readouterr().out)["database"] == "postgresql://me@a/db"


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:hush #more@a/db",
        "postgresql:/me:hush@a/db",
        "postgresql+psycopg://me:hush@a/db",
        "postgresql://me:hush@a/db?sslmod=require",
    ],
)
def test_a_bad_url_is_refused_with_its_place_and_without_its_password(tmp_path, capsys, url):
    with pytest.raises(SystemExit, match="2"):
        main(["check-config", str(settings_file(tmp_path, f"database = {url}"))])
    complaint = capsys.readouterr().err
    assert "a.conf: database: " in complaint
    assert "hush" not in complaint


def test_a_file_is_still_named_by_a_path_or_by_text(tmp_path):
    assert Settings(database=tmp_path).database == Settings(database=str(tmp_path)).database


def test_the_advertised_url_must_be_fit_for_a_header():
    for good in ("http://a.example:8080", "https://[::1]/qos"):
        assert load_settings([], {"advertised_url": f"{good}/"}).url == good
    for bad in ("a:80", "ftp://a", "http://me:x@a", "http://a\r\nX: y", "http://a:0", "http://é"):
        with pytest.raises(InputError, match="advertised_url: write http"):
            load_settings([], {"advertised_url": bad})
