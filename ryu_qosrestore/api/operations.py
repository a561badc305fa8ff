"""One declaration for each route, from which both its wiring and its OpenAPI entry are made."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from flask import Response
from pydantic import BaseModel

from ryu_qosrestore.api.inputs import MAX_BODY_BYTES
from ryu_qosrestore.api.parameters import Input

API = "/api/v1"
CONNECTIONS = f"{API}/connections"
CONNECTION = f"{CONNECTIONS}/{{id}}"

View = TypeVar("View", bound=Callable[..., Response])
# A model for JSON, a media type for anything else, or None for no body.
Answer = type[BaseModel] | str | None


@dataclass(frozen=True)
class Operation:
    method: str
    path: str
    answers: Mapping[int, Answer]
    view: Callable[..., Response]
    query: type[BaseModel]
    body: type[BaseModel] | None
    example: object  # of the body
    refusals: tuple[int, ...]  # beside those that any route may give
    public: bool  # needs no token
    most_bytes: int  # of the body
    needs_body: bool


OPERATIONS: list[Operation] = []


def operation(
    method: str,
    path: str,
    answers: Mapping[int, Answer],
    *,
    query: type[BaseModel] = Input,
    body: type[BaseModel] | None = None,
    example: object = None,
    refusals: tuple[int, ...] = (),
    public: bool = False,
    most_bytes: int = MAX_BODY_BYTES,
    needs_body: bool = True,
) -> Callable[[View], View]:
    """The view gets the path's parameters and any `query`. Its docstring is published."""

    def declare(view: View) -> View:
        OPERATIONS.append(
            Operation(
                *(method, path, answers, view, query, body, example, refusals, public),
                *(most_bytes, needs_body),
            )
        )
        return view

    return declare
