"""Real Ethernet frames: making them, and the header fields that a switch sees in them."""

from functools import lru_cache
from ipaddress import ip_address
from struct import pack

from ryu_qosrestore.dataplane.frames import Prober

BROADCAST = b"\xff" * 6
CUSTOMER = b"\x02\xcc\0\0\0\1"  # a MAC that is only ever seen inside a circuit
IPV4, ARP, VLAN, IPV6, MPLS, LLDP = 0x0800, 0x0806, 0x8100, 0x86DD, 0x8847, 0x88CC
PROVIDER_VLAN = 0x88A8
DROP_ELIGIBLE = 0x1000  # a tag's DEI bit
SOLICITATION, ADVERT = 135, 136
_TAGS = (VLAN.to_bytes(2), PROVIDER_VLAN.to_bytes(2))
_TRANSPORTS = {6: "tcp", 17: "udp", 132: "sctp"}


def host_mac(dpid):
    return b"\x02\x00" + dpid.to_bytes(4)


@lru_cache(maxsize=1 << 12)
def host_ip(dpid, version=4):
    return str(ip_address("10.0.0.0" if version == 4 else "fd00::") + dpid)


@lru_cache(maxsize=1 << 12)
def ip_frame(source, target, port, *, version=4, protocol=17, vlan=None, dscp=0, src_port=4000):
    """From the host at the switch with dpid `source` to the one at `target`."""
    ends = b"".join(ip_address(host_ip(dpid, version)).packed for dpid in (source, target))
    segment = pack("!HHHH", src_port, port, 32, 0) + b"\x00\x00\x00\x00\x50".ljust(24, b"\0")
    if version == 4:
        packet = pack("!BBHIBBH", 0x45, dscp << 2, 20 + len(segment), 0, 64, protocol, 0)
    else:
        packet = pack("!IHBB", 6 << 28 | dscp << 22, len(segment), protocol, 64)
    tag = b"" if vlan is None else pack("!HH", VLAN, vlan)
    eth_type = pack("!H", IPV4 if version == 4 else IPV6)
    return host_mac(target) + host_mac(source) + tag + eth_type + packet + ends + segment


def arp_frame(dpid, address, reply_to=None):
    """A host asks who has `address`, or tells the MAC `reply_to`, which has it, where it is."""
    mac = host_mac(dpid)
    head = (reply_to or BROADCAST) + mac + pack("!HHHBBH", ARP, 1, IPV4, 6, 4, 2 if reply_to else 1)
    own = ip_address(host_ip(dpid)).packed
    return head + mac + own + (reply_to or bytes(6)) + ip_address(address).packed


def neighbour_frame(dpid, address, reply_to=None):
    """The same in IPv6."""
    mac, own, other = (
        host_mac(dpid),
        ip_address(host_ip(dpid, 6)).packed,
        ip_address(address).packed,
    )
    group = ip_address("ff02::1:ff00:0").packed[:13] + other[13:]
    kind, to, about = (ADVERT, other, own) if reply_to else (SOLICITATION, group, other)
    message = pack("!B7x", kind) + about + pack("!BB", 2 if reply_to else 1, 1) + mac
    head = (reply_to or b"\x33\x33" + group[12:]) + mac + pack("!H", IPV6)
    return head + pack("!IHBB", 6 << 28, len(message), 58, 255) + own + to + message


@lru_cache(maxsize=1 << 12)
def question(dpid, address):
    return (neighbour_frame if ":" in address else arp_frame)(dpid, address)


@lru_cache(maxsize=1 << 12)
def answer(dpid, frame):
    """What the host says to a frame that asks for one of its addresses; else None."""
    fields, at = header_fields(frame), type_offset(frame) + 2
    own = [int(ip_address(host_ip(dpid, version))) for version in (4, 6)]
    if fields.get("arp_tpa") == own[0] and frame[at + 6 : at + 8] == b"\0\1":
        reply = arp_frame(dpid, fields["arp_spa"], frame[6:12])
    elif fields.get("icmpv6_type") == SOLICITATION and fields["nd_target"] == own[1]:
        reply = neighbour_frame(dpid, fields["ipv6_src"].to_bytes(16), frame[6:12])
    else:
        return None
    return reply[:12] + frame[12 : at - 2] + reply[12:]


