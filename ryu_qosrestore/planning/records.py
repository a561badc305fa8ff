"""The report of ``route`` or ``plan`` as flat records, for pandas and for CSV.

A record is a dict of numbers, booleans, text and None. All records of one kind have the same keys.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ryu_qosrestore.formats.path_text import hops, paths_of
from ryu_qosrestore.formats.table import csv_text
from ryu_qosrestore.model.quantities import to_milliseconds
from ryu_qosrestore.model.request import Request

Document = Mapping[str, Any]
Record = dict[str, Any]

_ROLES = ("service", "backup", "reverse_service", "reverse_backup")
_PARTS = ("rate_bps", "delay_ms", "path")
_VERDICT = ("admitted", "reason", "detail", "optimal", "cost", "compute_ms")
_DISPLACEMENT = ("preempted", "moved", "preempted_by", "paths_until", "backup_until")
_IF_ANY = ("priority", "start", "end", *_DISPLACEMENT)  # columns that only some files need
_AMOUNTS = ("service_bps", "backup_bps", "reserved_bps", "utilisation")


def flat(value: object) -> object:
    return "; ".join(map(str, value)) if isinstance(value, list | tuple) else value


def connection_record(request: Request, result: Document) -> Record:
    record: Record = {
        "id": request.id,
        "source": request.source,
        "target": request.target,
        "rate_bps": request.rate_bps,
        "max_delay_ms": to_milliseconds(request.max_delay_s),
        "protection": request.protection,
        "bidirectional": request.bidirectional,
        **{key: result.get(key) for key in _VERDICT},
    }
    paths = dict(paths_of(result)) if result["admitted"] else {}
    for role in _ROLES:
        path = paths.get(role.replace("_", " "))
        values = (path["rate_bps"], path["delay_ms"], hops(path)) if path else (None,) * 3
        record |= {f"{role}_{part}": value for part, value in zip(_PARTS, values, strict=True)}
    return record | {key: flat(result.get(key)) for key in ("exposed", "state", *_IF_ANY)}


def connection_records(report: Document, requests: Sequence[Request]) -> list[Record]:
    """`requests` are in the order of the report's results."""
    return [connection_record(*each) for each in zip(requests, report["results"], strict=True)]


def link_records(links: Iterable[Document]) -> list[Record]:
    """One for each direction."""
    return [
        {"link": link["id"], "from": tail, "to": head, "capacity_bps": link["capacity_bps"]}
        | {key: link[key][way] for key in _AMOUNTS}
        for link in links
        for way, (tail, head) in enumerate(((link["a"], link["b"]), (link["b"], link["a"])))
    ]


def capacity_records(dimensioning: Document) -> list[Record]:
    """`modules` is text such as ``2 x 155000000; 1 x 622000000``."""
    return [
        {
            "link": link["id"],
            "capacity_bps": link["capacity_bps"],
            "modules": flat([f"{m['count']} x {m['capacity_bps']}" for m in link["modules"]]),
            "cost": link["cost"],
        }
        for link in dimensioning["links"]
    ]


def upgrade_records(upgrades: Iterable[Document]) -> list[Record]:
    keys = "links", "add_bps", "admits", "admitted_bps", "cost", "ids"
    return [{key: flat(upgrade.get(key)) for key in keys} for upgrade in upgrades]


def named(failure: Document) -> str:
    return f"{failure['kind']} {failure['name']}"


def failure_records(cases: Iterable[Document]) -> list[Record]:
    """Of the rows in which `planning.failures.ranking` says what each failure takes down."""
    return [
        {key: flat(value) for key, value in case.items()}
        | {"failures": flat([*map(named, case["failures"])])}
        for case in cases
    ]


def results_csv(report: Document, requests: Sequence[Request]) -> str:
    """Without the columns that these requests have no use for."""
    records = connection_records(report, requests)
    roles = _ROLES if any(request.bidirectional for request in requests) else _ROLES[:2]
    header = ["id", "source", "target", "protection", *_VERDICT]
    header += (f"{role}_{part}" for role in roles for part in _PARTS)
    if any(one["exposed"] for one in records) or not all(one.needs_backup for one in requests):
        header.append("exposed")
    if more := [key for key in _IF_ANY if any(one[key] not in (None, "") for one in records)]:
        header += "state", *more
    return records_csv(records, header)


def links_csv(report: Document) -> str:
    header = "link", "from", "to", "capacity_bps", *_AMOUNTS
    return records_csv(link_records(report["links"]), header)


def records_csv(records: Sequence[Record], header: Sequence[str] = ()) -> str:
    header = header or [*records[0]]
    return csv_text(header, ([record[key] for key in header] for record in records))
