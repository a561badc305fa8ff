"""What the service needs of whatever runs the engine."""

from collections.abc import Callable
from typing import Any, Protocol

from ryu_qosrestore.engine.engine import Call, Engine
from ryu_qosrestore.engine.views import Document


class Future(Protocol):
    def send(self, value: Any) -> None: ...

    def wait(self, timeout: float | None = None) -> Any:
        """The value, or None once the time is over."""


class Loop(Protocol):
    """Whatever runs the engine, and lets a caller wait meanwhile."""

    engine: Engine
    listeners: list[Callable[[Document], None]]

    def post(self, call: Call) -> None: ...

    def future(self) -> Future: ...
