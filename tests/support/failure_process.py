"""A Monte Carlo run of failures and repairs, which shares no code with `availability`.

It follows each backup from event to event. One that has its bandwidth keeps it for as long as it
needs it, and those that wait get what comes free, in the order in which they lost their paths.
"""

import heapq
import random
from collections import Counter
from dataclasses import dataclass
from math import sqrt
from statistics import fmean, stdev

BATCHES = 25


@dataclass(eq=False)
class Direction:
    name: str
    service: set
    backup: set
    needs: Counter  # by arc
    broken: int = 0  # links of its service path
    broken_backup: int = 0


def simulate(bookings, parts, seconds, seed, keeps=True):
    """Each connection's share of time down, and its standard error.

    `parts` fail independently. Each is a list of links, a mean time up, and a mean time down.
    Unless a backup `keeps` its room, all of it is shared out afresh at each event, by the order of
    the failures that still last.
    """
    rng, network = random.Random(seed), bookings.ledger.network
    directions, free = _directions(bookings)
    on_service = [[d for d in directions if n in d.service] for n in range(len(network.links))]
    on_backup = [[d for d in directions if n in d.backup] for n in range(len(network.links))]
    place = {direction: number for number, direction in enumerate(directions)}
    events = [(rng.expovariate(1 / up_s), n, 1) for n, (_, up_s, _) in enumerate(parts)]
    heapq.heapify(events)
    off_service, holding, down, now = {}, set(), set(), 0.0
    batch_s, lasting = seconds / BATCHES, []
    lost = {name: [0.0] * (BATCHES + 1) for name in bookings.reservations}
    while events[0][0] < seconds:
        at, number, sign = heapq.heappop(events)
        for name in down:
            lost[name][int(now / batch_s)] += (at - now) / batch_s
        now, (links, up_s, down_s) = at, parts[number]
        lasts_s = rng.expovariate(1 / (down_s if sign > 0 else up_s))
        heapq.heappush(events, (now + lasts_s, number, -sign))
        for link in links:
            for direction in on_service[link]:
                direction.broken += sign
            for direction in on_backup[link]:
                direction.broken_backup += sign
        for direction in sorted({d for link in links for d in on_service[link]}, key=place.get):
            if direction.broken:
                off_service.setdefault(direction)
            else:
                del off_service[direction]
        if not keeps:
            lasting = [n for n in lasting if n != number] + [number] * (sign > 0)
            hit = ({d for link in parts[n][0] for d in on_service[link]} for n in lasting)
            off_service = {d: None for each in hit for d in sorted(each, key=place.get)}
        for direction in [d for d in holding if d.broken_backup or not (d.broken and keeps)]:
            holding.remove(direction)
            free.update(direction.needs)
        down = set()
        for direction in off_service:
            if direction in holding:
                continue
            is_whole = direction.backup and not direction.broken_backup
            if is_whole and all(free[arc] >= bps for arc, bps in direction.needs.items()):
                holding.add(direction)
                free.subtract(direction.needs)
            else:
                down.add(direction.name)
    return {
        name: (fmean(shares[:BATCHES]), stdev(shares[:BATCHES]) / sqrt(BATCHES))
        for name, shares in lost.items()
    }


def _directions(bookings):
    """By priority and then by age, and what each arc has for backups."""
    free, directions = Counter(dict(enumerate(bookings.ledger.network.bookable_bps))), []
    for name, held in sorted(bookings.reservations.items(), key=lambda x: x[1].request.seniority):
        own = []
        for pair in held.pairs:
            service = Counter(dict.fromkeys(pair.service.arcs, pair.service.rate_bps))
            backup = Counter(pair.backup and dict.fromkeys(pair.backup.arcs, pair.backup.rate_bps))
            free.subtract(service if pair.shared else service + backup)
            needs = backup - service if pair.shared else Counter()
            own.append(Direction(name, {a // 2 for a in service}, {a // 2 for a in backup}, needs))
        if held.request.is_co_routed:
            own[0].needs += own.pop().needs
        directions += own
    return directions, free
