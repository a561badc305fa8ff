"""The queries and bodies that the API takes."""

from typing import Annotated, ClassVar

from pydantic import BaseModel, ConfigDict, Field, StrictBool

from ryu_qosrestore.api.documents import State
from ryu_qosrestore.formats.batch_limits import MOST_ENTRIES
from ryu_qosrestore.formats.graphs.native import MAX_MTU, MAX_RISKS, MIN_MTU
from ryu_qosrestore.formats.request_schema import RequestDocument

HISTORY = 5000  # how many events are remembered

Count = Annotated[int, Field(ge=0, le=10**9)]


class Input(BaseModel):
    model_config = ConfigDict(extra="forbid")
    repeatable: ClassVar[tuple[str, ...]] = ()  # in a query. The field holds the first value


class DryRunQuery(Input):
    dry_run: bool = Field(False, description="Answer as if it were done, and change nothing")


class BookingQuery(DryRunQuery):
    make_room: bool | None = Field(
        None, description="Move other connections, without loss, to fit. By default, the setting"
    )


class VersionQuery(Input):
    if_version: str | None = Field(
        None, description="The `version` that was read. With another, 409 `changed` or `replaced`"
    )


class ChangeQuery(VersionQuery, BookingQuery):
    pass


class BatchQuery(BookingQuery):
    preempt: bool = Field(True, description="If false, no request in it displaces another now")
    steps: bool = Field(
        False, description="In a dry run, let an id that exists stand several times, in turn"
    )
    switch_failover: bool = Field(
        True, description="If false, 1+1 requests book nothing for `dedicated_failover = switch`"
    )


class DrainWindow(Input):
    """When the drain is in force, in RFC 3339 with an offset. By default, from now until ended."""

    start: str | None = Field(None, description="Example: `2027-03-02T02:00:00Z`")
    end: str | None = Field(None, description="Example: `2027-03-02T04:00:00Z`")


class OptimiseQuery(Input):
    service_paths: bool = Field(False, description="Also move service paths, make-before-break")


class AuditQuery(Input):
    delete_unknown: bool = Field(
        False, description="Also delete the rules that were kept because the database was behind"
    )


class ListQuery(Input):
    state: State | None = None
    link: str | None = Field(None, description="Only connections with a path over this link")
    node: str | None = Field(None, description="Only those that cross or end at this switch")
    risk: str | None = Field(None, description="Only those with a path over this shared risk")
    search: str | None = Field(
        None,
        description="Part of an id, an end or a description; an address that it matches; or the "
        "whole name of a link or a risk on its paths. In any letter case",
    )
    degraded: bool | None = None
    confirmed: bool | None = None
    harmed: bool = Field(
        False,
        description="With `link`, `node` or `risk`: the degraded ones that use it, used it before "
        "a failure, or need it for their repair",
    )
    stuck: bool = Field(False, description="Only those that a drain has not been able to move")
    timed: bool = Field(False, description="Only those with a start or an end, the earliest first")
    offset: Count = 0
    limit: Count | None = Field(None, description="By default, all")


class WhatIfQuery(Input):
    repeatable = ("link", "node", "risk")

    link: str | None = Field(None, description="May be repeated")
    node: str | None = Field(None, description="May be repeated")
    risk: str | None = Field(None, description="A shared risk that links name. May be repeated")
    repair: bool = Field(True, description="If false, only the first instant, which is quicker")


class EventsQuery(Input):
    history: int = Field(0, ge=0, le=HISTORY, description="Start with this many recent events")


class LinkChanges(Input):
    """At least one of these. Null goes back to what the file or the port says."""

    capacity: str | None = Field(None, description="Of each direction. Example: `10Gbit/s`")
    capacity_bps: float | None = Field(None, gt=0, description="`capacity` as a number")
    delay: str | None = Field(None, description="Of propagation. Example: `2ms`")
    delay_ms: float | None = Field(None, ge=0, description="`delay` as a number")
    mtu: int | None = Field(None, ge=MIN_MTU, le=MAX_MTU)
    risks: list[str] | None = Field(None, max_length=MAX_RISKS, description="All its shared risks")


class Batch(Input):
    """No id may stand in it twice. The limit on each list also holds for both together."""

    connections: list[RequestDocument] = Field([], max_length=MOST_ENTRIES)
    delete: list[str] = Field([], max_length=MOST_ENTRIES, description="Ids")
    atomic: StrictBool = Field(False, description="All of it or nothing")


class TrafficQuery(Input):
    id: str | None = Field(None, description="Only this connection")
