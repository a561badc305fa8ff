"""Ethernet circuits on model switches: what crosses, and what must stay out."""

from itertools import product

import pytest

from ryu_qosrestore.dataplane.frames import Prober
from tests.support import packets
from tests.support.model_network import HOST_PORT, sketch
from tests.support.model_switch import Abilities, Port
from tests.support.packets import BROADCAST, PROVIDER_VLAN, host_mac, with_tag
from tests.support.proof.scenes import RING, Scene

SPARE = 9  # a further port of a and of z, with no known host
A, Z = host_mac(1), host_mac(5)
FRAMES = packets.customers_frames(A, Z) | {"own probe": Prober(b"").frame((1, 2), 0.0)}
PLAIN = dict.fromkeys("abcdz", Abilities(open_vswitch=False))


def ring(folder, **options):
    scene = Scene(sketch(RING), folder, **options)
    for name in "az":
        scene.net[name].set_port(SPARE, Port())
    scene.settle()
    scene.net.records = True
    return scene


def ends(vlan, out_vlan, port=HOST_PORT):
    match = {"in_port": port, "vlan": vlan, "out_port": port, "out_vlan": out_vlan}
    return {key: value for key, value in match.items() if value}


def book(scene, name="circuit", *, vlans=(100, 200), port=HOST_PORT, **fields):
    """A VLAN can be joined to a whole port only from the port's side."""
    is_turned = vlans[0] and not vlans[1]
    match = ends(*vlans[:: -1 if is_turned else 1], port)
    switches = "za" if is_turned else "az"
    return scene.book(name, *switches, type="ethernet", match=match, max_packet=1518, **fields)


def inside(frame, vlan, **tag):
    return with_tag(frame, vlan, **tag) if vlan else frame


def arrivals(scene, node, frame, port=HOST_PORT):
    """By the switches or through the controller, but not the hosts' answers."""
    scene.net.received.clear()
    delivered = scene.net.send(node, frame, port=port).delivered
    scene.run()
    found = (*delivered, *scene.net.received)
    return [(d.node, d.port, d.frame) for d in found if d.frame[6:12] == frame[6:12]]


def punted(scene, node, frame):
    """Whether any switch hands it to the controller."""
    scene.run()
    scene.net.send(node, frame)
    return bool(scene.ready_lanes())


def assert_crosses(scene, vlans=(100, 200), port=HOST_PORT):
    for (name, frame), way in product(FRAMES.items(), (1, -1)):
        (source, target), (near, far) = "az"[::way], vlans[::way]
        expected = [(target, port, inside(frame, far))]
        assert arrivals(scene, source, inside(frame, near), port) == expected, name


@pytest.mark.parametrize("vlans", [(100, 200), (7, 7), (None, None), (None, 200), (100, None)])
@pytest.mark.parametrize(
    ("protection", "failover"), [("1:1", "controller"), ("1+1", "controller"), ("1+1", "switch")]
)
def test_every_frame_crosses_once_whichever_link_fails(tmp_path, vlans, protection, failover):
    scene = ring(tmp_path, dedicated_failover=failover)
    book(scene, vlans=vlans, protection=protection)
    assert not any(punted(scene, "a", inside(frame, vlans[0])) for frame in FRAMES.values())
    assert_crosses(scene, vlans)
    if protection == "1+1" and failover == "controller":
        scene.cut("b--z")
        assert_crosses(scene, vlans)
        return
    scene.kill()
    for link in ("c--d", "a--b", "b--z"):  # the backup first, as a latch stays set
        scene.net.cut(link)
        assert_crosses(scene, vlans)
        scene.net.mend(link)


def test_a_translated_tag_keeps_its_priority_and_its_kind(tmp_path):
    scene = ring(tmp_path)
    book(scene)
    sent, expected = (with_tag(FRAMES["ipv4"], vlan, 5, PROVIDER_VLAN) for vlan in (100, 200))
    assert arrivals(scene, "a", sent) == [("z", HOST_PORT, expected)]


