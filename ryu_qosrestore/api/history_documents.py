"""The queries and answers of the routes that read the history."""

from typing import Any, Literal

from pydantic import BaseModel, Field, create_model

from ryu_qosrestore.api.parameters import Input
from ryu_qosrestore.engine.history.timeline import MOST_ENTRIES

_FORMS = "RFC 3339 with an offset, a date (00:00 UTC), or seconds since 1970"


class HistoryQuery(Input):
    limit: int = Field(MOST_ENTRIES, ge=1, le=MOST_ENTRIES, description="The last so many")
    before: str | None = Field(None, description="An answer's `earlier`, for the page before it")


class HistoryEntry(BaseModel):
    time: float = Field(description="When the controller knew, in seconds since 1970")
    state: Literal["protected", "unprotected", "down", "scheduled", "unknown", "released"]
    cause: str
    degraded: bool
    direction: Literal["forward", "reverse", "both"] | None = Field(
        None, description="Only if the connection is two-way"
    )
    silent_for_ms: float | None = Field(None, description="It can have begun this much earlier")
    failover: Literal[True] | None = None
    outage_ms: float | None = Field(
        None, description="Of a failover: the longest that traffic can have stopped, if known"
    )


class History(BaseModel):
    id: str
    earlier: str | None = Field(description="Null unless there are older entries")
    history: list[HistoryEntry] = Field(description="Oldest first")


def _with_from(name: str, base: type[BaseModel], kind: object, field: object, **others: Any) -> Any:
    """`from` cannot be a field's name in a class statement."""
    fields: dict[str, Any] = {"from": (kind, field), **others}
    return create_model(name, __base__=base, **fields)


ReportQuery = _with_from(
    *("ReportQuery", Input, str | None),
    Field(None, description=f"{_FORMS}. By default, when the history begins"),
    to=(str | None, Field(None, description=f"{_FORMS}. By default, now")),
    id=(str | None, Field(None, description="Only this connection")),
)


class Availability(BaseModel):
    id: str
    availability: float | None = Field(description="1 - down_s / watched_s; null if never watched")
    down_s: float = Field(description="The outages of failovers included")
    unprotected_s: float
    degraded_s: float = Field(description="With less than it asked for, down_s included")
    unknown_s: float = Field(description="No controller watched; it is neither up nor down")
    watched_s: float
    failovers: int


Report = _with_from(
    *("Report", BaseModel, str, Field(description="In RFC 3339")),
    to=(str, Field(description="Never later than now, unless `from` is")),
    connections=(list[Availability], Field(description="All that existed in the period, by id")),
)
