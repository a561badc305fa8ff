"""The Ethernet frames that the controller sends and reads. Any of them may come from a host."""

import hmac
from dataclasses import dataclass
from functools import lru_cache
from hashlib import blake2s
from ipaddress import IPv4Address, IPv6Address
from struct import Struct, pack, unpack_from

from ryu_qosrestore.model.match import PROTOCOLS, PROTOCOLS_WITH_PORTS
from ryu_qosrestore.model.ports import End
from ryu_qosrestore.openflow import wire

Address = IPv4Address | IPv6Address

CONTROLLER_MAC = wire.OUR_MAC
PROBE_MAC = bytes.fromhex("0180c200000e")  # LLDP's nearest bridge
ECHO_MAC = bytes.fromhex("0180c2000003")  # for a probe that the next switch is to send back
_LINK_LOCAL_MACS = (bytes.fromhex("0180c20000"), bytes.fromhex("0023200000"))  # IEEE's, OVS's BFD
_VRRP_MACS = (bytes.fromhex("00005e0001"), bytes.fromhex("00005e0002"))
_TARGET_MAC_OPTION = b"\x02\x01"
_CONTROLLER_IPV6 = IPv6Address("fe80::51:52ff:fe00:1")
NEIGHBOUR_SOLICITATION, NEIGHBOUR_ADVERT = 135, 136
_CLAIM = Struct("!QIQd")  # dpid, port, serial, time sent
_TAG_BYTES = 16
_END_OF_LLDP = bytes(2)


@lru_cache(maxsize=1 << 14)
def _probe_head(end: End, echoed: bool) -> bytes:
    """An LLDP frame up to the claim, which ends its last TLV."""
    locally_assigned = b"\x07"
    chassis, port, time_to_live, private = 1, 2, 3, 127
    signed_bytes = _CLAIM.size + _TAG_BYTES
    tlvs = (
        (chassis, locally_assigned + b"%016x" % end[0]),
        (port, locally_assigned + b"%08x" % end[1]),
        (time_to_live, pack("!H", 120)),
        (private, CONTROLLER_MAC[:3] + b"\x01" + bytes(signed_bytes)),
    )
    header = (ECHO_MAC if echoed else PROBE_MAC) + CONTROLLER_MAC + pack("!H", wire.ETH_LLDP)
    body = b"".join(pack("!H", kind << 9 | len(value)) + value for kind, value in tlvs)
    return header + body[:-signed_bytes]


class Prober:
    """Signs LLDP frames, and accepts each of its own once."""

    _LIFETIME_S = 5.0

    def __init__(self, secret: bytes) -> None:
        self._secret = secret
        self._serial = 0
        self._last_heard: dict[tuple[End, End], int] = {}

    def frame(self, end: End, now: float, echoed: bool = False) -> bytes:
        self._serial += 1
        claim = _CLAIM.pack(*end, self._serial, now)
        return _probe_head(end, echoed) + claim + self._sign(claim) + _END_OF_LLDP

    def read(self, frame: bytes, receiver: End, now: float) -> tuple[End, float] | None:
        """Where the frame was sent and how long ago, unless it is forged, old or a repeat."""
        start = 14 + 19 + 11 + 4 + 6  # our frames have one layout
        claim = frame[start : start + _CLAIM.size]
        tag = frame[start + _CLAIM.size :][:_TAG_BYTES]
        if not hmac.compare_digest(tag, self._sign(claim)):
            return None
        dpid, port, serial, sent = _CLAIM.unpack(claim)
        route = ((dpid, port), receiver)
        if now - sent > self._LIFETIME_S or serial <= self._last_heard.get(route, 0):
            return None
        self._last_heard[route] = serial
        return (dpid, port), now - sent

    def _sign(self, claim: bytes) -> bytes:
        return blake2s(claim, key=self._secret, digest_size=_TAG_BYTES).digest()


@dataclass(slots=True)
class Frame:
    dst: bytes
    src: bytes
    eth_type: int
    vlan: int | None = None
    resolves_addresses: bool = False  # ARP, or neighbour discovery
    owned: Address | None = None  # an address that the sender says is its own
    owner: bytes = b""  # the MAC that it gives for that address
    src_ip: Address | None = None
    dst_ip: Address | None = None
    protocol: int | None = None
    ports: tuple[int, int] | None = None
    dscp: int = 0

    @property
    def host(self) -> bytes:
        """A VRRP router answers for its virtual MAC in frames that come from its own."""
        is_virtual = len(self.owner) == len(self.src) and self.owner.startswith(_VRRP_MACS)
        return self.owner if is_virtual else self.src

    @property
    def is_link_local(self) -> bool:
        return self.dst.startswith(_LINK_LOCAL_MACS)


