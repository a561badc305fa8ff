"""Requests from traffic: the first packet of a flow in a configured class asks for a connection."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from hashlib import sha256
from ipaddress import ip_network
from pathlib import Path

from ryu_qosrestore.control.connection import Connection, Plan
from ryu_qosrestore.control.controller import Controller
from ryu_qosrestore.control.events import AddRequested, DeleteRequested, Event
from ryu_qosrestore.control.topology.state import Switch
from ryu_qosrestore.dataplane.frames import Frame
from ryu_qosrestore.dataplane.reconciler import Reconciler
from ryu_qosrestore.dataplane.rules.network_rules import bypass_rules
from ryu_qosrestore.engine.token_bucket import TokenBucket
from ryu_qosrestore.formats.documents import load_document
from ryu_qosrestore.formats.request import parse_request
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.match import Match
from ryu_qosrestore.model.request import Request

NOBODY = 0  # the ticket of a request that nobody waits for
REQUESTS_PER_S = 10
BYPASS_S = 5.0  # a flow that got no connection runs as best effort, and asks again after this
MOST_BYPASSES = 1000
MOST_CLASSES = 100
_LONGEST_NAME = 40


def load_classes(path: Path) -> list[Request]:
    """A list of requests with an `id` and a `match`, and without `source` and `target`."""
    document = load_document(path)
    if not isinstance(document, list) or len(document) > MOST_CLASSES:
        raise InputError(f"{path}: expected a list of at most {MOST_CLASSES} classes")
    classes: list[Request] = []
    for number, entry in enumerate(document, 1):
        try:
            classes.append(_parse_class(entry, classes))
        except InputError as error:
            raise InputError(f"{path}: class {number}: {error}") from None
    return classes


def _parse_class(entry: object, earlier: list[Request]) -> Request:
    if not isinstance(entry, Mapping) or not {"source", "target"}.isdisjoint(entry):
        raise InputError("expected a request without source and target")
    request = parse_request({**entry, "source": "ingress", "target": "egress"})
    if request.type != "ip":
        raise InputError("type: a class books IP connections only")
    if request.has_named_paths:
        raise InputError("a class holds between any two switches, so it cannot name paths")
    if request.start or request.end:
        raise InputError("a class books when its packets come, so it cannot have a start or an end")
    if request.match is None or len(request.id) > _LONGEST_NAME:
        raise InputError(f"it needs a match, and an id of at most {_LONGEST_NAME} characters")
    if request.match.in_port or request.match.out_port:
        raise InputError("match: a class holds on every switch, so it cannot name ports")
    for other in earlier:
        if other.match and other.match.overlaps(request.match):
            raise InputError(f"class {other.id!r} already takes some of these packets")
    return request


class TrafficClasses:
    def __init__(
        self,
        classes: list[Request],
        idle_s: float,
        controller: Controller,
        reconciler: Reconciler,
        tell: Callable[[Event], None],
    ) -> None:
        self._classes = classes
        self.matches = [request.match for request in classes if request.match]
        self._idle_s = idle_s
        self._controller = controller
        self._reconciler = reconciler
        self._tell = tell
        self._bucket = TokenBucket(REQUESTS_PER_S, REQUESTS_PER_S)
        self._bypasses: dict[tuple[int, Match], float] = {}  # oldest first

    def first_packet(self, ingress: Switch, frame: Frame, now: float) -> None:
        found = self._flow_of(frame)
        if found is None or (ingress.node.dpid, found[1]) in self._bypasses:
            return
        template, flow = found
        if len(self._bypasses) < MOST_BYPASSES:
            owner = (ingress.node.dpid, flow)
            self._bypasses[owner] = now + BYPASS_S
            self._reconciler.want_at_once(owner, bypass_rules(ingress, flow))
        host = self._controller.hosts.by_mac.get(frame.dst)
        if host is None or host.dpid == ingress.node.dpid or not self._bucket.take(now):
            return
        ends = ingress.node.name, self._controller.topology.switches[host.dpid].node.name
        if template.avoid and not set(ends).isdisjoint(template.avoid.nodes):
            return  # no path could keep to that
        digest = sha256(repr((ingress.node.dpid, flow)).encode()).hexdigest()[:10]
        request = replace(
            template,
            id=f"{template.id}-{digest}",
            source=ends[0],
            target=ends[1],
            match=flow,
        )
        self._tell(AddRequested(NOBODY, Plan(request, request), origin="traffic"))

    def release_if_idle(self, connection: Connection, quiet_s: float) -> None:
        is_idle = connection.origin == "traffic" and quiet_s >= self._idle_s
        if is_idle and self._controller.is_active:
            self._tell(DeleteRequested(NOBODY, connection.id))

    def tick(self, now: float) -> None:
        while self._bypasses and self._bypasses[owner := next(iter(self._bypasses))] <= now:
            del self._bypasses[owner]
            self._reconciler.want_at_once(owner, ())

    def _flow_of(self, frame: Frame) -> tuple[Request, Match] | None:
        if frame.src_ip is None or frame.dst_ip is None:
            return None
        src_port, dst_port = frame.ports or (None, None)
        packet = Match(
            vlan=frame.vlan,
            src_ip=ip_network(frame.src_ip),
            dst_ip=ip_network(frame.dst_ip),
            protocol=frame.protocol,
            src_port=src_port,
            dst_port=dst_port,
            dscp=frame.dscp,
        )
        for template, match in zip(self._classes, self.matches, strict=True):
            lacks_ports = frame.ports is None and (match.src_port, match.dst_port) != (None, None)
            if match.overlaps(packet) and not lacks_ports:
                return template, replace(packet, dscp=match.dscp)
        return None
