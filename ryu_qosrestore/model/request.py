"""What a user asks for. Rates are bit/s, times seconds and sizes bytes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from math import ceil, floor, inf
from typing import Any, Literal, get_args

from ryu_qosrestore.model import arguments
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.match import Match
from ryu_qosrestore.model.pickling import quickly_pickled
from ryu_qosrestore.model.window import Instant, Window, parse_instant, window_of

Protection = Literal["shared", "dedicated", "partial", "none"]
Type = Literal["ip", "ethernet"]
Excess = Literal["shape", "drop"]  # what the ingress does with traffic above the contract
SCHEMES = {"shared": "1:1", "dedicated": "1+1", "partial": "partial", "none": "none"}
_PROTECTIONS, _TYPES = get_args(Protection), get_args(Type)
_BY_SCHEME = {scheme: protection for protection, scheme in SCHEMES.items()}

DEFAULT_MAX_PACKET = 1518
DEFAULT_MIN_PACKET = 64
LOWEST_PRIORITY = 7
_PRIORITIES = "priority is a whole number from 0, the highest, to 7"
_BEYOND_ARITHMETIC = 10**100  # products of larger rates and sizes overflow a float


@dataclass(frozen=True, slots=True)
class Avoid:
    """What neither path may touch, by name."""

    nodes: tuple[str, ...] = ()
    links: tuple[str, ...] = ()
    risks: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for key in ("nodes", "links", "risks"):
            names = arguments.names(f"avoid: {key}", getattr(self, key), ordered=False)
            object.__setattr__(self, key, names)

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
        if not self._has_plain_types():
            for key, convert in _CONVERSIONS.items():
                object.__setattr__(self, key, convert(key, getattr(self, key)))
        if self.type != "ip" and not self.is_leg:
            object.__setattr__(self, "bidirectional", True)
        if self.service_path or self.backup_path:
            for key in ("service_path", "backup_path"):
                object.__setattr__(self, key, arguments.names(key, getattr(self, key)))
        if self.start is not None or self.end is not None:
            for key in ("start", "end"):
                object.__setattr__(self, key, _instant(key, getattr(self, key)))
            window_of(self.start, self.end)
        if fault := self._fault():
            raise InputError(fault)
        if self.match:
            _check_match(self.type, self.match)

    def _has_plain_types(self) -> bool:
        """Whether `_CONVERSIONS` can be skipped, as for all that a controller makes."""
        return (
            str is type(self.id) is type(self.source) is type(self.target) is type(self.type)
            and str is type(self.protection) is type(self.excess) is type(self.description)
            and self.protection in _PROTECTIONS
            and int is type(self.rate_bps) is type(self.burst_bytes)
            and int is type(self.max_packet_bytes) is type(self.min_packet_bytes)
            and float is type(self.max_delay_s)
            and bool is type(self.bidirectional) is type(self.is_leg)
            and tuple is type(self.service_path) is type(self.backup_path) is type(self.pinned)
            and (self.peak_bps is None or type(self.peak_bps) is int)
            and (self.max_rate_bps is None or type(self.max_rate_bps) is int)
            and (self.priority is None or type(self.priority) is int)
            and (self.co_routed is None or type(self.co_routed) is bool)
            and (self.router is None or type(self.router) is str)
            and (self.match is None or type(self.match) is Match)
            and (self.avoid is None or type(self.avoid) is Avoid)
        )

    def _fault(self) -> str | None:
        rate, peak, cap = self.rate_bps, self.peak_bps, self.max_rate_bps
        if self.source == self.target:
            return "source and target must differ"
        if rate <= 0:
            return "rate must be above zero"
        if not 0.0 < self.max_delay_s < inf:
            return "max_delay must be above zero, and finite"
        if self.max_packet_bytes <= 0:
            return "max_packet must be above zero"
        if self.min_packet_bytes <= 0:
            return "min_packet must be above zero"
        if self.min_packet_bytes > self.max_packet_bytes:
            return "min_packet is above max_packet"
        if self.burst_bytes < self.max_packet_bytes:
            return "burst must hold one max_packet"
        if peak is not None and peak < rate:
            return "peak must be at least rate"
        if cap is not None and cap < rate:
            return "max_rate must be at least rate"
        if cap is not None and peak is not None and cap > peak:
            return "max_rate is above peak"
        if (peak or cap or rate) > _BEYOND_ARITHMETIC or self.burst_bytes > _BEYOND_ARITHMETIC:
            return "rates and sizes must be at most 1e100"
        if self.protection not in _PROTECTIONS:
            return "protection is shared, dedicated, partial or none"
        if self.type not in _TYPES:
            return "type is ip or ethernet"
        if self.co_routed and not self.bidirectional:
            return "co_routed needs bidirectional"
        if self.backup_path and self.protection == "none":
            return "protection none has no backup_path"
        if self.excess not in ("shape", "drop"):
            return "excess is shape or drop"
        if self.priority is not None and not 0 <= self.priority <= LOWEST_PRIORITY:
            return _PRIORITIES
        if self.avoid is not None:
            for end in (self.source, self.target):
                if end in self.avoid.nodes:
                    return f"avoid: {end} is one of the connection's own ends"
        return None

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


def _instant(key: str, given: object) -> Instant | None:
    try:
        return None if given is None else parse_instant(given)
    except ValueError as error:  # also from pandas' missing time, which passes for a datetime
        raise InputError(f"{key}: {error}") from None


def _avoid(key: str, given: object) -> Avoid | None:
    if given is None or isinstance(given, Avoid):
        return given
    if not (isinstance(given, Mapping) and given.keys() <= {"nodes", "links", "risks"}):
        raise InputError(f"{key}: expected lists of names under nodes, links and risks")
    return Avoid(**given)


def _protection(key: str, given: object) -> str:
    word = arguments.text(key, given).replace(" ", "").lower()
    return _BY_SCHEME.get(word, word)


def _priority(key: str, given: object) -> int | None:
    try:
        return arguments.optional(arguments.whole, key, given)
    except InputError:
        raise InputError(_PRIORITIES) from None


def _rate_limit(key: str, given: object) -> int | None:
    """An infinite one is no limit."""
    if given is None or arguments.number(key, given, "a number of bit/s") == inf:
        return None
    return arguments.rate(key, given, ceil if key == "peak_bps" else floor)


def _size(key: str, given: object) -> int:
    rounding = floor if key == "min_packet_bytes" else ceil  # each so that the bound still holds
    return arguments.whole(key, given, "a number of bytes", rounding)


_CONVERSIONS: dict[str, Callable[[str, Any], object]] = {
    **dict.fromkeys(("id", "source", "target"), arguments.name),
    "rate_bps": arguments.rate,
    "max_delay_s": arguments.seconds,
    **dict.fromkeys(("peak_bps", "max_rate_bps"), _rate_limit),
    **dict.fromkeys(("burst_bytes", "max_packet_bytes", "min_packet_bytes"), _size),
    "protection": _protection,
    **dict.fromkeys(("bidirectional", "is_leg"), arguments.flag),
    **dict.fromkeys(("type", "excess"), arguments.text),
    **dict.fromkeys(("service_path", "backup_path", "pinned"), arguments.names),
    "description": lambda key, given: arguments.optional(arguments.text, key, given) or "",
    "router": lambda key, given: arguments.optional(arguments.text, key, given),
    "co_routed": lambda key, given: arguments.optional(arguments.flag, key, given),
    "match": lambda key, given: arguments.optional(arguments.instance, key, given, Match),
    "priority": _priority,
    "avoid": _avoid,
}


def _check_match(service: Type, match: Match) -> None:
    if service == "ip":
        if match.out_vlan is not None:
            raise InputError("match: out_vlan needs type ethernet")
    elif match.names_ip_fields:
        raise InputError("match: a circuit takes only in_port, vlan, out_port and out_vlan")
    elif match.in_port is None or match.out_port is None:
        raise InputError("match: a circuit needs both in_port and out_port")