def with_tag(frame, number, priority=0, tpid=VLAN):
    return frame[:12] + pack("!HH", tpid, priority << 13 | number) + frame[12:]


def ten_kinds(src_mac, dst_mac):
    """Untagged frames by name, as they would go on a whole port. One has a tag of its own."""

    def frame(eth_type, payload, to=dst_mac):
        return (to + src_mac + pack("!H", eth_type) + payload).ljust(60, b"\0")

    ipv4, ipv6 = (ip_frame(201, 202, 7, version=version)[14:] for version in (4, 6))
    lldp = b"\x02\x07\x04" + src_mac + b"\x04\x02\x07\x31" + b"\x06\x02\x00\x78" + bytes(2)
    bpdu = b"\x42\x42\x03" + bytes(35)
    return {
        "ipv4": frame(IPV4, ipv4),
        "ipv6": frame(IPV6, ipv6),
        "arp": frame(ARP, arp_frame(201, host_ip(202))[14:], BROADCAST),
        "lldp": frame(LLDP, lldp, bytes.fromhex("0180c200000e")),
        "llc": frame(len(bpdu), bpdu, bytes.fromhex("0180c2000000")),
        "pppoe": frame(0x8864, pack("!BBHHH", 0x11, 0, 1, len(ipv4) + 2, 0x21) + ipv4),
        "mpls": frame(MPLS, pack("!I", 4095 << 12 | 5 << 9 | 1 << 8 | 64) + ipv4),
        "second tag": with_tag(frame(IPV4, ipv4), 300, priority=3),
        "private": frame(0x88B5, b"an EtherType for local experiments"),
        "full size": frame(0x88B6, (bytes(range(256)) * 6)[:1500]),
    }


def awkward_kinds(src_mac, dst_mac):
    """More of them: frames that a switch, or the controller, might take for its own."""
    macs, ten = dst_mac + src_mac, ten_kinds(src_mac, dst_mac)
    bfd = bytes.fromhex("002320000001") + src_mac + ip_frame(201, 202, 3784)[12:]
    probe, echo = (Prober(b"secret").frame((1, 2), 0.0, echoed) for echoed in (False, True))
    return {
        "lacp": bytes.fromhex("0180c2000002") + src_mac + b"\x88\x09\x01\x01".ljust(112, b"\0"),
        "probe": probe[:6] + src_mac + probe[12:],
        "echo": echo[:6] + src_mac + echo[12:],
        "bfd": bfd,
        "reserved label": macs + pack("!HI", MPLS, 15 << 12 | 7 << 9 | 1 << 8 | 64) + bytes(42),
        "five labels": macs + pack("!H5I", MPLS + 1, *range(64, 1 << 14, 1 << 12), 320) + bytes(26),
        "igmp": macs + ip_frame(201, 202, 0, protocol=2)[12:],
        "neighbour discovery": macs + neighbour_frame(201, host_ip(202, 6))[12:],
        "broken ipv4": macs + pack("!HB", IPV4, 0x4F) + bytes(45),
        "snap": macs + pack("!H", 60) + b"\xaa\xaa\x03\0\0\0" + ten["ipv4"][12:],
        "priority tag": with_tag(ten["ipv4"], 0, priority=6),
        "tag 1": with_tag(ten["lldp"], 1),
        "provider tag": with_tag(ten["mpls"], 4094, priority=1, tpid=PROVIDER_VLAN),
        "two tags": with_tag(ten["second tag"], 400, priority=7, tpid=PROVIDER_VLAN),
    }


def customers_frames(src_mac=CUSTOMER, dst_mac=b"\x02\xcc\0\0\0\2"):
    return ten_kinds(src_mac, dst_mac) | awkward_kinds(src_mac, dst_mac)


