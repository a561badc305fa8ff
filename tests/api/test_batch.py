import json

import pytest

from ryu_qosrestore.formats.batch_limits import MOST_BYTES, MOST_ENTRIES
from tests.api.conftest import REQUEST


def entries(*names, **fields):
    return [REQUEST | {"id": name} | fields for name in names]


def outcomes(answer):
    return [(result["id"], result["outcome"]) for result in answer.json["results"]]


def test_results_come_in_order_and_look_like_single_answers(api):
    api.book(id="same"), api.book(id="other"), api.book(id="old")
    wanted = [*entries("same", "new"), *entries("other", rate="2Mbit/s")]
    body = {"connections": [*wanted, *entries("huge", rate="1Gbit/s")], "delete": ["old", "never"]}
    expected = [
        *(("same", "unchanged"), ("new", "added"), ("other", "modified"), ("huge", "refused")),
        *(("old", "deleted"), ("never", "absent")),
    ]
    assert outcomes(api("POST", "batch?dry_run=true", body)) == expected
    for query in ("", "?dry_run=true"):
        refused = api("POST", f"batch{query}", body | {"atomic": True})
        assert (refused.refusal, refused.json["id"]) == ((409, "no-capacity"), "huge")
        assert outcomes(refused)[1:4:2] == [("new", "not-applied"), ("huge", "refused")]
    assert api.ids() == ["same", "other", "old"]
    done = api("POST", "batch", body)
    assert outcomes(done) == expected
    new, huge = done.json["results"][1:4:2]
    only_in_answers = {"outcome": "added", "preempted": [], "moved": []}
    assert new == api.get("connections")["connections"][-1] | only_in_answers
    assert (huge["admitted"], huge["reason"], bool(huge["hints"])) == (False, "no-capacity", True)


@pytest.mark.parametrize(
    ("body", "detail"),
    [
        ({"connections": [*entries("a"), *entries("b", rate="fast")]}, "connections[1]: rate: "),
        ({"connections": [*entries("a"), *entries("b", target="y")]}, "connections[1]: target: "),
        ({"connections": [*entries("a"), 7, None]}, "connections[1]: a request must be a JSON"),
        ({"connections": entries("a", "a")}, "connections[1]: id: 'a' is also at connections[0]"),
        ({"connections": entries("a"), "delete": ["a"]}, "delete[0]: id: 'a' is also at"),
        ({"connections": entries("a"), "delete": [7]}, "delete[0]: expected an id"),
        ({"connections": entries("a"), "atomic": "yes"}, "atomic: expected true or false"),
        ({"connections": {}}, "connections: expected a list"),
        ({"connections": entries("a"), "atomc": True}, "unknown field 'atomc'"),
    ],
)
def test_a_bad_entry_is_named_and_nothing_is_done(api, body, detail):
    answer = api("POST", "batch", body)
    assert answer.refusal == (422, "invalid") and answer.json["detail"].startswith(detail)
    assert api.ids() == []


def test_text_that_is_not_a_batch(api):
    deep = '{"connections": [' + "[" * 5000
    for text in ("", "[]", "{", '{"delete": ["a",]}', '{"delete": [], "delete": []}', "{}{}", deep):
        assert api("POST", "batch", text.encode()).refusal == (400, "malformed")
    assert api("POST", "batch", b" { } ").json == {"results": []}


def test_a_batch_past_its_limits_is_refused_before_its_entries_are_read(api):
    many = api("POST", "batch", {"connections": [{}] * MOST_ENTRIES, "delete": ["a"]})
    assert many.refusal == (413, "too-large") and str(MOST_ENTRIES) in many.json["detail"]
    long = api("POST", "batch", {"connections": entries("a", description="x" * 20_000)})
    assert long.refusal == (413, "too-large") and "connections[0]" in long.json["detail"]
    head = "POST /api/v1/batch HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
    unsent = api.raw(f"{head}Content-Length: {MOST_BYTES + 1}\r\n\r\n".encode())
    assert unsent.refusal == (413, "too-large")


def test_a_body_may_be_larger_than_that_of_a_single_request(api):
    names = [f"{number:0100}" for number in range(1000)]
    text = json.dumps({"delete": names}).encode()
    for body in (text, iter([text[:70_000], text[70_000:]])):  # the second goes in chunks
        assert outcomes(api("POST", "batch", body)) == [(name, "absent") for name in names]