def read_frame(data: bytes) -> Frame | None:
    """As much as can be read of a frame; None if not even its Ethernet header."""
    if len(data) < 14:
        return None
    frame, payload = Frame(data[:6], data[6:12], int.from_bytes(data[12:14])), data[14:]
    if frame.eth_type in (wire.ETH_VLAN, wire.ETH_PROVIDER_VLAN) and len(payload) >= 4:
        tag, frame.eth_type = unpack_from("!HH", payload)
        frame.vlan, payload = tag & 0xFFF, payload[4:]
    if frame.eth_type == wire.ETH_ARP and len(payload) >= 28:
        frame.resolves_addresses = True
        frame.owned, frame.owner = _usable(IPv4Address(payload[14:18])), payload[8:14]
    elif frame.eth_type == wire.ETH_IPV4 and len(payload) >= 20:
        frame.src_ip, frame.dst_ip = IPv4Address(payload[12:16]), IPv4Address(payload[16:20])
        frame.protocol, frame.dscp = payload[9], payload[1] >> 2
        if not int.from_bytes(payload[6:8]) & 0x3FFF:  # a fragment has no ports to go by
            _read_transport(frame, payload[4 * (payload[0] & 0xF) :])
    elif frame.eth_type == wire.ETH_IPV6 and len(payload) >= 40:
        frame.src_ip, frame.dst_ip = IPv6Address(payload[8:24]), IPv6Address(payload[24:40])
        frame.protocol, frame.dscp = payload[6], int.from_bytes(payload[:2]) >> 6 & 0x3F
        _read_transport(frame, payload[40:])
    return frame


def who_has(address: Address) -> bytes:
    """An ARP probe or neighbour solicitation, which makes the host show where it is."""
    if isinstance(address, IPv4Address):
        header = b"\xff" * 6 + CONTROLLER_MAC + pack("!H", wire.ETH_ARP)
        request = pack("!HHBBH", 1, wire.ETH_IPV4, 6, 4, 1)
        return (header + request + CONTROLLER_MAC + bytes(10) + address.packed).ljust(60, b"\0")
    group = IPv6Address("ff02::1:ff00:0").packed[:13] + address.packed[13:]
    body = bytes(4) + address.packed + b"\x01\x01" + CONTROLLER_MAC
    ends, length, icmp = _CONTROLLER_IPV6.packed + group, 4 + len(body), PROTOCOLS["icmpv6"]
    summed = ends + pack("!IIBxxx", length, icmp, NEIGHBOUR_SOLICITATION) + body
    checksum = 0xFFFF - (int.from_bytes(summed) % 0xFFFF or 0xFFFF)
    header = b"\x33\x33" + group[12:] + CONTROLLER_MAC + pack("!H", wire.ETH_IPV6)
    packet = pack("!IHBB", 6 << 28, length, icmp, 255) + ends
    return header + packet + pack("!BxH", NEIGHBOUR_SOLICITATION, checksum) + body


def _read_transport(frame: Frame, segment: bytes) -> None:
    if frame.protocol in PROTOCOLS_WITH_PORTS and len(segment) >= 4:
        frame.ports = int.from_bytes(segment[:2]), int.from_bytes(segment[2:4])
    is_icmpv6 = frame.eth_type == wire.ETH_IPV6 and frame.protocol == PROTOCOLS["icmpv6"]
    if is_icmpv6 and len(segment) >= 24:
        if segment[0] == NEIGHBOUR_SOLICITATION:
            frame.resolves_addresses = True
            frame.owned = frame.src_ip and _usable(frame.src_ip)
        elif segment[0] == NEIGHBOUR_ADVERT:
            frame.resolves_addresses, frame.owned = True, _usable(IPv6Address(segment[8:24]))
            frame.owner = segment[26:32] if segment[24:26] == _TARGET_MAC_OPTION else b""


def _usable(address: Address) -> Address | None:
    return None if address.is_unspecified or address.is_multicast else address
