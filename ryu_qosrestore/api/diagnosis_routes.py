"""The route that says what is wrong with a connection's traffic."""

from typing import Literal

from flask import Response
from pydantic import BaseModel, Field

from ryu_qosrestore.api.operations import CONNECTION, operation
from ryu_qosrestore.api.responses import json_response
from ryu_qosrestore.engine.diagnosis import Finding
from ryu_qosrestore.engine.service import Service


class CountedHop(BaseModel):
    """A counter is null if it could not be read. Each runs from when the path was installed."""

    node: str
    link: str | None = Field(description="To the next hop")
    packets: int | None = Field(description="At the ingress, before the policer")
    bytes: int | None
    queue_drops: int | None = Field(description="In its queue for `link`")
    lost: int | None = Field(description="Missing on `link`, if more than may be under way")


class CountedPath(BaseModel):
    role: Literal["service", "backup"]
    hops: list[CountedHop]


class CountedDirection(BaseModel):
    direction: Literal["forward", "reverse"]
    source: str
    target: str
    offered: int | None = Field(description="Packets, since the service path was installed")
    policer_drops: int | None = Field(description="By its present meter and shaper")
    paths: list[CountedPath]


class Diagnosis(BaseModel):
    id: str
    finding: Finding
    summary: str = Field(description="The finding, for people")
    suspects: list[str] = Field(description="The links and switches where packets vanish")
    directions: list[CountedDirection]


class DiagnosisRoutes:
    def __init__(self, service: Service) -> None:
        self._service = service

    @operation("GET", f"{CONNECTION}/diagnosis", {200: Diagnosis})
    def diagnose_connection(self, id: str) -> Response:
        """Read a connection's counters hop by hop, and say what is wrong.

        It reads the switches twice, and so takes over a second.
        """
        return json_response(self._service.diagnose(id))
