"""Random connections that fill a link, and whose bursts collide in its queues.

Each sends a full token bucket at a time, and all periods are the shortest one times a power of two,
so their bursts keep coinciding. A class's number follows the order of booking, which is random too.
"""

import random
from collections.abc import Iterator
from itertools import count

from mininet_scenarios.drills.spec import Subject
from mininet_scenarios.drills.targets import Target
from ryu_qosrestore.client.rest import Client
from ryu_qosrestore.model.network import Link
from ryu_qosrestore.model.request import Request

FILL_PREFIX = "fill-"

_FRAMES = (100, 200, 200, 576, 1000, 1500, 1500)
_SHARES = (0.015, 0.12)  # of the link, for one connection
_PERIODS = (2, 4, 8, 16, 32, 64)  # in the times of a full frame on the link
_TIGHT, _LOOSE = (8, 20), (150, 1000)  # bounds, likewise, beyond the connection's own two periods
_TIGHT_SHARE = 0.25
_DETOUR = 4  # times the link's delay, for the backup


def random_subjects(link: Link, seed: int) -> Iterator[Subject]:
    chance, frame_s = random.Random(seed), 8 * link.mtu / link.capacity_bps
    for number in count(1):
        rate_bps = 0
        while not _SHARES[0] <= rate_bps / link.capacity_bps <= _SHARES[1]:
            frame = max(64, chance.choice(_FRAMES) * link.mtu // max(_FRAMES))
            burst = frame * chance.choice((1, 1, 2, 3))
            period_s = frame_s * chance.choice(_PERIODS)
            rate_bps = round(8 * burst / period_s)
        spare_s = frame_s * chance.uniform(*_TIGHT if chance.random() < _TIGHT_SHARE else _LOOSE)
        request = Request(
            id=f"{FILL_PREFIX}{number}",
            source=link.a,
            target=link.b,
            rate_bps=rate_bps,
            max_delay_s=round(2 * period_s + spare_s + _DETOUR * link.delay_s, 6),
            burst_bytes=burst,
            max_packet_bytes=frame,
            min_packet_bytes=frame,
            protection=chance.choice(("shared", "dedicated")),
        )
        yield Subject(request, bursts=True)


def booked_share(api: Client, target: Target) -> float:
    [link] = (link for link in api.get("/topology")["links"] if link["id"] == target.links[0])
    return float(round(max(link["reserved_bps"]) / link["capacity_bps"], 3))
