"""What a user asks for. Rates are bit/s, times seconds and sizes bytes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import inf
from typing import Literal, get_args

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.match import Match
from ryu_qosrestore.model.pickling import quickly_pickled
from ryu_qosrestore.model.window import Instant, Window, parse_instant, window_of

Protection = Literal["shared", "dedicated", "partial", "none"]
Type = Literal["ip", "ethernet"]
Excess = Literal["shape", "drop"]  # what the ingress does with traffic above the contract
SCHEMES = {"shared": "1:1", "dedicated": "1+1", "partial": "partial", "none": "none"}
_PROTECTIONS, _TYPES = get_args(Protection), get_args(Type)

DEFAULT_MAX_PACKET = 1518
DEFAULT_MIN_PACKET = 64
LOWEST_PRIORITY = 7


@dataclass(frozen=True, slots=True)
class Avoid:
    """What neither path may touch, by name."""

    nodes: tuple[str, ...] = ()
    links: tuple[str, ...] = ()
    risks: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for key in ("nodes", "links", "risks"):
            object.__setattr__(self, key, _names(f"avoid: {key}", getattr(self, key)))

    def __bool__(self) -> bool:
        return bool(self.nodes or self.links or self.risks)


@quickly_pickled
@dataclass(frozen=True, slots=True, kw_only=True)
class Request:
    id: str
    source: str
    target: str
    rate_bps: int
    max_delay_s: float
    peak_bps: int | None = None
    burst_bytes: int = 2 * DEFAULT_MAX_PACKET
    max_packet_bytes: int = DEFAULT_MAX_PACKET
    min_packet_bytes: int = DEFAULT_MIN_PACKET
    max_rate_bps: int | None = None
    protection: Protection = "shared"
    bidirectional: bool = False
    router: str | None = None
    match: Match | None = None
    excess: Excess = "shape"
    # Sizes that the user named although they equal their defaults, so that a change keeps them.
    pinned: tuple[str, ...] = ()
    type: Type = "ip"  # an Ethernet circuit is always bidirectional
    description: str = ""
    avoid: Avoid | None = None
    service_path: tuple[str, ...] = ()  # link ids. The way back takes them in reverse.
    backup_path: tuple[str, ...] = ()
    co_routed: bool | None = None  # by default, true for a circuit
    priority: int | None = None  # 0 is the highest. With none, it takes no part in pre-emption
    start: Instant | None = None  # RFC 3339 text will do too
    end: Instant | None = None
    is_leg: bool = field(default=False, repr=False)  # one direction of a bidirectional request

    def __post_init__(self) -> None:
        if self.type != "ip" and not self.is_leg:
            object.__setattr__(self, "bidirectional", True)
        if self.service_path != () or self.backup_path != ():
            for key in ("service_path", "backup_path"):
                object.__setattr__(self, key, _names(key, getattr(self, key)))
        if not (self.avoid is None or isinstance(self.avoid, Avoid)):
            object.__setattr__(self, "avoid", _avoid(self.avoid))
        if self.start is not None or self.end is not None:
            for key in ("start", "end"):
                object.__setattr__(self, key, _instant(key, getattr(self, key)))
            window_of(self.start, self.end)
        peak, cap, priority = self.peak_bps, self.max_rate_bps, self.priority
        problems = (
            (self.source == self.target, "source and target must differ"),
            (type(self.rate_bps) is not int, "rate must be a whole number of bit/s"),
            (self.rate_bps <= 0, "rate must be above zero"),
            (not 0 < self.max_delay_s < inf, "max_delay must be above zero, and finite"),
            (self.max_packet_bytes <= 0, "max_packet must be above zero"),
            (self.min_packet_bytes <= 0, "min_packet must be above zero"),
            (self.min_packet_bytes > self.max_packet_bytes, "min_packet is above max_packet"),
            (self.burst_bytes < self.max_packet_bytes, "burst must hold one max_packet"),
            (peak is not None and peak < self.rate_bps, "peak must be at least rate"),
            (cap is not None and cap < self.rate_bps, "max_rate must be at least rate"),
            (cap is not None and peak is not None and cap > peak, "max_rate is above peak"),
            (
                self.protection not in _PROTECTIONS,
                "protection is shared, dedicated, partial or none",
            ),
            (self.type not in _TYPES, "type is ip or ethernet"),
            (self.co_routed and not self.bidirectional, "co_routed needs bidirectional"),
            (self.backup_path and self.protection == "none", "protection none has no backup_path"),
            (self.excess not in ("shape", "drop"), "excess is shape or drop"),
            (
                not (
                    priority is None or (type(priority) is int and 0 <= priority <= LOWEST_PRIORITY)
                ),
                "priority is a whole number from 0, the highest, to 7",
            ),
        )
        for is_wrong, message in problems:
            if is_wrong:
                raise InputError(message)
        for end in (self.source, self.target) if self.avoid else ():
            if self.avoid and end in self.avoid.nodes:
                raise InputError(f"avoid: {end} is one of the connection's own ends")
        if self.match:
            _check_match(self.type, self.match)

    @property
    def window(self) -> Window:
        return window_of(self.start, self.end)

    @property
    def seniority(self) -> int:
        """To sort by, most important first. One with no priority comes last."""
        return LOWEST_PRIORITY + 1 if self.priority is None else self.priority

    def outranks(self, other: "Request") -> bool:
        """Whether it may pre-empt the other."""
        return other.priority is not None and self.seniority < other.priority

    @property
    def is_co_routed(self) -> bool:
        """Whether it has a way back, which must take the same links."""
        by_default = self.co_routed is None and self.type == "ethernet"
        return self.bidirectional and bool(self.co_routed or by_default)

    @property
    def shares_backup(self) -> bool:
        """Whether a backup, if it has one, is idle until a failure."""
        return self.protection != "dedicated"

    @property
    def needs_backup(self) -> bool:
        """`partial` too has none where the topology allows only one path."""
        return self.protection in ("shared", "dedicated")

    @property
    def has_named_paths(self) -> bool:
        return bool(self.service_path or self.backup_path)

    def without_named_paths(self) -> "Request":
        if not self.has_named_paths:
            return self
        return replace(self, service_path=(), backup_path=())

    def forward(self) -> "Request":
        """Its first direction alone."""
        if not self.bidirectional:
            return self
        return replace(self, bidirectional=False, co_routed=None, is_leg=True)

    @property
    def rate_limit_bps(self) -> int | None:
        """The most that a path may reserve."""
        return self.max_rate_bps or self.peak_bps

    @property
    def burst_packets(self) -> int:
        """The most packets that a burst within the contract can leave in a queue."""
        burst_bytes = self.max_packet_bytes if self.peak_bps == self.rate_bps else self.burst_bytes
        return burst_bytes // self.min_packet_bytes

    def directions(self) -> tuple["Request", ...]:
        """One one-way request for each direction, forward first."""
        if not self.bidirectional:
            return (self,)
        forward = self.forward()
        return forward, replace(
            forward,
            source=self.target,
            target=self.source,
            match=self.match.reversed() if self.match else None,
            service_path=self.service_path[::-1],
            backup_path=self.backup_path[::-1],
        )

    def labelled(self, label_bytes: int) -> "Request":
        """The same traffic as links see it, once each packet is this many bytes longer."""
        if not label_bytes:
            return self
        smallest = self.min_packet_bytes

        def scaled(amount: int) -> int:
            return -(-amount * (smallest + label_bytes) // smallest)

        return replace(
            self,
            rate_bps=scaled(self.rate_bps),
            peak_bps=self.peak_bps and scaled(self.peak_bps),
            max_rate_bps=self.max_rate_bps and scaled(self.max_rate_bps),
            burst_bytes=scaled(self.burst_bytes),
            max_packet_bytes=self.max_packet_bytes + label_bytes,
            min_packet_bytes=smallest + label_bytes,
        )


def _names(key: str, names: object) -> tuple[str, ...]:
    """A list will do, but a request must stay hashable."""
    if names is None:
        return ()
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{key}: expected a list of names")
    return tuple(names)


def _instant(key: str, given: object) -> Instant | None:
    try:
        return None if given is None else parse_instant(given)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _avoid(given: object) -> Avoid:
    if not (isinstance(given, Mapping) and given.keys() <= {"nodes", "links", "risks"}):
        raise InputError("avoid: expected lists of names under nodes, links and risks")
    return Avoid(**given)


def _check_match(service: Type, match: Match) -> None:
    if service == "ip":
        if match.out_vlan is not None:
            raise InputError("match: out_vlan needs type ethernet")
    elif match.names_ip_fields:
        raise InputError("match: a circuit takes only in_port, vlan, out_port and out_vlan")
    elif match.in_port is None or match.out_port is None:
        raise InputError("match: a circuit needs both in_port and out_port")
