"""Which requests a move of the search takes off the network."""

from collections.abc import Sequence
from random import Random

from ryu_qosrestore.model.paths import Pair, backup_needs, backup_risks
from ryu_qosrestore.planning.plan.placement import Placement

_MOST_REMOVED = 8
_PEAK_CHANCE = 0.5


def related(placement: Placement, among: Sequence[int], random: Random) -> set[int]:
    """A few requests that meet on arcs. Every placed request must be `among` those given."""
    if not placement.layout:
        return set()
    while (first := random.choice(among)) not in placement.layout:
        pass
    removed, pair = {first}, placement.layout[first].pairs[0]
    if random.random() < _PEAK_CHANCE and pair.shared and pair.backup:
        removed |= _at_the_peak(placement, random.choice(pair.backup.arcs), random)
    for _ in range(random.randint(1, _MOST_REMOVED) - len(removed)):
        pair = random.choice(placement.layout[random.choice([*removed])].pairs)
        arc = random.choice(random.choice(pair.paths()).arcs)
        removed.add(random.choice([*placement.crossing[arc]]))
    return removed


def _at_the_peak(placement: Placement, arc: int, random: Random) -> set[int]:
    """An arc's shared bandwidth falls only if each risk that needs all of it loses a backup."""
    ledger, chosen = placement.bookings.ledger, set[int]()
    peaks = {risk for risk, bps in ledger.demand[arc].items() if bps == ledger.shared[arc]}
    for number in random.sample([*placement.crossing[arc]], len(placement.crossing[arc])):
        if not peaks or len(chosen) == _MOST_REMOVED:
            break
        for pair in placement.layout[number].pairs:
            if pair.backup and arc in pair.backup.arcs:
                lowered = peaks.intersection(backup_risks(placement.network, pair))
                peaks -= lowered
                chosen |= {number} if lowered else set()
    return chosen


def in_the_way(placement: Placement, number: int, pair: Pair, random: Random) -> set[int]:
    """Requests whose removal may leave a rejected one room on this pair, lowest priority first."""
    window, requests, removed = placement.window(number), placement.requests, set[int]()
    free = placement.bookings.during(window).headroom.copy()
    for one in (pair, pair.mirrored()) if requests[number].bidirectional else (pair,):
        for arc, needed in _needs(one).items():
            if free[arc] >= needed:
                continue
            others = [n for n in placement.crossing[arc] if placement.window(n).overlaps(window)]
            others.sort(key=lambda n: (n not in removed, -requests[n].seniority, random.random()))
            for other in others:
                if free[arc] < needed:
                    removed.add(other)
                    free[arc] += max(_needs(p).get(arc, 0) for p in placement.layout[other].pairs)
    return removed


def _needs(pair: Pair) -> dict[int, int]:
    return backup_needs(pair) | dict.fromkeys(pair.service.arcs, pair.service.rate_bps)
