"""The rules that go over OVSDB: a link port's settings, and its queues."""

from dataclasses import dataclass, field
from functools import lru_cache
from struct import Struct
from typing import NamedTuple

from ryu_qosrestore.dataplane.rules.layout import Rule
from ryu_qosrestore.model.ports import PortFacts

PORT, QUEUE = b"PQ"  # the first bytes of their keys
KINDS = frozenset((PORT, QUEUE))

QUEUE_NUMBERS = range(1 << 16)

_KEY, _PLACE = Struct("!BIH"), Struct("!xIH")
_PORT, _QUEUE = Struct("!QII6s?"), Struct("!QQBQQQQ")


class PortSettings(NamedTuple):
    capacity_bps: int  # 0 for no queues
    mtu: int  # with room for the label
    bfd_ms: int  # 0 for no BFD
    bfd_address: bytes
    bfd_guarded: bool  # whether to ignore BFD packets to any other address


class QueueSettings(NamedTuple):
    """0 leaves a setting to the switch. Only the queue keeper can apply the last three."""

    rate_bps: int
    ceiling_bps: int = 0
    priority: int = 0
    bucket_bytes: int = 0
    quantum_bytes: int = 0
    ceiling_bucket_bytes: int = 0
    most_packets: int = 0


@dataclass(slots=True)
class PortReport:
    """What a switch's OVSDB says of its link ports, once it holds their rules."""

    facts: dict[int, PortFacts] = field(default_factory=dict)
    missing: set[int] = field(default_factory=set)  # ports that it does not have
    # Open vSwitch confirms a queue whether or not the kernel took it. These ports need a look.
    to_verify: set[int] = field(default_factory=set)
    # The keys of the queues written since the last report, or None to have all looked for.
    written: list[bytes] | None = None
    drops: dict[tuple[int, int], int] = field(default_factory=dict)  # the keeper's count
    notes: list[str] = field(default_factory=list)  # for the log


def port_key(port: int) -> bytes:
    return _KEY.pack(PORT, port, 0)


@lru_cache(maxsize=1 << 16)  # so that switches share them, since there may be a million
def queue_key(port: int, queue: int) -> bytes:
    return _KEY.pack(QUEUE, port, queue)


def port_rule(dpid: int, port: int, settings: PortSettings) -> Rule:
    return dpid, port_key(port), _PORT.pack(*settings)


def queue_rule(dpid: int, port: int, queue: int, settings: QueueSettings) -> Rule:
    return dpid, queue_key(port, queue), queue_body(settings)


@lru_cache(maxsize=1 << 12)
def queue_body(settings: QueueSettings) -> bytes:
    return _QUEUE.pack(*settings)


def read_queue(body: bytes) -> QueueSettings:
    return QueueSettings(*_QUEUE.unpack(body))


def read_port(body: bytes) -> PortSettings:
    return PortSettings(*_PORT.unpack(body))


def read_key(key: bytes) -> tuple[int, int]:
    """Its port and its queue."""
    return _PLACE.unpack(key)
