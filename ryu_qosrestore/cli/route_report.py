"""What ``route`` found, as tables for the terminal."""

from collections.abc import Iterator, Sequence

from ryu_qosrestore.cli.output import counted, print_facts, print_table, say
from ryu_qosrestore.cli.reports import (
    Document,
    bandwidth_facts,
    displaced_facts,
    milliseconds,
    window_text,
)
from ryu_qosrestore.formats.path_text import hops, paths_of
from ryu_qosrestore.model.quantities import format_rate
from ryu_qosrestore.model.request import SCHEMES, Request


def print_report(report: Document, requests: Sequence[Request]) -> None:
    print_tables(report, requests)
    proved = sum(result.get("optimal", False) for result in report["results"])
    by = f"by {report['router']} with {report['costs']} costs"
    admitted = f"{report['admitted']} of {len(report['results'])} {by}; {proved} proved optimal"
    print_facts([("Admitted", admitted), *load_facts(report)])


def print_tables(report: Document, requests: Sequence[Request]) -> None:
    if requests:
        headings = "Request", "Scheme", "Path", ">Rate", ">Bound", "Route"
        print_table(headings, _result_rows(report, requests))
        say()
    if loaded := [link for link in report["links"] if any(link["reserved_bps"])]:
        loaded.sort(key=lambda link: -max(link["utilisation"]))
        each_way = (f">{title} {way}" for way in ("a>b", "b>a") for title in ("Service", "Backup"))
        print_table(("Link", ">Capacity", *each_way, ">Load"), map(_link_row, loaded))
        say()


def _result_rows(report: Document, requests: Sequence[Request]) -> Iterator[tuple[str, ...]]:
    for request, result in zip(requests, report["results"], strict=True):
        lead = request.id, SCHEMES[request.protection]
        if not result["admitted"]:
            yield *lead, "rejected", "", "", f"{result['reason']}: {result['detail']}"
            continue
        for role, path in paths_of(result):
            if path:
                rate, bound = format_rate(path["rate_bps"]), milliseconds(path["delay_ms"])
                yield *lead, role, rate, bound, hops(path)
                lead = "", ""
        for heading, text in _remarks(result):
            yield *lead, heading, "", "", text
            lead = "", ""


def _remarks(result: Document) -> Iterator[tuple[str, str]]:
    if result["exposed"]:
        yield "exposed to", ", ".join(result["exposed"])
    if window := window_text(result):
        yield "booked", window
    for heading, ids in displaced_facts(result, dry_run=False):
        yield heading.lower(), ids
    if result["preempted_by"] is not None:
        yield "displaced", f"by {result['preempted_by']}: {', and '.join(_losses(result))}"


def _losses(result: Document) -> Iterator[str]:
    lacking = [role for role, path in paths_of(result) if path is None]
    if lost := [role for role in lacking if role.endswith("service")]:
        yield "it has no path" if len(lost) == 1 + ("reverse" in result) else "one way has no path"
    elif lacking and result["protection"] != "none":
        yield "it lacks a backup"
    for what in ("backup", "paths"):
        if until := result.get(f"{what}_until"):
            yield f"it loses its {what} at {until}"


def _link_row(link: Document) -> list[str]:
    amounts = [link[key][way] for way in (0, 1) for key in ("service_bps", "backup_bps")]
    rates = [format_rate(amount) if amount else "-" for amount in (link["capacity_bps"], *amounts)]
    return [link["id"], *rates, f"{max(link['utilisation']):.0%}"]


def load_facts(report: Document) -> Iterator[tuple[str, object]]:
    if displaced := [result for result in report["results"] if result.get("degraded")]:
        down = sum(result["service"] is None for result in displaced)
        yield "Displaced", f"{len(displaced)} of those, of which {down} with no path"
    if any("start" in result or "end" in result for result in report["results"]):
        yield "Loads", "those of each link's direction when it is fullest"
    yield from bandwidth_facts(report["bandwidth"])
    yield "Idle links", sum(not any(link["reserved_bps"]) for link in report["links"])
    if worst := report["worst_failure"]:
        moved = counted(len(worst["connections"]), "connection")
        effects = []
        if worst["connections"]:
            effects.append(f"moves {moved} ({format_rate(worst['moved_bps'])}) to backup")
        if worst["lost"]:
            effects.append(f"takes down {counted(len(worst['lost']), 'connection')}")
        when = f" at {worst['time']}" if "time" in worst else ""
        yield "Worst failure", f"{worst['kind']} {worst['name']}{when} {', and '.join(effects)}"
        if fullest := worst["fullest_link"]:
            yield "Fullest link then", f"{fullest}, at {worst['fullest_utilisation']:.0%}"
