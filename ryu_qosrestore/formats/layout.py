"""Where to draw each node: by its coordinates if most have them, else by the graph's shape.

A point is a complex number, with y downwards. The same network always gets the same picture.
"""

from cmath import phase, rect
from collections.abc import Sequence
from math import cos, radians, sqrt
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from ryu_qosrestore.model.network import Network

Points = NDArray[np.complex128]

MOST_FOR_ALL_PAIRS = 1000  # above this many nodes, the steps that take quadratic time are skipped
_CROWDED, _STRETCH = 30, 1.4  # a tall map of more nodes is widened, to make room for names
_PIVOTS = 50
_ROUNDS = 80


def layout(network: Network, width: float, most_height: float) -> list[complex]:
    """A point for each node, in a box of at most that size whose corner is at 0."""
    if len(network.nodes) < 2:
        return [0j] * len(network.nodes)
    around = [[network.head[arc] for arc in arcs] for arcs in network.out_arcs]
    points = _by_coordinates(network, around)
    points = _fitted(_by_distances(around) if points is None else points, width, most_height)
    if len(points) > _CROWDED:
        points = points.real * min(_STRETCH, width / (points.real.max() or 1)) + 1j * points.imag
    if len(points) <= MOST_FOR_ALL_PAIRS:
        gap = min(width / 20, 0.45 * sqrt(width * most_height / len(points)))
        points = _fitted(_separated(points, gap), width, most_height)
    return [complex(point) for point in points]


def _by_coordinates(network: Network, around: Sequence[Sequence[int]]) -> Points | None:
    places = {
        number: (node.lon, node.lat)
        for number, node in enumerate(network.nodes)
        if node.lon is not None and node.lat is not None
    }
    if len(set(places.values())) < 2 or 2 * len(places) < len(around):
        return None
    latitudes = [lat for _, lat in places.values()]
    on_earth = max(map(abs, latitudes)) <= 90  # some files hold a drawing's coordinates
    squeeze = max(0.3, cos(radians(fmean(latitudes)))) if on_earth else 1
    known = {number: complex(lon * squeeze, -lat) for number, (lon, lat) in places.items()}
    middle = sum(known.values()) / len(known)
    points = [known.get(number, middle) for number in range(len(around))]
    for _ in range(30):
        for number, others in enumerate(around):
            if others and number not in known:
                points[number] = sum(points[other] for other in others) / len(others)
    return np.array(points)


def _by_distances(around: Sequence[Sequence[int]]) -> Points:
    """Distance on the page follows distance in hops: pivot MDS, then stress majorisation."""
    size = len(around)
    pivots = range(0, size, 1 if size <= MOST_FOR_ALL_PAIRS else size // _PIVOTS)
    hops = np.array([_hops_from(pivot, around) for pivot in pivots], dtype=float).T
    hops[hops < 0] = hops.max() + 1  # between parts that no link joins
    squares = hops[:, :: max(1, len(pivots) // _PIVOTS)] ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes, lengths, _ = np.linalg.svd(centred, full_matrices=False)
    points: Points = axes[:, 0] * sqrt(lengths[0]) + 1j * axes[:, 1] * sqrt(lengths[1])
    if size > MOST_FOR_ALL_PAIRS:
        return points
    points = points * hops.max() / (np.ptp(points.real) or 1) + _nudges(size) / 10
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    pulls, totals = weights * hops, weights.sum(axis=1)
    for _ in range(_ROUNDS):
        apart = points[:, None] - points
        pushed = (apart * (pulls / np.maximum(abs(apart), 1e-9))).sum(axis=1)
        wanted = ((weights * points).sum(axis=1) + pushed) / totals
        points = 0.1 * points + 0.9 * wanted  # a whole step would swap two nodes for ever
    points -= points.mean()
    turned: Points = points * rect(1, -phase((points**2).sum()) / 2)  # to lie across the page
    return turned


def _hops_from(start: int, around: Sequence[Sequence[int]]) -> list[int]:
    hops, reached = [-1] * len(around), [start]
    hops[start] = 0
    for node in reached:
        for other in around[node]:
            if hops[other] < 0:
                hops[other] = hops[node] + 1
                reached.append(other)
    return hops


def _separated(points: Points, gap: float) -> Points:
    """Moves apart the nodes that would hide each other."""
    points = points + _nudges(len(points)) * gap / 100
    for _ in range(_ROUNDS // 2):
        apart = points[:, None] - points
        these, those = np.nonzero((abs(apart) < 0.95 * gap) & (apart != 0))
        if not len(these):
            break
        close = apart[these, those]
        moves = np.zeros_like(points)
        np.add.at(moves, these, close * (gap / abs(close) - 1) / 2)
        points = points + moves / np.maximum(1, 2 * abs(moves) / gap)
    return points


def _nudges(count: int) -> Points:
    """Give points on one spot a direction to part in."""
    return np.array([rect(1, 2.4 * number) for number in range(count)])


def _fitted(points: Points, width: float, height: float) -> Points:
    points = points - complex(points.real.min(), points.imag.min())
    return points / (float(max(points.real.max() / width, points.imag.max() / height)) or 1)
