"""What ``route`` found, as tables for the terminal and as CSV."""

from collections.abc import Iterator, Sequence

from ryu_qosrestore.cli.output import counted, print_facts, print_table, say
from ryu_qosrestore.cli.reports import (
    Document,
    bandwidth_facts,
    displaced_facts,
    hops,
    milliseconds,
    paths_of,
    window_text,
)
from ryu_qosrestore.formats.table import csv_text
from ryu_qosrestore.model.quantities import format_rate
from ryu_qosrestore.model.request import SCHEMES, Request

_ROLES = ("service", "backup", "reverse service", "reverse backup")
_VERDICT = ("admitted", "reason", "detail", "optimal", "cost", "compute_ms")
_DISPLACEMENT = ("preempted", "moved", "preempted_by", "paths_until", "backup_until")
_IF_ANY = ("priority", "start", "end", *_DISPLACEMENT)  # columns that only some files need
_AMOUNTS = ("service_bps", "backup_bps", "reserved_bps", "utilisation")


def print_report(report: Document, requests: Sequence[Request]) -> None:
    if requests:
        headings = "Request", "Scheme", "Path", ">Rate", ">Bound", "Route"
        print_table(headings, _result_rows(report, requests))
        say()
    if loaded := [link for link in report["links"] if any(link["reserved_bps"])]:
        loaded.sort(key=lambda link: -max(link["utilisation"]))
        each_way = (f">{title} {way}" for way in ("a>b", "b>a") for title in ("Service", "Backup"))
        print_table(("Link", ">Capacity", *each_way, ">Load"), map(_link_row, loaded))
        say()
    print_facts(_summary(report, len(report["links"]) - len(loaded)))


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


def _summary(report: Document, idle_links: int) -> Iterator[tuple[str, object]]:
    proved = sum(result.get("optimal", False) for result in report["results"])
    by = f"by {report['router']} with {report['costs']} costs"
    yield (
        "Admitted",
        f"{report['admitted']} of {len(report['results'])} {by}; {proved} proved optimal",
    )
    if displaced := [result for result in report["results"] if result.get("degraded")]:
        down = sum(result["service"] is None for result in displaced)
        yield "Displaced", f"{len(displaced)} of those, of which {down} with no path"
    if any("start" in result or "end" in result for result in report["results"]):
        yield "Loads", "those of each link's direction when it is fullest"
    yield from bandwidth_facts(report["bandwidth"])
    yield "Idle links", idle_links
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


def results_csv(report: Document, requests: Sequence[Request]) -> str:
    roles = _ROLES if any(request.bidirectional for request in requests) else _ROLES[:2]
    header = ["id", "source", "target", "protection", *_VERDICT]
    for role in roles:
        header += (f"{role.replace(' ', '_')}_{part}" for part in ("rate_bps", "delay_ms", "path"))
    results = report["results"]
    is_exposed = any(result.get("exposed") for result in results)
    extras = ["exposed"] * (is_exposed or not all(request.needs_backup for request in requests))
    if more := [key for key in _IF_ANY if any(_cell(one.get(key)) != "" for one in results)]:
        extras += "state", *more
    header += extras
    rows = []
    for request, result in zip(requests, report["results"], strict=True):
        row: list[object] = [request.id, request.source, request.target, request.protection]
        row += (result.get(key, "") for key in _VERDICT)
        paths = dict(paths_of(result)) if result["admitted"] else {}
        for path in map(paths.get, roles):
            row += (path["rate_bps"], path["delay_ms"], hops(path)) if path else ("", "", "")
        rows.append(row + [_cell(result.get(key)) for key in extras])
    return csv_text(header, rows)


def _cell(value: object) -> object:
    return "; ".join(value) if isinstance(value, list) else "" if value is None else value


def links_csv(report: Document) -> str:
    """One row for each direction."""
    rows = (
        [link["id"], tail, head, link["capacity_bps"], *(link[key][way] for key in _AMOUNTS)]
        for link in report["links"]
        for way, (tail, head) in enumerate(((link["a"], link["b"]), (link["b"], link["a"])))
    )
    return csv_text(("link", "from", "to", "capacity_bps", *_AMOUNTS), rows)
