"""What differs between a file of requests and a controller, and the changes that end that."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from ryu_qosrestore.cli.apply_batches import Change, Manner, carry_out
from ryu_qosrestore.cli.output import warn
from ryu_qosrestore.cli.reports import Document
from ryu_qosrestore.client.rest import Client
from ryu_qosrestore.formats.request import parse_request, request_body
from ryu_qosrestore.model.constraints import names_all_paths
from ryu_qosrestore.model.request import Request

_PATHS = {"service_path": "service", "backup_path": "backup"}


class Changes:
    def __init__(
        self, client: Client, requests: Sequence[Request], faults: Mapping[str, str], prune: bool
    ) -> None:
        """`faults` says, by id, what is wrong with the rows that were left out of `requests`."""
        wanted = {request.id: request_body(request) for request in requests}
        listing = client.get("/connections")["connections"]
        present = {
            c["id"]: request_body(parse_request(c["request"], saved=True))
            for c in listing
            if c["id"] in wanted
        }
        # Connections that traffic set up come and go by themselves.
        named = wanted.keys() | faults.keys()
        extra = [c["id"] for c in listing if c["id"] not in named and c["origin"] != "traffic"]
        differing = {
            name: _differing(present[name], wanted[name]) for name in wanted if name in present
        }
        topology = client.get("/topology") if any(r.has_named_paths for r in requests) else {}
        differing |= _to_return([c for c in listing if differing.get(c["id"]) == ()], topology)
        self.unchanged = [name for name, fields in differing.items() if not fields]
        # Deletions go first and additions last, so that what is freed can be used.
        changes = [Change("delete", name) for name in extra if prune]
        changes += (
            Change("modify", name, wanted[name], keys) for name, keys in differing.items() if keys
        )
        changes += (Change("add", name, wanted[name]) for name in wanted if name not in present)
        booked = {c["id"] for c in listing}
        for name, fault in faults.items():
            changes.append(
                Change("modify" if name in booked else "add", name).refuse("invalid", fault)
            )

        self.in_order, self.kept = changes, [] if prune else extra
        self.hints: list[str] = []
        self._requests = {request.id: request for request in requests}
        self._topology, self._listing = topology, listing

    def make(self, client: Client, manner: Manner) -> None:
        """Whatever stops it, each change says what became of it."""
        if not any(c.body and names_all_paths(self._requests[c.id]) for c in self.in_order):
            carry_out(client, self.in_order, manner)
            return
        from ryu_qosrestore.cli.apply_order import Order
        from ryu_qosrestore.cli.apply_waits import explain_waits

        order = Order(self.in_order, self._requests, self._topology, self._listing)
        self.in_order, manner = order.find(client, manner)
        carry_out(client, self.in_order, manner)
        if not manner.switch_failover:
            warn(
                "the plan has no room for 1+1 to fail over in the switches, so the controller will"
            )
        if order.books:
            self.hints = explain_waits(order.books, order.stuck, self.in_order, self.kept)


def _to_return(connections: list[Document], topology: Document) -> dict[str, tuple[str, ...]]:
    """By id, the named paths that a failure has moved it from, and that it can take again."""
    away = {c["id"]: keys for c in connections if (keys := _paths_left(c))}
    if not away:
        return {}
    from ryu_qosrestore.cli.apply_books import unusable_links

    unusable = unusable_links(topology)
    for shown in connections:
        named = (link for key in _PATHS for link in shown["request"].get(key, ()))
        if shown["id"] in away and (links := sorted(unusable.intersection(named))):
            warn(f"{shown['id']}: it is not on its named paths, as {links[0]} is down or drained")
            del away[shown["id"]]
    return away


def _paths_left(shown: Document) -> tuple[str, ...]:
    ways = [(shown, 1), *([(shown["reverse"], -1)] if "reverse" in shown else [])]
    return tuple(
        key
        for key, role in _PATHS.items()
        if (named := shown["request"].get(key))
        and any((way[role] or {}).get("links") != named[::step] for way, step in ways)
    )


def _differing(before: Document, after: Document) -> tuple[str, ...]:
    gone = (key for key in before if key not in after)
    return (*gone, *(key for key in after if _meaning(before, key) != _meaning(after, key)))


def _meaning(request: Document, key: str) -> object:
    """One instant can be written with any offset."""
    value = request.get(key)
    return datetime.fromisoformat(value) if value and key in ("start", "end") else value
