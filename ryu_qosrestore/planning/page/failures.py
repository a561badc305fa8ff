"""The worst failures, as `worst_failures` ranks them."""

from collections.abc import Iterator

from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.quantities import format_rate
from ryu_qosrestore.planning.page.summary import Fact
from ryu_qosrestore.planning.page.tables import Row, Table
from ryu_qosrestore.planning.page.words import counted, first_of, percent
from ryu_qosrestore.planning.records import Document, failure_records, named, records_csv

_HEADINGS = "Failure", ">Down", ">Their rates", ">Lack room", ">Switched", "Connections down"


def failure_facts(network: Network, report: Document, failures: Document) -> Iterator[Fact]:
    for size, words in (("single", "Worst single failure"), ("double", "Worst double failure")):
        if failures[size]:
            worst = failures[size][0]
            cause = " and ".join(map(named, worst["failures"]))
            if size == "double" and failures["pairs_tried"] < failures["pairs"]:
                cause += ", of the pairs that were tried"
            yield Fact(words, f"{worst['down']:,} down", f"by {cause}", size == "single")
        elif size == "single" and report["admitted"] and not _has_later(report):
            yield Fact(words, "0 down", f"whichever {_kinds(network)} fails")


def failure_tables(network: Network, report: Document, failures: Document) -> Iterator[Table]:
    later = " Connections that start later are not counted." if _has_later(report) else ""
    about = f"Each {_kinds(network)} failing alone, at the first instant, before any repair.{later}"
    if not failures["single"]:
        about += " None takes a connection down."
    yield _table("single", about + _largest(report), failures)

    tried, pairs = failures["pairs_tried"], failures["pairs"]
    about = f"All {counted(pairs, 'pair')} of those failures were tried."
    if tried < pairs:
        about = f"Of {pairs:,} pairs of those failures, the {tried:,} busiest were tried."
    if failures["double"]:
        about += (
            " Of the connections that go down, those that lack room still have a whole backup, but "
            "another may take its shared bandwidth first. Switched ones go on over their backups."
        )
    else:
        about += " None of them takes a connection down."
    yield _table("double", about + later, failures)


def _table(size: str, about: str, failures: Document) -> Table:
    rows = list(map(_row, failures[size]))
    csv = records_csv(failure_records(failures[size])) if rows else ""
    return Table(f"{size}-failures", f"Worst {size} failures", about, _HEADINGS, rows, csv)


def _row(case: Document) -> Row:
    return (
        " and ".join(map(named, case["failures"])),
        f"{case['down']:,}",
        format_rate(case["down_bps"]),
        f"{case['no_room']:,}",
        f"{case['switched']:,}",
        first_of(case["down_ids"], 3),
    )


def _largest(report: Document) -> str:
    if not (worst := report["worst_failure"]):
        return ""
    text = f" The failure that hits the most bandwidth is that of {named(worst)}"
    text += f" at {worst['time']}" if "time" in worst else ""
    text += f". It moves {counted(len(worst['connections']), 'connection')}"
    text += f" ({format_rate(worst['moved_bps'])}) to backup"
    text += f", and takes down {len(worst['lost']):,}." if worst["lost"] else "."
    if fullest := worst["fullest_link"]:
        text += f" The fullest link is then {fullest}, at {percent(worst['fullest_utilisation'])}."
    return text


def _kinds(network: Network) -> str:
    kinds = ["link"] + ["shared risk"] * bool(network.shared_risk_index)
    return " or ".join(kinds + ["node"] * (network.protect == "nodes"))


def _has_later(report: Document) -> bool:
    return any(result.get("state") == "scheduled" for result in report["results"])
