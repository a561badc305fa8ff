"""Finds the connections with `enforced: false`, without making each one's document."""

from collections.abc import Callable, Iterator

from ryu_qosrestore.control.connection import Connection, Plan
from ryu_qosrestore.control.ids import meter_of
from ryu_qosrestore.control.state import is_confirmed
from ryu_qosrestore.control.topology.state import Topology
from ryu_qosrestore.dataplane.rules.layout import Options
from ryu_qosrestore.engine.engine import Engine
from ryu_qosrestore.engine.warnings import missing_queues
from ryu_qosrestore.model.ports import PLENTY_OF_METERS


def unenforced(
    engine: Engine, pause: Callable[[], None]
) -> Iterator[tuple[Connection, dict[str, bool]]]:
    """Each with its `enforcement`. `pause` is called often, to let the loop run.

    It leaves out those that are scheduled, and those whose switches have yet to be read.
    """
    registry, topology = engine.controller.registry, engine.controller.topology
    options = engine.settings.options()
    if _enforces_all(topology, options):
        return
    for connection in list(registry.admitted()):
        pause()
        plan = connection.plan
        if connection.stage != "admitted" or plan.booked or connection.at_best:
            continue
        queued = not any(missing_queues(plan, topology, options))
        policed = options.meters and (
            all(meter_of(topology.switch_list[leg.ingress], leg.meter) for leg in plan.legs)
            or engine.views.enforcement(plan)[0]["policed"]
        )
        if not (policed and queued) and _is_known(plan, topology):
            yield connection, {"policed": policed, "queued": queued}


def _enforces_all(topology: Topology, options: Options) -> bool:
    """The usual case, in which no connection need be looked at."""
    features = (switch.features for switch in topology.switches.values())
    ports = (topology.switches[dpid].facts.get(port) for dpid, port in topology.link_at)
    return (
        options.meters
        and options.queues
        and all(each.meters and each.most_meters >= PLENTY_OF_METERS for each in features)
        and all(facts and not facts.unqueued for facts in ports)
    )


def _is_known(plan: Plan, topology: Topology) -> bool:
    nodes = (node for leg in plan.legs for lsp in leg.lsps() for node in lsp.nodes)
    return is_confirmed(plan, topology) and all(
        topology.switch_list[node].ovsdb is not None for node in nodes
    )
