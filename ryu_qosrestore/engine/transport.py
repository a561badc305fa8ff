"""What the engine needs of its host."""

from collections.abc import Sequence
from typing import Any, Protocol

from ryu_qosrestore.control import effects
from ryu_qosrestore.dataplane.queues.database import Database
from ryu_qosrestore.engine import elector
from ryu_qosrestore.engine.files import Files
from ryu_qosrestore.engine.views import Document
from ryu_qosrestore.store.history import Task
from ryu_qosrestore.store.protocol import Change


class Future(Protocol):
    def send(self, value: Any) -> None: ...

    def wait(self, timeout: float | None = None) -> Any:
        """The value, or None once the time is over."""


class Transport(Protocol):
    """The world outside. None of these may block, or call back into the engine."""

    def send(self, dpid: int, messages: bytes) -> None: ...

    def disconnect(self, dpid: int) -> None: ...

    def solve(self, solve: effects.Solve) -> None:
        """Answered by the event `Solved` or `WorkerLost`."""

    def write(self, changes: Sequence[Change]) -> None:
        """To the store. Answered by `Engine.written`."""

    def order(self, order: elector.Order) -> None:
        """To the shared store's `Elector`. Its reports go to `Engine.hear`."""

    def consult(self, task: Task) -> None:
        """Carry it out on the history's store. Answered by `Engine.consulted`."""

    def future(self) -> Future:
        """For a user's thread to wait on."""

    def replace_engine(self, files: Files) -> None:
        """Go on with a new engine on the same channels, and tell it nothing meant for this one."""

    def configure(self, database: Database) -> None:
        """Copy its rules to the switch's OVSDB. Answered by `Engine.configured`."""

    def notify(self, event: Document) -> None: ...
