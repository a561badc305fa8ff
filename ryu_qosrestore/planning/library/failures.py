"""`what_if` and `availability`, of requests on a network or of what is booked already."""

import warnings
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from math import inf
from typing import TYPE_CHECKING, Any

from ryu_qosrestore.model import arguments
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.planning.library.books import Books, HasBooks, books_in_order
from ryu_qosrestore.planning.library.topology import Topology
from ryu_qosrestore.planning.records import Document, Record

if TYPE_CHECKING:
    from networkx import Graph

Names = str | Iterable[Hashable]

_UNAFFECTED = {
    "role": None,
    "outcome": "unaffected",
    "contended": False,
    "depends_on_order": False,
    "crank_back_hops": None,
}


@dataclass(frozen=True, slots=True)
class WhatIf:
    """The first three lists are of the first instant, and hold connections' ids."""

    down: list[str]
    switched: list[str]  # to their backups
    lost_backup: list[str]
    after_repair: dict[str, str] | None  # the state of each that was hit, or displaced by a repair
    links: list[str]  # all that fail
    left_out: dict[str, str]  # the requests that carry no traffic, and why
    document: dict[str, Any] = field(repr=False)  # as ``what-if --json`` prints it
    _running: list[Request] = field(repr=False)

    def records(self) -> list[Record]:
        """A flat record for each connection that was running, whether or not it is hit."""
        rows = {
            row["id"]: row for key in ("displaced", "connections") for row in self.document[key]
        }
        return [self._record(request, rows.get(request.id, {})) for request in self._running]

    def _record(self, request: Request, row: Document) -> Record:
        after = row.get("after_repair") or {}
        return {
            **_described(request),
            **{key: row.get(key, otherwise) for key, otherwise in _UNAFFECTED.items()},
            "after_repair": None if self.after_repair is None else after.get("state", "unchanged"),
            "detail": after.get("detail"),
        }


@dataclass(frozen=True, slots=True)
class Availability:
    connections: dict[str, float]  # by id, the share of the time in which it is up
    not_counted: list[str]  # sentences on what the figures leave out
    left_out: dict[str, str]
    document: dict[str, Any] = field(repr=False)  # as ``availability --json`` prints it
    _running: list[Request] = field(repr=False)

    def records(self) -> list[Record]:
        """A flat record for each connection that is running."""
        requests = {request.id: request for request in self._running}
        return [_described(requests[row["id"]]) | row for row in self.document["connections"]]


def what_if(
    network: "Network | Graph | HasBooks",
    requests: Iterable[Request] | None = None,
    links: Names = (),
    *,
    nodes: Names = (),
    risks: Names = (),
    repair: bool = True,
) -> WhatIf:
    """What it would do if these all failed at once. A link is its id, or a tuple of its ends.

    Give a network and its requests, which are admitted in order, or a `Plan` or `Reservations`.
    """
    from ryu_qosrestore.control.what_if.forecast import check_count, find_risk
    from ryu_qosrestore.planning.failures.what_if import what_if as forecast

    topology = network.topology if isinstance(network, HasBooks) else Topology(network)
    _check_requests(network, requests)
    failures = [("link", topology.link(link)) for link in _listed("links", links)]
    failures += (
        ("node", topology.node(arguments.name("nodes", n))) for n in _listed("nodes", nodes)
    )
    failures += (("risk", arguments.name("risks", risk)) for risk in _listed("risks", risks))
    check_count(failures)
    for failure in failures:  # before the requests are routed, which may take long
        find_risk(topology.network, *failure)
    repair = arguments.flag("repair", repair)
    books = _books(network, topology, requests)
    answer = forecast(
        books.bookings, failures, repair=repair, now=books.now, admission=books.admission
    )
    rows = answer["connections"]

    def ids(outcome: str) -> list[str]:
        return [row["id"] for row in rows if row["outcome"] == outcome]

    after = {r["id"]: r["after_repair"]["state"] for r in rows + answer["displaced"] if repair}
    return WhatIf(
        ids("down"),
        ids("switches-to-backup"),
        ids("loses-backup"),
        after if repair else None,
        answer["links"],
        books.left_out,
        _with_left_out(answer, books),
        books.running,
    )


def availability(
    network: "Network | Graph | HasBooks",
    requests: Iterable[Request] | None = None,
    *,
    mtbf_s: float | None = None,
    mttr_s: float | None = None,
    risk_mtbf_s: float | None = None,
    risk_mttr_s: float | None = None,
    node_mtbf_s: float | None = None,
    node_mttr_s: float | None = None,
) -> Availability:
    """Each connection's expected availability. The connections are given as to `what_if`.

    `mtbf_s` and `mttr_s` are for links with none. Risks and nodes fail only if they get an MTBF.
    """
    from ryu_qosrestore.planning.failures.availability import availability_of
    from ryu_qosrestore.planning.failures.components import Rates, components_of

    def rates(prefix: str, between: object, to_repair: object) -> Rates:
        if prefix and between is None and to_repair is not None:
            raise InputError(f"{prefix}mttr_s needs {prefix}mtbf_s")
        to_repair = mttr_s if to_repair is None else to_repair
        if prefix and between is not None and to_repair is None:
            raise InputError(f"{prefix}mtbf_s needs {prefix}mttr_s or mttr_s")
        return Rates(_time(f"{prefix}mtbf_s", between, 1), _time(f"{prefix}mttr_s", to_repair, 0))

    given = (
        rates("", mtbf_s, mttr_s),
        rates("risk_", risk_mtbf_s, risk_mttr_s),
        rates("node_", node_mtbf_s, node_mttr_s),
    )
    topology = network.topology if isinstance(network, HasBooks) else Topology(network)
    _check_requests(network, requests)
    try:
        components = components_of(topology.network, *given)
    except InputError as error:  # it names the command's options
        message = str(error).replace("--mtbf", "mtbf_s").replace("--mttr", "mttr_s")
        raise InputError(message) from None
    books = _books(network, topology, requests)
    answer = availability_of(books.bookings, components)
    return Availability(
        {row["id"]: row["availability"] for row in answer["connections"]},
        answer["not_counted"],
        books.left_out,
        _with_left_out(answer, books),
        books.running,
    )


def _check_requests(network: object, requests: object) -> None:
    if isinstance(network, HasBooks) and requests is not None:
        kind = type(network).__name__
        raise InputError(f"requests: {kind} has its own, so give all else by keyword")


def _books(network: object, topology: Topology, requests: object) -> Books:
    if isinstance(network, HasBooks):
        return network.books()
    books = books_in_order(topology.network, topology.requests(requests))
    if left_out := len(books.left_out):
        warnings.warn(f"requests that carry no traffic: {left_out:,}; see left_out", stacklevel=3)
    return books


def _listed(key: str, given: object) -> list[object]:
    if isinstance(given, str):
        return [given]
    return [] if given is None else arguments.items(key, given, "a list", ordered=False)


def _time(key: str, given: object, least_s: float) -> float | None:
    seconds = arguments.optional(arguments.seconds, key, given)
    if seconds is not None and not least_s <= seconds < inf:
        raise InputError(f"{key}: must be at least {least_s} s, and finite")
    return seconds


def _described(request: Request) -> Record:
    return {
        key: getattr(request, key) for key in ("id", "source", "target", "rate_bps", "protection")
    }


def _with_left_out(answer: Document, books: Books) -> dict[str, Any]:
    return {**answer, "left_out": [{"id": i, "reason": r} for i, r in books.left_out.items()]}
