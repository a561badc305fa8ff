"""Improves a placement by large-neighbourhood search.

Each move takes a few related requests off the network and routes them again, one at a time. It is
kept if it admits more, or as many at a cost that simulated annealing accepts. The temperature falls
to zero over a cycle of moves. Each cycle is longer and hotter than the last, and the later ones
start from the best layout. No move depends on the clock.
"""

from math import log, sqrt
from random import Random
from statistics import median
from typing import NamedTuple

from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.planning.plan.alone import Alone
from ryu_qosrestore.planning.plan.deadline import Deadline
from ryu_qosrestore.planning.plan.neighbourhoods import in_the_way, related
from ryu_qosrestore.planning.plan.objective import Objective
from ryu_qosrestore.planning.plan.placement import Layout, Placement
from ryu_qosrestore.routing.costs import balanced
from ryu_qosrestore.routing.protocol import CostPolicy, Prices

STEPS = 40  # of one request's search
_MOST_RETRIED = 3  # rejected requests that a move tries to fit in
# A cycle's length is in moves for each request, and a temperature is a share of the median rate.
_FIRST_CYCLE, _LONGEST_CYCLE, _CYCLE_GROWTH = 1, 100, 3
_PROVING_CYCLE = 9  # a fresh start is given until the end of this one to beat the best
_HOTTEST = 0.5
_NOISE, _NOISE_OFFSETS = 0.1, 997
_WILD_CHANCE = 0.05  # that a move's first request takes a pair that is not its cheapest
_SHARING_PRICE = 0.1  # a backup that shares less leaves more for the others to share


class Score(NamedTuple):
    """Less is better."""

    rejected: tuple[int, ...]  # minus the number admitted, for each priority
    cost: float


