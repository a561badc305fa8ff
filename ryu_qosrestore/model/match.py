"""Which packets belong to a connection."""

from dataclasses import dataclass, replace
from ipaddress import IPv4Network, IPv6Network

from ryu_qosrestore.model.errors import InputError

Prefix = IPv4Network | IPv6Network

_BROADCAST = IPv4Network("255.255.255.255/32")

PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17, "icmpv6": 58, "sctp": 132}
PROTOCOLS_WITH_PORTS = (PROTOCOLS["tcp"], PROTOCOLS["udp"], PROTOCOLS["sctp"])


@dataclass(frozen=True, slots=True)
class Match:
    """IP packets that enter from a host. None matches anything, but for `vlan`: untagged only."""

    in_port: int | None = None
    vlan: int | None = None
    src_ip: Prefix | None = None
    dst_ip: Prefix | None = None
    protocol: int | None = None
    src_port: int | None = None
    dst_port: int | None = None
    dscp: int | None = None
    out_port: int | None = None

    def __post_init__(self) -> None:
        if self.src_ip and self.dst_ip and self.src_ip.version != self.dst_ip.version:
            raise InputError("match: src_ip and dst_ip must both be IPv4 or both be IPv6")
        has_ports = self.src_port is not None or self.dst_port is not None
        if has_ports and self.protocol not in PROTOCOLS_WITH_PORTS:
            raise InputError("match: src_port and dst_port need protocol tcp, udp or sctp")

    @property
    def ip_versions(self) -> tuple[int, ...]:
        prefix = self.src_ip or self.dst_ip
        return (prefix.version,) if prefix else (4, 6)

    @property
    def is_for_any_destination(self) -> bool:
        """Otherwise it leaves alone broadcasts, and packets for hosts at other switches."""
        to_group = self.dst_ip and (self.dst_ip.is_multicast or self.dst_ip == _BROADCAST)
        return self.out_port is not None or bool(to_group)

    @property
    def names_ip_fields(self) -> bool:
        return (self.src_ip, self.dst_ip, self.protocol, self.dscp) != (None,) * 4

    def reversed(self) -> "Match":
        """The packets that answer these."""
        return replace(
            self,
            in_port=self.out_port,
            out_port=self.in_port,
            src_ip=self.dst_ip,
            dst_ip=self.src_ip,
            src_port=self.dst_port,
            dst_port=self.src_port,
        )

    def overlaps(self, other: "Match") -> bool:
        """Whether some packet at one switch would match both."""
        # Each request is held against all others at its switch, and most differ in this.
        if self.dst_port != other.dst_port and None not in (self.dst_port, other.dst_port):
            return False
        numbers = (
            (self.src_port, other.src_port),
            (self.protocol, other.protocol),
            (self.in_port, other.in_port),
            (self.dscp, other.dscp),
        )
        prefixes = ((self.src_ip, other.src_ip), (self.dst_ip, other.dst_ip))
        return (
            self.vlan == other.vlan
            and all(a is None or b is None or a == b for a, b in numbers)
            and not set(self.ip_versions).isdisjoint(other.ip_versions)
            and all(a is None or b is None or a.overlaps(b) for a, b in prefixes)
        )
