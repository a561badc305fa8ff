"""Why the controller will not do what it was asked."""

from typing import Literal

Kind = Literal["missing", "conflict", "busy", "unavailable", "storage"]


class Refusal(Exception):
    """`kind` picks the HTTP status; `reason` is a fixed word; `extra` is ready for JSON."""

    def __init__(self, kind: Kind, reason: str, detail: str, **extra: object) -> None:
        super().__init__(detail)
        self.kind = kind
        self.reason = reason
        self.detail = detail
        self.extra = extra
