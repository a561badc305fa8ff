"""Which packets belong to a connection."""

from dataclasses import dataclass, replace
from ipaddress import IPv4Network, IPv6Network

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.pickling import quickly_pickled
from ryu_qosrestore.model.port_ranges import (
    MOST_PORT_RULES,
    PortRanges,
    Ports,
    masked_ports,
    port_count,
    ports_contain,
    ports_overlap,
)

Prefix = IPv4Network | IPv6Network

_BROADCAST = IPv4Network("255.255.255.255/32")
WHOLE_PORT = 0  # as `out_vlan`, on the way back from a VLAN to a whole port

PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17, "icmpv6": 58, "sctp": 132}
PROTOCOLS_WITH_PORTS = (PROTOCOLS["tcp"], PROTOCOLS["udp"], PROTOCOLS["sctp"])


@quickly_pickled
@dataclass(frozen=True, slots=True)
class Match:
    """Packets that enter from a host. None matches anything.

    But for IP, no `vlan` means untagged packets only. For a circuit it means the whole port.
    """

    in_port: int | None = None
    vlan: int | None = None
    src_ip: Prefix | None = None
    dst_ip: Prefix | None = None
    protocol: int | None = None
    src_port: Ports | None = None
    dst_port: Ports | None = None
    dscp: int | None = None
    out_port: int | None = None
    out_vlan: int | None = None

    def __post_init__(self) -> None:
        if self.src_ip and self.dst_ip and self.src_ip.version != self.dst_ip.version:
            raise InputError("match: src_ip and dst_ip must both be IPv4 or both be IPv6")
        has_ports = self.src_port is not None or self.dst_port is not None
        if has_ports and self.protocol not in PROTOCOLS_WITH_PORTS:
            raise InputError("match: src_port and dst_port need protocol tcp, udp or sctp")
        if self.has_port_ranges and (rules := self.port_rules(masks=True)) > MOST_PORT_RULES:
            raise InputError(
                f"match: src_port and dst_port would take {rules:,} rules, and the limit is "
                f"{MOST_PORT_RULES}; give fewer ranges, or ranges that end just below a power of 2"
            )

    @property
    def has_port_ranges(self) -> bool:
        return isinstance(self.src_port, PortRanges) or isinstance(self.dst_port, PortRanges)

    def port_rules(self, masks: bool) -> int:
        """How many rules its ports take, in a switch that can mask a port or in one that cannot."""
        rules = 1
        for ports in (self.src_port, self.dst_port):
            if isinstance(ports, PortRanges):
                rules *= len(list(masked_ports(ports))) if masks else port_count(ports)
        return rules

    @property
    def far_vlan(self) -> int | None:
        """The VLAN in which frames leave; None if they have a whole port, or are untagged IP."""
        return self.vlan if self.out_vlan is None else self.out_vlan or None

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
        vlan = self.far_vlan
        return replace(
            self,
            vlan=vlan,
            out_vlan=None if vlan == self.vlan else self.vlan or WHOLE_PORT,
            in_port=self.out_port,
            out_port=self.in_port,
            src_ip=self.dst_ip,
            dst_ip=self.src_ip,
            src_port=self.dst_port,
            dst_port=self.src_port,
        )

    def overlaps(self, other: "Match") -> bool:
        """Whether some IP packet at one switch would match both."""
        # Each request is held against all others at its switch, and most differ in this.
        if type(self.dst_port) is int is type(other.dst_port) and self.dst_port != other.dst_port:
            return False
        return (
            self.vlan == other.vlan
            and all(a is None or b is None or a == b for a, b in self._numbers(other))
            and not set(self.ip_versions).isdisjoint(other.ip_versions)
            and all(a is None or b is None or a.overlaps(b) for a, b in self._prefixes(other))
            and ports_overlap(self.src_port, other.src_port)
            and ports_overlap(self.dst_port, other.dst_port)
        )

    def contains(self, other: "Match") -> bool:
        """Whether it takes every IP packet that the other takes."""
        return (
            self.overlaps(other)
            and all(a is None or a == b for a, b in self._numbers(other))
            and set(self.ip_versions).issuperset(other.ip_versions)
            and all(_length(a) <= _length(b) for a, b in self._prefixes(other))
            and ports_contain(self.src_port, other.src_port)
            and ports_contain(self.dst_port, other.dst_port)
        )

    def _numbers(self, other: "Match") -> tuple[tuple[int | None, int | None], ...]:
        return (
            (self.protocol, other.protocol),
            (self.in_port, other.in_port),
            (self.dscp, other.dscp),
        )

    def _prefixes(self, other: "Match") -> tuple[tuple[Prefix | None, Prefix | None], ...]:
        return (self.src_ip, other.src_ip), (self.dst_ip, other.dst_ip)


def _length(prefix: Prefix | None) -> int:
    return prefix.prefixlen if prefix else 0
