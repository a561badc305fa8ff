"""The few figures at the top of the page."""

from collections.abc import Iterator
from typing import NamedTuple

from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.quantities import format_rate
from ryu_qosrestore.planning.page.words import amount, counted, percent
from ryu_qosrestore.planning.records import Document


class Fact(NamedTuple):
    name: str
    value: str
    remark: str
    is_bad: bool = False


def title(network: Network, report: Document) -> str:
    what = "Plan" if "lower_bound_bps" in report else "Routing"
    return f"{what} for {network.name}" if network.name else what


def setting(network: Network, report: Document) -> str:
    text = f"{counted(len(network.nodes), 'node')} and {counted(len(network.links), 'link')}. "
    if "lower_bound_bps" in report:
        text += "All requests were placed together"
        text += ", as a controller books them." if report.get("as_controller") else "."
    else:
        text += f"Requests were admitted in order, by {report['router']}"
        text += f" with {report['costs']} costs."
    if report.get("ended") == "interrupted":
        text += " The search was interrupted."
    if any("start" in result or "end" in result for result in report["results"]):
        text += " Loads are those of each link's direction when it is fullest."
    return text


def facts(report: Document) -> Iterator[Fact]:
    yield from _admission(report)
    yield from _bandwidth(report)
    if report["links"] and report["admitted"]:
        fullest = max(report["links"], key=lambda link: max(link["utilisation"]))
        yield Fact("Fullest link", percent(max(fullest["utilisation"])), fullest["id"])
    if sized := report.get("dimensioning"):
        capacity = format_rate(sum(link["capacity_bps"] for link in sized["links"]))
        yield Fact("Cost of capacity", amount(sized["cost"]), f"for {capacity} over all links")


def _admission(report: Document) -> Iterator[Fact]:
    results, rejected = report["results"], report["rejected"]
    remark = f"{rejected:,} rejected" if rejected else "none rejected"
    yield Fact("Admitted", f"{report['admitted']:,} of {len(results):,}", remark, rejected > 0)
    if exposed := sum(bool(result.get("exposed")) for result in results):
        yield Fact("Exposed", f"{exposed:,}", "of those go down in some single failure", True)
    if displaced := [result for result in results if result.get("degraded")]:
        down = sum(result["service"] is None for result in displaced)
        remark = f"by higher priorities; {down:,} with no path"
        yield Fact("Displaced", f"{len(displaced):,}", remark, True)


def _bandwidth(report: Document) -> Iterator[Fact]:
    bandwidth = report["bandwidth"]
    service, backup = bandwidth["service_bps"], bandwidth["backup_bps"]
    reserved = report.get("reserved_bps", service + backup)
    remark = f"{format_rate(service)} for service and {format_rate(backup)} for backup"
    yield Fact("Reserved on all links", format_rate(reserved), remark)
    if report.get("lower_bound_bps") is not None:
        bound = format_rate(report["lower_bound_bps"])
        yield Fact("Gap", f"{report['gap']:.1%}", f"to the lower bound of {bound}")
    savings = report.get("savings") or {}
    for key, other in (("dedicated", "1+1"), ("arrival_order", "arrival order")):
        if (bps := savings.get(f"{key}_bps")) is None:
            continue
        admitted = savings[f"{key}_admitted"]
        if admitted == report["admitted"] and bps >= max(1, reserved):
            remark = f"which reserves {format_rate(bps)}"
            yield Fact(f"Saved against {other}", f"{1 - reserved / bps:.1%}", remark)
        else:  # the totals of different sets of connections cannot be compared
            yield Fact(f"With {other}", f"{admitted:,} admitted", f"on {format_rate(bps)}")
    if not savings and (saved := bandwidth["saved_by_sharing_bps"]) > 0:
        remark = f"{saved / (backup + saved):.0%} of what the backups would need"
        yield Fact("Saved by sharing", format_rate(saved), remark)
