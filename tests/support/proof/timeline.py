"""What must hold of the calendar, by the times in the API's documents alone."""

import re
from datetime import datetime
from math import inf

from tests.support import packets
from tests.support.proof.arithmetic import Route

EARLY_S = 5  # a step back of the clock does not stop what is this near its start
_GIVES_UP = re.compile(r"it gives up its (paths|backup) to .* at (\S+Z)")


def seconds(text, otherwise=None):
    return datetime.fromisoformat(text).timestamp() if text else otherwise


def window_of(document):
    """Of a request or a drain."""
    return seconds(document.get("start"), -inf), seconds(document.get("end"), inf)


def span_of(connection):
    """From when it holds its paths, until when, and until when its backups."""
    start, end = window_of(connection["request"])
    told = dict(m.groups() for m in map(_GIVES_UP.match, connection["warnings"]) if m)
    paths_end, backups_end = (seconds(told.get(what), inf) for what in ("paths", "backup"))
    return start if connection["state"] == "scheduled" else -inf, min(end, paths_end), backups_end


def held_at(directions, instant):
    for one in directions:
        start, end, backups_end = one.span
        if start <= instant < end:
            yield one if instant < backups_end else one._replace(backup=None)
            if instant >= backups_end and one.backup and one.local and not one.shared:
                nodes, links, rate_bps = one.service  # the books do not end its spare copies
                yield one._replace(service=Route(nodes[:0:-1], links[:0:-1], rate_bps), backup=None)


def instants(directions, start, end):
    """Those of a window at which a load can be greatest."""
    return sorted({start, *(one.span[0] for one in directions if start < one.span[0] < end)})


def overbooked(view, directions, instant):
    steady, extra = view.sums.loads(held_at(directions, instant))
    worst = {arc: steady[arc] + max(extra[arc].values(), default=0) for arc in {*steady, *extra}}
    return {arc for arc, load in worst.items() if load > view.bookable(arc[0])}


def drained_during(view, start, end):
    """One with no end outlasts every drain, so only those in force at its start count."""
    drained = set()
    for kind, key in (("link", "id"), ("node", "name")):
        for each in view.topology[f"{kind}s"]:
            windows = [window_of(drain) for drain in each["planned_drains"]]
            overlap = (a < end and start < b and (end < inf or a <= start) for a, b in windows)
            if any(overlap) or (kind, each[key]) in view.registry.drains:
                drained.update(view.sums.links_of((kind, each[key])))
    return drained


def check_none_outstays(view):
    for name, shown in view.connections.items():
        assert view.harness.wall < min(span_of(shown)[1:]), f"{name} has outstayed its time"


def check_calendar(view, may_be_early=False):
    _check_every_instant(view)
    check_none_outstays(view)
    wall = view.harness.wall
    for name, shown in view.connections.items():
        start, end, backups_end = span_of(shown)
        lacks_labels = shown["degraded"] and view.harness.settings.labels_per_switch < 100
        assert start == -inf or wall < start or lacks_labels, f"{name} has not started"
        is_early = window_of(shown["request"])[0] > wall + EARLY_S * may_be_early
        assert start > -inf or not is_early, f"{name} has started early"
        expires = (end, backups_end) != (window_of(shown["request"])[1], inf)
        assert shown["degraded"] or not expires, f"{name} hides that it will lose a path"
        assert shown["degraded"] or not shown["preempted_by"], f"{name} blames another for nothing"
    for one in view.bookings:
        assert not takes_its_packets(view, one), f"{one.name} sends before its start"
        if not one.connection["degraded"]:
            _check_booking(view, one)


def takes_its_packets(view, one):
    """Whether they get a label that no running connection has. A wider match may have them."""
    running = {
        (view.registry.topology.network.links[lsp.path.links[0]].id, lsp.ids[1])
        for connection in view.registry.connections.values()
        for leg in connection.plan.legs
        for lsp in leg.lsps()
    }
    for hop in view.trace(one)[0].hops[:1]:
        fields = packets.header_fields(hop.frame)
        labels = {(hop.link, fields.get("mpls_label")), (hop.link, fields["vlan_vid"] & 0xFFF)}
        return packets.is_labelled(hop.frame) and not labels & running
    return False


def _check_every_instant(view):
    every = view.directions + view.bookings
    for instant in instants(every, -inf, inf)[1:]:
        arcs = overbooked(view, every, instant)
        assert not arcs, f"{arcs} will be overbooked in {instant - view.harness.wall:.1f} s"


def _check_booking(view, one):
    sums, request = view.sums, one.connection["request"]
    assert one.service, f"{one.name} is booked on nothing"
    up = {name for name, link in sums.links.items() if link["up"]}
    usable = (up & sums.allowed(request)) - drained_during(view, *window_of(request))
    for route in filter(None, (one.service, one.backup)):
        assert usable.issuperset(route.links), f"{one.name} is booked over {route.links}"
        view.check_route(one._replace(late=False), route)
    accepted = sums.exposed(one) if request["protection"] == "none" else set()
    if request["protection"] == "partial":
        accepted = sums.forced(*one.ends, sums.allowed(request))
    assert sums.exposed(one) <= accepted, f"{one.name} is booked with too little protection"
