"""Why the controller will not do what it was asked."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["missing", "conflict", "busy", "unavailable", "storage", "standby"]


@dataclass(init=False)
class Refusal(Exception):
    kind: Kind  # picks the HTTP status
    reason: str  # a fixed word
    detail: str
    extra: dict[str, object]  # ready for JSON
    __hash__ = Exception.__hash__

    def __init__(self, kind: Kind, reason: str, detail: str, **extra: object) -> None:
        super().__init__(detail)
        self.kind, self.reason, self.detail, self.extra = kind, reason, detail, extra

    def __reduce__(self) -> tuple[object, ...]:
        """Events carry refusals, and a recorded run is pickled."""
        return Exception.__new__, (type(self), self.detail), vars(self)


NETWORK_CHANGED = Refusal("busy", "network-changed", "the network keeps changing")


def in_doubt(failure: Refusal | None) -> Refusal | None:
    """What to say of a change that was rolled back, if the store failed to write that."""
    if failure is None:
        return None
    detail = f"it was undone, but a restart may still find it, because {failure.detail}"
    return Refusal("unavailable", "outcome-unknown", detail)
