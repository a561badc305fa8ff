"""The model's sums, from the API's documents alone. It shares no code with ledger or routers."""

from collections import Counter, defaultdict
from math import ceil, inf
from typing import NamedTuple

LABEL_BYTES = 4
LARGEST_HEADER_BYTES = 18


class Route(NamedTuple):
    nodes: list
    links: list
    rate_bps: int

    @property
    def arcs(self):
        return list(zip(self.links, self.nodes, strict=False))  # a link, and who sends on it

    @property
    def mirrored(self):
        return Route(self.nodes[::-1], self.links[::-1], self.rate_bps)

    @property
    def way_back(self):
        """Where switch-only 1+1 sends its spare copies."""
        return list(zip(self.links[1:], self.nodes[2:], strict=True))


class Direction(NamedTuple):
    connection: dict
    is_reverse: bool
    service: Route | None
    backup: Route | None
    booked: bool  # the backup
    local: bool
    late: bool = False
    span: tuple = (-inf, inf, inf)  # when it gets its paths, loses them, and loses its backup

    @property
    def shared(self):
        return self.connection["protection"] != "dedicated"

    @property
    def ends(self):
        ends = (self.connection["source"], self.connection["target"])
        return ends[::-1] if self.is_reverse else ends

    @property
    def name(self):
        return f"{self.connection['id']} from {self.ends[0]}"


class Sums:
    def __init__(self, links, protect):
        """`links` are the topology document's."""
        self.links = {link["id"]: link for link in links}
        self._protect = protect
        self.leaving = defaultdict(list)
        for link in links:
            self.leaving[link["a"]].append((link["id"], link["b"]))
            self.leaving[link["b"]].append((link["id"], link["a"]))

    def risks(self, route):
        risks = {("link", link) for link in route.links}
        risks.update(("risk", risk) for link in route.links for risk in self.links[link]["risks"])
        if self._protect == "nodes":
            risks.update(("node", node) for node in route.nodes[1:-1])
        return risks

    def links_of(self, risk):
        kind, name = risk
        if kind == "node":
            return [link for link, _ in self.leaving[name]]
        if kind == "risk":
            return [link["id"] for link in self.links.values() if name in link["risks"]]
        return [name]

    def exposed(self, one):
        risks = self.risks(one.service)
        return risks & self.risks(one.backup) if one.backup else risks

    def allowed(self, request):
        """The links that a request does not avoid."""
        avoid = request.get("avoid", {})
        named = (
            (kind, name) for kind in ("node", "link", "risk") for name in avoid.get(kind + "s", ())
        )
        return self.links.keys() - {link for risk in named for link in self.links_of(risk)}

    def forced(self, source, target, usable):
        """The risks that all routes have."""
        routes = (Route(*path, 0) for path in self.paths(source, target, usable))
        return set.intersection(*[self.risks(route) for route in routes] or [set()])

    def loads(self, directions):
        """What each arc always carries, and what each risk adds to that."""
        steady, extra = Counter(), defaultdict(Counter)
        for one in directions:
            if one.service:
                steady.update(dict.fromkeys(one.service.arcs, one.service.rate_bps))
            if one.backup and not one.shared:
                steady.update(dict.fromkeys(one.backup.arcs, one.backup.rate_bps))
                if one.local:
                    steady.update(dict.fromkeys(one.service.way_back, one.service.rate_bps))
            elif one.backup and one.booked:
                risks = self.risks(one.service) - self.risks(one.backup)
                for arc in one.backup.arcs:
                    own = one.service.rate_bps if arc in one.service.arcs else 0
                    extra[arc].update(dict.fromkeys(risks, max(0, one.backup.rate_bps - own)))
        return steady, extra

    def most_loads(self, alternatives):
        """Each arc's worst load, if each direction may be on either of two sets of routes."""
        base, added = Counter(), defaultdict(Counter)
        for either in alternatives:
            loads = [self.loads([one]) for one in either]
            for arc in {arc for steady, extra in loads for arc in (*steady, *extra)}:
                base[arc] += (always := max(steady[arc] for steady, _ in loads))
                for risk in {risk for _, extra in loads for risk in extra[arc]}:
                    added[arc][risk] += max(s[arc] + e[arc][risk] for s, e in loads) - always
        return Counter({arc: base[arc] + max([0, *added[arc].values()]) for arc in base})

    def least_rate(self, request, links):
        """For a request with no peak, once labelled. None if no rate meets its bound."""
        growth = 1 + LABEL_BYTES / request["min_packet_bytes"]
        slack_s = request["max_delay_ms"] / 1000
        for link in map(self.links.get, links):
            frame_bits = 8 * (link["mtu"] + LARGEST_HEADER_BYTES + LABEL_BYTES)
            slack_s -= frame_bits / link["capacity_bps"] + link["delay_ms"] / 1000
        octets = ceil(request["burst_bytes"] * growth)
        octets += len(links) * (request["max_packet_bytes"] + LABEL_BYTES)
        return max(request["rate_bps"] * growth, 8 * octets / slack_s) if slack_s > 0 else None

    def routes(self, request, source, target, usable):
        """Every loop-free route that can meet the bound."""
        for nodes, links in self.paths(source, target, usable):
            if rate := self.least_rate(request, links):
                yield Route(nodes, links, ceil(rate))

    def paths(self, source, target, usable):
        unfinished = [([source], [])]
        while unfinished:
            nodes, links = unfinished.pop()
            if nodes[-1] != target:
                for link, far in self.leaving[nodes[-1]]:
                    if link in usable and far not in nodes:
                        unfinished.append(([*nodes, far], [*links, link]))
            else:
                yield nodes, links