def test_two_circuits_may_use_the_same_addresses_and_teach_no_host(tmp_path):
    scene = ring(tmp_path)
    book(scene)
    book(scene, "other", vlans=(200, 100))
    book(scene, "port", vlans=(None, None), port=SPARE)
    hosts = dict(scene.controller.hosts.by_address)
    assert_crosses(scene)
    assert_crosses(scene, (200, 100))
    assert_crosses(scene, (None, None), SPARE)
    assert scene.controller.hosts.by_address == hosts


def test_a_customers_label_does_not_enter_an_ip_connection(tmp_path):
    scene = ring(tmp_path)
    scene.book("voice")
    book(scene, vlans=(None, None), port=SPARE)
    for hop in scene.send_on("voice").hops:
        assert arrivals(scene, "a", hop.frame, SPARE) == [("z", SPARE, hop.frame)]


@pytest.mark.parametrize("vlan", [100, None])
def test_a_circuit_that_is_down_lets_nothing_out(tmp_path, vlan):
    scene = ring(tmp_path)
    scene.book("wide", "a", "b", match={"vlan": vlan} if vlan else {"dscp": 0})
    book(scene, vlans=(vlan, vlan))
    scene.cut("b--z", "d--z")
    scene.settle(1.0)
    assert scene.state("circuit") == "down"
    for frame in (*FRAMES.values(), scene.net.frame("a", "b", 5001)):
        assert not scene.net.send("a", inside(frame, vlan)).hops
        assert not punted(scene, "a", inside(frame, vlan))
        assert not arrivals(scene, "a", inside(frame, vlan))


def intruders(scene, sender):
    """Frames that would pass for VLAN 200's: to its port's host, to a stranger, and to all."""
    frame = scene.net.frame(sender, "z", 5001)
    for to in (Z, host_mac(77), BROADCAST):
        tagged = with_tag(to + frame[6:], 200)
        yield from (tagged, with_tag(to + frame[6:], 200, 3, PROVIDER_VLAN), with_tag(tagged, 0))
    yield with_tag(packets.question(scene.net.numbers[sender], scene.net.address("z")), 200)


def assert_kept_out(scene, sender):
    for frame in intruders(scene, sender):
        assert ("z", HOST_PORT) not in [each[:2] for each in arrivals(scene, sender, frame)]


@pytest.mark.parametrize("abilities", [None, PLAIN], ids=["ovs", "plain"])
@pytest.mark.parametrize("vlans", [(100, 200), (None, None)])
def test_best_effort_does_not_enter_a_circuit(tmp_path, abilities, vlans):
    scene = ring(tmp_path, abilities=abilities)
    scene.net.move_roamer("z")
    book(scene, vlans=vlans)
    for sender in "bcd":
        assert_kept_out(scene, sender)
    neighbour = with_tag(scene.net.frame("roamer", "z", 5001), 200)
    assert ("z", HOST_PORT) not in [
        d[:2] for d in scene.net.send_from("roamer", neighbour).delivered
    ]


def test_a_switch_that_missed_the_booking_cannot_send_into_it(tmp_path):
    scene = ring(tmp_path)
    scene.net.add_switch("e", 6)
    scene.net.add_link(sketch("e-z").links[0])
    scene.settle(6.0)
    scene.net.announce_hosts()
    scene.settle()
    frame = with_tag(scene.net.frame("e", "z", 5001), 200)
    assert arrivals(scene, "e", frame) == [("z", HOST_PORT, frame)]
    scene.keep_away("e")
    book(scene)
    assert_kept_out(scene, "e")


def test_the_controller_asks_for_no_host_on_a_circuits_port(tmp_path):
    scene = ring(tmp_path)
    book(scene, vlans=(None, None), port=SPARE)
    scene.net.received.clear()
    scene.wait_for_refusal(scene.ask_for("lost", "10.0.0.1", "10.0.0.77"))
    assert {delivery.port for delivery in scene.net.received} == {HOST_PORT}


