"""Brute force under `avoid`, `co_routed`, named paths, `partial` and `none`, and seeded problems.

Like `oracle`, it works from names and from the list of booked pairs, and calls no router's code.
"""

import itertools
import random
from dataclasses import replace
from math import inf

from ryu_qosrestore.model.network import Link, Network, Node
from ryu_qosrestore.model.request import Avoid
from tests.routing.problems import problems_on
from tests.support import oracle
from tests.support.oracle import risks_of


def back(arcs):
    return tuple(arc ^ 1 for arc in reversed(arcs))


def ids_of(network, arcs):
    return tuple(network.links[arc >> 1].id for arc in arcs)


def allowed_routes(problem):
    """Each service path and backup (or None) that the request allows, whatever room and delay."""
    network, request = problem.ledger.network, problem.request
    avoid = request.avoid or Avoid()
    barred = problem.avoid | {
        number
        for number, link in enumerate(network.links)
        if link.id in avoid.links
        or {link.a, link.b} & {*avoid.nodes}
        or {*link.risks} & {*avoid.risks}
    }
    risks = {p: risks_of(network, p) for p in oracle.simple_paths(network, request, barred)}
    services = [p for p in risks if request.service_path in ((), ids_of(network, p))]
    backups = [p for p in risks if request.backup_path in ((), ids_of(network, p))]
    is_partial = request.protection == "partial"
    if request.protection == "none" or (is_partial and len(risks) == 1):
        return [] if request.backup_path else [(service, None) for service in services]
    forced = frozenset.intersection(*risks.values()) if is_partial and risks else frozenset()
    return [(s, b) for s in services for b in backups if risks[s] & risks[b] == forced]


def route_costs(problem, pairs):
    """The cost of each allowed route that fits: of both directions, if it is co-routed."""
    network, request = problem.ledger.network, problem.request
    market = oracle.Market(network, pairs, request, problem.costs(problem.ledger))
    rates = {path: rate for path, rate, _ in market.paths}
    risks = {path: its_risks for path, _, its_risks in market.paths}

    def one_way(service, backup, service_bps, backup_bps, callers):
        cost = 0.0
        for arc in {*service, *backup}:
            own, other = service_bps * (arc in service), backup_bps * (arc in backup)
            new, reused = own + other, 0
            if request.protection != "dedicated":
                more = max(0, other - own)
                rivals = [market.diverted[risk][arc] for risk in callers & market.diverted.keys()]
                growth = max(0, max(rivals, default=0) + more - market.held[arc])
                new, reused = own + growth, more - growth
            if new > market.room[arc]:
                return inf
            cost += market.fresh[arc] * new + market.reused[arc] * reused
        return cost

    costs = {}
    for service, backup in allowed_routes(problem):
        if service in rates and (backup is None or backup in rates):
            terms = rates[service], rates.get(backup, 0), risks[service] - risks.get(backup, set())
            cost = one_way(service, backup or (), *terms)
            if request.bidirectional:
                cost += one_way(back(service), back(backup or ()), *terms)
            if cost < inf:
                costs[service, backup] = cost
    return costs


def route_of(decision):
    """The forward arcs, once it is clear that a way back mirrors them."""
    routes = [(f.pair.service.arcs, f.pair.backup and f.pair.backup.arcs) for f in decision.found]
    service, backup = routes[0]
    assert routes[1:] in ([], [(back(service), backup and back(backup))])
    return service, backup


def bridged_network(rng, **size):
    """`oracle.random_network`, with stubs, and rings that hang on a bridge or on one switch."""
    core = oracle.random_network(rng, **{"most_nodes": 6} | size)
    names, links = [node.name for node in core.nodes], list(core.links)
    for _ in range(rng.randint(1, 2)):
        new = [f"n{len(names) + i}" for i in range(rng.choice([1, 1, 2, 3]))]
        chain = [rng.choice(names), *new]
        chain += [rng.choice(chain[:-1])] if rng.random() < 0.15 or len(new) > 1 else []
        for a, b in itertools.pairwise(chain):
            risks = ("duct",) if rng.random() < 0.15 else ()
            capacity = rng.choice([2_500_000, 9_000_000, 20_000_000])
            links.append(Link(f"l{len(links)}", a, b, capacity, rng.uniform(0, 0.003), risks=risks))
        names += new
    nodes = [Node(name, dpid) for dpid, name in enumerate(names, 1)]
    return Network(nodes, links, protect=core.protect)


def constrained_request(rng, network):
    request = oracle.random_request(rng, network)
    protection = rng.choice(["partial", "partial", "partial", "none", "shared", "dedicated"])
    changes = {"protection": protection}
    if rng.random() < 0.35:
        changes |= {"bidirectional": True, "co_routed": True}
    if rng.random() < 0.3:
        names = {
            "nodes": [n for n in network.node_index if n not in (request.source, request.target)],
            "links": [*network.link_index],
            "risks": [*network.shared_risk_index],
        }
        kinds = rng.sample([kind for kind in names if names[kind]], rng.choice([1, 1, 2]))
        changes["avoid"] = Avoid(**{kind: [rng.choice(names[kind])] for kind in kinds})
    if rng.random() < 0.3:
        paths = oracle.simple_paths(network, replace(request, max_packet_bytes=84))
        keys = ["service_path"] if protection == "none" else ["service_path", "backup_path"]
        for key in rng.sample(keys, rng.choice([1, 1, len(keys)])):
            changes[key] = ids_of(network, rng.choice(paths))
    return replace(request, **changes)


def constrained_problems(seed, count, **size):
    """The pairs that are booked beside them load the two directions unequally."""
    rng = random.Random(seed)
    return problems_on(
        bridged_network(rng, **size), rng, constrained_request, count, [0, 20, 40, 80]
    )


def options_of(problem, decision):
    """What a case has tried, for counting."""
    request = problem.request
    options = {
        key
        for key in ("avoid", "co_routed", "service_path", "backup_path")
        if getattr(request, key)
    }
    options.add(request.protection)
    for pair in (found.pair for found in decision.found if found.pair.backup):
        if {*pair.service.arcs} & {*pair.backup.arcs}:
            options.add(
                "stub" if pair.backup.rate_bps <= pair.service.rate_bps else "topped-up stub"
            )
    return {(option, bool(decision.found)) for option in options}