class Search:
    """`best` is the best layout seen, and `wanted` the requests that might be admitted."""

    def __init__(self, placement: Placement, objective: Objective, random: Random) -> None:
        self.placement, self.alone = placement, Alone(placement)
        self._objective, self._random = objective, random
        self.wanted = [*range(len(placement.requests))]
        self.best: Layout = dict(placement.layout)
        self.best_score = self._score = self.score()
        self.moves = self.moves_to_best = 0
        self._cycle, self._cycle_length = range(0), 0
        self._rate_bps = median([request.rate_bps for request in placement.requests] or [0])
        offsets = len(placement.network.tail) + _NOISE_OFFSETS
        self._noise = [1 + _NOISE * random.random() for _ in range(offsets)]

    def score(self) -> Score:
        rejected = tuple(-count for count in self.placement.admitted)
        return Score(rejected, self._objective.cost(self.placement.reserved()))

    def look(self) -> None:
        """Take note of the placement as it is now."""
        self._score = self.score()
        if self._score < self.best_score:
            self.best, self.best_score = dict(self.placement.layout), self._score
            self.moves_to_best = self.moves

    def return_to_best(self) -> None:
        self.placement.restore(self.best)
        self._score = self.best_score

    def start_afresh(self) -> None:
        """From the placement as it is now, with the shortest cycle."""
        self.look()
        self._cycle_length = _FIRST_CYCLE
        self._cycle = range(self.moves, self.moves + _FIRST_CYCLE * len(self.wanted))

    def place(self, number: int, deadline: Deadline, is_scarce: bool, steps: int = STEPS) -> bool:
        costs = self._costs(number, is_scarce)
        return bool(self.placement.route(number, deadline, costs, steps=steps).found)

    def move(self, deadline: Deadline) -> None:
        placement, random = self.placement, self._random
        slack = -self._temperature() * log(1 - random.random())
        allowed = Score(self._score.rejected, self._score.cost + slack)
        is_short = len(placement.layout) < len(self.wanted)
        waiting = placement.waiting(self.wanted) if is_short else []
        first, removed = self._to_make_room(waiting, deadline)
        retried = {*random.sample(waiting, min(len(waiting), _MOST_RETRIED))} - {*first}
        was = {number: placement.remove(number) for number in sorted(removed)}
        order = [*first, *self._shuffled([*was, *retried])]
        is_scarce = is_short and random.random() < 0.5
        for number in order:
            if number == order[0] and random.random() < _WILD_CHANCE:
                is_placed = self._place_anywhere(number, deadline)
            else:
                is_placed = self.place(number, deadline, is_scarce)
            if not is_short and (not is_placed or self.score().cost > allowed.cost):
                break
        self.moves += 1
        if self.score() <= allowed:
            self.look()
            return
        for number in order:
            if number in placement.layout:
                placement.remove(number)
        for number, reservation in was.items():
            placement.put(number, reservation)

    def _place_anywhere(self, number: int, deadline: Deadline) -> bool:
        """Two requests may share best on paths that neither would choose by itself."""
        fresh = [0.05 + self._random.random() ** 2 for _ in self.placement.network.tail]
        prices = fresh, [_SHARING_PRICE * price for price in fresh]
        return bool(self.placement.route(number, deadline, lambda _: prices, steps=STEPS).found)

    def _to_make_room(self, waiting: list[int], deadline: Deadline) -> tuple[list[int], set[int]]:
        """A rejected request that is to go first, if any, and the requests to take off."""
        placement, random = self.placement, self._random
        if not waiting or random.random() < 0.5:
            return [], related(placement, self.wanted, random)
        number = self._shuffled(random.choices(waiting, k=2))[0]
        free = placement.bookings.during(placement.window(number)).headroom
        bps = placement.requests[number].rate_bps
        fresh = [(1.0 if room >= bps else 4.0) * (0.5 + random.random()) for room in free]
        pair = self.alone.pair(number, deadline, lambda _: (fresh, fresh), STEPS)
        removed = in_the_way(placement, number, pair, random) if pair else set()
        if random.random() < 0.3:
            removed |= related(placement, self.wanted, random)
        return [number], removed

    def _costs(self, number: int, is_scarce: bool) -> CostPolicy:
        """The objective's prices, with noise that breaks ties differently each time."""
        placement, noise = self.placement, self._noise[self._random.randrange(_NOISE_OFFSETS) :]
        reserved, bps = placement.reserved(), placement.requests[number].rate_bps

        def prices(ledger: Ledger) -> Prices:
            fresh = balanced(ledger)[0] if is_scarce else self._objective.prices(reserved, bps)
            fresh = [*map(float.__mul__, fresh, noise)]
            if placement.bookings.has_calendar:
                # What an arc holds at another time is paid for already.
                for arc, bookable in enumerate(placement.network.bookable_bps):
                    spare = reserved[arc] - (bookable - ledger.headroom[arc])
                    fresh[arc] *= max(_SHARING_PRICE, 1 - spare / bps)
            return fresh, [_SHARING_PRICE * price for price in fresh]

        return prices

    def _temperature(self) -> float:
        if self.moves not in self._cycle:
            if self._cycle_length >= _PROVING_CYCLE:
                self.return_to_best()
            longer = min(_LONGEST_CYCLE, _CYCLE_GROWTH * self._cycle_length)
            self._cycle_length = longer or _FIRST_CYCLE
            self._cycle = range(self.moves, self.moves + self._cycle_length * len(self.wanted))
        hottest = _HOTTEST * sqrt(self._cycle_length / _LONGEST_CYCLE) * self._rate_bps
        return hottest * (self._cycle.stop - self.moves) / len(self._cycle)

    def _shuffled(self, numbers: list[int]) -> list[int]:
        """By priority, and then at random: with the larger first, the smaller first, or neither."""
        requests, random = self.placement.requests, self._random
        power = random.choice((1, 0, -1) if len(self.best) < len(self.wanted) else (1, 0))
        return self.placement.in_order(
            numbers, lambda number: -random.random() * requests[number].rate_bps ** power
        )
