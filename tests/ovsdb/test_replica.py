"""The replica on a real ovsdb-server, as the controller and the queue keeper fill it."""

from contextlib import closing
from random import Random

import pytest

from ryu_qosrestore.ovsdb import marks
from ryu_qosrestore.ovsdb.client import OvsdbClient, OvsdbError, as_map, on_row
from ryu_qosrestore.ovsdb.replica import Replica, is_current
from ryu_qosrestore.ovsdb.rows import Queue, QueueConfig
from tests.support.ovsdb_server import ovsdb_server

COLUMNS = {"Bridge": ["datapath_id"], "Interface": ["ofport"]}


def insert(table, name, /, **row):
    return {"op": "insert", "table": table, "uuid-name": name, "row": row}


def named(*names):
    return ["set", [["named-uuid", name] for name in names]]


def read(client):
    replica = Replica(COLUMNS)
    replica.read(client)
    return replica


@pytest.fixture
def address(tmp_path):
    with ovsdb_server(tmp_path) as address:
        yield address


@pytest.fixture
def client(address):
    """Bridges 1 and 2, with two ports and one. Port 1 of both has the same QoS row."""
    operations = [insert("QoS", name, type=marks.HTB) for name in ("shared", "own", "unused")]
    for name, number, qos in (("a1", 1, "shared"), ("a2", 2, "own"), ("b1", 1, "shared")):
        operations += [
            insert("Interface", f"i{name}", name=name, ofport=number),
            insert("Port", name, name=name, interfaces=named(f"i{name}"), qos=named(qos)),
        ]
    operations += [
        insert("Bridge", "a", name="a", datapath_id=f"{1:016x}", ports=named("a1", "a2")),
        insert("Bridge", "b", name="b", datapath_id=f"{2:016x}", ports=named("b1")),
        insert("Open_vSwitch", "root", bridges=named("a", "b")),
    ]
    with closing(OvsdbClient(address)) as client:
        client.transact(operations)
        yield client


@pytest.mark.lab
def test_a_monitor_and_a_new_one_both_give_the_queues_that_were_written(address, client):
    dice, monitored, written = Random(1), Replica(COLUMNS), {1: {}, 2: {}}
    with closing(OvsdbClient(address)) as watcher:
        monitored.monitor(watcher)
        for step in range(1, 81):
            port, number = dice.choice([1, 2]), dice.randrange(4)
            qos = monitored.bridge(1).by_number[port].qos
            config = written[port][number] = QueueConfig(step, *dice.choices([0, 8], k=6))
            row = {"other_config": as_map(config.other_config())}
            if number not in qos.queues:
                listing = [["queues", "insert", as_map({number: ["named-uuid", "q"]})]]
                operations = [
                    insert("Queue", "q", **row),
                    on_row("mutate", "QoS", qos.uuid, mutations=listing),
                ]
            elif dice.random() < 0.5:
                operations = [on_row("update", "Queue", qos.queues[number].uuid, row=row)]
            else:
                del written[port][number]
                operations = [
                    on_row("delete", "Queue", qos.queues[number].uuid),
                    on_row("mutate", "QoS", qos.uuid, mutations=[["queues", "delete", number]]),
                ]
            client.transact(operations)
            for update in watcher.updates(5.0):
                assert str(update).count("'uuid'") <= 1  # not the QoS row's other queues
                monitored.apply(update)
            assert qos.changed == {number}
            qos.changed.clear()
            with closing(OvsdbClient(address)) as newcomer:
                (fresh := Replica(COLUMNS)).monitor(newcomer)
            bridges = monitored.bridge(1), fresh.bridge(1)
            assert bridges[0] == bridges[1]
            for bridge in bridges:
                assert written == {
                    n: {number: queue.config for number, queue in each.qos.queues.items()}
                    for n, each in bridge.by_number.items()
                }


@pytest.mark.lab
def test_a_monitor_follows_each_kind_of_column(address, client):
    monitored = Replica(COLUMNS)
    with closing(OvsdbClient(address)) as watcher:
        monitored.monitor(watcher)
        bridge = monitored.bridge(1)
        port = bridge.by_number[2]
        for table, row, values in [
            ("QoS", port.qos.row, {"type": "", "other_config": as_map({"a": "1", "b": "2"})}),
            ("QoS", port.qos.row, {"other_config": as_map({"b": "3", "c": "4"})}),
            ("Interface", port.interface, {"mtu": 1400}),
            ("Interface", port.interface, {"mtu": 1500}),
            ("Interface", port.interface, {"mtu": ["set", []]}),
            ("Port", port.row, {"qos": ["set", []]}),
            ("Bridge", bridge.row, {"ports": port.row["_uuid"]}),
        ]:
            client.transact([on_row("update", table, row["_uuid"], row=values)])
            for update in watcher.updates(5.0):
                monitored.apply(update)
            assert monitored.bridge(1).ports == read(client).bridge(1).ports
            assert monitored.bridge(1).row == read(client).bridge(1).row


@pytest.mark.lab
def test_a_bridge_knows_what_other_bridges_use_and_what_none_does(client):
    bridge = read(client).bridge(1)
    assert {port.name: port.qos.users for port in bridge.ports} == {"a1": 2, "a2": 1}
    assert [qos.users for qos in bridge.unused_qos] == [0]
    with pytest.raises(OvsdbError, match="no bridge with datapath id 0000000000000003"):
        read(client).bridge(3)


@pytest.mark.lab
def test_a_bridge_stays_current_until_a_port_that_matters_changes(client):
    bridge = read(client).bridge(1)
    first, second = bridge.by_number[1], bridge.by_number[2]
    report = marks.Report("htb", "", 0, 0.0, {16: 3})
    reporting = marks.marking(marks.REPORT, report.text())
    client.transact(
        [
            on_row("mutate", "QoS", first.qos.uuid, mutations=reporting),
            on_row("update", "Interface", second.interface["_uuid"], row={"mtu": 1400}),
        ]
    )
    assert is_current(bridge, client, [1])
    assert marks.read_report(first.qos.row) == report
    assert not is_current(bridge, client, [1, 2])


@pytest.mark.parametrize("text", ["", "fast", "-1", "1.5", pytest.param("9" * 5000, id="huge")])
def test_a_queue_setting_that_is_no_number_has_its_default(text):
    queue = Queue(None, {"min-rate": text, "max-rate": "8000"}, {})
    assert queue.config == QueueConfig(max_bps=8000)
