"""A path's class on an arc that Linux's HTB serves, and how its bucket and quantum are sized.

Among the classes that have tokens, HTB serves the best priority first, and goes round those of
one priority, each for its quantum. It knows no deadlines, so a packet can wait for all of them.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from math import ceil
from operator import attrgetter
from typing import Any

from ryu_qosrestore.model.network import FRAME_HEADER_BYTES, Network, link_of

PRIORITIES = 6  # for paths, from 0, the best
UNPROMISED = PRIORITIES  # the priority of traffic that has a rate but no bound

_NO_BOUND_S = 60.0  # JSON has no infinity

# Open vSwitch and Linux fix these where the queue keeper does not make the class.
_LEAST_BUCKET_OVER_MTU = 64
_QUANTUM_S, _LARGEST_QUANTUM = 0.1, 200_000


@dataclass(frozen=True, slots=True)
class HtbClass:
    priority: int
    wait_s: float  # promised: from when a packet is due at the reserved rate until it has left
    round_s: float  # the class gets its rate if a round of its priority takes no longer
    rate_bps: int
    packet_bytes: int
    bucket_bytes: int
    turn_bytes: int  # what it may send in one round, and then one more packet

    def __reduce__(self) -> tuple[Any, ...]:
        return shared_class, _values_of(self)


_values_of = attrgetter(*HtbClass.__slots__)


@lru_cache(maxsize=1024)
def shared_class(*values: Any) -> HtbClass:
    """Most hops of a path have equal classes, and so do like connections. One copy serves them."""
    return HtbClass(*values)


def htb_class(
    network: Network,
    arc: int,
    rate_bps: int,
    packet_bytes: int,
    priority: int,
    wait_s: float,
    round_s: float,
) -> HtbClass:
    """`round_s` is a wish: a quantum is at least a packet, and only the keeper can choose one."""
    rate, scheduler = rate_bps / 8, network.schedulers[arc]
    # Tokens that overflow while a packet waits would be lost to the class, and its rate with them.
    bucket = max(packet_bytes, ceil(rate * wait_s))
    if scheduler and scheduler.kept:
        least = turn = max(packet_bytes, min(int(rate * round_s), bucket, _LARGEST_QUANTUM))
    else:
        mtu = network.largest_frame(link_of(arc)) - FRAME_HEADER_BYTES
        bucket = max(bucket, mtu + _LEAST_BUCKET_OVER_MTU)
        quantum = max(mtu, min(int(rate * _QUANTUM_S), _LARGEST_QUANTUM))
        # The bucket refills while the class sends.
        idle_share = max(1 - rate_bps / network.links[link_of(arc)].capacity_bps, 1e-9)
        least, turn = min(quantum, bucket), min(quantum, ceil(bucket / idle_share))
    return shared_class(priority, wait_s, least / rate, rate_bps, packet_bytes, bucket, turn)


def is_sized_for(network: Network, arc: int, served: HtbClass) -> bool:
    """Whether the class is still what the arc's scheduler would make of it."""
    wanted = served.rate_bps, served.packet_bytes, served.priority, served.wait_s
    # Half a byte more, so that rounding down gives the same quantum back.
    return served == htb_class(network, arc, *wanted, served.round_s + 4 / served.rate_bps)


def unpromised(network: Network, arc: int, rate_bps: int, packet_bytes: int) -> HtbClass | None:
    """For a path that is there already, and that no priority has room for. None if not on HTB."""
    if not network.is_htb(arc):
        return None
    wait_s = allowed_wait_s(network, arc, rate_bps, packet_bytes)
    served = htb_class(network, arc, rate_bps, packet_bytes, UNPROMISED, wait_s, 0.0)
    return replace(served, wait_s=_NO_BOUND_S)


def beyond(served: HtbClass, own: HtbClass | None) -> HtbClass:
    """What a backup's class adds to its own service path's on one arc, as only one has traffic."""
    if own is None or own.priority != served.priority:
        return served
    return replace(
        served,
        rate_bps=max(0, served.rate_bps - own.rate_bps),
        packet_bytes=max(0, served.packet_bytes - own.packet_bytes),
        bucket_bytes=max(0, served.bucket_bytes - own.bucket_bytes),
        turn_bytes=max(0, served.turn_bytes - own.turn_bytes),
    )


def blocking_s(network: Network, arc: int) -> float:
    """The time of the largest frame, which may just have begun."""
    link = arc >> 1
    return 8 * network.largest_frame(link) / network.links[link].capacity_bps


def allowed_wait_s(network: Network, arc: int, rate_bps: int, packet_bytes: int) -> float:
    """What the paper's bound allows a hop. HTB sends a packet when it is due, not a packet's
    time later as a latency-rate server may, so that time is free for waiting too."""
    return 8 * packet_bytes / rate_bps + blocking_s(network, arc)


def extra_wait_s(network: Network, arc: int, served: HtbClass) -> float:
    extra_s = served.wait_s - allowed_wait_s(network, arc, served.rate_bps, served.packet_bytes)
    return extra_s if extra_s > 0 else 0.0