def is_labelled(frame):
    """Of a frame on a link, where best effort's outer tag has VLAN 1 or priority 3."""
    fields = header_fields(frame)
    if fields["vlan_vid"]:
        return fields["vlan_vid"] > 0x1001 and fields["vlan_pcp"] != 3
    return fields["eth_type"] == MPLS


def type_offset(frame):
    """A switch reads one tag."""
    return 16 if frame[12:14] in _TAGS and len(frame) >= 18 else 12


@lru_cache(maxsize=1 << 12)
def header_fields(frame):
    """By OpenFlow's names. Callers share the result."""
    at = type_offset(frame)
    eth_type, payload = int.from_bytes(frame[at : at + 2]), frame[at + 2 :]
    fields = {
        "eth_dst": int.from_bytes(frame[:6]),
        "eth_src": int.from_bytes(frame[6:12]),
        "eth_type": eth_type,
        "vlan_vid": 0x1000 | int.from_bytes(frame[14:16]) & 0xFFF if at == 16 else 0,
    }
    if at == 16:
        fields["vlan_pcp"] = frame[14] >> 5
    segment = b""
    if eth_type in (MPLS, MPLS + 1) and len(payload) >= 4:
        entry = int.from_bytes(payload[:4])
        fields.update(mpls_label=entry >> 12, mpls_tc=entry >> 9 & 7, mpls_bos=entry >> 8 & 1)
    elif eth_type == ARP and len(payload) >= 28:
        fields.update(
            arp_spa=int.from_bytes(payload[14:18]), arp_tpa=int.from_bytes(payload[24:28])
        )
    elif eth_type == IPV4 and len(payload) >= 20:
        fields.update(ip_dscp=payload[1] >> 2, ip_proto=payload[9])
        fields["ipv4_src"], fields["ipv4_dst"] = divmod(int.from_bytes(payload[12:20]), 1 << 32)
        segment = payload[4 * (payload[0] & 15) :]
    elif eth_type == IPV6 and len(payload) >= 40:
        fields.update(ip_dscp=int.from_bytes(payload[:2]) >> 6 & 63, ip_proto=payload[6])
        fields["ipv6_src"], fields["ipv6_dst"] = divmod(int.from_bytes(payload[8:40]), 1 << 128)
        segment = payload[40:]
        if payload[6] == 58 and len(segment) >= 24:
            fields.update(icmpv6_type=segment[0], nd_target=int.from_bytes(segment[8:24]))
    if len(segment) >= 4 and (name := _TRANSPORTS.get(fields["ip_proto"])):
        fields[f"{name}_src"], fields[f"{name}_dst"] = divmod(int.from_bytes(segment[:4]), 1 << 16)
    return fields


@lru_cache(maxsize=1 << 12)
def rewrite(frame, action, *arguments):
    """The frame after one of OpenFlow's push, pop and set-field actions."""
    at = type_offset(frame)
    if action == "push_vlan":
        return frame[:12] + pack("!HH", *arguments, 0) + frame[12:]
    if action == "pop_vlan":
        return frame[:12] + frame[16:]
    if action == "push_mpls":
        is_bottom = int.from_bytes(frame[at : at + 2]) not in (MPLS, MPLS + 1)
        return frame[:at] + pack("!HI", *arguments, is_bottom << 8 | 64) + frame[at + 2 :]
    if action == "pop_mpls":
        return frame[:at] + pack("!H", *arguments) + frame[at + 6 :]
    name, value = arguments
    start, size, shift, mask = {
        "eth_dst": (0, 6, 0, (1 << 48) - 1),
        "vlan_vid": (14, 2, 0, 0xFFF),
        "vlan_pcp": (14, 2, 13, 7),
        "mpls_label": (at + 2, 4, 12, 0xFFFFF),
        "mpls_tc": (at + 2, 4, 9, 7),
    }[name]
    word = int.from_bytes(frame[start : start + size]) & ~(mask << shift) | (value & mask) << shift
    if name.startswith("vlan"):
        word &= ~DROP_ELIGIBLE  # Open vSwitch uses this bit to say that there is a tag
    return frame[:start] + word.to_bytes(size) + frame[start + size :]
