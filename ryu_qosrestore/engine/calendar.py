"""What users are told of the future: planned drains, and paths that will be given up."""

from collections.abc import Iterator
from math import isfinite

from ryu_qosrestore.control.booking_state import coming_losses
from ryu_qosrestore.control.connection import Plan
from ryu_qosrestore.control.drains import Drain, drained_links, in_force
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.model.network import Link
from ryu_qosrestore.model.window import Window, format_seconds


def planned_drains(registry: Registry, drain: Drain) -> list[dict[str, str | None]]:
    windows = sorted(window for each, window in registry.planned_drains if each == drain)
    return [{"start": _time(start), "end": _time(end)} for start, end in windows]


def drained_nodes(registry: Registry) -> set[str]:
    drains = registry.drains | in_force(registry.planned_drains, registry.wall)
    return {name for kind, name in drains if kind == "node"}


def drains_of(registry: Registry, link: Link) -> list[dict[str, str]]:
    """Those in force that cover the link: its own, and those of its ends."""
    drains = registry.drains | in_force(registry.planned_drains, registry.wall)
    possible = (("link", link.id), ("node", link.a), ("node", link.b))
    return [{"kind": kind, "name": name} for kind, name in possible if (kind, name) in drains]


def calendar_warnings(plan: Plan, registry: Registry) -> Iterator[str]:
    """`plan.legs` are those that have its paths."""
    yield from coming_losses(plan)
    if not registry.planned_drains:
        return
    links, own = plan.links(), plan.request.window
    for (kind, name), window in sorted(registry.planned_drains):
        drained = drained_links([(kind, name)], registry.topology.network)
        if window.overlaps(own) and not links.isdisjoint(drained):
            noun = "switch" if kind == "node" else kind
            yield f"it uses {noun} {name}, which is drained {_period(window)}"


def _period(window: Window) -> str:
    ends = (("from", window.start), ("until", window.end))
    return " ".join(f"{word} {_time(at)}" for word, at in ends if isfinite(at))


def _time(seconds: float) -> str | None:
    return format_seconds(seconds) if isfinite(seconds) else None
