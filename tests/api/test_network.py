"""Changing a link, reloading the topology file, and forgetting what is gone."""

import json
from pathlib import Path

import pytest

from tests.api.test_monitoring import scrape


def link(api, link_id):
    return next(each for each in api.get("topology")["links"] if each["id"] == link_id)


def test_a_link_is_changed_and_changed_back(api):
    before = link(api, "a--b")
    api.book(id="x", service_path=["a--b", "b--z"])
    changes = {"capacity_bps": 500_000, "delay": "2ms", "mtu": 9000, "risks": ["bridge"]}
    tried = api("PATCH", "links/a--b?dry_run=true", changes).json
    assert (tried["capacity_bps"], tried["moved"], tried["broken"]) == (500_000, ["x"], [])
    assert link(api, "a--b")["capacity_bps"] == before["capacity_bps"]

    assert api("PATCH", "links/b--a", changes).json["moved"] == ["x"]
    changed = link(api, "a--b")
    assert [changed[key] for key in ("delay_ms", "mtu", "risks")] == [2, 9000, ["bridge"]]
    assert sorted(changed["changed"]) == ["capacity", "delay", "mtu", "risks"]
    assert "a--b" not in api.get("connections/x")["service"]["links"]

    assert api("PATCH", "links/a--b", dict.fromkeys(changes)).json["changed"] == []
    api.reset()
    assert link(api, "a--b") == before


def test_a_broken_connection_is_named_and_counted(api):
    api.book(id="x", target="stub", protection="none")
    assert scrape(api)["connections_degraded",] == 0
    (broken,) = api("PATCH", "links/z--stub", {"capacity": "500kbit/s"}).json["broken"]
    assert (broken["id"], broken["state"]) == ("x", "down")
    metrics = scrape(api)
    assert metrics["connections_degraded",] == 1 and ("connections", "degraded") not in metrics
    assert api("PATCH", "links/z--stub", {"capacity": None}).status == 200


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({}, "nothing to change"),
        ({"capacty": "1Mbit/s"}, "did you mean 'capacity'"),
        ({"capacity": 5}, "capacity: '5' is ambiguous"),
        ({"capacity_bps": 0}, "capacity: must be above zero"),
        ({"delay": "1ms", "delay_ms": 1}, "delay is given twice"),
        ({"delay": "5ms", "mtu": 10}, "mtu: expected a whole number from 68"),
        ({"risks": ["r"] * 101}, "risks: the limit is 100"),
    ],
)
def test_a_bad_change_changes_nothing(api, body, cause):
    answer = api("PATCH", "links/a--b", body)
    assert answer.refusal == (422, "invalid") and cause in answer.json["detail"]
    assert link(api, "a--b")["changed"] == []


def test_a_reload(api):
    file = Path(api.served.settings["topology"])
    text = file.read_text()
    topology = json.loads(text)
    topology["links"][0]["mtu"] = 9000
    file.write_text(json.dumps(topology))
    assert api("POST", "reload?dry_run=true").json["changed"] == ["a--b"]
    assert link(api, "a--b")["mtu"] == 1500
    assert api("POST", "reload").json["changed"] == ["a--b"]
    file.write_text(text[:-20])
    assert api("POST", "reload").refusal == (422, "invalid")
    assert link(api, "a--b")["mtu"] == 9000
    file.write_text(text)
    assert api("POST", "reload").json["changed"] == ["a--b"]


def test_only_what_is_gone_and_not_needed_is_forgotten(api):
    assert [api("DELETE", path).status for path in ("links/x--y", "nodes/x")] == [404, 404]
    assert [api("DELETE", path).status for path in ("links/a--d", "nodes/d")] == [409, 409]
    api.book(id="x", service_path=["a--d", "d--e", "e--z"])
    api.served.cut("d--e")
    api.served.wait_until_settled()
    assert api("DELETE", "links/d--e").json["needed_by"] == ["x"]
    api("DELETE", "connections/x")
    api.served.wait_until_settled()
    assert api("DELETE", "links/d--e").status == 204
    assert "d--e" not in [each["id"] for each in api.get("topology")["links"]]
