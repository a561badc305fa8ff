"""Which connection gets a packet: nested matches, port ranges, and ports that circuits have."""

from itertools import permutations
from random import Random

import pytest

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.port_ranges import masked_ports, ports_of, ranges_of
from tests.support.model_switch import Abilities
from tests.support.proof.scenes import LONG, MIDDLE, SHORT

NESTED = {
    "hosts": ({"dst_ip": "10.0.0.0/24"}, SHORT),
    "media": ({"dst_ip": "10.0.0.0/24", "protocol": "udp", "dst_port": "5000-5999"}, MIDDLE),
    "voice": ({"dst_ip": "10.0.0.0/24", "protocol": "udp", "dst_port": [5060, "5070-5998"]}, LONG),
}
CIRCUIT = {"in_port": 1, "vlan": 100, "out_port": 1, "out_vlan": 200}


def taken_by(scene, port, **headers):
    frame = scene.net.frame("a", "z", port, **headers)
    return scene.net.send("a", frame).delivered[0].links


def test_masks_cover_just_the_ports():
    dice = Random(1)
    for _ in range(50):
        ports = ports_of(sorted(dice.choices(range(65536), k=2)) for _ in range(dice.randint(1, 3)))
        blocks = [(value, value | 0xFFFF - mask) for value, mask in masked_ports(ports)]
        assert ranges_of(ports_of(blocks)) == ranges_of(ports)
        assert len(blocks) <= 30 * len(ranges_of(ports))


@pytest.mark.parametrize("order", list(permutations(NESTED)))
def test_the_narrowest_match_wins_in_whatever_order_they_are_booked(start, order):
    scene = start()
    for name in order:
        match, path = NESTED[name]
        scene.book(name, match=match, protection="none", service_path=path)
    for _ in range(2):
        assert [taken_by(scene, port) for port in (80, 5061, 5060)] == [SHORT, MIDDLE, LONG]
        scene.restart()
        scene.settle(0.5)
    scene.wait(scene.delete("voice"))
    assert taken_by(scene, 5060) == MIDDLE


@pytest.mark.parametrize(
    ("match", "words"),
    [({"dst_port": "5000-5999"}, "the same packets"), ({"dst_port": "5500-6500"}, "neither match")],
)
def test_an_ambiguous_overlap_is_refused(start, match, words):
    scene = start()
    scene.book("media", match={"protocol": "udp", "dst_port": "5000-5999"})
    refusal = scene.wait_for_refusal(scene.ask_for("other", match={"protocol": "udp", **match}))
    assert (refusal.reason, refusal.extra) == ("match-overlap", {"conflicts_with": "media"})
    assert words in refusal.detail


def test_a_wide_range_takes_few_rules_and_one_meter_or_is_refused(start):
    scene = start(abilities={"z": Abilities(open_vswitch=False)})
    match, tables = {"protocol": "udp", "dst_port": "1000-61000"}, scene.net["a"].tables
    flows, meters = len(tables.flows), len(tables.meters)
    refusal = scene.wait_for_refusal(scene.ask_for("bulk", match=match, bidirectional=True))
    assert isinstance(refusal, InputError)
    assert "z is not Open vSwitch" in str(refusal)
    scene.book("bulk", match=match)
    assert (len(tables.flows) - flows < 100, len(tables.meters) - meters) == (True, 1)


def test_a_connection_shows_the_match_of_its_way_back(start):
    scene = start()
    match = {"protocol": "udp", "dst_port": "5000-5999"}
    shown = scene.book("media", *map(scene.net.address, "az"), match=match, bidirectional=True)
    back = {"src_ip": scene.net.address("z"), "dst_ip": scene.net.address("a")}
    assert shown["reverse"]["match"] == {"protocol": "udp", "src_port": "5000-5999", **back}
    shown = scene.book("circuit", type="ethernet", match=CIRCUIT)
    assert shown["reverse"]["match"] == CIRCUIT | {"vlan": 200, "out_vlan": 100}


@pytest.mark.parametrize("is_first", [True, False])
@pytest.mark.parametrize(
    ("ends", "fields"),
    [
        ("zb", {"type": "ethernet", "match": {"in_port": 1, "vlan": 200, "out_port": 1}}),
        ("ba", {"type": "ethernet", "match": {"in_port": 1, "out_port": 1}}),
        ("ab", {"match": {"in_port": 1, "vlan": 100}}),
        ("bz", {"match": {"vlan": 200}}),  # z has no other port
    ],
)
def test_a_vlan_in_use_is_refused(start, ends, fields, is_first):
    scene = start()
    both = [("az", {"type": "ethernet", "match": CIRCUIT}), (ends, fields)][
        :: 1 if is_first else -1
    ]
    scene.book("first", *both[0][0], **both[0][1])
    refusal = scene.wait_for_refusal(scene.ask_for("second", *both[1][0], **both[1][1]))
    assert "is in use by connection 'first'" in refusal.detail
    scene.wait(scene.delete("first"))
    scene.net.announce_hosts()  # a circuit's whole port has none
    scene.check_is_empty()
    scene.book("second", *both[1][0], **both[1][1])


def test_a_port_that_is_a_link_is_refused(start):
    scene = start()
    call = scene.ask_for("circuit", type="ethernet", match=CIRCUIT | {"in_port": 2})
    assert "which is link a--b" in str(scene.wait_for_refusal(call))
    scene.check_is_empty()
