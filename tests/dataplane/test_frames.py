from ipaddress import ip_address

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from os_ken.lib.packet import arp, ethernet, icmpv6, ipv4, ipv6, lldp, packet, udp, vlan

from ryu_qosrestore.dataplane.frames import Prober, read_frame, who_has

HERE, THERE = (1, 2), (3, 4)
seeded = settings(derandomize=True, max_examples=300, deadline=None, database=None)


def serialized(*layers):
    built = packet.Packet(protocols=list(layers))
    built.serialize()
    return bytes(built.data)


DATAGRAM = serialized(
    ethernet.ethernet(ethertype=0x8100),
    vlan.vlan(vid=7),
    ipv4.ipv4(src="10.0.0.1", dst="10.0.0.2", proto=17, tos=46 << 2),
    udp.udp(1000, 2000),
)
SAMPLES = [DATAGRAM, who_has(ip_address("10.0.0.9")), who_has(ip_address("fd00::9"))]


def test_a_probe_is_lldp_and_is_believed_once():
    prober = Prober(b"secret")
    frame = prober.frame(HERE, now=10.0)
    assert packet.Packet(frame).get_protocol(lldp.lldp).tlvs[2].ttl == 120
    assert prober.read(frame, THERE, now=10.25) == (HERE, 0.25)
    assert prober.read(frame, THERE, now=10.3) is None


def test_an_old_or_foreign_probe_is_not_believed():
    prober = Prober(b"secret")
    assert prober.read(prober.frame(HERE, now=0.0), THERE, now=60.0) is None
    assert prober.read(Prober(b"guess").frame(HERE, now=0.0), THERE, now=0.0) is None


def test_no_change_to_a_probe_makes_it_name_another_port():
    frame = Prober(b"secret").frame(HERE, now=0.0)
    for bit in range(8 * len(frame)):
        changed = (int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame))
        assert Prober(b"secret").read(changed, THERE, now=0.0) in (None, (HERE, 0.0))


def test_a_tagged_datagram_is_read():
    frame = read_frame(DATAGRAM)
    assert (frame.vlan, frame.protocol, frame.ports, frame.dscp) == (7, 17, (1000, 2000), 46)
    assert (str(frame.src_ip), str(frame.dst_ip)) == ("10.0.0.1", "10.0.0.2")


def test_an_arp_probe_claims_no_address():
    asked = packet.Packet(SAMPLES[1]).get_protocol(arp.arp)
    assert (asked.src_ip, asked.dst_ip) == ("0.0.0.0", "10.0.0.9")
    assert read_frame(SAMPLES[1]).owned is None


@pytest.mark.parametrize("address", ["fd00::9", "2001:db8::ffff:ffff"])
def test_a_neighbour_solicitation_has_the_right_checksum(address):
    frame = who_has(ip_address(address))
    layers = packet.Packet(frame).protocols
    assert isinstance(layers[1], ipv6.ipv6)
    assert (layers[2].type_, layers[2].data.dst) == (icmpv6.ND_NEIGHBOR_SOLICIT, address)
    layers[2].csum = 0
    assert serialized(*layers) == frame


@st.composite
def damaged_frames(draw):
    data = bytearray(draw(st.sampled_from([*SAMPLES, Prober(b"other").frame(HERE, 0.0)])))
    for at, value in draw(st.lists(st.tuples(st.integers(0, len(data) - 1), st.integers(0, 255)))):
        data[at] = value
    return bytes(data[: draw(st.integers(0, len(data)))])


@seeded
@given(damaged_frames() | st.binary(max_size=120))
def test_no_frame_breaks_a_reader_or_passes_for_a_probe(data):
    assert (read_frame(data) is None) == (len(data) < 14)
    assert Prober(b"secret").read(data, THERE, now=0.0) is None
