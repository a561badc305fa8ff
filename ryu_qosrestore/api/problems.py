"""Every error leaves as an RFC 9457 problem document."""

import logging
from collections.abc import Iterable
from http import HTTPStatus
from urllib.parse import quote

from flask import Flask, Response, request
from werkzeug.exceptions import HTTPException, MethodNotAllowed

from ryu_qosrestore.api.responses import json_response, listing_response
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.engine.batches import BadEntries
from ryu_qosrestore.model.errors import InputError

PROBLEM_TYPE = "application/problem+json"
STATUS_OF_KIND = {
    "standby": 307,
    "missing": 404,
    "conflict": 409,
    "busy": 429,
    "unavailable": 503,
    "storage": 507,
}

log = logging.getLogger(__name__)


class HttpProblem(Exception):
    """A request that is turned away before it reaches the controller."""

    def __init__(self, status: int, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.status = status
        self.reason = reason


def answer_errors_as_problems(app: Flask) -> None:
    @app.errorhandler(HttpProblem)
    def turned_away(error: HttpProblem) -> Response:
        return _problem(error.status, error.reason, str(error))

    @app.errorhandler(InputError)
    def invalid(error: InputError) -> Response:
        return _problem(422, "invalid", str(error))

    @app.errorhandler(BadEntries)
    def bad_entries(error: BadEntries) -> Response:
        errors = ({"list": key, "index": at, "detail": why} for key, at, why in error.faults)
        document = _document(422, "invalid", str(error), {"errors": errors})
        return listing_response(document, "errors", 422, PROBLEM_TYPE)

    @app.errorhandler(Refusal)
    def refused(error: Refusal) -> Response:
        response = _problem(STATUS_OF_KIND[error.kind], error.reason, error.detail, error.extra)
        if error.kind == "standby":
            query = quote(request.query_string, safe="%&=+")
            target = f"{error.extra['active_url']}{quote(request.path)}?{query}"
            response.headers["Location"] = target.removesuffix("?")
        return response

    @app.errorhandler(MethodNotAllowed)
    def wrong_method(error: MethodNotAllowed) -> Response:
        allowed = ", ".join(sorted(error.valid_methods or ()))
        response = _problem(405, "wrong-method", f"this route takes {allowed}")
        response.headers["Allow"] = allowed
        return response

    @app.errorhandler(HTTPException)
    def other_http_error(error: HTTPException) -> Response:
        if error.code == 404:
            return _problem(404, "no-route", "there is no such route; /openapi.json lists them")
        return _problem(error.code or 400, "malformed", error.description or error.name)

    @app.errorhandler(Exception)
    def unexpected(error: Exception) -> Response:
        log.error("%s %r failed", request.method, request.path, exc_info=error)
        return _problem(500, "internal", "the controller hit a fault; its log has the details")


def batch_refused(refusal: Refusal, results: Iterable[object]) -> Response:
    document = _document(409, refusal.reason, refusal.detail, {**refusal.extra, "results": results})
    return listing_response(document, "results", 409, PROBLEM_TYPE)


def _document(
    status: int, reason: str, detail: str, extra: dict[str, object] | None
) -> dict[str, object]:
    return {
        **(extra or {}),
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "reason": reason,
        "detail": detail,
    }


def _problem(
    status: int, reason: str, detail: str, extra: dict[str, object] | None = None
) -> Response:
    response = json_response(_document(status, reason, detail, extra), status, PROBLEM_TYPE)
    if status == 401:
        response.headers["WWW-Authenticate"] = 'Bearer realm="qosrestore"'
    elif status in (429, 503):
        response.headers["Retry-After"] = "1"
    return response
