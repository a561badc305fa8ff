"""`protected` and `enforced` follow what hosts, ports and switches are seen to do."""

from functools import partial

import pytest

from ryu_qosrestore.model.network import Scheduler
from ryu_qosrestore.openflow import wire
from tests.support.model_switch import Abilities
from tests.support.proof import checker
from tests.support.proof.scenes import MIDDLE, RING, SHORT

NO_PORTS = {"protocol": "udp"}


def book_to_the_roamer(scene, version=4, **fields):
    scene.net.move_roamer("z")
    scene.settle(1.0)
    return scene.book("voice", *(scene.net.address(h, version) for h in ("a", "roamer")), **fields)


def end_of(scene, link, name):
    return next(end for end in scene.net.cables[link].ends if end[0] == scene.net.dpids[name])


def look_at_ovsdb(scene):
    for database in scene.engine.devices.databases.values():
        database.audit()
    scene.settle(1.0)


@pytest.mark.parametrize("version", [4, 6])
@pytest.mark.parametrize("protection", ["shared", "dedicated"])
def test_hosts_find_each_other_with_no_controller_and_any_link_cut(start, version, protection):
    scene = start(RING)
    book_to_the_roamer(scene, version, protection=protection)
    scene.kill()
    net = scene.net
    for link in net.cables:
        with net.supposing_cut([link]):
            assert net.resolves("a", net.address("roamer", version))
            assert net.resolves("roamer", net.address("a", version))
    assert not net.resolves("b", net.address("roamer", version))


@pytest.mark.parametrize(
    ("away", "state", "why"),
    [("d", "unprotected", "lacks its rules for ARP"), ("a", "down", "has not heard where")],
)
def test_a_switch_that_was_away_when_a_host_returned_is_not_counted_on(start, away, state, why):
    scene = start(RING)
    book_to_the_roamer(scene, service_path=SHORT)  # so that it does not follow the host
    scene.net.move_roamer("b")
    scene.settle(1.0)
    scene.keep_away(away)
    scene.net.move_roamer("z")
    scene.settle(3.0)
    assert scene.state() == state
    assert scene.show("voice")["detail"].startswith(f"{away} is not connected, and {why}")
    scene.let_back()
    scene.check()
    assert scene.state() == "protected"


@pytest.mark.parametrize(("to", "words"), [("a", "has moved from z to a"), (None, "has left z")])
def test_a_connection_is_down_while_its_host_is_elsewhere(start, to, words):
    scene = start()
    book_to_the_roamer(scene)
    scene.net.move_roamer(to)
    scene.settle(1.0)
    assert (scene.state(), words in scene.show("voice")["detail"]) == ("down", True)
    scene.restart()
    scene.settle(1.0)
    assert scene.state() == "down"
    scene.net.move_roamer("z")
    scene.settle(3.0)
    assert scene.state() == "protected"
    scene.check()


@pytest.mark.parametrize("is_dead", [True, False])
def test_a_switch_out_of_reach_is_routed_round_only_if_it_forwards_nothing(start, is_dead):
    scene = start(bfd="off", probe_interval=1.0)
    scene.book("voice")
    scene.keep_away("b")
    if is_dead:
        scene.net["b"].wipe()
    scene.settle(10.0)
    assert scene.state() == "protected"
    assert scene.travels() == scene.paths()[0] == (MIDDLE if is_dead else SHORT)


def test_a_link_that_nothing_watches_protects_nothing(start):
    scene = start(bfd="off", probe_interval=1.0)
    scene.book("voice")
    scene.keep_away("c", "d")
    scene.settle(3.0)
    assert scene.state() == "unprotected"
    assert "nothing shows that c--d works" in scene.show("voice")["detail"]
    scene.let_back()
    scene.settle(2.0)
    assert scene.state() == "protected"


def test_a_queue_that_the_switch_does_not_find_enforces_nothing(start):
    scene = start(scheduler="htb without the keeper")
    assert scene.book("voice")["enforced"]
    scene.erased.add(end_of(scene, "b--z", "b"))
    look_at_ovsdb(scene)
    assert scene.show("voice")["enforcement"] == {"policed": True, "queued": False}
    assert any("of b has queues in OVSDB that" in text for text in scene.show("voice")["warnings"])
    scene.erased.clear()
    look_at_ovsdb(scene)
    assert scene.show("voice")["enforced"]


