"""What a user asks for. Rates are bit/s, times seconds and sizes bytes."""

from dataclasses import dataclass, replace
from math import inf
from typing import Literal

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.match import Match

Protection = Literal["shared", "dedicated"]
Excess = Literal["shape", "drop"]  # what the ingress does with traffic above the contract
SCHEMES = {"shared": "1:1", "dedicated": "1+1"}

DEFAULT_MAX_PACKET = 1518
DEFAULT_MIN_PACKET = 64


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

    def __post_init__(self) -> None:
        peak, cap = self.peak_bps, self.max_rate_bps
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
            (self.protection not in ("shared", "dedicated"), "protection is shared or dedicated"),
            (self.excess not in ("shape", "drop"), "excess is shape or drop"),
        )
        for is_wrong, message in problems:
            if is_wrong:
                raise InputError(message)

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
        forward = replace(self, bidirectional=False)
        match = self.match.reversed() if self.match else None
        return forward, replace(forward, source=self.target, target=self.source, match=match)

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
