"""By brute force: no path is left for one that is down, nor a backup for one without."""


def check_nothing_more_fits(view):
    sums = view.sums
    usable = {name for name, link in sums.links.items() if link["up"] > link["drained"]}
    steady, extra = sums.loads(view.directions)
    has_claims = any(any(link["claimed_bps"]) for link in sums.links.values())

    def fits(route, risks):
        for arc in route.arcs:
            added = extra[arc]
            others = (added[risk] for risk in risks) if risks else added.values()
            if steady[arc] + max(others, default=0) + route.rate_bps >= view.bookable(arc[0]):
                return False
        return True

    for one in view.directions:
        request = one.connection["request"]
        leg = view.registry.connections[request["id"]].plan.legs[one.is_reverse]
        if one.backup or (one.service and request["protection"] == "none"):
            continue
        if has_claims and not leg.home:  # it may not borrow
            continue
        allowed, forced = usable & sums.allowed(request), set()
        risks = sums.risks(one.service) if one.service else set()
        if one.service and request["protection"] == "partial":
            forced = sums.forced(*one.ends, allowed)
        for route in sums.routes(request, *one.ends, allowed):
            if risks & sums.risks(route) <= forced and not (risks and risks <= forced):
                ways = (route, route.mirrored) if request.get("co_routed") else (route,)
                would_do = all(fits(way, risks - forced if one.shared else ()) for way in ways)
                assert not would_do, f"{one.name} could have {route.links}"
