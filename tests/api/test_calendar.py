"""Priorities, windows and planned drains over REST."""

import pytest

NIGHT = {"start": "2057-03-06T02:00:00+01:00", "end": "2057-03-06T03:00:00Z"}
ON_THE_STUB = {"source": "z", "target": "stub", "rate": "6Mbit/s", "protection": "none"}


def entry(name, **fields):
    return {"id": name, "max_delay": "1s", **ON_THE_STUB, **fields}


def test_a_scheduled_connection_shows_its_paths_and_promises_nothing_yet(api):
    current = api.book(id="now")
    booked = api.book(id="night", **NIGHT)
    assert (booked["state"], booked["degraded"], booked["enforced"]) == ("scheduled", False, False)
    assert (booked["preempted"], booked["moved"], booked["preempted_by"]) == ([], [], None)
    assert booked["request"].items() >= NIGHT.items() and booked["backup"]
    assert booked["warnings"] == current["warnings"] and booked["exposed"] == []
    assert not {"preempted", "moved"} & api.get("connections/night").keys()
    assert api.ids(f"?state=scheduled&link={booked['service']['links'][0]}") == ["night"]
    assert api.ids("?link=z--stub") == []
    assert api.get("status")["connections"].items() >= {"total": 2, "scheduled": 1}.items()
    assert b'qosrestore_connections{state="scheduled"} 1' in api("GET", "/metrics").body
    assert api("PATCH", "connections/night", {"start": None}).json["state"] == "protected"


def test_a_past_start_is_now_and_a_past_end_is_refused(api):
    assert api.book(id="x", start="2020-01-01T00:00:00Z")["state"] == "protected"
    over = {"end": "2021-01-01T00:00:00Z"}
    for answer in (api.post(**over), api("PATCH", "connections/x", over)):
        assert (answer.status, answer.json["detail"]) == (422, f"end: {over['end']} is in the past")


def test_one_that_will_be_displaced_is_warned(api):
    api.book(**entry("bronze", priority=7))
    assert api.book(**entry("gold", priority=0, **NIGHT))["preempted"] == ["bronze"]
    bronze = api.get("connections/bronze")
    assert bronze["state"] == "unprotected"
    assert "gives up its paths to 'gold' at 2057-03-06T01:00:00Z" in "".join(bronze["warnings"])


def test_a_batch_preempts_unless_it_is_told_not_to(api):
    api.book(**entry("bronze", priority=7))
    batch = {"connections": [entry("gold", priority=0)]}
    assert api("POST", "batch?preempt=false", batch).json["results"][0]["outcome"] == "refused"
    assert api("POST", "batch", batch).json["results"][0]["preempted"] == ["bronze"]
    assert api.get("connections/bronze")["preempted_by"] == "gold"


@pytest.mark.parametrize(
    ("query", "body"),
    [("", NIGHT), ("?start={start}&end={end}".format_map(NIGHT), None)],  # the plus is not escaped
)
def test_a_planned_drain_is_shown_until_it_is_cancelled(api, query, body):
    def stub():
        return next(node for node in api.get("topology")["nodes"] if node["name"] == "stub")

    api.book(**entry("x"))
    assert api("PUT", f"drains/nodes/stub{query}", body).status == 200
    planned = {"start": "2057-03-06T01:00:00Z", "end": NIGHT["end"]}
    assert (stub()["drained"], stub()["planned_drains"]) == (False, [planned])
    assert "switch stub, which is drained from" in "".join(api.get("connections/x")["warnings"])
    api("PUT", "drains/nodes/stub", {"end": NIGHT["end"]})
    assert stub()["drained"]
    api("DELETE", "drains/nodes/stub")
    assert (stub()["drained"], stub()["planned_drains"]) == (False, [])


@pytest.mark.parametrize(
    ("query", "body", "detail"),
    [
        ("?start=2057-03-06T02:00", None, "start: 2057-03-06T02:00:00 has no offset"),
        ("?start=", None, "start: expected a time"),
        ("", {"end": "2020-01-01T00:00Z"}, "end: 2020-01-01T00:00:00Z is in the past"),
        ("", {"start": NIGHT["end"], "end": NIGHT["start"]}, "end: must be after start"),
        ("", {"strat": NIGHT["start"]}, "did you mean 'start'?"),
        ("", {"from": NIGHT["start"]}, "unknown field 'from'"),
        (f"?end={NIGHT['end']}", NIGHT, "end: give it in the query or in the body"),
    ],
)
def test_a_drain_with_a_bad_window_drains_nothing(api, query, body, detail):
    answer = api("PUT", f"drains/links/a--b{query}", body)
    assert answer.status == 422 and detail in answer.json["detail"]
    assert not any(
        each["drained"] or each["planned_drains"] for each in api.get("topology")["links"]
    )


@pytest.mark.parametrize("body", [b"null", b'""', {}, {"drained": True, "reason": "new optics"}])
def test_a_drain_ignores_a_body_that_has_no_window(api, body):
    assert api("PUT", "drains/links/a--b", body).status == 200
    assert [link["id"] for link in api.get("topology")["links"] if link["drained"]] == ["a--b"]