def test_an_admission_asks_the_switches_for_its_own_queues_alone(start):
    def listed_bytes(name):
        lengths = []

        def tap(deliver, message):
            if (message[1], message[9:10]) == (wire.MULTIPART_REPLY, bytes([wire.QUEUE_STATS])):
                lengths.append(len(message))
            deliver(message)

        for switch in scene.net.switches.values():
            switch.to_controller = partial(tap, switch.to_controller)
        assert scene.book(name, service_path=SHORT)["enforced"]
        return sum(lengths)

    scene = start(RING, scheduler="htb without the keeper", stats_interval=3600)
    first, *later = (listed_bytes(f"c{number}") for number in range(3))
    assert later == [first, first] != [0, 0]


def test_a_new_queue_that_the_kernel_refuses_is_never_called_enforced(start):
    scene = start(RING, scheduler="htb without the keeper", stats_interval=3600)
    scene.erased.add(end_of(scene, "b--z", "b"))
    assert not scene.book("voice", service_path=SHORT)["enforced"]


@pytest.mark.parametrize(
    ("facts", "words"),
    [
        ({"mtu": 1500}, "set Interface p3 mtu_request=1504"),
        ({"limit_bps": 2_000_000}, "runs at 2 Mbit/s, but link b--z is booked as 10 Mbit/s"),
        ({"delay_s": 0.02}, "tc delays link b--z by 20 ms"),
        ({"is_card": True}, "no `framing`"),
    ],
)
def test_a_port_that_falls_short_of_the_file_is_named(start, facts, words):
    scene = start()
    scene.book("voice", max_packet=1514, match=NO_PORTS)
    scene.facts[end_of(scene, "b--z", "b")] = facts
    look_at_ovsdb(scene)
    for warnings in (scene.show("voice")["warnings"], scene.link("b--z")["warnings"]):
        assert [words in text for text in warnings] == [True]
    assert scene.link("b--z")["capacity_bps"] == 10_000_000


def test_when_a_scheduler_turns_out_to_be_htb_nothing_is_dropped(start):
    scene = start(RING)
    small = {"max_packet": 200, "min_packet": 200, "burst": 200, "protection": "dedicated"}
    large = {"max_packet": 1500, "min_packet": 1500, "burst": 1500, "protection": "dedicated"}
    for number in range(12):
        scene.book(f"large-{number}", rate_kbps=400, max_delay_ms=130, **large)
    scene.book("voice", rate_kbps=2000, max_delay_ms=10, **small)
    scene.scheduler = Scheduler("htb")
    look_at_ovsdb(scene)
    scene.settle(5.0)
    assert len(scene.connections()) == 13
    for name, connection in scene.connections().items():
        assert connection["state"] == "protected"
        assert scene.travels(name) == connection["service"]["links"]
        worst_ms = max(connection[role]["delay_ms"] for role in ("service", "backup"))
        is_warned = any("no longer sure to keep" in text for text in connection["warnings"])
        assert is_warned or worst_ms <= connection["request"]["max_delay_ms"] * 1.000001


def test_a_switch_with_few_meters_uses_those_that_it_has(start):
    scene = start(abilities={"a": Abilities(most_meters=3)})
    theirs = scene.net["a"].tables.meters[2] = (1, bytes.fromhex("00010010000003e8") + bytes(8))
    scene.restart()
    scene.settle(1.0)
    policed = [scene.book(f"c{n}", excess="drop")["enforcement"]["policed"] for n in range(3)]
    assert policed == [True, True, False]
    assert "a has no meter for it" in scene.show("c2")["warnings"][0]
    scene.wait(scene.delete("c0"))
    scene.settle(1.0)
    assert scene.book("c3", excess="drop")["enforcement"]["policed"]
    assert scene.net["a"].tables.meters[2] == theirs


def test_a_switch_with_too_few_tables_is_named_once_and_left_alone(start, caplog):
    scene = start()
    scene.net["g"].abilities = Abilities(tables=4)
    scene.drop_channel("g")
    changes = scene.net["g"].changes
    scene.settle(30.0, tick_s=1.0)
    assert caplog.text.count("it has 4 flow tables, and the controller needs 17") == 1
    assert scene.net["g"].changes == changes
    assert scene.book("voice")["state"] == "protected"


def test_multicast_that_comes_too_fast_is_counted(start):
    scene = start(RING)
    frame = scene.net.frame("a", "z", 9)
    for number in range(300):
        scene.net.send("a", b"\x01\x00\x5e\x00\x01\x01" + frame[6:] + number.to_bytes(2))
    scene.run()
    assert 100 <= scene.engine.punts.dropped < 300
    checker.check(scene)
