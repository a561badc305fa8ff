"""A picture of a topology, with its bridges marked."""

import io
import warnings
from collections import Counter
from collections.abc import Collection
from math import cos, radians
from statistics import fmean
from typing import Any

import matplotlib
import networkx as nx
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Network

MAX_LAID_OUT = 499  # from 500 nodes on, networkx's layout needs SciPy
WIDTH_INCHES = 12

_LINK: dict[str, Any] = {"color": "#8a97a5", "linewidth": 1.2}
_BRIDGE: dict[str, Any] = {"color": "#d1342f", "linewidth": 1.8, "linestyle": (0, (3, 1.5))}
_LABEL_SPOTS = (
    (0, 5, "center", "bottom"),
    (0, -5, "center", "top"),
    (6, 0, "left", "center"),
    (-6, 0, "right", "center"),
)

Positions = dict[str, complex]


def drawing(network: Network, bridges: Collection[str], file_type: str) -> bytes:
    """The bytes of an ``svg``, ``png`` or ``pdf`` file."""
    at = _positions(network)
    xs, ys = [point.real for point in at.values()], [point.imag for point in at.values()]
    shape = (max(ys) - min(ys)) / (max(xs) - min(xs) or 1)
    output = io.BytesIO()
    # A "$" in a name is no formula, and a script that the font lacks is no reason to complain.
    style = {"text.parse_math": False, "svg.fonttype": "none", "svg.hashsalt": "qosrestore"}
    with matplotlib.rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph")
        figure = Figure(figsize=(WIDTH_INCHES, WIDTH_INCHES * min(max(shape, 0.3), 1) + 0.5))
        axes = figure.add_axes((0.03, 0.02, 0.94, 0.92), aspect="equal", adjustable="datalim")
        axes.set_axis_off()
        axes.set_title(f"{network.name}: {len(network.nodes)} nodes, {len(network.links)} links")
        _draw_links(axes, network, at, set(bridges))
        axes.scatter(xs, ys, s=30 if len(at) < 100 else 12, color="#1f5fa8", zorder=3)
        if bridges:
            axes.legend(
                handles=[Line2D([], [], label="bridge", **_BRIDGE)], loc="lower left", frameon=False
            )
        figure.draw_without_rendering()  # settles the scale, by which labels find room
        _draw_labels(axes, network, at)
        figure.savefig(output, format=file_type, dpi=130)
    return output.getvalue()


def _positions(network: Network) -> Positions:
    located = [(n.name, n.lon, n.lat) for n in network.nodes if None not in (n.lon, n.lat)]
    squeeze = cos(radians(fmean(lat or 0 for _, _, lat in located))) if located else 1
    known = {name: complex((lon or 0) * squeeze, lat or 0) for name, lon, lat in located}
    if len(known) == len(network.nodes):
        return known
    if len(network.nodes) > MAX_LAID_OUT:
        raise InputError(f"to draw over {MAX_LAID_OUT} nodes, each needs its lon and lat")
    # The layout works in a unit square, around the nodes whose places are known.
    left = min((point.real for point in known.values()), default=0)
    bottom = min((point.imag for point in known.values()), default=0)
    moved = {name: point - complex(left, bottom) for name, point in known.items()}
    size = max(map(abs, moved.values()), default=0) or 1
    fixed = {name: (point.real / size, point.imag / size) for name, point in moved.items()}
    graph = nx.Graph()
    graph.add_nodes_from(network.node_index)
    graph.add_edges_from((link.a, link.b) for link in network.links)
    layout = nx.spring_layout(
        graph,
        k=(0.4 if fixed else 1) / len(network.nodes) ** 0.5,
        pos=fixed or None,
        fixed=list(fixed) or None,
        iterations=300,
        seed=1,
    )
    return {name: complex(*point) for name, point in layout.items()}


def _draw_links(axes: Axes, network: Network, at: Positions, bridges: set[str]) -> None:
    """Parallel links bow out to either side."""
    totals = Counter(frozenset((link.a, link.b)) for link in network.links)
    drawn: Counter[frozenset[str]] = Counter()
    steps = [step / 10 for step in range(11)]
    for link in network.links:
        ends = frozenset((link.a, link.b))
        a, b = (at[name] for name in sorted(ends))
        bow = 0.4j * (drawn[ends] - (totals[ends] - 1) / 2)
        drawn[ends] += 1
        points = [a + (b - a) * (t + bow * t * (1 - t)) for t in steps] if bow else [a, b]
        style = _BRIDGE if link.id in bridges else _LINK
        axes.add_line(Line2D([p.real for p in points], [p.imag for p in points], **style))


def _draw_labels(axes: Axes, network: Network, at: Positions) -> None:
    """The best connected nodes first. A label with no room is left out."""
    taken: list[Bbox] = []
    size = 9 if len(at) < 60 else 7
    by_degree = sorted(at, key=lambda name: -len(network.out_arcs[network.node_index[name]]))
    for name in by_degree[:200]:
        for across, up, horizontal, vertical in _LABEL_SPOTS:
            label = axes.annotate(
                name[:40],
                (at[name].real, at[name].imag),
                (across, up),
                textcoords="offset points",
                ha=horizontal,
                va=vertical,
                fontsize=size,
            )
            if not (box := label.get_window_extent().padded(1)).count_overlaps(taken):
                taken.append(box)
                break
            label.remove()
