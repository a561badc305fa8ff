"""Which connection takes which packets, so that no two take the same."""

from collections import defaultdict
from collections.abc import Iterable

from ryu_qosrestore.control.connection import Connection
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.model.request import Request


class Matches:
    def __init__(self) -> None:
        self._at: defaultdict[str, dict[Connection, list[Request]]] = defaultdict(dict)
        self._ingresses: dict[Connection, set[str]] = {}

    def check(self, request: Request, own: Connection | None = None) -> None:
        for direction in request.directions():
            for other, taken in self._at[direction.source].items() if direction.match else ():
                if other is not own and any(overlap(direction, each) for each in taken):
                    detail = f"connection {other.id!r} already takes some of these packets"
                    raise Refusal("conflict", "match-overlap", detail, conflicts_with=other.id)

    def add(self, connection: Connection, request: Request) -> None:
        for direction in request.directions():
            if direction.match:
                self._at[direction.source].setdefault(connection, []).append(direction)
                self._ingresses.setdefault(connection, set()).add(direction.source)

    def replace(self, connection: Connection, requests: Iterable[Request]) -> None:
        for ingress in self._ingresses.pop(connection, ()):
            del self._at[ingress][connection]
        for request in requests:
            self.add(connection, request)


def overlap(one: Request, other: Request) -> bool:
    if "ethernet" in (one.type, other.type):
        return False
    if not (one.match and other.match and one.match.overlaps(other.match)):
        return False
    for_any = one.match.is_for_any_destination or other.match.is_for_any_destination
    return for_any or one.target == other.target
