"""Changes of a request that its connection's present paths already meet, so that nothing moves."""

from dataclasses import replace

from ryu_qosrestore.control.connection import Leg, Plan
from ryu_qosrestore.control.jobs import Job
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.shortfall import is_complete, strays
from ryu_qosrestore.model.constraints import terms_of
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import make_path
from ryu_qosrestore.model.service import on_links


def is_unchanged(plan: Plan, wanted: Plan, registry: Registry) -> bool:
    """To ask again for named paths that it has left is a change, if their links can be used."""
    if plan.asked != wanted.asked:
        return False
    network, request = registry.topology.network, plan.request
    if not any(strays(leg, network) for leg in plan.routed):
        return True
    named = map(network.link_index.get, (*request.service_path, *request.backup_path))
    return not _unusable(plan, registry).isdisjoint(named)


def changed_in_place(job: Job, registry: Registry) -> Plan | None:
    """The plan for a new description, or for naming the paths that it has or ceasing to."""
    plan, wanted = registry.plan_of(job.connection), job.wanted
    if not (wanted and job.before and job.is_users):
        return None
    if plan.asked == wanted.asked and not is_unchanged(plan, wanted, registry):
        return None
    new, network = wanted.request, registry.topology.network
    if (terms_of(plan.asked), terms_of(plan.request)) != (terms_of(wanted.asked), terms_of(new)):
        return None
    changed = replace(plan, asked=wanted.asked, request=new, macs=wanted.macs)
    if (plan.request.service_path, plan.request.backup_path) == (new.service_path, new.backup_path):
        return changed
    directions = zip(plan.routed, on_links(new).directions(), strict=True)
    legs = tuple(replace(leg, request=one_way) for leg, one_way in directions)
    unusable = _unusable(plan, registry)
    if plan.expiry or not all(_can_stay(leg, registry, unusable) for leg in legs):
        return None
    if new.has_named_paths and not new.router and any(_has_excess_rate(x, network) for x in legs):
        return None
    return changed.scheduled_on(legs) if plan.booked else changed.with_legs(*legs)


def _unusable(plan: Plan, registry: Registry) -> frozenset[int]:
    return registry.outages(frozenset()).during(plan.span.window)


def _can_stay(leg: Leg, registry: Registry, unusable: frozenset[int]) -> bool:
    topology = registry.topology
    is_harmed = leg.home or leg.late or leg.crosses(unusable) or not is_complete(leg, topology)
    return not (is_harmed or strays(leg, topology.network))


def _has_excess_rate(leg: Leg, network: Network) -> bool:
    """As `effective` books it. A plan counts on the least rate, unless HTB needs more."""
    for lsp in leg.lsps():
        least = make_path(network, leg.request.labelled(lsp.path.framing), lsp.path.arcs)
        if least and least.rate_bps < lsp.path.rate_bps and not lsp.path.classes:
            return True
    return False
