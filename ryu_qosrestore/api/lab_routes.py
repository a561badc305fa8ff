"""The routes that act on the lab's links."""

from functools import partial

from flask import Response, request
from pydantic import Field, StrictBool

from ryu_qosrestore.api.inputs import read_body, validate
from ryu_qosrestore.api.lab import ask_lab
from ryu_qosrestore.api.operations import API, operation
from ryu_qosrestore.api.parameters import Input
from ryu_qosrestore.api.responses import no_content
from ryu_qosrestore.engine.settings import Settings


class LabAction(Input):
    link: str
    silent: StrictBool = Field(False, description="Drop packets, and leave the carrier up")


_on_lab = partial(
    operation,
    "POST",
    answers={204: None},
    body=LabAction,
    example={"link": "seattle--denver"},
    refusals=(404,),
)


class LabRoutes:
    def __init__(self, settings: Settings) -> None:
        self._lab_socket = settings.lab_socket

    @_on_lab(f"{API}/lab/cut")
    def cut_link(self) -> Response:
        """Cut a link of the lab."""
        return self._act("cut")

    @_on_lab(f"{API}/lab/mend")
    def mend_link(self) -> Response:
        """Mend a link of the lab."""
        return self._act("mend")

    def _act(self, action: str) -> Response:
        asked = validate(LabAction, read_body(request), "field")
        ask_lab(self._lab_socket, action, link=asked.link, silent=asked.silent)
        return no_content()
