"""The OpenAPI document, generated from the declared operations and their models."""

import re
from collections.abc import Iterable
from http import HTTPStatus
from importlib.metadata import version
from inspect import getdoc
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from ryu_qosrestore.api.documents import Problem
from ryu_qosrestore.api.operations import Answer, Operation
from ryu_qosrestore.api.problems import PROBLEM_TYPE
from ryu_qosrestore.api.responses import JSON_TYPE
from ryu_qosrestore.engine.views import Document

REFERENCE = "#/components/schemas/{model}"
COMMON_REFUSALS = (400, 401, 403, 413, 415, 422, 429, 503)


def openapi_document(operations: list[Operation]) -> Document:
    schemas = _schemas(operations)
    paths: dict[str, Document] = {}
    for operation in operations:
        paths.setdefault(operation.path, {})[operation.method.lower()] = _entry(operation, schemas)
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "ryu-qosrestore",
            "version": version("ryu-qosrestore"),
            "description": "Connections with a guaranteed rate and delay bound, and a backup path.",
        },
        "paths": paths,
        "components": {
            "schemas": schemas,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
        "security": [{}, {"token": []}],
    }


def _schemas(operations: list[Operation]) -> Document:
    used = (model for each in operations for model in (each.body, *each.answers.values()))
    models: set[type[BaseModel]] = {Problem, *(m for m in used if isinstance(m, type))}
    _, top = models_json_schema([(model, "validation") for model in models], ref_template=REFERENCE)
    schemas: Document = top["$defs"]
    return schemas


def _entry(operation: Operation, schemas: Document) -> Document:
    summary, _, description = (getdoc(operation.view) or "").partition("\n\n")
    in_path = re.findall(r"{(\w+)}", operation.path)
    refusals = {*COMMON_REFUSALS, *operation.refusals}
    if operation.method != "GET":
        refusals.add(307)
    if in_path:
        refusals.add(404)
    if operation.body:
        refusals.add(408)
    responses = {status: _response(status, answer) for status, answer in operation.answers.items()}
    responses |= {status: _response(status, Problem, PROBLEM_TYPE) for status in refusals}
    entry: Document = {
        "operationId": operation.view.__name__,
        "summary": summary.removesuffix("."),
        "parameters": [*map(_path_parameter, in_path), *_query_parameters(operation.query)],
        "responses": {str(status): responses[status] for status in sorted(responses)},
    }
    if description:
        entry["description"] = description
    if operation.public:
        entry["security"] = []
    if operation.body:
        schema = _reference(operation.body)
        if operation.method == "PATCH":
            schema = _all_optional(schemas[operation.body.__name__])
        content = {JSON_TYPE: {"schema": schema, "example": operation.example}}
        entry["requestBody"] = {"required": operation.needs_body, "content": content}
    return entry


def _all_optional(schema: Document) -> Document:
    properties = {
        name: {key: value for key, value in field.items() if key != "default"}
        for name, field in schema["properties"].items()
    }
    return {"type": "object", "properties": properties, "additionalProperties": False}


def _response(status: int, answer: Answer, json_type: str = JSON_TYPE) -> Document:
    response: Document = {"description": HTTPStatus(status).phrase}
    if isinstance(answer, str):
        response["content"] = {answer.partition(";")[0]: {}}
    elif answer:
        response["content"] = {json_type: {"schema": _reference(answer)}}
    return response


def _reference(model: type[BaseModel]) -> Document:
    return {"$ref": REFERENCE.format(model=model.__name__)}


def _path_parameter(name: str) -> Document:
    return {"name": name, "in": "path", "required": True, "schema": {"type": "string"}}


def _query_parameters(model: type[BaseModel]) -> Iterable[dict[str, Any]]:
    for name, field in model.model_json_schema()["properties"].items():
        # A query cannot say null: it leaves the parameter out.
        schema = field["anyOf"][0] if "anyOf" in field else field
        yield {
            "name": name,
            "in": "query",
            "description": field.get("description", ""),
            "schema": schema,
        }
