"""The model switch against real Open vSwitch: the same requests, frames, cuts and messages."""

import sys
from collections import Counter
from struct import unpack_from

import pytest

from ryu_qosrestore.dataplane.rules import layout
from ryu_qosrestore.openflow import wire
from ryu_qosrestore.ovsdb.qdiscs import has_hfsc
from tests.support import openflow as of
from tests.support.lab import eventually, network_of, running_lab, udp
from tests.support.model_network import sketch
from tests.support.model_switch import ModelSwitch
from tests.support.packets import DROP_ELIGIBLE, PROVIDER_VLAN, with_tag
from tests.support.proof.scenes import RING, Scene

pytestmark = pytest.mark.lab

SETTINGS = {"dedicated_failover": "switch", "costs": "unit"}
# By port: the scheme, the rest of the match, and the headers of a frame that it takes.
CONNECTIONS = {
    5001: ("shared", {}, {}),
    5002: ("shared", {"vlan": 7, "dscp": 46}, {"vlan": 7, "dscp": 46, "version": 6}),
    5003: ("dedicated", {}, {"version": 6}),
    5004: ("dedicated", {"vlan": 9}, {"vlan": 9}),
}
CIRCUIT = {"in_port": 1, "vlan": 100, "out_port": 1, "out_vlan": 200}
PIPE_TO_BRIDGE = """
import os, socket, sys
bridge = socket.socket(socket.AF_UNIX)
bridge.connect(os.environ["OVS_RUNDIR"] + "/br0.mgmt")
bridge.sendall(bytes.fromhex(sys.argv[1]))
answers = b""
while not answers.endswith(bytes.fromhex(sys.argv[2])):
    answers += bridge.recv(1 << 16) or sys.exit("closed")
print(answers.hex())
"""


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    """Both hold the same connections, and the controllers are dead."""
    kind = "hfsc" if has_hfsc() else "htb"
    scene = Scene(sketch(RING), tmp_path_factory.mktemp("model"), scheduler=kind, **SETTINGS)
    with running_lab(network_of(RING), **SETTINGS) as lab:
        for port, (protection, match, _) in CONNECTIONS.items():
            body = scene.body(f"c{port}", protection=protection, match=udp(port, **match))
            on_model, on_ovs = (
                scene.wait(scene.add(**body)),
                lab.api.call("POST", "/connections", body),
            )
            assert on_model["service"] == on_ovs["service"]
        body = scene.body("circuit", type="ethernet", match=CIRCUIT)
        scene.wait(scene.add(**body))
        lab.api.call("POST", "/connections", body)
        scene.settle(0.1)
        lab.settle()
        links = lab.links()
        lab.kill_controller()
        lab.links = lambda: links  # `follow` would ask the controller
        scene.kill()
        yield scene.net, lab


def assert_same_journey(net, lab, port, **headers):
    trace = net.send("a", net.frame("a", "z", port, **headers))
    frame = lab.frame("a", "z", port, **headers)
    journey = lab.follow_frame("a", frame)
    assert journey.labelled == Counter(hop.link for hop in trace.hops)
    on_ovs = [(host, data[12:-8]) for host, data in journey.delivered]
    assert on_ovs == [(d.node, d.frame[12:-8]) for d in trace.delivered] == [("z", frame[12:-8])]


def unlatch(net, lab):
    lab.ofctl("a", "del-flows", f"table={layout.LEARNED}")
    tables = net["a"].tables
    for key in [key for key in tables.flows if key[0] == layout.LEARNED]:
        tables.delete_flow(key)


@pytest.mark.parametrize("cut", [None, "a--b", "b--z", "c--d"])
def test_frames_cross_the_same_links_and_arrive_alike(twins, cut):
    net, lab = twins
    if cut:
        net.cut(cut)
        lab.cut(cut)
    try:
        for port, (_, _, headers) in CONNECTIONS.items():

            def first_and_second(port=port, headers=headers):
                unlatch(net, lab)
                assert_same_journey(net, lab, port, **headers)  # which may crank back
                assert_same_journey(net, lab, port, **headers)  # which the latch may spare that

            eventually(first_and_second)
    finally:
        if cut:
            net.mend(cut)
            lab.mend(cut)


