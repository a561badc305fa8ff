"""What ``plan`` says in the terminal: its progress, and then its result."""

import time
from collections.abc import Iterator, Sequence

from ryu_qosrestore.cli.output import note, print_facts, print_table, say, some
from ryu_qosrestore.cli.reports import Document
from ryu_qosrestore.cli.route_report import load_facts, print_tables
from ryu_qosrestore.model.quantities import format_rate
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.planning.plan import stages

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 5.0
_ENDINGS = {
    "optimal": "proved optimal",
    "stalled": "stopped improving",
    "time-limit": "reached its time limit",
    "interrupted": "was interrupted",
}


class Progress:
    """A line on standard error now and then, less often as time goes by."""

    def __init__(self) -> None:
        self._start = self._next = time.perf_counter()
        self._last = ""

    def __call__(self, progress: stages.Progress) -> None:
        if (now := time.perf_counter()) < self._next:
            return
        admitted, requests, reserved_bps, bound_bps, cost = progress
        line = f"{admitted:,} of {requests:,} placed, on {_rate(reserved_bps)}"
        if cost is not None:
            line += f"; the capacities cost {_cost(cost)}"
        elif bound_bps is not None and reserved_bps:
            line += f"; bound {_rate(bound_bps)}, gap {1 - bound_bps / reserved_bps:.1%}"
        if line != self._last:
            elapsed_s = now - self._start
            note(f"{elapsed_s:6.1f} s  {line}{'' if self._last else '  (Ctrl-C keeps the best)'}")
            pause_s = min(max(_FIRST_PAUSE_S, elapsed_s / 2), _LONGEST_PAUSE_S)
            self._last, self._next = line, now + pause_s


def print_report(report: Document, requests: Sequence[Request]) -> None:
    print_tables(report, requests)
    if sized := report.get("dimensioning"):
        print_table(("Link", ">Capacity", "Modules", ">Cost"), map(_purchase_row, sized["links"]))
        say()
    if report["upgrades"]:
        headings = ">Admits", ">Their rate", ">Cost", "Upgrade", "Requests"
        print_table(headings, map(_upgrade_row, report["upgrades"]))
        say()
    print_facts([*_plan_facts(report), *load_facts(report), *_comparisons(report)])


def _purchase_row(link: Document) -> tuple[str, ...]:
    modules = (f"{m['count']} x {format_rate(m['capacity_bps'])}" for m in link["modules"])
    return link["id"], _rate(link["capacity_bps"]), " + ".join(modules) or "-", _cost(link["cost"])


def _upgrade_row(upgrade: Document) -> tuple[object, ...]:
    links = (f"{link['id']} to {_rate(link['capacity_bps'])}" for link in upgrade["capacities"])
    amounts = upgrade["admits"], _rate(upgrade["admitted_bps"]), _cost(upgrade["cost"])
    return *amounts, ", ".join(links), some(upgrade["ids"], 3)


def _plan_facts(report: Document) -> Iterator[tuple[str, object]]:
    counted_as = ", as a controller books them" if report["as_controller"] else ""
    yield "Admitted", f"{report['admitted']:,} of {len(report['results']):,}{counted_as}"
    yield "Search", f"{_ENDINGS[report['ended']]} after {report['seconds']:.1f} s"
    if sized := report.get("dimensioning"):
        yield (
            "Capacity",
            f"{_rate(sized['capacity_bps'])} over all links, for {_cost(sized['cost'])}",
        )
    yield "Total reserved", _rate(report["reserved_bps"])
    yield "Lower bound", f"{_rate(report['lower_bound_bps'])}, a gap of {report['gap']:.1%}"


def _comparisons(report: Document) -> Iterator[tuple[str, str]]:
    for key, title in (("dedicated", "With 1+1"), ("arrival_order", "In arrival order")):
        bps, admitted = (report["savings"][f"{key}_{what}"] for what in ("bps", "admitted"))
        if bps is None:
            yield title, "not worked out, for lack of time"
        elif admitted == report["admitted"] and bps >= max(1, report["reserved_bps"]):
            yield title, f"{_rate(bps)}, so the plan saves {1 - report['reserved_bps'] / bps:.1%}"
        else:
            yield title, f"{admitted:,} admitted, on {_rate(bps)}"


def _rate(bps: int) -> str:
    """Plans differ in the fourth digit."""
    return f"{bps / 1e6:,.0f} Mbit/s" if bps >= 1e9 else format_rate(bps)


def _cost(cost: float) -> str:
    return f"{cost:,.2f}".removesuffix(".00") if cost >= 1 else f"{cost:.3g}"
