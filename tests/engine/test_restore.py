"""What a restart makes of the stored state, also when the settings have changed meanwhile."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from ryu_qosrestore.store.sqlite import SqliteStore
from tests.support.harness import Harness
from tests.support.model_network import sketch
from tests.support.proof import checker

STORED = Path(__file__).with_name("stored")
MESH = sketch("a-b b-z a-c c-z a-d d-e e-z")


def book(harness, port, **more):
    match = {"protocol": "udp", "dst_port": port}
    body = {"source": "a", "target": "z", "rate": "1Mbit/s", "max_delay": "50ms", "match": match}
    return harness.wait(harness.add(id=f"c{port}", **body | more))


def links_taken(harness, port, source="a", target="z"):
    (delivery,) = harness.net.send(source, harness.net.frame(source, target, port)).delivered
    return delivery.links


def restart_with(harness, edit):
    path = Path(harness.settings.topology)
    document = json.loads(path.read_text())
    edit(document)
    path.write_text(json.dumps(document))
    harness.restart()
    harness.settle(2.0)


def set_link(link_id, **values):
    def edit(document):
        (link,) = (k for k in document["links"] if f"{k['a']}--{k['b']}" == link_id)
        for key in [key for key in link if key.startswith(tuple(values))]:
            del link[key]
        link.update(values)

    return edit


@pytest.fixture
def harness(tmp_path):
    harness = Harness(MESH, tmp_path)
    harness.net.announce_hosts()
    return harness


def opened(folder, version, scheduler):
    """A controller on the stored file, and the connections as its writer had them."""
    with closing(sqlite3.connect(folder / "state.db")) as database:
        database.executescript((STORED / f"schema-{version}.sql").read_text())
    # These switches are new, and starting BFD on them would move the paths.
    harness = Harness(MESH, folder, scheduler=scheduler, revert_after="never", bfd="off")
    return harness, json.loads((STORED / f"schema-{version}.json").read_text())


@pytest.mark.parametrize("version", [1, 2])  # later ones only add keys to the records
def test_a_file_of_each_schema_opens_whole(tmp_path, version):
    harness, expected = opened(tmp_path, version, "hfsc" if version == 1 else "htb")
    found = harness.connections()
    assert list(found) == list(expected)
    for name, fields in expected.items():
        fields["request"] = {"excess": "shape", "type": "ip"} | fields["request"]
        found[name].get("reverse", {}).pop("match", None)
        assert {key: found[name][key] for key in fields} == fields
    assert links_taken(harness, 1) == expected["c1"]["service"]["links"]
    assert harness.controller.registry.drains == {("link", "d--e")}


@pytest.mark.parametrize("scheduler", ["htb", "htb without the keeper"])
def test_connections_from_before_htb_was_counted_get_a_bound_that_it_keeps(tmp_path, scheduler):
    harness, expected = opened(tmp_path, 1, scheduler)
    harness.settle(5.0)
    found = harness.connections()
    assert {name: found[name]["state"] for name in found} == dict.fromkeys(expected, "protected")
    checker.View(harness).check_htb()
    frame = harness.net.frame("z", "b", 9, version=6, vlan=7, dscp=46)
    [delivery] = checker.labelled_deliveries(harness.net.send("z", frame))
    assert (delivery.node, delivery.frame) == ("b", frame)


def test_a_path_that_misses_its_bound_carries_on_and_warns_until_it_can_move(harness):
    before = book(harness, 1)
    for link in ("a--b", "a--c", "a--d"):
        restart_with(harness, set_link(link, delay="80ms"))
    after = harness.show("c1")
    assert after["state"] == "protected"
    assert after["service"]["delay_ms"] > 80
    assert any("no longer sure to keep the bound of 50 ms" in text for text in after["warnings"])
    assert links_taken(harness, 1) == after["service"]["links"]
    for link in ("a--b", "a--c"):
        restart_with(harness, set_link(link, delay="1ms"))
    assert harness.show("c1")["warnings"] == before["warnings"]


@pytest.mark.parametrize("change", [{"delay": "80ms"}, {"capacity": "500kbit/s"}, {"mtu": 600}])
@pytest.mark.parametrize("role", ["service", "backup"])
def test_a_path_that_the_file_no_longer_allows_is_routed_again(harness, role, change):
    link = book(harness, 1)[role]["links"][0]
    restart_with(harness, set_link(link, **change))
    after = harness.show("c1")
    assert after["state"] == "protected"
    assert link not in after["service"]["links"] + after["backup"]["links"]
    assert links_taken(harness, 1) == after["service"]["links"]


def test_a_new_shared_risk_parts_the_paths(harness):
    before = book(harness, 1)
    links = {before[role]["links"][0] for role in ("service", "backup")}
    restart_with(harness, lambda file: [set_link(link, risks=["duct"])(file) for link in links])
    after = harness.show("c1")
    assert after["state"] == "protected"
    assert not links <= {*after["service"]["links"], *after["backup"]["links"]}


def test_a_connection_follows_its_switch_to_a_new_name(harness):
    book(harness, 1)
    changes = sum(switch.changes for switch in harness.net.switches.values())
    restart_with(
        harness,
        lambda file: file.update(json.loads(json.dumps(file).replace('"z"', '"zurich"'))),
    )
    after = harness.show("c1")
    assert (after["target"], after["request"]["target"]) == ("zurich", "zurich")
    assert after["state"] == "protected"
    assert sum(switch.changes for switch in harness.net.switches.values()) == changes


def test_a_connection_outlives_the_router_that_it_names(harness):
    book(harness, 1, router="two-step")
    harness.kill()
    with closing(SqliteStore(harness.settings.database)) as store:
        (record,) = store.read("connection")
        record["asked"]["router"] = "uninstalled"
        store.write([("connection", "c1", json.dumps(record))])
    harness.start()
    harness.settle(1.0)
    harness.net.cut(harness.show("c1")["service"]["links"][0])
    harness.settle(1.0)
    assert harness.show("c1")["state"] == "protected"


def test_a_switch_that_is_lost_before_its_queues_are_seen_changes_no_bound(tmp_path):
    harness = Harness(MESH, tmp_path, scheduler="htb without the keeper", switch_timeout=0.5)
    before = book(harness, 1)
    harness.restart()
    harness.tick()
    dpid = harness.net.dpids["a"]
    harness.paused.add(("ovsdb", dpid))
    harness.run()
    harness.paused = {("from", dpid)}
    harness.away.add(dpid)
    harness.advance(2.0)
    assert not harness.engine.ready
    assert harness.show("c1")["service"] == before["service"]
    assert all(link["schedulers"] == ["htb", "htb"] for link in harness.service.topology()["links"])
