"""The map's shapes: a link's colour is its load, and its width what it reserves."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product
from math import sqrt
from typing import NamedTuple
from unicodedata import east_asian_width

from ryu_qosrestore.formats.layout import layout
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.planning.records import Document

# The names of the classes load-0 to load-5, whose colours are in report.css.
LOADS = ("idle", "under 25%", "25 to 50%", "50 to 75%", "75 to 90%", "90% or more")
_THRESHOLDS = (0.25, 0.5, 0.75, 0.9)
_THINNEST, _WIDENING, _BOW = 1.5, 6.5, 32
_MOST_LINKS_AVOIDED = 3000  # by labels, which takes time for each
_WIDTH, _MOST_HEIGHT, _MARGIN = 1000, 760, 45
_FONT, _RADIUS, _CLEARANCE, _LONGEST_LABEL = 14, 5.5, 11, 24
_SIDES = (-1j, 1j, 1, -1, 1 - 1j, 1 + 1j, -1 - 1j, -1 + 1j)
_CELL = 4  # of the grid on which labels look for room


class Line(NamedTuple):
    link: Document
    path: str
    load: int
    width: float


class Dot(NamedTuple):
    name: str
    at: complex


class Label(NamedTuple):
    text: str
    at: complex  # the middle of its baseline


class LoadMap(NamedTuple):
    width: int
    height: int
    lines: list[Line]
    dots: list[Dot]
    labels: list[Label]
    most_bps: int  # what the thickest line stands for
    scale: float  # how much larger it is than a page


def load_class(utilisation: float) -> int:
    return 1 + bisect_right(_THRESHOLDS, utilisation) if utilisation else 0


def load_map(network: Network, links: Sequence[Document]) -> LoadMap:
    """`links` are those of the report. The fuller direction of each is drawn."""
    scale = max(1.0, (len(network.nodes) / 60) ** 0.4)
    width = round(_WIDTH * scale)
    points = layout(network, width - 4 * _MARGIN, _MOST_HEIGHT * scale - 2 * _MARGIN)
    height = round(max([200.0, *(point.imag for point in points)]) + 2 * _MARGIN)
    extent = complex(
        max((point.real for point in points), default=0),
        max((point.imag for point in points), default=0),
    )
    corner = (complex(width, height) - extent) / 2
    at = {node.name: corner + point for node, point in zip(network.nodes, points, strict=True)}
    most_bps = max((max(link["reserved_bps"]) for link in links), default=0)
    lines = [
        Line(
            link,
            path,
            load_class(max(link["utilisation"])),
            sqrt(scale) * (_THINNEST + _WIDENING * max(link["reserved_bps"]) / (most_bps or 1)),
        )
        for link, path in zip(links, _paths(links, at), strict=True)
    ]
    lines.sort(key=lambda line: line.load)  # the fullest are drawn on top
    labels = list(_labels(links, at, width))
    return LoadMap(width, height, lines, [*map(Dot._make, at.items())], labels, most_bps, scale)


def _paths(links: Sequence[Document], at: dict[str, complex]) -> Iterator[str]:
    """Parallel links bow out to either side."""
    ends = [tuple(sorted((link["a"], link["b"]))) for link in links]
    totals, drawn = Counter(ends), Counter[tuple[str, ...]]()
    for pair in ends:
        a, b = (at[name] for name in pair)
        spacing = min(_BOW, 8 * _MARGIN / totals[pair])
        aside = (drawn[pair] - (totals[pair] - 1) / 2) * spacing
        drawn[pair] += 1
        bow = (a + b) / 2 + 1j * aside * (b - a) / (abs(b - a) or 1)
        yield f"M{_xy(a)}Q{_xy(bow)} {_xy(b)}" if aside else f"M{_xy(a)}L{_xy(b)}"


def _xy(point: complex) -> str:
    return f"{point.real:.1f} {point.imag:.1f}"


def _labels(links: Sequence[Document], at: dict[str, complex], width: int) -> Iterator[Label]:
    """The best connected nodes first, each where it hides least. One with no room is left out."""
    degrees = Counter(link[end] for link in links for end in "ab")
    crossed: set[tuple[int, int]] = set()
    for link in links[:_MOST_LINKS_AVOIDED]:
        start, way = at[link["a"]], at[link["b"]] - at[link["a"]]
        steps = 1 + int(abs(way) / _CELL)
        crossed.update(_cell(start + way * step / steps) for step in range(steps))
    # A label keeps well clear of other nodes, or it would seem to be theirs.
    zones = {name: _cells(point, _CLEARANCE, _CLEARANCE) for name, point in at.items()}
    taken = Counter(cell for zone in zones.values() for cell in zone)
    for name in sorted(at, key=lambda name: -degrees[name]):
        text = name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…"
        ems = sum(1 if east_asian_width(c) in "WF" or c in "MW" else 0.62 for c in text)
        half_width, half_height = ems * _FONT / 2, _FONT / 2
        spots = []
        taken.subtract(zones[name])
        for side in _SIDES:
            across = side.real * (half_width + (_RADIUS + _CELL) * (not side.imag))
            middle = at[name] + complex(across, side.imag * (half_height + _RADIUS + _CELL))
            cells = _cells(middle, half_width, half_height)
            if half_width <= middle.real <= width - half_width and not any(map(taken.get, cells)):
                spots.append((middle, cells))
        taken.update(zones[name])
        if spots:
            middle, cells = min(spots, key=lambda spot: len(crossed.intersection(spot[1])))
            taken.update(cells)
            yield Label(text, middle + 0.35j * _FONT)


def _cell(point: complex) -> tuple[int, int]:
    return int(point.real // _CELL), int(point.imag // _CELL)


def _cells(middle: complex, half_width: float, half_height: float) -> list[tuple[int, int]]:
    reach = complex(half_width, half_height)
    (left, top), (right, bottom) = _cell(middle - reach), _cell(middle + reach)
    return list(product(range(left, right + 1), range(top, bottom + 1)))
