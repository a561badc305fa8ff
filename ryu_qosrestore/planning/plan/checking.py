"""Books a finished plan afresh, as any admission is booked: only what passes `find_fault`."""

from dataclasses import replace
from functools import partial

from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.planning.deployment import Deployment, on_paths
from ryu_qosrestore.planning.plan.placement import Placement
from ryu_qosrestore.routing.costs import search_cost, unit
from ryu_qosrestore.routing.decision import decide
from ryu_qosrestore.routing.protocol import Found, Problem


def checked(placement: Placement, requests: list[Request]) -> Deployment:
    """For a network with no controller's overhead. `requests` are as they were asked for."""
    network, admission = placement.network, replace(placement.admission, costs="unit", clock=None)
    bookings, named, decisions = Bookings(network), [], {}
    for number, held in sorted(placement.layout.items()):
        request, pair = placement.requests[number], held.pairs[0]
        named.append(on_paths(network, requests[number], pair))
        decisions[request.id] = admission.admit(
            bookings,
            request.id,
            request,
            explain=False,
            preempt=False,
            now=placement.now,
            search=partial(decide, router=partial(_answering, pair)),
        )
    return Deployment(named, decisions, bookings)


def _answering(pair: Pair, search: Problem) -> Found:
    return Found(pair, search_cost(search, unit(search.ledger), pair), False)
