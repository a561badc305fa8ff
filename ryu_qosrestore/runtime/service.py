"""What the API may ask of a running controller.

Every method blocks its green thread until the controller's loop has answered, and returns
documents that are ready for JSON. Bad input raises `InputError`; all else raises `Refusal`.
"""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

from ryu_qosrestore.model.request import Request

Document = dict[str, Any]


class Service(Protocol):
    def add(self, request: Request, *, dry_run: bool = False) -> tuple[Document, bool]:
        """The connection, once the switches have confirmed it, and whether it is new."""

    def request_of(self, connection_id: str) -> Request:
        """The request as it was given, for a PATCH to start from."""

    def modify(self, before: Request, after: Request, *, dry_run: bool = False) -> Document:
        """Change a connection, unless someone else changed it since `before` was read."""

    def delete(self, connection_id: str) -> None: ...

    def connection(self, connection_id: str) -> Document:
        """One connection, with each path's delay `breakdown`."""

    def connections(
        self,
        *,
        state: str | None = None,
        link: str | None = None,
        search: str | None = None,
        offset: int = 0,
        limit: int | None = None,
    ) -> Document:
        """``{"connections": [...], "total": how many pass the filters}``."""

    def topology(self) -> Document: ...

    def status(self) -> Document: ...

    def what_if(self, kind: str, name: str) -> Document:
        """What the failure of a "link", "node" or shared "risk" would do."""

    def drain(self, kind: str, name: str) -> Document:
        """Move paths off a "link" or "node", and name the connections that cannot move."""

    def undrain(self, kind: str, name: str) -> None: ...

    def optimise(self) -> Document:
        """Re-route idle shared backups where that frees capacity."""

    def audit(self) -> Document:
        """Compare every switch with what it should hold, and repair it."""

    def export(self) -> Document:
        """``{"version": 1, "connections": [request documents]}``."""

    def traffic(self, connection_id: str | None = None) -> Iterator[Document]:
        """``{"id", "rate_bps", "bytes", "policer_drops"}`` of one or all, as last measured."""

    def subscribe(self, listener: Callable[[Document], None]) -> Callable[[], None]:
        """Call `listener`, which must not block, with each event. Returns how to stop."""
