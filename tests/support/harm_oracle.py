"""The least harm by brute force, over every fate of every connection, every pair and every order.

It shares no arithmetic with admission: loads come from `oracle`, which works from the model.
"""

from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import permutations, product
from math import inf

from ryu_qosrestore.model.paths import Pair, Path
from ryu_qosrestore.model.reservation import Reservation, Span
from tests.support.oracle import delay_of, loads, rate_of, risks_of, simple_paths

KEPT, MOVED, UNPROTECTED, MOVED_UNPROTECTED, DOWN = range(5)
MOST_WORK = 1_000_000


class Undecided(Exception):
    """There are too many ways to try."""


class Scene:
    """`booked` has the others' reservations by key. `old` is the request's own, if it has one, and
    `service` a path that it must keep.
    """

    def __init__(self, network, booked, request, *, make_room=False, old=None, service=None):
        self.network, self.booked, self.request = network, booked, request
        self.make_room, self.old, self.service = make_room, old or Reservation(), service
        self.span = Span(*request.window)
        spans = [self.span, *(each.span for each in booked.values())]
        self.instants = sorted({-inf, *(t for span in spans for t in span)} - {inf})
        self.risks = {("link", link.id) for link in network.links}
        self.risks |= {("named", name) for link in network.links for name in link.risks}
        if network.protect == "nodes":
            self.risks |= {("node", node) for node in range(len(network.nodes))}
        places = product(range(len(network.tail)), self.risks, self.instants)
        self._shifts = {place: 40 * index for index, place in enumerate(places)}
        self._top_bits = sum(1 << shift + 39 for shift in self._shifts.values())
        self._capacities = self._top_bits + sum(
            network.links[arc >> 1].capacity_bps << shift
            for (arc, *_), shift in self._shifts.items()
        )
        self.load, self.choices, self.work = cache(self._load), cache(self._choices), 0
        self.moves, self.wants = cache(self._moves), cache(self._wants)

    def _load(self, reservation):
        """One number, with 40 bits for each arc, risk and instant."""
        most, (start, end, backups_end) = Counter(), reservation.span
        for at in (at for at in self.instants if start <= at < end):
            for pairs in filter(None, (reservation.pairs, reservation.claimed)):
                left = pairs if at < backups_end else [replace(p, backup=None) for p in pairs]
                steady, diverted = loads(self.network, left)
                for risk in self.risks:
                    for arc, bps in (steady + diverted.get(risk, Counter())).items():
                        most[arc, risk, at] = max(most[arc, risk, at], bps)
        return sum(bps << self._shifts[place] for place, bps in most.items())

    def total(self, reservations):
        return sum(map(self.load, reservations))

    def fits(self, load):
        """The invariant, at every instant. A field that is overdrawn loses its top bit."""
        self.work += 1
        if self.work > MOST_WORK:
            raise Undecided
        return (self._capacities - load) & self._top_bits == self._top_bits

    def holds(self, reservations):
        return self.fits(self.total(reservations))

    def may_lose(self, key):
        other = self.booked[key].request
        is_lower = other.priority is not None and other.priority > self.request.priority
        return is_lower and self.overlaps(key)

    def may_move(self, key):
        was = self.booked[key]
        is_free = self.make_room and not (was.request.has_named_paths or was.claimed)
        return self.may_lose(key) or (is_free and self.overlaps(key))

    def overlaps(self, key):
        span = self.booked[key].span
        return span.start < self.span.end and self.span.start < span.end

    def legs(self, reservation):
        """Each direction's one-way request and pair, or None where it has none."""
        nodes, tail = self.network.nodes, self.network.tail
        by_source = {nodes[tail[pair.service.arcs[0]]].name: pair for pair in reservation.pairs}
        return [(leg, by_source.get(leg.source)) for leg in reservation.request.directions()]

    def _choices(self, leg, has_backup):
        """Every pair that this direction may have."""
        network = self.network
        avoid = {network.link_index[name] for name in leg.avoid.links} if leg.avoid else ()
        every = simple_paths(network, leg, avoid)
        forced = frozenset()
        if leg.protection == "partial" and every:
            forced = frozenset.intersection(*(risks_of(network, arcs) for arcs in every))
        paths = [
            Path(arcs, rate, delay_of(network, leg, arcs, rate))
            for arcs in every
            if (rate := rate_of(network, leg, arcs))
        ]

        def named(path, ids):
            return not ids or tuple(network.links[arc >> 1].id for arc in path.arcs) == ids

        services, shared = [p for p in paths if named(p, leg.service_path)], leg.shares_backup
        if not has_backup:
            return [Pair(path, None, shared) for path in services]
        return [
            Pair(one, other, shared)
            for one in services
            for other in paths
            if one != other and named(other, leg.backup_path)
            if risks_of(network, one.arcs) & risks_of(network, other.arcs) <= forced
        ]

    def _wants(self):
        """For each thing that the request needs, the ways in which it can have it."""
        request, legs = self.request, self.request.directions()
        is_single = request.protection == "none" or (
            request.protection == "partial" and len(simple_paths(self.network, legs[0])) == 1
        )
        ways = [self.choices(leg, not is_single) for leg in legs]
        if self.service:
            ways = [[pair for pair in ways[0] if pair.service.arcs == self.service.arcs]]
        if request.is_co_routed:
            return [[Reservation((p, p.mirrored()), span=self.span) for p in ways[0]]]
        return [[Reservation((pair,), span=self.span) for pair in way] for way in ways]

    def _moves(self, key, fate):
        was = self.booked[key]
        if fate == MOVED_UNPROTECTED:
            was = replace(was, pairs=tuple(replace(pair, backup=None) for pair in was.pairs))
        free = replace(was, request=was.request.without_named_paths())
        legs = [(leg, pair) for leg, pair in self.legs(free) if pair]
        ways = [[pair, *self.choices(leg, bool(pair.backup))] for leg, pair in legs]
        if was.request.is_co_routed and legs:
            return [[Reservation((p, p.mirrored()), span=was.span) for p in ways[0]]]
        return [[Reservation((pair,), span=was.span) for pair in way] for way in ways]

    def after(self, key, fate):
        was, start = self.booked[key], self.span.start
        if fate == KEPT:
            return was
        cut = {"end": start} if fate == DOWN else {"backups_end": min(start, was.span.backups_end)}
        return Reservation(was.pairs, span=was.span._replace(**cut))

    def fate(self, step):
        was, becomes = step.was, step.becomes
        before, now = self.legs(was), self.legs(becomes)
        legs = [(old, new) for (_, old), (_, new) in zip(before, now, strict=True) if old]
        if becomes.span.end < was.span.end or any(new is None for _, new in legs):
            return DOWN
        is_cut = becomes.span.backups_end < was.span.backups_end
        if not (is_cut or any(old.backup and not new.backup for old, new in legs)):
            return MOVED
        return UNPROTECTED if all(a.service == b.service for a, b in legs) else MOVED_UNPROTECTED

    def harm(self, fates):
        """The order of the interface, and then the lowest priorities among equals."""
        seniority = {key: self.booked[key].request.seniority for key in fates}
        kinds = [
            sorted(8 - seniority[key] for key in fates if fates[key] in kind)[::-1]
            for kind in ([DOWN], [UNPROTECTED, MOVED_UNPROTECTED], [MOVED])
        ]
        return max(kinds[0] + kinds[1], default=0), *map(len, kinds), *kinds

    def is_possible(self, fates):
        movers = [key for key, fate in fates.items() if fate in (MOVED, MOVED_UNPROTECTED)]
        others = (self.after(key, fates.get(key, KEPT)) for key in self.booked if key not in movers)
        base = self.total(others)
        needs = [(None, ways) for ways in self.wants()]
        needs += [(key, ways) for key in movers for ways in self.moves(key, fates[key])]

        def place(total, needs, placed):
            if not needs:
                return any(self._goes(base, order, placed) for order in permutations(movers))
            left = []
            for key, ways in needs:
                left.append((key, [way for way in ways if self.fits(total + way)]))
                if not left[-1][1]:
                    return False
            (key, ways), *rest = sorted(left, key=lambda need: len(need[1]))
            return any(place(total + way, rest, [*placed, (key, way)]) for way in ways)

        return place(base, [(key, {*map(self.load, ways)}) for key, ways in needs], [])

    def _goes(self, base, order, placed):
        """Whether each move fits while the later ones, and the request, have their old paths."""
        total = base + self.total([self.old, *(self.booked[key] for key in order)])
        for key in order:
            total += sum(way for owner, way in placed if owner == key) - self.load(self.booked[key])
            if not self.fits(total):
                return False
        return True

    def fates_of(self, key):
        was = self.booked[key]
        fates = [KEPT, MOVED] if self.may_move(key) else [KEPT]
        if self.may_lose(key) and was.pairs:
            fates += [UNPROTECTED, DOWN] if any(pair.backup for pair in was.pairs) else [DOWN]
            if UNPROTECTED in fates and was.span.start >= self.span.start:
                fates.append(MOVED_UNPROTECTED)
        return fates

    def milder_than(self, fates):
        """The mildest fates that are possible, if they are milder than these, which may be None."""
        each = product(*map(self.fates_of, self.booked))
        every = sorted((dict(zip(self.booked, one, strict=True)) for one in each), key=self.harm)
        bound = fates is not None and self.harm(fates)
        milder = (one for one in every if not bound or self.harm(one) < bound)
        return next(filter(self.is_possible, milder), None)

    def sparable(self, fates):
        """The victims that could have a milder fate, while the others keep theirs."""
        return [
            key
            for key, fate in fates.items()
            if any(self.is_possible(fates | {key: f}) for f in self.fates_of(key) if f < fate)
        ]

    def check(self, decision):
        """Assert that the steps are allowed, and keep the invariant. Returns the fates."""
        now, fates = dict(self.booked), {}
        for step in decision.steps:
            assert step.key not in fates and step.was == self.booked[step.key]
            assert step.becomes.request == step.was.request
            assert not (step.becomes.held or step.becomes.claimed)
            fates[step.key] = fate = self.fate(step)
            assert fate in self.fates_of(step.key) and step.is_loss == (fate != MOVED)
            if fate in (UNPROTECTED, DOWN):
                self._check_loss(step)
            else:
                self._check_move(step, fate)
            now[step.key] = step.becomes
            assert self.holds([self.old, *now.values()])
        pairs = tuple(found.pair for found in decision.found)
        self._check_among(pairs, self.wants())
        assert self.holds([Reservation(pairs, span=self.span), *now.values()])
        return fates

    def _check_loss(self, step):
        was, becomes = step.was, step.becomes
        if was.span.start < self.span.start:
            assert becomes.pairs == was.pairs
            assert becomes.span in [self.after(step.key, f).span for f in (UNPROTECTED, DOWN)]
            return
        assert becomes.span == was.span
        assert {*becomes.pairs} <= {*was.pairs, *(replace(p, backup=None) for p in was.pairs)}
        if was.request.is_co_routed:
            assert _shapes(p.mirrored() for p in becomes.pairs) == _shapes(becomes.pairs)[::-1]

    def _check_move(self, step, fate):
        """A direction that is not co-routed may keep its pair while the other loses its backup."""
        assert step.becomes.span == step.was.span
        ways = zip(self.moves(step.key, MOVED), self.moves(step.key, fate), strict=True)
        self._check_among(step.becomes.pairs, [[whole[0], *others] for whole, others in ways])

    def _check_among(self, pairs, needs):
        ways = product(*([way.pairs for way in ways] for ways in needs))
        assert _shapes(pairs) in (_shapes(sum(way, ())) for way in ways)


def _shapes(pairs):
    return [[(path.arcs, path.rate_bps) for path in pair.paths()] for pair in pairs]
