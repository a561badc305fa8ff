"""A network and its requests as a controller books them, for plans that are to be deployed.

With HTB queues, whether a path fits and at what rate can depend on which came before it. So a plan
is deployable only if `deploy` admits all of it, and its rates are those that `deploy` finds. A
search can leave the queues out, with `scheduler=None`, and call `deploy_or_reroute` at its end.
`planning/deployment.py` has both, and `widened_to_deploy` for dimensioning.
"""

from dataclasses import replace

from ryu_qosrestore.formats.plan_mark import PlanMark
from ryu_qosrestore.model.network import Network, Scheduler
from ryu_qosrestore.model.overhead import DEFAULT_BFD_S, controller_overhead
from ryu_qosrestore.model.service import on_links as on_links

# What the lab has on a kernel without HFSC. What fits on it also fits on HFSC, and with no queues.
DEFAULT_SCHEDULER = Scheduler("htb", kept=True)


def controller_network(
    network: Network,
    bfd_interval_s: float | None = DEFAULT_BFD_S,
    scheduler: Scheduler | None = DEFAULT_SCHEDULER,
) -> Network:
    """The network that a controller makes of this topology file. Route `on_links(request)` on it.

    It counts labels, frame headers, framing and control traffic. The defaults book at least as
    much as a controller with default settings, with or without OVSDB, and as the default lab.
    """
    return marked_network(
        network, PlanMark(controller_overhead(bfd_interval_s).control_bps, scheduler)
    )


def marked_network(network: Network, mark: PlanMark) -> Network:
    """The same, for the controller that a plan file names."""
    return Network(
        network.nodes,
        network.links,
        name=network.name,
        protect=network.protect,
        overhead=replace(controller_overhead(None), control_bps=mark.control_bps),
        schedulers=[mark.scheduler] * len(network.tail),
    )
