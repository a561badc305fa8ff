"""The linear relaxation over pairs of paths: a lower bound on any plan, and pairs to start from.

An arc reserves the most that it carries in any state, which is an instant and a failure. Give the
states of each arc weights that add up to one: the weighted mean of its loads is then at most what
it reserves. At those prices each request can be routed by itself, and the sum of the cheapest
routings is a lower bound. An arc's weights may add up to more than one if its capacity, times the
surplus, is taken off again.

This holds for any weights, so the bound is true however badly they are chosen. They come from a
game between the requests, which mix the pairs found so far, and the arcs, which weight their
fullest states. Both sides use optimistic multiplicative updates. `pricing` then finds each
request's cheapest pair of all, which proves the bound and adds that pair to the game.
"""

from collections.abc import Mapping, Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.planning.plan.columns import Columns, Demand, Ints
from ryu_qosrestore.planning.plan.deadline import Deadline
from ryu_qosrestore.planning.plan.pricing import ArcPrices, Floats

_PAIR_STEP, _REQUEST_STEP, _STATE_STEP, _SURPLUS_STEP = 1.5, 0.25, 0.4, 0.1
# Forgetting old rounds spreads the weights, so that no unknown pair can avoid them all. It also
# biases them, so it lessens as the pairs become known.
_FIRST_FORGETTING, _LEAST_FORGETTING, _FORGETTING_DECAY = 0.04, 0.002, 0.94
_NEW_PAIR_HANDICAP = 2.0
_ROUNDS = 30  # between two pricings
_LEAST_SHARE = 1e-3
_NOISE = 1e-9


Mix = dict[Pair, float]  # shares, which add up to the share of the request that is admitted


class Quota(NamedTuple):
    """Of these requests, which have one priority, at least so many are admitted."""

    requests: list[int]
    admitted: int


class Certificate(NamedTuple):
    """Any plan reserves at least the sum of its requests' `costs`, less the `rebate`."""

    costs: Mapping[int, float]
    rebate: float = 0.0
    noise: float = 0.0  # the share of the costs that may be rounding


