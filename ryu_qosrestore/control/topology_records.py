"""Switches and links as records, and back.

Switches go by dpid and links by order of discovery, so a record outlives a topology file that
renames them.
"""

from collections.abc import Collection
from dataclasses import asdict, replace
from hashlib import sha256
from operator import itemgetter

from ryu_qosrestore.control.records import Record
from ryu_qosrestore.control.renames import Renames
from ryu_qosrestore.control.topology.losses import Loss
from ryu_qosrestore.control.topology.sizing import Override
from ryu_qosrestore.control.topology.state import LinkState, Switch, Topology
from ryu_qosrestore.model.network import Network, Scheduler
from ryu_qosrestore.model.ports import Features, PortFacts


def switch_record(switch: Switch, topology: Topology) -> Record:
    cabled = sorted(port for dpid, port in topology.still_cabled if dpid == switch.node.dpid)
    about = {"features": asdict(switch.features), "echoes": switch.echoes, "still_cabled": cabled}
    name = switch.node.name if switch.node.dpid in topology.switches else None  # forgotten
    return {"order": switch.index, "dpid": switch.node.dpid, "name": name, **about}


def link_record(link: LinkState, topology: Topology) -> Record:
    ends = zip(link.ends, link.facts, strict=True)
    overrides = link.overrides if link.proposed is None else link.proposed
    return {
        "order": link.index,
        "ends": link.ends,
        "id": None if link.index in topology.forgotten else link.id,
        "overrides": {key: [each.value, each.in_file] for key, each in overrides.items()},
        "speed_bps": link.speed_bps,
        "top_speed_bps": link.top_speed_bps,
        "plugged": topology.is_plugged(link),
        "up": topology.is_up(link),
        "loss": topology.losses["link", link.index].share if link.index in topology.lossy else None,
        "bfd": link.bfd,
        "bfd_address": link.bfd_address.hex(),
        "bfd_guarded": link.bfd_guarded,
        "facts": {str(dpid): asdict(facts) for (dpid, _), facts in ends},
    }


def file_record(declared: Network) -> Record:
    """Shows a standby whether its topology file says what the active's does."""
    nodes = sorted((node.name, node.dpid) for node in declared.nodes)
    links = [
        (*(x.id, x.a, x.b, x.a_port, x.b_port), *(x.capacity_bps, x.delay_s, x.mtu, x.framing))
        for x in declared.links
    ]
    risks = [sorted(link.risks) for link in declared.links]
    return {"digest": sha256(repr((nodes, links, risks, declared.protect)).encode()).hexdigest()}


def read(
    switches: Collection[Record], links: Collection[Record], into: Topology, bfd: bool
) -> None:
    """Add each, or bring it up to date. Whether a link is up is left to discovery."""
    switches = sorted(switches, key=itemgetter("order"))
    for record in switches:
        switch = into.switches.get(record["dpid"]) or into.add_switch(record["dpid"])
        switch.features = Features(**record["features"])
        switch.echoes = record.get("echoes", False)
    links = sorted(links, key=itemgetter("order"))
    for record in links:
        if record["order"] >= len(into.links):
            one, other = map(tuple, record["ends"])
            into.add_link(one, other, record["speed_bps"])
        into.unplug(into.links[record["order"]])
    for record in sorted(links, key=itemgetter("plugged")):  # the last to be on a port keeps it
        _read_link(record, into.links[record["order"]], into, bfd)
    cabled = {(each["dpid"], port) for each in switches for port in each.get("still_cabled", ())}
    into.still_cabled = cabled - into.link_at.keys()
    for record in switches:
        if record.get("name", "") is None:
            into.forget_switch(into.switches[record["dpid"]])
    into.redeclare()


def renames(switches: Collection[Record], links: Collection[Record], now: Topology) -> Renames:
    """What the topology file has renamed since the records were made."""
    names = ((r["name"], now.switches[r["dpid"]].node.name) for r in switches if r.get("name"))
    ids = ((r["id"], now.links[r["order"]].id) for r in links if r.get("id"))
    return Renames(*({old: new for old, new in each if old != new} for each in (names, ids)))


def _read_link(record: Record, link: LinkState, into: Topology, bfd: bool) -> None:
    is_forgotten = record.get("id", link.id) is None
    if not is_forgotten:
        into.plug(link, *map(tuple, record["ends"]))
        if not record["plugged"]:
            into.unplug(link)
    link.bfd = record["bfd"] and bfd
    link.bfd_address = bytes.fromhex(record.get("bfd_address", ""))
    link.bfd_guarded = link.bfd and record.get("bfd_guarded", False)
    link.speed_bps = record["speed_bps"]
    link.top_speed_bps = record.get("top_speed_bps") or link.speed_bps
    if "facts" in record:
        at_a, at_b = (_read_facts(record["facts"][str(dpid)]) for dpid, _ in link.ends)
        into.learn_facts(link, (at_a, at_b))
    link.overrides = {
        key: Override(*(tuple(each) if isinstance(each, list) else each for each in values))
        for key, values in record.get("overrides", {}).items()
    }
    share = record.get("loss")
    into.set_loss(("link", link.index), Loss(share, is_lasting=True) if share else None)
    if is_forgotten:
        into.forget_link(link)
    else:
        link.id = record.get("id", link.id)


def _read_facts(record: Record) -> PortFacts:
    scheduler = record["scheduler"] and Scheduler(**record["scheduler"])
    return replace(PortFacts(**record), scheduler=scheduler)
