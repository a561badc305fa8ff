"""The routes that read the history."""

import re
from math import inf
from typing import Any, Literal

from flask import Response
from pydantic import BaseModel, Field, create_model

from ryu_qosrestore.api.operations import API, CONNECTION, operation
from ryu_qosrestore.api.parameters import Input
from ryu_qosrestore.api.responses import listing_response, pause_if_due
from ryu_qosrestore.engine.history.reader import Reader
from ryu_qosrestore.engine.history.report import report
from ryu_qosrestore.engine.history.timeline import MOST_ENTRIES, timeline
from ryu_qosrestore.engine.service import Service
from ryu_qosrestore.formats.text import located
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.window import Window, parse_instant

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


class HistoryRoutes:
    def __init__(self, service: Service) -> None:
        self._service = service

    @operation("GET", f"{CONNECTION}/history", {200: History}, query=HistoryQuery)
    def connection_history(self, id: str, query: HistoryQuery) -> Response:
        """List a connection's changes of state, with their causes.

        The history outlives restarts and the connection, for as long as `keep_history` says.
        """
        document = timeline(self.reader(), id, query.limit, query.before)
        return listing_response(document, "history")

    @operation("GET", f"{API}/report", {200: Report}, query=ReportQuery, refusals=(404,))
    def availability_report(self, query: Input) -> Response:
        """Give each connection's availability in a period."""
        asked = query.model_dump()
        period = Window(_seconds("from", asked["from"], -inf), _seconds("to", asked["to"], inf))
        if period.end <= period.start:
            raise InputError("to: must be after from")
        return listing_response(report(self.reader(), period, asked["id"]), "connections")

    def reader(self) -> Reader:
        return self._service.engine.history_reader(pause_if_due)


def _seconds(key: str, text: str | None, default: float) -> float:
    if text is None:
        return default
    with located(key):
        if re.fullmatch(r"0|\d{9,10}(\.\d{1,9})?", text, re.ASCII):
            return float(text)
        if re.fullmatch(r"\d{4}-\d\d-\d\d", text, re.ASCII):
            text += "T00:00Z"
        if re.fullmatch(r"1970-01-01T00:00(:00(\.0+)?)?(Z|[+ ]00:00)", text):
            return 0.0
        # A plus that was not escaped in a query arrives as a space.
        return parse_instant(re.sub(r"(T[\d:.]+) (?=\d\d:\d\d$)", r"\1+", text)).timestamp()
