"""The controller's state as documents for JSON."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from ryu_qosrestore.control.connection import Leg, Plan, Status
from ryu_qosrestore.control.controller import Controller
from ryu_qosrestore.control.ids import meter_of
from ryu_qosrestore.control.link_figures import link_figures
from ryu_qosrestore.control.shortfall import without_stale_blame
from ryu_qosrestore.control.state import is_confirmed
from ryu_qosrestore.control.topology.state import LinkState
from ryu_qosrestore.dataplane.rules.layout import Options
from ryu_qosrestore.dataplane.rules.policing import Policing
from ryu_qosrestore.engine.calendar import (
    calendar_warnings,
    drained_nodes,
    drains_of,
    planned_drains,
)
from ryu_qosrestore.engine.link_delay import LinkDelays
from ryu_qosrestore.engine.warnings import connection_warnings, missing_queues
from ryu_qosrestore.formats.request import match_document, request_document
from ryu_qosrestore.formats.results import delay_breakdown, path_document
from ryu_qosrestore.model.constraints import exposed_names
from ryu_qosrestore.model.paths import Pair

Document = dict[str, Any]

_UNKNOWN_RULES = (
    "the switches also carry connections that the database has lost, and no bandwidth is booked "
    "for those"
)


class Views:
    def __init__(
        self,
        controller: Controller,
        options: Options,
        link_warnings: Mapping[int, tuple[str, ...]],
        link_delays: LinkDelays,
    ) -> None:
        self._controller = controller
        self._topology = controller.topology
        self._registry = controller.registry
        self._options = options
        self._link_warnings, self._link_delays = link_warnings, link_delays

    def connection(self, shown: Status | Plan, *, breakdown: bool = False) -> Document:
        """A plan alone is a preview."""
        plan = shown if isinstance(shown, Plan) else shown.plan
        if plan.booked:
            plan = replace(plan, legs=plan.booked)
        breakdown = breakdown or isinstance(shown, Plan)
        forward, *reverse = (self._leg(leg, breakdown) for leg in plan.legs)
        document: Document = {
            "id": plan.asked.id,
            "admitted": True,
            "optimal": plan.optimal,
            "cost": plan.cost,
            "compute_ms": round(plan.compute_ms, 3),
            "source": plan.request.source,
            "target": plan.request.target,
            "type": plan.request.type,
            "description": plan.request.description,
            "protection": plan.request.protection,
            **forward,
            "request": request_document(plan.asked),
        }
        if reverse:
            document["reverse"] = reverse[0]
        if plan.displaced is not None:
            document["preempted"] = list(plan.displaced.preempted)
            document["moved"] = list(plan.displaced.moved)
        enforcement, warnings = self.enforcement(plan)
        warnings += calendar_warnings(plan, self._registry)
        warnings += connection_warnings(
            plan, self._topology, self._controller.hosts, self._link_warnings
        )
        warnings += self._link_delays.warnings(plan.links())
        if self._registry.ids.unknown:
            warnings.append(_UNKNOWN_RULES)
        document["warnings"] = list(dict.fromkeys(warnings))
        if isinstance(shown, Plan):
            return document | {
                "exposed": self._exposed(filter(None, (leg.pair for leg in plan.legs)))
            }
        held = self._registry.connections.get(plan.asked.id)
        is_unseen = bool(held and held.at_best)
        if is_unseen or plan.booked:
            enforcement = dict.fromkeys(enforcement, False)
        # A change of topology can leave a `partial` connection with all that it can have.
        taker = without_stale_blame(plan, self._topology).preempted_by
        return document | {
            "state": shown.verdict.state,
            "detail": shown.verdict.detail,
            "degraded": shown.verdict.degraded,
            "suspects": list(shown.verdict.suspects),
            "preempted_by": taker or plan.expires_for or None,
            "exposed": self._exposed(shown.verdict.counted),
            "confirmed": is_confirmed(plan, self._topology) and not is_unseen,
            "enforced": all(enforcement.values()),
            "enforcement": enforcement,
            "failover": "switch" if all(leg.local for leg in plan.legs) else "controller",
            "failovers": shown.failovers,
            "origin": shown.origin,
        }

    def topology(self) -> Document:
        topology, nodes_out = self._topology, drained_nodes(self._registry)
        drained = self._registry.drained()
        nodes = [
            {
                "name": switch.node.name,
                "dpid": dpid,
                "lon": switch.node.lon,
                "lat": switch.node.lat,
                "connected": topology.is_ready(switch),
                "confirmed": switch.index not in topology.unseen,
                "drained": switch.node.name in nodes_out,
                "planned_drains": planned_drains(self._registry, ("node", switch.node.name)),
            }
            for dpid, switch in sorted(topology.switches.items())
        ]
        hosts = [
            {
                "mac": mac.hex(":"),
                "addresses": list(host.addresses),
                "node": topology.switches[host.dpid].node.name,
                "port": host.port,
            }
            for mac, host in sorted(self._controller.hosts.by_mac.items())
        ]
        states = sorted(topology.known_links(), key=lambda state: state.ends)
        return {
            "name": topology.network.name,
            "protect": topology.network.protect,
            "nodes": nodes,
            "links": [self.link(state, state.index in drained) for state in states],
            "hosts": hosts,
        }

    def totals(self) -> Document:
        topology, ledger = self._topology, self._registry.ledger
        states, degraded = Counter[str](), 0
        for (state, is_degraded), number in self._registry.states.items():
            states[state] += number
            degraded += number * is_degraded
        switches, links, shared = len(topology.switches), len(topology.links), sum(ledger.shared)
        return {
            "switches": {"known": switches, "connected": switches - len(topology.unready)},
            "links": {"known": links - len(topology.forgotten), "up": links - len(topology.down)},
            "connections": {
                "total": states.total(),
                "protected": states["protected"],
                "unprotected": states["unprotected"],
                "down": states["down"],
                "scheduled": states["scheduled"],
                "degraded": degraded,
            },
            "bandwidth": {
                "service_bps": sum(ledger.service),
                "backup_bps": sum(ledger.dedicated) + shared,
                "saved_by_sharing_bps": self._registry.unshared_backup_bps - shared,
            },
        }

    def _leg(self, leg: Leg, breakdown: bool) -> Document:
        network = self._topology.network
        paths: Document = {"service": None, "backup": None}
        for role, lsp in zip(paths, leg.lsps(), strict=False):
            paths[role] = path_document(network, lsp.path)
            if breakdown:
                paths[role]["breakdown"] = delay_breakdown(network, leg.request, lsp.path)
        return paths | {"match": leg.request.match and match_document(leg.request.match)}

    def _exposed(self, pairs: Iterable[Pair]) -> list[str]:
        return exposed_names(self._topology.network, pairs)

    def enforcement(self, plan: Plan) -> tuple[dict[str, bool], list[str]]:
        """Also a warning for each part that is missing."""
        topology, options = self._topology, self._options
        causes = list(dict.fromkeys(missing_queues(plan, topology, options)))
        warnings = [f"other traffic can break its bound: {cause}" for cause in causes]
        policed = options.meters
        for leg in plan.legs if options.meters else ():
            ingress = topology.switch_list[leg.ingress]
            policing = Policing(leg, plan.request, topology.network, options)
            first_hops = (topology.exit_of(lsp.path.arcs[0]) for lsp in leg.lsps())
            facts = [ingress.facts.get(port) for _, port in first_hops]
            is_shaped = policing.has_shaper and all(each and not each.unqueued for each in facts)
            is_to_come = plan.booked or not leg.meter  # scheduled, or a preview
            has_meter = ingress.features.meters if is_to_come else meter_of(ingress, leg.meter)
            if not (has_meter or (is_shaped and policing.shaper_suffices)):
                policed = False
                warnings.append(
                    f"nothing holds it to its rate: {ingress.node.name} has no meter for it"
                )
            elif plan.request.excess == "shape" and facts and not is_shaped:
                warnings.append(
                    f"with no queue at {ingress.node.name} to shape it, its excess is dropped at "
                    "once, and TCP gets much less than the rate"
                )
        return {"policed": policed, "queued": not causes}, warnings

    def link(self, state: LinkState, drained: bool) -> Document:
        link = self._topology.network.links[state.index]
        loss = self._topology.losses.get(("link", state.index))
        return {
            "id": link.id,
            "a": link.a,
            "b": link.b,
            "a_port": link.a_port,
            "b_port": link.b_port,
            "up": self._topology.is_up(state),
            "drained": drained,
            "drained_by": drains_of(self._registry, link) if drained else [],
            "planned_drains": planned_drains(self._registry, ("link", link.id)),
            "bfd": state.bfd,
            "schedulers": [end.scheduler and end.scheduler.kind for end in state.facts],
            "warnings": [
                *self._link_warnings.get(state.index, ()),
                *self._link_delays.warnings([state.index]),
            ],
            "measured_delay_ms": self._link_delays.measured_ms(state.index),
            "lossy": state.index in self._topology.lossy,
            "loss": round(loss.share, 4) if loss else None,
            **link_figures(self._registry, state.index),
        }
