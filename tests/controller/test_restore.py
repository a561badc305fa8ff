"""What a restart makes of the stored state, also when the settings have changed meanwhile."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from ryu_qosrestore.store.database import MIGRATIONS, Store
from tests.support.harness import Harness
from tests.support.model_network import sketch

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


@pytest.mark.parametrize("version", range(1, len(MIGRATIONS) + 1))
def test_a_file_of_each_schema_opens_whole(tmp_path, version):
    with closing(sqlite3.connect(tmp_path / "state.db")) as database:
        database.executescript((STORED / f"schema-{version}.sql").read_text())
    expected = json.loads((STORED / f"schema-{version}.json").read_text())
    # These switches are new, and starting BFD on them would move the paths.
    harness = Harness(MESH, tmp_path, revert_after="never", bfd="off")
    found = harness.connections()
    assert list(found) == list(expected)
    for name, fields in expected.items():
        assert {key: found[name][key] for key in fields} == fields
    assert links_taken(harness, 1) == expected["c1"]["service"]["links"]
    assert harness.controller.registry.drains == {("link", "d--e")}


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
    with closing(Store(harness.settings.database)) as store:
        (record,) = store.read("connection")
        record["asked"]["router"] = "uninstalled"
        store.write([("connection", "c1", record)])
    harness.start()
    harness.settle(1.0)
    harness.net.cut(harness.show("c1")["service"]["links"][0])
    harness.settle(1.0)
    assert harness.show("c1")["state"] == "protected"
