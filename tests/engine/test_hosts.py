"""Best effort, and what hosts may send."""

from itertools import permutations
from struct import pack

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from ryu_qosrestore.openflow import wire
from tests.support import openflow as of
from tests.support import packets
from tests.support.harness import Harness
from tests.support.model_network import HOST_PORT, sketch
from tests.support.proof import checker
from tests.support.proof.scenes import MIDDLE, SHORT

FUZZ = settings(
    max_examples=300,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)


def reaches(scene, source, target):
    """The links that best effort takes, with no help from the controller."""
    trace = scene.net.send(source, scene.net.frame(source, target, 9), dry=True)
    assert [d.node for d in trace.delivered] in ([], [target])
    return trace.delivered[0].links if trace.delivered else None


def test_hosts_with_cold_caches_find_each_other_in_a_mesh_with_no_storm(tmp_path):
    harness = Harness(sketch("a-b a-c a-d b-c b-d c-d a-b"), tmp_path, stored=False)
    net, net.records = harness.net, True
    for source, target in permutations("abcd", 2):
        net.received.clear()
        question = packets.arp_frame(net.dpids[source], packets.host_ip(net.dpids[target]))
        assert not net.send(source, question).hops
        harness.run()
        assert sorted(d.node for d in net.received if d.frame == question) == sorted(
            set("abcd") - {source}
        )
        assert not any(d.hops for d in net.received)
        assert len(reaches(harness, source, target)) == len(reaches(harness, target, source)) == 1


def test_best_effort_takes_the_shortest_path_and_heals(start):
    scene = start()
    assert reaches(scene, "a", "z") == SHORT
    scene.cut("b--z")
    scene.settle(0.1)
    assert reaches(scene, "a", "z") == MIDDLE
    scene.mend("b--z")
    assert reaches(scene, "a", "z") == SHORT


def test_the_controller_does_not_bridge_a_network_that_has_fallen_apart(start):
    scene = start("a-b b-z")
    scene.cut("b--z")
    scene.settle(0.1)
    scene.net.records = True
    scene.net.send("a", scene.net.frame("a", "z", 9))
    scene.net.send("a", packets.arp_frame(1, "10.0.0.3"))
    scene.run()
    assert {d.node for d in scene.net.received} == {"b"}


def test_without_best_effort_only_connections_and_arp_pass(start):
    scene = start(best_effort=False)
    scene.book("voice")
    scene.net.records = True
    scene.net.send("a", scene.net.frame("a", "z", 9))
    scene.run()
    assert not scene.net.received and reaches(scene, "a", "z") is None
    scene.net.send("a", packets.arp_frame(1, "10.0.0.8"))
    scene.run()
    assert "a" in [d.node for d in scene.net.received]  # the reply
    assert scene.travels() == SHORT


def test_a_host_rule_that_was_refused_is_sent_again(start):
    scene = start()
    scene.net["a"].refuses = lambda _: True
    scene.cut("b--z")
    scene.settle(0.1)
    scene.net["a"].refuses = None
    scene.settle(6)
    assert reaches(scene, "a", "z") == MIDDLE


def test_labelled_frames_from_hosts_go_nowhere(voice):
    scene = voice()
    for hop in scene.send_on().hops:
        label = packets.header_fields(hop.frame)["mpls_label"]
        for bits in (0, 0x8000, 0x10000):
            frame = packets.rewrite(hop.frame, "set_field", "mpls_label", label | bits)
            for sent in (frame, packets.rewrite(frame, "push_vlan", packets.VLAN)):
                for name in scene.net.dpids:
                    trace = scene.net.send(name, sent)
                    assert not (trace.hops or trace.delivered)
    assert not scene.ready_lanes()


def test_a_flood_of_packet_ins_is_cut_short_and_failover_goes_on(start):
    scene = start()
    scene.book("voice", protection="dedicated")
    scene.net.records = True
    for n in range(3000):
        invented = packets.BROADCAST + b"\x02\x01" + n.to_bytes(4) + packets.arp_frame(1, 0)[12:]
        scene.net.send("b", invented)
    scene.cut("b--z")
    assert scene.travels() == MIDDLE
    assert sum(d.node == "a" for d in scene.net.received) <= 200
    assert len(scene.engine.views.topology()["hosts"]) <= 8 + 200
    scene.check()


