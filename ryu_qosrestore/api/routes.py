"""The routes: each reads its input, asks the controller, and answers."""

from functools import partial
from urllib.parse import quote

from eventlet.semaphore import Semaphore
from flask import Response, request

from ryu_qosrestore.api import documents as doc
from ryu_qosrestore.api import parameters as given
from ryu_qosrestore.api.access import Gate
from ryu_qosrestore.api.batch_body import new_id, parse_batch
from ryu_qosrestore.api.events import EVENT_STREAM_TYPE, EventLog
from ryu_qosrestore.api.inputs import read_body, read_text, read_window
from ryu_qosrestore.api.metrics import METRICS_TYPE, Metrics
from ryu_qosrestore.api.operations import API, CONNECTION, CONNECTIONS, operation
from ryu_qosrestore.api.problems import HttpProblem, batch_refused
from ryu_qosrestore.api.responses import (
    json_response,
    listing_response,
    no_content,
    paced,
    pause_if_due,
)
from ryu_qosrestore.api.what_if_documents import WhatIf
from ryu_qosrestore.control.requests import MOST_BATCHES
from ryu_qosrestore.engine.batches import run_batch
from ryu_qosrestore.engine.service import Service
from ryu_qosrestore.engine.settings import Settings
from ryu_qosrestore.formats.batch_limits import MOST_BYTES
from ryu_qosrestore.formats.link_changes import parse_link_changes
from ryu_qosrestore.formats.request import parse_request, patch_request
from ryu_qosrestore.formats.request_schema import RequestDocument
from ryu_qosrestore.model.errors import InputError

LINK = f"{API}/links/{{id}}"
DRAINED_LINK = f"{API}/drains/links/{{id}}"
DRAINED_NODE = f"{API}/drains/nodes/{{name}}"
EXAMPLE_REQUEST = {
    "id": "voice-1",
    "source": "seattle",
    "target": "new-york",
    "rate": "400kbit/s",
    "max_delay": "250ms",
    "match": {"dst_ip": "10.0.0.6", "protocol": "udp", "dst_port": 5001},
}
_on_drain = partial(
    operation,
    "PUT",
    answers={200: doc.Drain},
    query=given.DrainWindow,
    body=given.DrainWindow,
    needs_body=False,
    example={"start": "2037-03-02T02:00:00Z", "end": "2037-03-02T04:00:00Z"},
    refusals=(409, 507),
)


