"""Reads what single flows, queues and meters of a switch have counted."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from struct import Struct
from typing import NamedTuple

from ryu_qosrestore.dataplane.channel import Channel, QueueDrops
from ryu_qosrestore.dataplane.comparison import Listings
from ryu_qosrestore.openflow import replies, wire

_AGE_AND_PACKETS = Struct("!4xI24xQ")


class FlowCount(NamedTuple):
    packets: int
    octets: int
    age_s: int  # since it was last written, which does not reset its counters
    body: bytes


@dataclass(frozen=True, slots=True)
class Counters:
    """What the switch lacks is left out."""

    flows: dict[bytes, FlowCount]
    queue_drops: QueueDrops
    meter_drops: dict[bytes, int]


def read_counters(
    channel: Channel,
    keys: Iterable[bytes],
    queues: Iterable[tuple[int, int]],
    then: Callable[[Counters], None],
) -> None:
    """`keys` name flows and meters. No call follows if the switch does not list flows."""

    def report(listings: Listings) -> None:
        if wire.FLOWS not in listings:
            return
        flows = {
            key: FlowCount(packets, octets, age_s, body)
            for listing in listings[wire.FLOWS]
            for (key, body, octets), (age_s, packets) in zip(
                wire.read_flows(listing),
                map(_AGE_AND_PACKETS.unpack_from, wire.entries(listing)),
                strict=True,
            )
        }
        of_queues, of_meters = (
            b"".join(listings.get(kind, ())) for kind in (wire.QUEUE_STATS, wire.METER_STATS)
        )
        drops = replies.read_queue_drops(of_queues), dict(replies.read_meter_drops(of_meters))
        then(Counters(flows, *drops))

    channel.read([*map(wire.query_for_rule, keys), *map(wire.query_for_queue, queues)], report)
