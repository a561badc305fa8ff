"""Malformed and oversized requests get their cause, and book nothing."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ryu_qosrestore.formats.request_schema import MatchDocument, RequestDocument

MAX_BODY_BYTES = 16 * 1024
GOOD = {"id": "x", "source": "a", "target": "z", "rate": "1Mbit/s", "max_delay": "1s"}
BODY = json.dumps(GOOD).encode()
HEAD = b"POST /api/v1/connections HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
CHUNKED = HEAD + b"Transfer-Encoding: chunked\r\n\r\n"


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "must be a JSON object"),
        (b"[]", "must be a JSON object"),
        (b"id: x", "must be a JSON object"),
        (BODY[:-1], "line 1, column"),
        (BODY + BODY, "expected one document"),
        (b'{"id": "\xff"}', "not UTF-8"),
        (b'{"rate": "1kbps", "rate": "9Gbps"}', "'rate' appears twice"),
        (b'{"match": ' + b"[" * 10_000, "nested deeper than the limit of 32"),
    ],
    ids=range(8),
)
def test_a_malformed_body(api, body, cause):
    answer = api("POST", "connections", body)
    assert answer.refusal == (400, "malformed") and cause in answer.json["detail"]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"rate": 400}, "rate: '400' is ambiguous"),
        ({"rate": None}, "rate is missing"),
        ({"max_delay": "-1ms"}, "max_delay: '-1ms' is negative"),
        ({"max_delay": None, "max_delay_ms": float("nan")}, "'NaN' is not a time"),
        ({"peak_bps": 10**400}, "peak_bps: 'Infinity' is not a rate"),
        ({"protecton": "1+1"}, "did you mean 'protection'"),
        ({"target": "stubb"}, "did you mean 'stub'"),
        ({"router": "exakt"}, "did you mean 'exact'"),
        ({"id": "a\r\nSet-Cookie: x"}, "control character"),
        ({"id": "\ud800"}, "control character"),
        ({"match": {"dst_port": 80}}, "need protocol"),
        ({"match": {"in_port": 99}}, "ports for hosts"),
    ],
)
def test_a_wrong_field(api, fields, cause):
    answer = api.post(**fields)
    assert answer.refusal == (422, "invalid") and cause in answer.json["detail"]
    assert api.ids() == []


@pytest.mark.parametrize("query", ["dryrun=true", "dry_run=perhaps", "dry_run=1&dry_run=0", "%ff"])
def test_a_wrong_query_books_nothing(api, query):
    assert (api.post(f"?{query}").refusal, api.ids()) == ((422, "invalid"), [])


def test_a_query_that_is_not_text(api):
    assert api.raw(b"GET /api/v1/connections?search=\xff HTTP/1.1\r\n\r\n").status == 400


def test_the_largest_body_with_a_byte_order_mark(api):
    body = (b"\xef\xbb\xbf" + BODY).ljust(MAX_BODY_BYTES)
    assert api("POST", "connections", body + b" ").refusal == (413, "too-large")
    assert (
        api("POST", "connections", body, content_type="application/json; charset=utf-8").status
        == 201
    )


def test_a_huge_body_is_refused_unread(api):
    assert api.raw(HEAD + b"Content-Length: 9000000000\r\n\r\n").refusal == (413, "too-large")
    assert api.raw(CHUNKED + b"ffffff\r\n" + b" " * 20_000).refusal == (413, "too-large")
    for endless in (b"0" * 200_000, b"0\r\n" + b"trailer: x\r\n" * 20_000):
        assert api.raw(CHUNKED + endless).refusal == (413, "too-large")
    assert api("POST", "connections", b" " * 5_000_000).refusal == (413, "too-large")


def test_a_sender_that_goes_on_is_hung_up_on(api):
    with api.socket() as client, pytest.raises(ConnectionError):
        client.sendall(HEAD + b"Content-Length: 9000000000\r\n\r\n")
        for _ in range(1000):
            client.sendall(bytes(2**20))


def test_chunks(api):
    assert api.raw(CHUNKED + b"nonsense\r\n").refusal == (400, "malformed")
    assert api.raw(CHUNKED + b"%x\r\n%s\r\n0\r\n\r\n" % (len(BODY), BODY)).status == 201


def test_a_client_that_stalls_or_leaves_holds_nobody_up(api):
    with api.socket() as stalled:
        stalled.sendall(HEAD + b"Content-Length: 999\r\n\r\n" + BODY)
        api.book(id="other")
        stalled.shutdown(socket.SHUT_WR)
        assert stalled.recv(100).startswith(b"HTTP/1.1 400")
    assert api.ids() == ["other"]


def test_a_full_queue_refuses_at_once(serve):
    with serve(max_queued=2) as api, ExitStack() as stack:
        path, switch = f"connections/{api.book()['id']}", api.served.net["a"]
        in_its_thread, send, held = api.served.switches.call, switch.to_controller, []

        def answer_again():
            switch.to_controller = send
            send(b"".join(held))

        # One change waits for the ingress, and the others wait for that change.
        in_its_thread(setattr, switch, "to_controller", held.append)
        pool = stack.enter_context(ThreadPoolExecutor(12))
        stack.callback(in_its_thread, answer_again)
        asked = [pool.submit(api, "PATCH", path, {"rate_kbps": 100 + n}) for n in range(12)]
        first = next(as_completed(asked)).result()
        assert (first.refusal, first.headers["Retry-After"]) == ((429, "busy"), "1")
        stack.close()
        changed = [each.result().json for each in asked if each.result().status == 200]
        assert api.get(path)["request"] in [each["request"] for each in changed]


plausible = st.sampled_from(
    [
        *("a", "z", "stub", "1+1", "udp", "10.0.0.0/8", "::/0", "lp", "static", "two-step"),
        *("1bit/s", "1e15bps", "2Mbit/s", "1e-15s", "1e6s", "50ms", "1B", "1e12B", "9000B"),
        *(0, 1, -1, 46, 65535, 2**32, 1e-300, 1e15, True),
    ]
)
anything = st.recursive(
    st.none() | st.integers() | st.floats() | st.text(st.characters(), max_size=8),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=4), inner),
    max_leaves=3,
)


def some_of(model):
    return st.dictionaries(st.sampled_from([*model.model_fields]), plausible | anything, max_size=2)


fields = some_of(RequestDocument) | some_of(MatchDocument).map(lambda match: {"match": match})
damaged = st.builds(
    lambda at, cut, junk: BODY[:at] + junk + BODY[at + cut :],
    st.integers(0, len(BODY)),
    st.integers(0, 3),
    st.binary(max_size=4),
)


def test_no_body_causes_a_server_error(api):
    api.book(id="patched")

    @settings(
        max_examples=200,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(fields.map(GOOD.__or__) | damaged, fields)
    def send(body, changes):
        assert api("POST", "connections?dry_run=true", body).status in (200, 400, 409, 422)
        assert api("PATCH", "connections/patched", changes).status in (200, 409, 422)

    send()
    assert api.ids("?state=protected") == ["patched"]