@pytest.mark.parametrize(
    ("source", "tags", "arrives_in"),
    [
        ("a", [(100, 5, PROVIDER_VLAN), (300, 1)], 200),
        ("a", [(100 | DROP_ELIGIBLE, 2)], 200),
        ("b", [(100, 4), (200,)], 100),
        ("b", [(0, 6)], 0),
        ("b", [(200,)], None),
        ("b", [(0,), (200,)], None),
    ],
)
def test_tags_fare_alike_in_and_beside_a_circuit(twins, source, tags, arrives_in):
    def stacked(frame):
        for tag in reversed(tags):
            frame = with_tag(frame, *tag)
        return frame

    net, lab = twins
    trace = net.send(source, stacked(net.frame(source, "z", 6000)))
    frame = stacked(lab.frame(source, "z", 6000))
    journey = lab.follow_frame(source, frame, lost=arrives_in is None)
    on_ovs = [(host, data[12:-8]) for host, data in journey.delivered]
    assert on_ovs == [(d.node, d.frame[12:-8]) for d in trace.delivered]
    vlans = [int.from_bytes(data[2:4]) & 0xFFF for _, data in on_ovs]
    assert vlans == ([] if arrives_in is None else [arrives_in])


def test_messages_get_the_same_errors_and_leave_the_same_tables(twins):
    group, meter = wire.OUR_GROUPS[-1], wire.OUR_METERS[-1]
    a_group = (wire.group_key(group), wire.group_body(wire.GROUP_ALL, (wire.ANY, wire.output(1))))
    a_meter = (wire.meter_key(meter), wire.meter_body(400, 32))
    ipv4, labelled = wire.eth_type(wire.ETH_IPV4), wire.eth_type(wire.ETH_MPLS)

    def flow(priority, body, *fields):
        return wire.flow_key(40, priority, *fields), body, False

    through_group = flow(1, wire.apply(wire.to_group(group)))
    metered = flow(2, wire.use_meter(meter) + wire.goto(41))
    steps = [
        through_group,
        metered,
        (*a_group, True),
        (*a_meter, True),
        *2 * [(*a_group, False), (*a_meter, False)],
        through_group,
        metered,
        flow(3, wire.goto(39)),
        flow(4, b"", wire.ip_proto(17)),
        flow(5, wire.apply(wire.pop_mpls(wire.ETH_IPV4)), ipv4),
        flow(6, wire.apply(wire.POP_VLAN), ipv4),
        flow(7, wire.apply(wire.mpls_label.set(17), wire.output(1)), labelled),
        flow(7, wire.apply(wire.mpls_label.set(18), wire.output(1)), labelled),
        flow(8, wire.apply(wire.learn_metadata(41, 100, 16, 17))),
        flow(9, None),
        "list",
        (a_group[0], None, True),
        "list",
        (a_meter[0], None, True),
        (a_meter[0], None, True),
        "list",
    ]
    messages = [
        wire.listing_request(xid, wire.query_for_all(wire.FLOWS, 40))
        if step == "list"
        else wire.rule_message(xid, *step)
        for xid, step in enumerate(steps, 1)
    ]
    messages.append(of.message(of.BARRIER_REQUEST, 99))
    switch, by_model = ModelSwitch(1, None), []
    switch.to_controller = by_model.append
    for message in messages:
        switch.receive(message)
    sent = of.message(of.HELLO, 0) + b"".join(messages)
    script = (sys.executable, "-c", PIPE_TO_BRIDGE, sent.hex(), by_model[-1].hex())
    by_ovs, _ = of.split_messages(bytes.fromhex(twins[1].run("d", *script, switch=True)))
    assert gist(by_ovs) == gist(by_model)
    assert sum(message[1] == of.ERROR for message in by_model) == 10


def gist(answers):
    found = {}
    for answer in answers:
        _, kind, _, xid = unpack_from("!BBHI", answer)
        if kind == of.ERROR:
            found[xid] = unpack_from("!HH", answer, 8)
        elif kind == of.MULTIPART_REPLY:
            found[xid] = dict(wire.read_rules(wire.FLOWS, answer[16:]))
    return found
