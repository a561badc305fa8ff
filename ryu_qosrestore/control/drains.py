"""Links and switches that the operator has taken out of use, or plans to."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.window import ALWAYS, Window

Drain = tuple[str, str]  # "link" or "node", and its name
Planned = frozenset[tuple[Drain, Window]]


class DrainChange(NamedTuple):
    drain: Drain
    drained: bool
    window: Window


def drained_links(drains: Iterable[Drain], network: Network) -> frozenset[int]:
    links: set[int] = set()
    for kind, name in drains:
        if kind == "link" and name in network.link_index:
            links.add(network.link_index[name])
        elif kind == "node" and name in network.node_index:
            links.update(network.links_at(network.node_index[name]))
    return frozenset(links)


@lru_cache(maxsize=2)
def planned_links(planned: Planned, network: Network) -> list[tuple[Window, frozenset[int]]]:
    return [(window, drained_links([drain], network)) for drain, window in sorted(planned)]


def in_force(planned: Planned, wall: float) -> frozenset[Drain]:
    return frozenset(drain for drain, window in planned if window.start <= wall < window.end)


def after(
    drains: frozenset[Drain], planned: Planned, change: DrainChange
) -> tuple[frozenset[Drain], Planned]:
    drain, drained, window = change
    if not drained:
        return drains - {drain}, frozenset(each for each in planned if each[0] != drain)
    if window == ALWAYS:
        return drains | {drain}, planned
    return drains, planned | {(drain, window)}
