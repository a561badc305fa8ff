"""The answer to a what-if, for the OpenAPI document."""

from typing import Literal

from pydantic import BaseModel, Field


class AfterRepair(BaseModel):
    state: Literal["protected", "unprotected", "down"]
    degraded: bool = Field(description="It would have less than it asked for")
    detail: str = Field(description="Why it would be no better")
    depends_on_order: bool = Field(description="In another order of events it would be better off")


class Dependant(BaseModel):
    id: str
    role: Literal["service", "backup", "endpoint"]
    outcome: Literal["switches-to-backup", "loses-backup", "down"] = Field(
        description="At the first instant, before any path is searched for"
    )
    contended: bool = Field(description="Its backup is whole, but crosses one of `full_links`")
    depends_on_order: bool = Field(description="In another order of reports `outcome` is better")
    crank_back_hops: int | None = Field(
        description="Over how many links the switches send its packets back, if they fail it over"
    )
    after_repair: AfterRepair | None = Field(description="Null if the repair was not worked out")


class Displaced(BaseModel):
    id: str
    after_repair: AfterRepair


class Failure(BaseModel):
    kind: Literal["link", "node", "risk"]
    name: str


class OutcomeCounts(BaseModel):
    down: int
    switches_to_backup: int
    loses_backup: int


class StateCounts(BaseModel):
    down: int
    unprotected: int
    protected: int


class MostDown(BaseModel):
    first_instant: int
    after_repair: int | None


class WhatIf(Failure):
    """`kind` and `name` are those of the first failure."""

    failures: list[Failure]
    links: list[str]
    first_instant: OutcomeCounts
    after_repair: StateCounts | None = Field(description="Of `connections` and `displaced`")
    down_in_one_order: MostDown = Field(description="The most that any one order leaves down")
    full_links: list[str] = Field(description="Those without room for all the backups in use")
    displaced: list[Displaced] = Field(description="Unharmed until a repair takes their bandwidth")
    warnings: list[str]
    connections: list[Dependant]
