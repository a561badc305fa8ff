"""The page's tables. Each has rows for people, and the same as CSV."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ryu_qosrestore.formats.path_text import hops, paths_of
from ryu_qosrestore.model.quantities import format_rate, format_time
from ryu_qosrestore.model.request import SCHEMES, Request
from ryu_qosrestore.planning import records
from ryu_qosrestore.planning.page.load_map import load_class
from ryu_qosrestore.planning.page.words import amount, first_of, percent
from ryu_qosrestore.planning.records import Document


class Marked(NamedTuple):
    text: str
    style: str  # a class of report.css


Cell = str | Marked
Row = Sequence[Cell | list[str]]  # a list has a cell for each line of the row


class Table(NamedTuple):
    name: str  # of its anchor and its file
    title: str
    about: str
    headings: Sequence[str]  # ">" in front marks a column of numbers
    rows: Sequence[Row]
    csv: str
    shown: int = 100  # rows, until the reader asks for all


def lines_of(row: Row) -> list[list[tuple[int, Cell, int]]]:
    """For each line of the row, its cells: each one's column, content and height in lines."""
    height = max([1, *(len(cell) for cell in row if isinstance(cell, list))])
    lines: list[list[tuple[int, Cell, int]]] = [[] for _ in range(height)]
    for column, cell in enumerate(row):
        if isinstance(cell, list):
            for number, line in enumerate(lines):
                line.append((column, cell[number] if number < len(cell) else "", 1))
        else:
            lines[0].append((column, cell, height))
    return lines


def links_table(report: Document) -> Table:
    links = sorted(report["links"], key=lambda link: -max(link["utilisation"]))
    return Table(
        "links",
        "Links",
        "The fullest first. Each direction has the whole capacity, and Load is that of the fuller.",
        ("Link", ">Capacity", "Direction", ">Service", ">Backup", ">Reserved", ">Load"),
        [_link_row(link) for link in links],
        records.links_csv(report),
    )


def _link_row(link: Document) -> Row:
    amounts = (link[key] for key in ("service_bps", "backup_bps", "reserved_bps"))
    fuller = max(link["utilisation"])
    return (
        link["id"],
        format_rate(link["capacity_bps"]),
        [f"{link['a']} > {link['b']}", f"{link['b']} > {link['a']}"],
        *([format_rate(bps) if bps else "–" for bps in both] for both in amounts),
        Marked(percent(fuller), f"load-{load_class(fuller)}"),
    )


def connections_table(report: Document, requests: Sequence[Request]) -> Table:
    pairs = sorted(zip(requests, report["results"], strict=True), key=lambda p: _urgency(p[1]))
    return Table(
        "connections",
        "Connections",
        "Those that are rejected, displaced or exposed come first. Each path has a line, with the "
        "rate that it reserves and its delay bound.",
        ("Connection", "Ends", ">Rate", "Scheme", "State", "Paths", ">Reserves", ">Bound"),
        [_connection_row(*pair) for pair in pairs],
        records.results_csv(report, requests),
    )


def _urgency(result: Document) -> tuple[bool, ...]:
    return result["admitted"], not result.get("degraded"), not result.get("exposed")


def _connection_row(request: Request, result: Document) -> Row:
    ends = f"{request.source} {'<>' if request.bidirectional else '>'} {request.target}"
    lead = request.id, ends, format_rate(request.rate_bps), SCHEMES[request.protection]
    if not result["admitted"]:
        return *lead, Marked("rejected", "bad"), f"{result['reason']}: {result['detail']}", "", ""
    paths = [(role, path) for role, path in paths_of(result) if path]
    lines = [f"{role}: {hops(path)}" for role, path in paths]
    state = result.get("state", "admitted")
    return (
        *lead,
        Marked(state, "bad") if state == "down" or result.get("degraded") else state,
        [*lines, *_remarks(result)],
        [format_rate(path["rate_bps"]) for _, path in paths],
        [format_time(path["delay_ms"] / 1000) for _, path in paths],
    )


def _remarks(result: Document) -> Iterator[str]:
    if result.get("exposed"):
        yield f"exposed to {first_of(result['exposed'], 8)}"
    for key, words in (
        ("start", "booked from"),
        ("end", "booked until"),
        ("preempted_by", "displaced by"),
        ("backup_until", "loses its backup at"),
        ("paths_until", "loses its paths at"),
    ):
        if result.get(key) is not None:
            yield f"{words} {result[key]}"


def capacities_table(dimensioning: Document) -> Table:
    rows = [
        (link["id"], format_rate(link["capacity_bps"]), _modules(link), amount(link["cost"]))
        for link in dimensioning["links"]
    ]
    return Table(
        "capacities",
        "Capacities",
        "The capacity that was chosen for each link.",
        ("Link", ">Capacity", "Modules", ">Cost"),
        rows,
        records.records_csv(records.capacity_records(dimensioning)),
    )


def _modules(link: Document) -> str:
    return " + ".join(f"{m['count']} × {format_rate(m['capacity_bps'])}" for m in link["modules"])


def upgrades_table(upgrades: Sequence[Document]) -> Table:
    rows: list[Row] = [
        (
            [link["id"] for link in upgrade["capacities"]],
            [format_rate(link["capacity_bps"]) for link in upgrade["capacities"]],
            amount(upgrade["cost"]),
            f"{upgrade['admits']:,}",
            format_rate(upgrade["admitted_bps"]),
            first_of(upgrade["ids"], 3),
        )
        for upgrade in upgrades
    ]
    return Table(
        "upgrades",
        "Upgrades",
        "What each upgrade alone would admit of the rejected requests, the best first.",
        ("Links", ">New capacity", ">Cost", ">Admits", ">Their rates", "Requests"),
        rows,
        records.records_csv(records.upgrade_records(upgrades)),
        shown=10,
    )