class Relaxation:
    def __init__(self, network: Network, demands: Sequence[Demand], instants: int) -> None:
        self._demands, self._columns = demands, Columns(network, demands, instants)
        self._capacity = np.array(network.bookable_bps, float)
        self._rates = np.array([demand.commodity.least_bps for demand in demands], float)
        self._requests = sorted({demand.request for demand in demands})
        self._owner = np.searchsorted(self._requests, [demand.request for demand in demands])
        # A score is the logarithm of a weight.
        self._pair_scores: Floats = np.zeros(0)
        self._request_scores: Floats = np.zeros(len(self._requests))
        self._state_scores: Floats = np.zeros(self._columns.shape)
        self._surplus: Floats = np.zeros(len(self._capacity))
        self._forgetting = _FIRST_FORGETTING
        # Means over the last rounds.
        self._mix: Floats = np.zeros(0)
        self._weights = _softmax(self._state_scores)

    @property
    def estimate_bps(self) -> float:
        """What the mix of pairs would reserve. The bound rises towards it."""
        return float(self._columns.loads(self._mix).max((0, 1)).sum())

    def offer(self, pairs: Sequence[tuple[int, Pair]]) -> None:
        """More pairs, each with the number of its demand."""
        columns, old = self._columns, len(self._columns.pairs)
        best = self._highest(self._pair_scores)
        columns.extend(pairs)
        scores = np.where(best > -inf, best, 0.0)[columns.demand_of[old:]] - _NEW_PAIR_HANDICAP
        self._pair_scores = np.append(self._pair_scores, scores)
        self._mix = np.append(self._mix, np.zeros(len(scores)))

    def improve(self, quotas: Sequence[Quota], deadline: Deadline) -> Certificate | None:
        """Play some rounds, and prove the bound that they give. None if time runs out first."""
        self._play(_ROUNDS, quotas, deadline)
        self._forgetting = max(_LEAST_FORGETTING, self._forgetting * _FORGETTING_DECAY)
        weights, costs = self._weights, dict.fromkeys(self._requests, 0.0)
        known = (-self._highest(-self._columns.costs(weights))).tolist()
        prices: dict[range, ArcPrices] = {}
        cheaper = []
        for number, (request, commodity, instants) in enumerate(self._demands):
            if deadline.has_passed:
                return None
            if instants not in prices:
                diverted = weights[instants.start : instants.stop].sum(0)
                prices[instants] = ArcPrices(diverted.sum(0), diverted)
            cost, pair = commodity.cheapest(prices[instants], known[number])
            costs[request] += cost
            cheaper += [(number, pair)] if pair else []
        self.offer(cheaper)
        surplus = weights.sum((0, 1)) - 1
        rebate = float((self._capacity * surplus)[surplus > _NOISE / 2].sum())
        return Certificate(costs, rebate, _NOISE)

    def mixes(self) -> dict[int, Mix]:
        """For each request, the pairs that its first direction uses."""
        forward = {demand.request: n for n, demand in reversed([*enumerate(self._demands)])}
        mixes: dict[int, Mix] = {}
        for column in np.flatnonzero(self._mix > _LEAST_SHARE).tolist():
            number = self._columns.demand_of[column]
            if forward[request := self._demands[number].request] == number:
                mixes.setdefault(request, {})[self._columns.pairs[column]] = self._mix[column]
        return mixes

    def _play(self, rounds: int, quotas: Sequence[Quota], deadline: Deadline) -> None:
        columns, demand_of = self._columns, self._columns.demand_of
        groups = [(np.searchsorted(self._requests, q.requests), q.admitted) for q in quotas]
        weights_sum, mix_sum, total = np.zeros(columns.shape), np.zeros(len(demand_of)), 0
        last: tuple[Floats, Floats] | None = None
        for number in range(1, rounds + 1):
            weights = _softmax(self._state_scores) * (1 + self._surplus)
            share = np.exp(self._pair_scores - self._highest(self._pair_scores)[demand_of])
            share /= np.bincount(demand_of, share)[demand_of]
            mix = share * self._admitted(groups)[self._owner[demand_of]]
            costs, loads = columns.costs(weights), columns.loads(mix)
            last_costs, last_loads = last or (costs, loads)
            self._learn(share, 2 * costs - last_costs, 2 * loads - last_loads)
            last = costs, loads
            weights_sum += number * weights
            mix_sum += number * mix
            total += number
            if deadline.has_passed:
                break
        self._weights, self._mix = weights_sum / total, mix_sum / total

    def _learn(self, share: Floats, costs: Floats, loads: Floats) -> None:
        demand_of, kept, mean_bps = (
            self._columns.demand_of,
            1 - self._forgetting,
            self._rates.mean(),
        )
        self._pair_scores = kept * self._pair_scores - _PAIR_STEP * costs / self._rates[demand_of]
        paid = np.bincount(self._owner[demand_of], share * costs)
        self._request_scores = kept * self._request_scores - _REQUEST_STEP * paid / mean_bps
        peak = loads.max((0, 1))
        spread = peak - loads.min((0, 1)) + mean_bps
        self._state_scores = kept * self._state_scores + _STATE_STEP * (loads - peak) / spread
        overload = (peak - self._capacity) / np.maximum(self._capacity, peak).clip(1)
        self._surplus = np.maximum(0, self._surplus + _SURPLUS_STEP * overload)

    def _admitted(self, quotas: Sequence[tuple[Ints, int]]) -> Floats:
        """The share of each request that is admitted, so that each quota is just met."""
        shares = np.ones(len(self._requests))
        for group, admitted in quotas:
            if admitted < len(group):
                scores = self._request_scores[group]
                low, high = scores.min() - 30, scores.max() + 30
                for _ in range(20):
                    middle = (low + high) / 2
                    shares[group] = share = (1 + np.tanh((scores - middle) / 2)) / 2
                    low, high = (middle, high) if share.sum() > admitted else (low, middle)
        return shares

    def _highest(self, by_pair: Floats) -> Floats:
        """For each demand."""
        highest = np.full(len(self._demands), -inf)
        np.maximum.at(highest, self._columns.demand_of, by_pair)
        return highest


def _softmax(scores: Floats) -> Floats:
    """Over the states of each arc."""
    weights = np.exp(scores - scores.max((0, 1)))
    return np.asarray(weights / weights.sum((0, 1)))
