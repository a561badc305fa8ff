"""By brute force: no path is left for one that is down, nor a backup for one without.

The bandwidth of those that it outranks counts as free, since its repair may pre-empt them.
"""

from math import inf

from tests.support.proof import timeline

SHORTEST_USE_S = 10  # a repair takes bandwidth that is booked for later, if it is free this long


def outranks(priority, other):
    return None not in (priority, other) and priority < other


def check_no_expiry_is_needless(view):
    """Were it to keep all its paths to its end, one of their arcs would be overbooked."""
    every = view.directions + view.bookings
    for name, shown in view.connections.items():
        start, *ends = timeline.span_of(shown)
        end = timeline.window_of(shown["request"])[1]
        if min(ends) < end:
            own = [o._replace(span=(start, end, inf)) for o in every if o.connection is shown]
            kept = own + [other for other in every if other.connection is not shown]
            arcs = {arc for load in view.sums.loads(own) for arc in load}
            instants = timeline.instants(kept, start, end)
            assert any(arcs & timeline.overbooked(view, kept, at) for at in instants), (
                f"{name} could keep its paths"
            )


def check_nothing_more_fits(view):
    sums, every = view.sums, view.directions + view.bookings
    legs = {name: plan.routed for name, plan in view.plans.items()}
    has_claims = any(any(link["claimed_bps"]) for link in sums.links.values())
    if view.bookings:  # the links show only what is claimed now
        has_claims = any(leg.home for each in legs.values() for leg in each)
    for one in every:
        request = one.connection["request"]
        if one.backup or (one.service and request["protection"] == "none"):
            continue
        if has_claims and not legs[request["id"]][one.is_reverse].home:  # it may not borrow
            continue
        start, end = timeline.window_of(request)
        if one.connection["state"] == "scheduled":
            drained = timeline.drained_during(view, start, end)
        else:
            start, end = view.harness.wall, min(end, view.harness.wall + SHORTEST_USE_S)
            drained = {name for name, link in sums.links.items() if link["drained"]}
        priority = request.get("priority")
        firm = [o for o in every if not outranks(priority, o.connection["request"].get("priority"))]
        loads = [
            sums.loads(timeline.held_at(firm, at)) for at in timeline.instants(firm, start, end)
        ]
        usable = {name for name, link in sums.links.items() if link["up"]} - drained
        if one.connection["state"] == "scheduled" and one.service:
            one = one if usable.issuperset(one.service.links) else one._replace(service=None)
        _check_has_no_route(view, one, usable & sums.allowed(request), loads)


def _check_has_no_route(view, one, allowed, loads):
    def fits(route, risks):
        for steady, extra in loads:
            for arc in route.arcs:
                added = extra[arc]
                others = (added[risk] for risk in risks) if risks else added.values()
                if steady[arc] + max(others, default=0) + route.rate_bps >= view.bookable(arc[0]):
                    return False
        return True

    sums, request, forced = view.sums, one.connection["request"], set()
    risks = sums.risks(one.service) if one.service else set()
    if one.service and request["protection"] == "partial":
        forced = sums.forced(*one.ends, allowed)
    for route in sums.routes(request, *one.ends, allowed):
        if risks & sums.risks(route) <= forced and not (risks and risks <= forced):
            ways = (route, route.mirrored) if request.get("co_routed") else (route,)
            would_do = all(fits(way, risks - forced if one.shared else ()) for way in ways)
            assert not would_do, f"{one.name} could have {route.links}"
