"""A plan, ready for JSON."""

from typing import Any

from ryu_qosrestore.formats.export import EXPORT_VERSION
from ryu_qosrestore.formats.plan_mark import mark_document
from ryu_qosrestore.formats.request import request_body
from ryu_qosrestore.formats.results import decision_document, standing_document
from ryu_qosrestore.model.standing import Standing, State
from ryu_qosrestore.planning.loads import Loads
from ryu_qosrestore.planning.plan.modules import Purchase
from ryu_qosrestore.planning.plan.planner import Plan
from ryu_qosrestore.planning.plan.upgrades import Upgrade

Document = dict[str, Any]


def plan_document(plan: Plan) -> Document:
    """What `route` reports, and more."""
    network, loads, arrival = plan.network, Loads(plan.bookings), plan.arrival_order
    results = []
    for request, decision in zip(plan.requests, plan.decisions, strict=True):
        results.append(result := decision_document(network, request, decision))
        if decision.found:
            state: State = "unprotected" if result["exposed"] else "protected"
            if not request.window.seen_at(plan.settings.now).has_begun:
                state = "scheduled"
            pairs = [found.pair for found in decision.found]
            standing = Standing(state, [*pairs], result["exposed"], None, None, None)
            result |= standing_document(network, decision, standing)
    admitted = len(plan.placed)
    document = {
        "results": results,
        "router": plan.settings.admission.router,
        "costs": plan.settings.admission.costs,
        "admitted": admitted,
        "rejected": len(results) - admitted,
        "reserved_bps": plan.reserved_bps,
        "lower_bound_bps": plan.lower_bound_bps,
        "gap": plan.gap,
        "savings": {
            "dedicated_bps": plan.dedicated_bps,
            "dedicated_admitted": None if plan.dedicated_bps is None else admitted,
            "arrival_order_bps": arrival and arrival.reserved_bps,
            "arrival_order_admitted": arrival and len(arrival.pairs),
        },
        "as_controller": bool(network.overhead.label_bytes),
        "seed": plan.settings.seed,
        "ended": plan.ending,
        "seconds": round(plan.seconds, 3),
        "bandwidth": loads.bandwidth(),
        "worst_failure": loads.worst_failure(),
        "links": loads.links(),
        "upgrades": [_upgrade(plan, upgrade) for upgrade in plan.upgrades],
    }
    if plan.purchases is not None:
        links = [_purchase(plan, *each) for each in enumerate(plan.purchases)]
        document["dimensioning"] = {
            "cost": round(sum(link["cost"] for link in links), 6),
            "capacity_bps": sum(link["capacity_bps"] for link in links),
            "links": links,
        }
    return document


def requests_document(plan: Plan) -> Document:
    """The admitted requests with their paths, in the form of an export."""
    connections = [*map(request_body, plan.placed)]
    return {"version": EXPORT_VERSION, "connections": connections, **mark_document(plan.network)}


def _purchase(plan: Plan, link: int, purchase: Purchase) -> Document:
    return {
        "id": plan.network.links[link].id,
        "capacity_bps": purchase.capacity_bps,
        "modules": [{"capacity_bps": bps, "count": count} for bps, count in purchase.modules],
        "cost": round(purchase.cost, 6),
    }


def _upgrade(plan: Plan, upgrade: Upgrade) -> Document:
    links = [_purchase(plan, *each) for each in upgrade.purchases.items()]
    present_bps = sum(plan.network.links[link].capacity_bps for link in upgrade.purchases)
    requests = [plan.requests[number] for number in sorted(upgrade.admits)]
    return {
        "links": [link["id"] for link in links],
        "capacities": links,
        "add_bps": sum(link["capacity_bps"] for link in links) - present_bps,
        "cost": round(sum(link["cost"] for link in links), 6),
        "admits": len(requests),
        "admitted_bps": sum(request.rate_bps for request in requests),
        "ids": [request.id for request in requests],
    }
