import re

import pytest

TOKEN, READ_TOKEN = "w" * 32, "r" * 32
FORM = b'{"source": "a", "target": "z", "rate": "1Mbit/s", "max_delay": "1s"}'


def routes(api):
    return [(m, re.sub("{.*}", "b", path)) for m, path, _ in api.operations if path != "/healthz"]


@pytest.fixture(scope="module")
def guarded(serve):
    with serve(token=TOKEN, read_token=READ_TOKEN) as api:
        yield api


@pytest.mark.parametrize(
    "offered", [None, "Bearer", f"Bearer {TOKEN[1:]}", f"Basic {TOKEN}", TOKEN, "Bearer é"]
)
def test_every_route_needs_the_token(guarded, offered):
    for method, path in routes(guarded):
        answer = guarded(method, path, authorization=offered)
        assert answer.refusal == (401, "unauthorized"), path
        assert answer.headers["WWW-Authenticate"].startswith("Bearer")


def test_the_read_token_only_reads(guarded):
    reader, writer = f"Bearer {READ_TOKEN}", f"bearer {TOKEN}"
    for method, path in routes(guarded):
        if method != "GET":
            assert guarded(method, path, authorization=reader).refusal == (403, "read-only"), path
    assert guarded("POST", "connections", FORM, authorization=writer).status == 201
    assert guarded("GET", "connections", authorization=reader).json["total"] == 1
    assert guarded("GET", "status", authorization=reader).json["read_only"]
    assert not guarded("GET", "status", authorization=writer).json["read_only"]
    assert TOKEN not in guarded.served.log.read_text()


def test_what_holds_no_data_needs_no_token(guarded):
    for path in ("/healthz", "/openapi.json", "/", "/web/main.js"):
        assert guarded("GET", path).status == 200


def test_with_a_token_any_host_name_will_do_but_no_other_origin(guarded):
    headers = {"authorization": f"Bearer {TOKEN}", "host": "controller.test"}
    assert guarded("GET", "status", origin="https://controller.test", **headers).status == 200
    assert guarded("GET", "status", origin="https://other.test", **headers).status == 403


@pytest.mark.parametrize(
    ("headers", "refusal"),
    [
        ({"host": "other.test"}, (403, "wrong-host")),
        ({"host": "127.0.0.1.other.test"}, (403, "wrong-host")),
        ({"host": "other.test@localhost"}, (403, "wrong-host")),
        ({"host": "["}, (403, "wrong-host")),
        ({"origin": "http://other.test"}, (403, "cross-site")),
        ({"origin": "http://127.0.0.1:1"}, (403, "cross-site")),
        ({"origin": "null"}, (403, "cross-site")),
        ({"sec_fetch_site": "cross-site", "sec_fetch_dest": "image"}, (403, "cross-site")),
        ({"content_type": "text/plain"}, (415, "not-json")),
        ({"content_type": "text/plain; application/json"}, (415, "not-json")),
        ({"content_type": "application/x-www-form-urlencoded"}, (415, "not-json")),
        ({"content_type": None}, (415, "not-json")),
    ],
)
def test_another_site_cannot_drive_the_api(api, headers, refusal):
    answer = api("POST", "connections", FORM, **headers)
    assert (answer.refusal, api.ids()) == (refusal, [])
    assert "Access-Control-Allow-Origin" not in answer.headers


@pytest.mark.parametrize("host", ["localhost:9", "LOCALHOST", "127.0.0.2:80", "[::1]:8080"])
def test_this_machine_has_several_names(api, host):
    assert api("POST", "connections", FORM, host=host, origin=f"http://{host}").status == 201


def test_the_page_can_be_linked_to_but_not_framed(api):
    page = api("GET", "/", sec_fetch_site="cross-site", sec_fetch_dest="document")
    assert (
        page.status == 200 and "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]
    )
