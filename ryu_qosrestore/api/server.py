"""The WSGI app: the API, its OpenAPI document and the web page, for `eventlet.wsgi` to serve."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import eventlet
from flask import Flask, Response, request
from werkzeug.routing import BaseConverter

from ryu_qosrestore import web
from ryu_qosrestore.api.access import Gate
from ryu_qosrestore.api.diagnosis_routes import DiagnosisRoutes
from ryu_qosrestore.api.history_routes import HistoryRoutes
from ryu_qosrestore.api.inputs import check_envelope, hang_up_on_unbounded_body, read_query
from ryu_qosrestore.api.lab_routes import LabRoutes
from ryu_qosrestore.api.openapi import openapi_document
from ryu_qosrestore.api.operations import CONNECTION, OPERATIONS, Operation
from ryu_qosrestore.api.problems import answer_errors_as_problems
from ryu_qosrestore.api.responses import json_response
from ryu_qosrestore.api.routes import Routes
from ryu_qosrestore.engine.service import Service
from ryu_qosrestore.engine.settings import Settings

PAGE_FILE_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
SAFETY_HEADERS = (
    (
        "Content-Security-Policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'",
    ),
    ("X-Content-Type-Options", "nosniff"),
    ("Cache-Control", "no-store"),
)


class AnyText(BaseConverter):
    """Names are users' own, and may hold slashes."""

    regex = "(?s:.+)"
    part_isolating = False


def create_app(service: Service, settings: Settings) -> Flask:
    app = Flask(__name__, static_folder=None)
    app.url_map.converters["text"] = AnyText
    app.url_map.merge_slashes = False
    answer_errors_as_problems(app)
    gate = Gate(settings.token, settings.read_token, settings.http_host)

    @app.before_request
    def check_site() -> None:
        eventlet.sleep(0)  # else pipelined requests would be served without a break
        gate.check_site(request)

    @app.after_request
    def finish(response: Response) -> Response:
        response.headers.extend(SAFETY_HEADERS)
        hang_up_on_unbounded_body(request, response)
        return response

    groups = (
        Routes(service, settings, gate),
        HistoryRoutes(service),
        DiagnosisRoutes(service),
        LabRoutes(settings),
    )
    for operation in OPERATIONS:
        rule = operation.path.replace("{", "<text:").replace("}", ">")
        name = operation.view.__name__
        view = _view(operation, next(each for each in groups if hasattr(each, name)), gate)
        if operation.path.startswith(f"{CONNECTION}/"):
            view = _or_connection(view, operation.path.removeprefix(CONNECTION), app, service)
        app.add_url_rule(rule, name, view, methods=[operation.method])

    described = cache(lambda: openapi_document(OPERATIONS))
    app.add_url_rule("/openapi.json", "openapi", lambda: json_response(described()))
    for file in Path(web.__file__).parent.iterdir():
        if file.suffix in PAGE_FILE_TYPES:
            rule = "/" if file.name == "index.html" else f"/web/{file.name}"
            app.add_url_rule(rule, file.name, _page_file(file))
    return app


def _view(operation: Operation, routes: object, gate: Gate) -> Callable[..., Response]:
    takes_query = bool(operation.query.model_fields)

    def view(**arguments: object) -> Response:
        if not operation.public:
            gate.check_token(request)
        check_envelope(request, operation.most_bytes)
        query = read_query(request, operation.query)
        if takes_query:
            arguments["query"] = query
        return operation.view(routes, **arguments)

    return view


def _or_connection(
    view: Callable[..., Response], suffix: str, app: Flask, service: Service
) -> Callable[..., Any]:
    """An id may end in what looks like a route's last part, as `trunk/history` does."""

    def either(id: str) -> Any:
        known = service.engine.controller.registry.connections
        is_escaped = not request.environ.get("RAW_PATH_INFO", suffix).endswith(suffix)
        # The connection's own route takes no query, so one settles the doubt.
        if is_escaped or (id + suffix in known and id not in known and not request.query_string):
            return app.view_functions[Routes.show_connection.__name__](id=id + suffix)
        return view(id=id)

    return either


def _page_file(file: Path) -> Callable[[], Response]:
    """The page's files hold no data, so they need no token: the page asks for one."""
    return lambda: Response(file.read_bytes(), mimetype=PAGE_FILE_TYPES[file.suffix])
