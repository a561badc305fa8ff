"""The routes that act on the lab's links."""

from functools import partial
from typing import Literal

from flask import Response, request
from pydantic import BaseModel, Field, StrictBool, StrictFloat

from ryu_qosrestore.api.inputs import read_body, validate
from ryu_qosrestore.api.lab import answer_of_lab, ask_lab
from ryu_qosrestore.api.operations import API, operation
from ryu_qosrestore.api.parameters import Input
from ryu_qosrestore.api.responses import json_response, no_content
from ryu_qosrestore.engine.settings import Settings


class LabAction(Input):
    link: str
    silent: StrictBool = Field(False, description="Drop packets, and leave the carrier up")


class LabCut(LabAction):
    loss: str | StrictFloat | None = Field(
        None, description="Stay up, and lose this share of labelled packets: `10%`, or 0.1"
    )


class LabLink(BaseModel):
    id: str
    cut: Literal["carrier", "silent"] | None
    loss: float = Field(description="The share of labelled packets that it loses, from 0 to 1")
    dead_ends: list[str] = Field(description="Its switches that are stopped")


class LabLinks(BaseModel):
    links: list[LabLink] = Field(description="Only those that are not whole")


_on_lab = partial(
    operation,
    "POST",
    answers={204: None},
    example={"link": "seattle--denver"},
    refusals=(404, 409),
)


class LabRoutes:
    def __init__(self, settings: Settings) -> None:
        self._lab_socket = settings.lab_socket

    @operation("GET", f"{API}/lab/links", {200: LabLinks}, refusals=(404,))
    def list_lab_links(self) -> Response:
        """List the lab's links that are cut, lose packets or end at a stopped switch."""
        return json_response({"links": answer_of_lab(self._lab_socket, "faults")["links"]})

    @_on_lab(f"{API}/lab/cut", body=LabCut)
    def cut_link(self) -> Response:
        """Cut a link of the lab, or make it lose packets."""
        return self._act("cut", LabCut)

    @_on_lab(f"{API}/lab/mend", body=LabAction)
    def mend_link(self) -> Response:
        """Mend a link of the lab."""
        return self._act("mend", LabAction)

    def _act(self, action: str, body: type[LabAction]) -> Response:
        asked = validate(body, read_body(request), "field")
        ask_lab(self._lab_socket, action, **asked.model_dump())
        return no_content()
