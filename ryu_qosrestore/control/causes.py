"""The sentences with which a connection's history says why it changed."""

from collections.abc import Iterable

from ryu_qosrestore.control.connection import Connection, Plan
from ryu_qosrestore.control.drains import drained_links, in_force
from ryu_qosrestore.control.effects import CarrierLost, Entry
from ryu_qosrestore.control.jobs import Job
from ryu_qosrestore.control.journal import Cause
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.topology.silence import Silence
from ryu_qosrestore.control.topology.state import Topology

_HOW = {
    "carrier": "lost its carrier",
    "bfd": "stopped passing BFD",
    "probes": "stopped passing probes",
    "bfd-start": "went down to start BFD",
}
_MOST_NAMED = 4


def link_failure(link: int, silence: Silence | None, topology: Topology) -> str:
    how = _HOW.get(silence.noticed_by, "") if silence else ""
    text = f"link {topology.network.links[link].id} {how or 'was found down'}"
    for dpid, _ in topology.links[link].ends:
        if (switch := topology.switches.get(dpid)) and not topology.is_ready(switch):
            text += f", and switch {switch.node.name} is not connected"
    return text


def with_carrier_lost(entry: Entry, lost: CarrierLost) -> Entry:
    said, true = (f"link {lost.link} {_HOW[sign]}" for sign in ("bfd", "carrier"))
    if said not in entry.cause:
        return entry
    cause = entry.cause.replace(said, true)
    has_earlier_failure = _HOW["bfd"] in cause or _HOW["probes"] in cause
    return entry._replace(
        cause=cause, since=entry.since + lost.later_by_s * (not has_earlier_failure)
    )


def links_changed(links: Iterable[int], topology: Topology) -> Cause:
    names = _some(topology.network.links[link].id for link in sorted(links))
    return Cause(f"it no longer fits after a change of {names}")


def why_moved(job: Job | None, connection: Connection, old: Plan, registry: Registry) -> Cause:
    """The connection has just been given a new plan in place of `old`."""
    plan, topology = connection.plan, registry.topology
    if plan.asked != old.asked:
        return Cause("its request was changed", is_news=True)
    if job and connection in job.steps:
        how = "it gave way to" if job.steps[connection].is_loss else "moved to make room for"
        return Cause(f"{how} {job.connection.id!r}", is_news=True)
    kind = (job.batch.cause if job.batch else job.kind) if job else "batch"
    left = sorted((old.links() - plan.links()) or (old.booked_links() - plan.booked_links()))
    names = _some(topology.network.links[link].id for link in left)
    match kind:
        case "repair":
            pairs = zip(old.legs, plan.legs, strict=False)
            has_path = any(new.service is not was.service for was, new in pairs)
            return Cause("repaired with a new " + ("path" if has_path else "backup"))
        case "rebook":
            return Cause("planned again")
        case "drain":
            drains = registry.drains | in_force(registry.planned_drains, registry.wall)
            met = (d for d in sorted(drains) if drained_links([d], topology.network) & {*left})
            named = _some(f"{'switch' if what == 'node' else what} {name}" for what, name in met)
            text = f"moved for the drain of {named or names or 'a link'}"
        case "revert":
            text = "moved back to its own paths"
        case "follow":
            places = (f"{address} to {switch}" for address, switch in plan.addresses())
            was = {f"{address} to {switch}" for address, switch in old.addresses()}
            text = f"it followed host {_some(place for place in places if place not in was)}"
        case _:
            reasons = {
                "optimise": "to free capacity",
                "loss": "because of packet loss",
                "link-change": "after a change of the links",
                "bound": "to keep its delay bound",
            }
            text = " ".join(filter(None, ("moved", names and f"off {names}", reasons.get(kind))))
    return Cause(text, is_news=_arcs(plan) != _arcs(old))


def _arcs(plan: Plan) -> list[tuple[int, ...]]:
    return [lsp.path.arcs for leg in plan.routed for lsp in leg.lsps()]


def _some(names: Iterable[str]) -> str:
    listed = list(names)
    more = len(listed) - _MOST_NAMED
    return ", ".join(listed[:_MOST_NAMED]) + f" and {more} more" * (more > 0)
