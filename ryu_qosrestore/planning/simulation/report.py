"""Points as documents and as plots."""

import io
import warnings
from collections.abc import Sequence
from itertools import cycle
from typing import Any

from ryu_qosrestore.model.quantities import format_rate, format_time, to_milliseconds
from ryu_qosrestore.model.request import SCHEMES
from ryu_qosrestore.planning.simulation.run import Scenario
from ryu_qosrestore.planning.simulation.sweep import Point

# Okabe and Ito's colours, and a marker each, so that colour alone tells nothing.
_COLOURS = ("#0072b2", "#009e73", "#000000", "#d55e00", "#e69f00", "#cc79a7", "#56b4e9")
_MARKERS = "osx^vDP*"


def point_document(point: Point) -> dict[str, Any]:
    scenario, total = point.scenario, point.total
    document = {
        **_rejections(point),
        "timeouts": total.timeouts,
        "protection": scenario.traffic.protection,
        "load": scenario.load,
        "max_delay_ms": to_milliseconds(scenario.traffic.max_delay_s),
        "router": scenario.router,
        "static_rate_bps": scenario.static_rate_bps,
        "costs": scenario.costs,
        "duration": scenario.duration,
        "seed": scenario.seed,
        "runs": len(point.outcomes),
        "make_room": scenario.make_room,
        "moved": total.moved,
        "preempted": total.preempted,
    }
    classes = [
        {"id": name, **_rejections(own), "preempted": own.total.preempted}
        for name, own in point.by_class()
    ]
    return document | {"classes": classes} if classes else document


def _rejections(point: Point) -> dict[str, Any]:
    total, margin = point.total, point.margin
    return {
        "offered": total.offered,
        "rejected": total.rejected,
        "rejection_ratio": total.ratio,
        "ci95_low": None if margin is None else max(0.0, total.ratio - margin),
        "ci95_high": None if margin is None else min(1.0, total.ratio + margin),
    }


def point_row(point: Point) -> dict[str, Any]:
    """The same for a table, in which each class has columns of its own."""
    row = point_document(point)
    for each in row.pop("classes", ()):
        name = each.pop("id")
        row |= {f"{key} ({name})": value for key, value in each.items()}
    return row


def router_label(scenario: Scenario) -> str:
    rate = scenario.static_rate_bps
    return f"{scenario.router} {format_rate(rate)}" if rate else scenario.router


def plot(points: Sequence[Point], name: str, file_type: str) -> bytes:
    """Rejection against the delay bound, or against load if only that varies."""
    import matplotlib
    from matplotlib.figure import Figure

    bounds = {point.scenario.traffic.max_delay_s for point in points}
    by_load = len(bounds) == 1 and len({point.scenario.load for point in points}) > 1
    traits = [_traits(point.scenario, by_load) for point in points]
    common = [trait for trait in traits[0] if all(trait in others for others in traits)]
    curves: dict[str, list[tuple[float, float, float]]] = {}
    for point, own in zip(points, traits, strict=True):
        x = point.scenario.load if by_load else 1000 * point.scenario.traffic.max_delay_s
        label = ", ".join(trait for trait in own if trait not in common)
        curves.setdefault(label, []).append((x, 100 * point.total.ratio, 100 * (point.margin or 0)))

    output = io.BytesIO()
    style = {"text.parse_math": False, "svg.fonttype": "none", "svg.hashsalt": "qosrestore"}
    with matplotlib.rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph")
        figure = Figure(figsize=(7.5, 4.6), layout="constrained")
        axes = figure.add_subplot()
        for (label, curve), colour, marker in zip(curves.items(), cycle(_COLOURS), cycle(_MARKERS)):
            xs, ys, margins = zip(*sorted(curve), strict=True)
            axes.errorbar(
                xs, ys, margins, label=label, color=colour, marker=marker, ms=4, capsize=2
            )
        runs = len(points[0].outcomes)
        axes.set_title(", ".join([name, *common]))
        axes.set_xlabel("Offered load (connections)" if by_load else "Delay bound (ms)")
        axes.set_ylabel("Rejected (%)" + (f", 95% interval of {runs} runs" if runs > 1 else ""))
        axes.set_ylim(bottom=0)
        axes.grid(alpha=0.3)
        if len(curves) > 1:
            axes.legend()
        figure.savefig(output, format=file_type, dpi=110)
    return output.getvalue()


def _traits(scenario: Scenario, by_load: bool) -> list[str]:
    return [
        SCHEMES[scenario.traffic.protection],
        format_time(scenario.traffic.max_delay_s) if by_load else f"load {scenario.load:g}",
        router_label(scenario),
        f"{scenario.costs} costs",
        *(["making room"] if scenario.make_room else []),
    ]
