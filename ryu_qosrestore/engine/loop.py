"""What the service needs of whatever runs the engine."""

from collections.abc import Callable
from typing import Protocol

from ryu_qosrestore.engine.engine import Call, Engine
from ryu_qosrestore.engine.transport import Future
from ryu_qosrestore.engine.views import Document


class Loop(Protocol):
    """Whatever runs the engine, and lets a caller wait meanwhile."""

    engine: Engine
    listeners: list[Callable[[Document], None]]

    def post(self, call: Call) -> None: ...

    def future(self) -> Future: ...
