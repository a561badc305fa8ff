"""The orders in which a controller can hear of links that fail together."""

from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise, permutations
from math import factorial

# The links of one group are reported so close together that the ledger follows them in one step.
Order = tuple[tuple[int, ...], ...]


def count_orders(links: int) -> int:
    return factorial(links) << max(links - 1, 0)


def every_order(links: Sequence[int]) -> Iterator[Order]:
    """The first has them all in one group."""
    for breaks in range(len(links)):
        for places in combinations(range(1, len(links)), breaks):
            for turn in permutations(links):
                yield tuple(turn[start:end] for start, end in pairwise((0, *places, len(links))))


def some_orders(links: Sequence[int]) -> list[Order]:
    """All at once and then one by one, each forwards and backwards."""
    turns = (tuple(links), tuple(reversed(links)))
    one_by_one = (tuple((link,) for link in turn) for turn in turns)
    return list(dict.fromkeys((*((turn,) for turn in turns), *one_by_one)))
