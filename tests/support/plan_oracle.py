"""The best plan of a small case by brute force, and the linear relaxation by an LP solver.

Like `oracle`, on which it builds, it shares no arithmetic with the product.
"""

from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import product
from math import inf, prod

import highspy
import numpy as np

from ryu_qosrestore.model.paths import Pair, Path
from ryu_qosrestore.model.request import Avoid
from tests.support import oracle

START = datetime(2040, 1, 1, tzinfo=UTC)


def random_case(dice, most_nodes=6, most_requests=4):
    """With every option that a request has."""
    network, requests = oracle.random_network(dice, most_nodes), []
    has_priorities, is_timed = dice.random() < 0.4, dice.random() < 0.3
    for number in range(dice.randint(2, most_requests)):
        request = oracle.random_request(dice, network)
        options = {"id": f"r{number}"}
        options["protection"] = dice.choice([*["shared"] * 5, "dedicated", "partial", "none"])
        if dice.random() < 0.2:
            options |= {"bidirectional": True, "co_routed": True}
        if dice.random() < 0.15:
            options["avoid"] = Avoid(links=(dice.choice(network.links).id,))
        if dice.random() < 0.1 and (paths := oracle.simple_paths(network, request)):
            options["service_path"] = [network.links[arc >> 1].id for arc in dice.choice(paths)]
        if has_priorities:
            options["priority"] = dice.choice([None, 0, 3])
        if is_timed and dice.random() < 0.8:
            options["start"] = START + timedelta(hours=dice.randrange(3))
            options["end"] = options["start"] + timedelta(hours=dice.randint(1, 2))
        requests.append(replace(request, **options))
    return network, requests


def choices(network, request, most_hops=inf):
    """Each way to place the request: a pair for each direction, on the same links."""
    avoided = {network.link_index[name] for name in (request.avoid or Avoid()).links}
    every = oracle.simple_paths(network, request, avoided, most_hops)
    risks = {arcs: oracle.risks_of(network, arcs) for arcs in every}
    forced = frozenset.intersection(*risks.values()) if every else frozenset()
    paths = [Path(a, rate, 0.0) for a in every if (rate := oracle.rate_of(network, request, a))]
    named = [network.link_index[name] for name in request.service_path]
    services = [path for path in paths if not named or path.links == named]
    shared, may_share = request.shares_backup, forced if request.protection == "partial" else set()
    if request.protection == "none" or (request.protection == "partial" and len(every) == 1):
        pairs = [Pair(service, None, shared) for service in services]
    else:
        pairs = [
            Pair(service, backup, shared)
            for service, backup in product(services, paths)
            if service != backup and risks[service.arcs] & risks[backup.arcs] <= may_share
        ]
    return [(pair, pair.mirrored()) if request.bidirectional else (pair,) for pair in pairs]


def reserved(network, placed):
    """By arc, for (request, pairs)."""
    most = Counter()
    for instant in {request.window.start for request, _ in placed}:
        then = [p for r, pairs in placed if r.window.start <= instant < r.window.end for p in pairs]
        steady, diverted = oracle.loads(network, then)
        for extra in (Counter(), *diverted.values()):
            most |= steady + extra
    return most


def fits(network, by_arc):
    return all(bps <= network.links[arc >> 1].capacity_bps for arc, bps in by_arc.items())


def counts(requests):
    """Minus the number of each priority, so that less is better."""
    return tuple(-sum(request.seniority == rank for request in requests) for rank in range(9))


def least_by_counts(network, requests, most_plans=200_000):
    """The least that is reserved for each number admitted, or None for too large a case."""
    each = [choices(network, request) for request in requests]
    if prod(len(ways) + 1 for ways in each) > most_plans:
        return None
    least = {}

    def extend(placed, number):
        by_arc = reserved(network, placed)
        if not fits(network, by_arc):
            return
        key = counts([request for request, _ in placed])
        least[key] = min(least.get(key, inf), sum(by_arc.values()))
        for later in range(number, len(requests)):
            for pairs in each[later]:
                extend([*placed, (requests[later], pairs)], later + 1)

    extend([], 0)
    return least


def linear_relaxation(network, requests, most_hops=inf):
    """With all admitted at once. Leaving out long paths can only raise it."""
    model, arcs = highspy.Highs(), len(network.tail)
    model.silent()
    model.setOptionValue("solver", "ipm")
    model.setOptionValue("run_crossover", "off")
    risks = {risk for arc in range(arcs) for risk in oracle.risks_of(network, (arc, arc))}
    rows = {key: row for row, key in enumerate(product(sorted(risks), range(arcs)), arcs)}
    first_request = arcs + len(rows)
    for row in range(first_request + len(requests)):
        model.addRow(*((-inf, 0) if row < first_request else (1, 1)), 0, [], [])

    def add_column(cost, upper, entries):
        model.addCol(cost, 0, upper, len(entries), np.array([*entries]), [*entries.values()])

    for arc in range(arcs):  # what it reserves, and the part of that which backups share
        add_column(1, network.links[arc >> 1].capacity_bps / 1e6, {arc: -1.0})
        add_column(0, inf, {arc: 1.0} | {rows[risk, arc]: -1.0 for risk in risks})
    for number, request in enumerate(requests, first_request):
        for pairs in choices(network, request, most_hops):
            steady, diverted = oracle.loads(network, pairs)
            entries = {number: 1.0} | {arc: bps / 1e6 for arc, bps in steady.items()}
            for risk, loads in diverted.items():
                entries |= {rows[risk, arc]: bps / 1e6 for arc, bps in loads.items()}
            add_column(0, inf, entries)
    model.run()
    is_solved = model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return 1e6 * model.getObjectiveValue() if is_solved else None