def mutations(seeds):
    @st.composite
    def mutated(draw):
        data = bytearray(draw(st.sampled_from(seeds)))
        for at, value in draw(st.lists(st.tuples(st.integers(0, 110), st.integers(0, 255)))):
            data[at % len(data)] = value
        return bytes(data[: draw(st.integers(0, 160) | st.just(1000))]) + draw(
            st.binary(max_size=8)
        )

    return mutated()


def neighbour_advert():
    frame = packets.ip_frame(1, 8, 9, version=6, protocol=58)
    return frame[:54] + b"\x88" + frame[55:]


def packet_in(port, table, frame, cookie=wire.COOKIE):
    head = pack("!IHBBQ", of.ANY, len(frame), 1, table, cookie)
    return of.message(
        of.PACKET_IN, 0, head + of.padded_match(of.oxm("in_port", port)) + b"\0\0" + frame
    )


@pytest.mark.parametrize(("cookie", "hosts"), [(wire.COOKIE, ["z"]), (0xBEEF, []), (0, [])])
def test_only_our_own_packet_ins_are_passed_on(start, cookie, hosts):
    scene = start()
    scene.net.records = True
    frame = scene.net.frame("a", "z", 9)
    scene.net["a"].to_controller(packet_in(HOST_PORT, 0, frame, cookie))
    scene.run()
    assert [d.node for d in scene.net.received] == hosts


@pytest.fixture
def fuzzed(start, tmp_path):
    classes = tmp_path / "classes.yaml"
    classes.write_text("- {id: talk, rate: 80kbit/s, max_delay: 1s, match: {protocol: tcp}}")
    scene = start("a-b b-z a-c c-d d-z", classes=classes, probe_interval=1)
    scene.book("voice", match={"protocol": "udp", "dst_port": 5001, "out_port": HOST_PORT})
    scene.net.records = True
    scene.advance(1.1)
    scene.probe = scene.net.received[0].frame
    scene.net.records = False
    return scene


def test_no_frame_upsets_the_controller(fuzzed):
    scene = fuzzed
    seeds = [
        scene.probe,
        packets.arp_frame(1, "10.0.0.5"),
        packets.ip_frame(1, 5, 80, protocol=6),
        packets.ip_frame(2, 5, 80, protocol=6, version=6, vlan=7),
        neighbour_advert(),
    ]

    @FUZZ
    @example(frames=seeds, dpid=1, port=HOST_PORT, table=10)
    @given(
        frames=st.lists(mutations(seeds) | st.binary(max_size=80), min_size=5, max_size=10),
        dpid=st.integers(1, 5),
        port=st.sampled_from([HOST_PORT, HOST_PORT, 2, 77]),
        table=st.sampled_from([0, 10, 13, 14]),
    )
    def send(frames, dpid, port, table):
        for frame in frames:
            scene.net.switches[dpid].to_controller(packet_in(port, table, frame))
        scene.advance(0.02, tick_s=0.02)
        assert scene.travels() == SHORT

    send()
    assert len(scene.connections()) > 1  # some reached the traffic classes
    assert not scene.told("link", "link") and not scene.told("switch", "node")
    assert not any(switch.errors for switch in scene.net.switches.values())
    before = scene.connections().keys()
    scene.restart()
    assert scene.connections().keys() >= before


def test_a_switch_that_talks_nonsense_costs_only_its_own_channel(fuzzed):
    scene, said = fuzzed, []
    switch = scene.net["c"]
    scene.expects_garbage = True
    switch.to_controller, to_controller = said.append, switch.to_controller
    switch.report_port(HOST_PORT)
    switch.receive(of.message(99, 1))
    switch.errors.clear()
    switch.to_controller = to_controller

    @FUZZ
    @given(mutations([*said, packet_in(HOST_PORT, 13, packets.arp_frame(3, "10.0.0.5"))]))
    def send(message):
        if switch.to_controller and len(message) >= 8:
            switch.to_controller(message)
        scene.advance(0.02, tick_s=0.02)
        assert scene.travels() == SHORT

    send()
    assert set(scene.told("switch", "node")) == {"c"}
    scene.drop_channel("c")
    scene.settle(2)
    checker.View(scene).check_states()
    assert scene.state() == "protected"
