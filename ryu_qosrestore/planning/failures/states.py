"""Which components are down at a random moment, and which of them has been down the longest.

Times between failures and times to repair are exponential, so the time since a component failed is
exponential too, with its mean time to repair.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import permutations
from math import exp, fsum, log1p, perm

import numpy as np

from ryu_qosrestore.planning.failures.components import Component

State = tuple[int, ...]  # the components that are down, by number, in the order of their failures


class States:
    def __init__(self, components: Sequence[Component], most_listed: int) -> None:
        """It lists all states with up to `depth` failures, as deep as `most_listed` allows."""
        self._odds = [each.odds for each in components]
        self._mttr_s = [each.mttr_s for each in components]
        count, self.depth, self.listed = len(components), 0, 0
        while self.depth < count and self.listed + perm(count, self.depth + 1) <= most_listed:
            self.depth += 1
            self.listed += perm(count, self.depth)
        self._logs = list(map(log1p, self._odds))
        self._all_up = self.all_up(range(count))
        # Entry k, times `_all_up`, is the probability that exactly k are down.
        self._by_count = [1.0, *[0.0] * self.depth]
        for odds in self._odds:
            for k in range(self.depth, 0, -1):
                self._by_count[k] += odds * self._by_count[k - 1]
        # Entry [n][k] is the probability that at least k of the components from n on are down.
        self._at_least = np.zeros((count + 1, self.depth + 2))
        self._at_least[:, 0] = 1.0
        for n in reversed(range(count)):
            share, rest = self._share(n), self._at_least[n + 1]
            self._at_least[n, 1:] = share * rest[:-1] + (1 - share) * rest[1:]
        self.unlisted = float(self._at_least[0, -1])  # the probability of all other states

    def all_up(self, numbers: Iterable[int]) -> float:
        return exp(-fsum(self._logs[n] for n in numbers))

    def unlisted_with_all_up(self, numbers: Sequence[int]) -> float:
        by_count = self._by_count.copy()
        for n in numbers:
            for k in range(1, self.depth + 1):
                by_count[k] -= self._odds[n] * by_count[k - 1]
        return self.all_up(numbers) - self._all_up * fsum(by_count)

    def in_each_order(self, down: Sequence[int]) -> Iterator[tuple[State, float]]:
        """With its probability."""
        of_all = self._all_up
        for n in down:
            of_all *= self._odds[n]
        for state in permutations(down):
            chance, rates = of_all, 0.0
            for n in state:  # it is the latest of those so far
                rates += 1 / self._mttr_s[n]
                chance *= 1 / self._mttr_s[n] / rates
            yield state, chance

    def sample_of_unlisted(self, count: int, seed: int) -> Iterator[State]:
        random = np.random.default_rng(seed)
        missing = np.full(count, self.depth + 1)
        drawn: list[list[tuple[float, int]]] = [[] for _ in range(count)]
        for n, mttr_s in enumerate(self._mttr_s):
            fewer = np.maximum(missing - 1, 0)
            chance = self._share(n) * self._at_least[n + 1, fewer]
            down = np.flatnonzero(random.random(count) * self._at_least[n, missing] < chance)
            missing[down] = fewer[down]
            ages = random.exponential(mttr_s, len(down))
            for place, age in zip(down.tolist(), ages.tolist(), strict=True):
                drawn[place].append((-age, n))
        return (tuple(n for _, n in sorted(state)) for state in drawn)

    def _share(self, n: int) -> float:
        return self._odds[n] / (1 + self._odds[n])