class Routes:
    def __init__(self, service: Service, settings: Settings, gate: Gate) -> None:
        self._service = service
        self._gate = gate
        self._events = EventLog(
            settings.max_subscribers,
            lambda count: service.engine.history_reader(pause_if_due).events(count),
        )
        self._metrics = Metrics(service)
        self._batches = Semaphore(MOST_BATCHES)  # their bodies are large, so count before reading
        service.subscribe(self._events.publish)
        service.subscribe(self._metrics.observe)

    @operation(
        "POST",
        CONNECTIONS,
        {201: doc.Connection, 200: doc.Preview},
        query=given.BookingQuery,
        body=RequestDocument,
        example=EXAMPLE_REQUEST,
        refusals=(409, 507),
    )
    def add_connection(self, query: given.BookingQuery) -> Response:
        """Book a connection.

        Answers 201 once the switches have confirmed its rules, and 409 with a `reason` if it is
        rejected. The same `id` and body again answers 200 with the same connection.
        """
        asked = parse_request(read_body(request), default_id=new_id())
        connection, is_new = self._service.add(asked, **query.model_dump())
        if query.dry_run or not is_new:
            return json_response(connection)
        response = json_response(connection, 201)
        response.headers["Location"] = f"{CONNECTIONS}/{quote(asked.id, safe='')}"
        return response

    @operation("GET", CONNECTIONS, {200: doc.Connections}, query=given.ListQuery)
    def list_connections(self, query: given.ListQuery) -> Response:
        """List connections, oldest first."""
        listing = self._service.connections(**query.model_dump(), pause=pause_if_due)
        return listing_response(listing, "connections")

    @operation("GET", CONNECTION, {200: doc.Connection})
    def show_connection(self, id: str) -> Response:
        """Show a connection, with the terms of its delay bounds."""
        return json_response(self._service.connection(id))

    @operation(
        "PATCH",
        CONNECTION,
        {200: doc.Preview},
        query=given.ChangeQuery,
        body=RequestDocument,
        example={"rate": "600kbit/s"},
        refusals=(409, 507),
    )
    def modify_connection(self, id: str, query: given.ChangeQuery) -> Response:
        """Change a connection, make-before-break.

        Give only the fields that change. A refusal leaves the connection as it was.
        """
        changes = read_body(request)
        before = self._service.request_of(id)
        after = patch_request(before, changes)
        return json_response(self._service.modify(before, after, **query.model_dump()))

    @operation("DELETE", CONNECTION, {204: None}, query=given.VersionQuery, refusals=(409, 507))
    def delete_connection(self, id: str, query: given.VersionQuery) -> Response:
        """Release a connection."""
        self._service.delete(id, if_version=query.if_version)
        return no_content()

    @operation(
        "POST",
        f"{API}/batch",
        {200: doc.BatchResults},
        query=given.BatchQuery,
        body=given.Batch,
        example={"connections": [EXAMPLE_REQUEST], "delete": ["voice-0"], "atomic": False},
        refusals=(409, 507),
        most_bytes=MOST_BYTES,
    )
    def batch(self, query: given.BatchQuery) -> Response:
        """Book, change and release many connections.

        Deletions are made first, and then the requests in order. An `id` that exists is modified.
        If `atomic` and one is refused, it answers 409 with the `results`, and nothing has changed.
        """
        self._service.require_active(query.dry_run)
        if self._batches.locked():
            raise HttpProblem(429, "busy", f"{MOST_BATCHES} batches are already under way")
        with self._batches:
            body = parse_batch(read_text(request, MOST_BYTES))
            answer = run_batch(
                *(self._service, body.connections, body.delete),
                atomic=body.atomic,
                paced=paced,
                **query.model_dump(),
            )
        if answer.refusal:
            return batch_refused(answer.refusal, answer.results)
        return listing_response({"results": answer.results}, "results")

    @operation("GET", f"{API}/export", {200: doc.Export})
    def export(self) -> Response:
        """Export every request, in a form that `qosrestore apply` reads."""
        return listing_response(self._service.export(), "connections")

    @operation(
        "GET", f"{API}/traffic", {200: doc.Traffic}, query=given.TrafficQuery, refusals=(404,)
    )
    def traffic(self, query: given.TrafficQuery) -> Response:
        """Show what the ingress switches last measured."""
        return listing_response({"connections": self._service.traffic(query.id)}, "connections")

    @operation("GET", f"{API}/topology", {200: doc.Topology})
    def topology(self) -> Response:
        """Show switches, links with their bandwidth, and hosts."""
        return listing_response(self._service.topology(), "links")

    @operation("GET", f"{API}/status", {200: doc.Status})
    def status(self) -> Response:
        """Sum up the controller's state."""
        read_only = not self._gate.may_write(request)
        return json_response({**self._service.status(), "read_only": read_only})

    @operation("GET", f"{API}/what-if", {200: WhatIf}, query=given.WhatIfQuery, refusals=(404,))
    def what_if(self, query: given.WhatIfQuery) -> Response:
        """Say what failures would do, at the first instant and after repair.

        Give at least one of `link`, `node` and `risk`. All that are given fail at once.
        """
        failures = [pair for pair in request.args.items(multi=True) if pair[0] in query.repeatable]
        if not failures:
            raise InputError("give at least one of the query parameters link, node and risk")
        answer = self._service.what_if(failures, repair=query.repair, pause=pause_if_due)
        return listing_response(answer, "connections")

    @_on_drain(DRAINED_LINK)
    def drain_link(self, id: str, query: given.DrainWindow) -> Response:
        """Move paths off a link, and keep new ones off it.

        To plan it, give `start` or `end`, in the query or in a body.
        """
        return json_response(self._service.drain("link", id, read_window(request, query)))

    @operation("DELETE", DRAINED_LINK, {204: None}, refusals=(507,))
    def undrain_link(self, id: str) -> Response:
        """Put a drained link back into use, and cancel its planned drains."""
        self._service.undrain("link", id)
        return no_content()

    @_on_drain(DRAINED_NODE)
    def drain_node(self, name: str, query: given.DrainWindow) -> Response:
        """Move paths off a switch, and keep new ones off it.

        To plan it, give `start` or `end`, in the query or in a body.
        """
        return json_response(self._service.drain("node", name, read_window(request, query)))

    @operation("DELETE", DRAINED_NODE, {204: None}, refusals=(507,))
    def undrain_node(self, name: str) -> Response:
        """Put a drained switch back into use, and cancel its planned drains."""
        self._service.undrain("node", name)
        return no_content()

    @operation(
        "PATCH",
        LINK,
        {200: doc.ChangedLink},
        query=given.DryRunQuery,
        body=given.LinkChanges,
        example={"capacity": "10Mbit/s"},
        refusals=(409, 507),
    )
    def change_link(self, id: str, query: given.DryRunQuery) -> Response:
        """Change a link's capacity, delay, MTU or risks.

        Connections that no longer fit are `moved`, make-before-break. The change is made even if
        some are `broken`, so try it with `dry_run` first.
        """
        changes = parse_link_changes(read_body(request))
        return json_response(self._service.change_link(id, changes, dry_run=query.dry_run))

    @operation("DELETE", LINK, {204: None}, refusals=(409, 507))
    def forget_link(self, id: str) -> Response:
        """Forget a link that is gone.

        A 409 lists under `needed_by` the connections that still need it.
        """
        self._service.forget_link(id)
        return no_content()

    @operation("DELETE", f"{API}/nodes/{{name}}", {204: None}, refusals=(409, 507))
    def forget_node(self, name: str) -> Response:
        """Forget a switch that is gone.

        A 409 lists under `needed_by` the connections that still need it.
        """
        self._service.forget_node(name)
        return no_content()

    @operation(
        "POST", f"{API}/reload", {200: doc.Reloaded}, query=given.DryRunQuery, refusals=(409, 507)
    )
    def reload(self, query: given.DryRunQuery) -> Response:
        """Read the topology file again.

        A bad file gives 422, and changes nothing.
        """
        return json_response(self._service.reload(dry_run=query.dry_run))

    @operation(
        "POST",
        f"{API}/optimise",
        {200: doc.Optimised},
        query=given.OptimiseQuery,
        refusals=(409, 507),
    )
    def optimise(self, query: given.OptimiseQuery) -> Response:
        """Re-route idle shared backups, and service paths if asked, where that frees capacity."""
        return json_response(self._service.optimise(query.service_paths))

    @operation("POST", f"{API}/audit", {200: doc.Audit}, query=given.AuditQuery)
    def audit(self, query: given.AuditQuery) -> Response:
        """Compare every switch with what it should hold, and repair it."""
        return json_response(self._service.audit(delete_unknown=query.delete_unknown))

    @operation("GET", f"{API}/events", {200: EVENT_STREAM_TYPE}, query=given.EventsQuery)
    def events(self, query: given.EventsQuery) -> Response:
        """Follow what happens, as server-sent events.

        Send `Last-Event-ID` to resume. An event of type `gap` says that some were missed.
        """
        return self._events.stream(request, query.history)

    @operation("GET", "/metrics", {200: METRICS_TYPE})
    def metrics(self) -> Response:
        """Report metrics to Prometheus."""
        return self._metrics.response()

    @operation("GET", "/healthz", {200: doc.Health}, refusals=(503,), public=True)
    def health(self) -> Response:
        """Show that the controller's loop answers."""
        return json_response({"status": "ok", "ready": self._service.is_ready()})