@pytest.mark.parametrize("abilities", [None, PLAIN], ids=["ovs", "plain"])
def test_the_rest_of_a_circuits_port_works_as_before(tmp_path, abilities):
    scene = ring(tmp_path, abilities=abilities)
    book(scene)
    scene.book("tagged", "b", "z", match={"vlan": 8})
    for sender, vlan in product("ab", (None, 0, 1, 7, 8, 4094)):
        frame = scene.net.frame(sender, "z", 5001)
        frame = frame if vlan is None else with_tag(with_tag(frame, 200), vlan or 9, priority=2)
        frame = with_tag(frame[:12] + frame[20:], 0, 2) if vlan == 0 else frame
        delivered = scene.net.send(sender, frame).delivered
        assert [(d.node, d.port, d.frame) for d in delivered] == [("z", HOST_PORT, frame)]
        assert ("z", HOST_PORT, BROADCAST + frame[6:]) in arrivals(
            scene, sender, BROADCAST + frame[6:]
        )


@pytest.mark.parametrize("protection", ["1:1", "1+1"])
@pytest.mark.parametrize("vlan", [200, None])
def test_an_ip_connection_delivers_to_every_port_but_a_circuits(tmp_path, protection, vlan):
    scene = ring(tmp_path, dedicated_failover="switch")
    match = {"vlan": vlan} if vlan else {"dscp": 0}
    scene.book("ip", "b", "z", match=match, protection=protection)
    frame = inside(scene.net.frame("b", "z", 5001), vlan)

    def ports_reached():
        reached = set()
        for cut, to in product(([], ["b--z"]), (Z, host_mac(77))):
            with scene.net.supposing_cut(cut):
                delivered = scene.net.send("b", to + frame[6:], dry=True).delivered
            assert all(d.frame == to + frame[6:] for d in delivered)
            reached |= {d.port for d in delivered}
        return reached

    assert ports_reached() == {HOST_PORT, SPARE}
    book(scene, vlans=(vlan, vlan))
    assert ports_reached() == {SPARE}
    scene.restart()
    scene.settle(1.0)
    assert ports_reached() == {SPARE}
    scene.wait(scene.delete("circuit"))
    assert ports_reached() == {HOST_PORT, SPARE}


@pytest.mark.parametrize("protection", ["1:1", "1+1"])
def test_a_change_loses_no_frame_and_leaks_none(tmp_path, protection):
    scene = ring(tmp_path)
    book(scene, protection=protection)
    seen = set()

    def send():
        [delivery] = scene.net.send("a", with_tag(FRAMES["lldp"], 100), dry=True).delivered
        seen.add(delivery[:3])

    scene.after_step = send
    scene.wait(scene.patch("circuit", rate_kbps=2000))
    scene.wait(scene.patch("circuit", match=ends(100, 300) | {"out_port": SPARE}))
    scene.settle(1.0)
    scene.after_step = None
    places = ((HOST_PORT, 200), (SPARE, 300))
    assert seen == {("z", port, with_tag(FRAMES["lldp"], vlan)) for port, vlan in places}
    released = with_tag(scene.net.frame("b", "z", 5001), 200)
    assert arrivals(scene, "b", released) == [("z", HOST_PORT, released)]


def test_a_circuit_is_metered_counted_and_leaves_nothing_behind(tmp_path):
    scene = Scene(sketch(RING), tmp_path, stats_interval=1.0)
    book(scene)
    frame = with_tag(FRAMES["private"], 100)
    trace = scene.net.send("a", frame)
    assert len(trace.meters) == 1
    assert all(hop.queue == int.from_bytes(hop.frame[14:16]) for hop in trace.hops)
    scene.settle(2.0)
    assert [row["bytes"] for row in scene.engine.traffic.rows(["circuit"])] == [len(frame)]
    changes = [switch.changes for switch in scene.net.switches.values()]
    scene.restart()
    scene.settle(1.0)
    assert [switch.changes for switch in scene.net.switches.values()] == changes
    scene.wait(scene.delete("circuit"))
    scene.check_is_empty()
