"""The switches and links that have been seen, named and sized from the topology file.

Nothing is ever removed or reordered, so a node's or link's index holds for the whole run.
"""

from dataclasses import dataclass, field, replace
from itertools import count

from ryu_qosrestore.control.policy import Policy
from ryu_qosrestore.model.network import Link, Network, Node
from ryu_qosrestore.model.ports import End, Features, Port, PortFacts
from ryu_qosrestore.model.service import LABEL_BYTES

_USUAL_MTU = 1500


@dataclass(eq=False, slots=True)
class Switch:
    node: Node
    index: int
    features: Features = field(default_factory=Features)
    ports: dict[int, Port] = field(default_factory=dict)
    ready: bool = False  # connected, and its tables are in line
    ovsdb: bool | None = False  # None until the first attempt to reach it has ended
    facts: dict[int, PortFacts] = field(default_factory=dict)  # by port, while OVSDB answers
    echoes: bool = False  # it has been given the rule that sends a neighbour's probes back
    foreign_meters: frozenset[int] = frozenset()  # other apps', where meters are few


@dataclass(eq=False, slots=True)
class Cable:
    """A link's live side. Pairs run a then b, like the link's arcs."""

    index: int
    ends: tuple[End, End]
    speed_bps: int
    up: bool = False
    bfd: bool = False
    bfd_starting: bool = False
    bfd_address: bytes = b""  # where BFD packets are sent: a MAC that no host knows
    bfd_guarded: bool = False  # both ends send there, so both may ignore any other address
    facts: tuple[PortFacts, PortFacts] = (PortFacts(), PortFacts())  # the last that were known
    warnings: tuple[str, ...] = ()
    heard: list[bool] = field(default_factory=lambda: [False, False])
    misses: list[int] = field(default_factory=lambda: [0, 0])
    flaps: int = 0
    up_since: float = 0.0


class Topology:
    def __init__(self, policy: Policy, declared: Network | None) -> None:
        self._policy = policy
        self._declared = declared or Network((), ())
        self._declared_nodes = {node.dpid: node for node in self._declared.nodes}
        self._declared_links: dict[frozenset[str], list[Link]] = {}
        for link in self._declared.links:
            self._declared_links.setdefault(frozenset((link.a, link.b)), []).append(link)
        self.switches: dict[int, Switch] = {}
        self.switch_list: list[Switch] = []
        self.cables: list[Cable] = []
        self.cable_at: dict[End, Cable] = {}
        self.down: set[int] = set()  # link indices
        self.unsettled: set[int] = set()  # links that are back up, but not for long enough
        self.unwatched: set[int] = set()  # links that neither end can probe or report on
        self.unready: set[int] = set()  # node indices
        self.unseen: set[int] = set()  # nodes that have not been ready since the start
        self._links: list[Link] = []
        self._link_ids: set[str] = set()
        self._network: Network | None = None

    @property
    def network(self) -> Network:
        if self._network is None:
            self._network = Network(
                (switch.node for switch in self.switch_list),
                self._links,
                name=self._declared.name,
                protect=self._declared.protect,
                overhead=self._policy.overhead,
                schedulers=[facts.scheduler for cable in self.cables for facts in cable.facts],
            )
        return self._network

    def is_declared(self, name: str) -> bool:
        return name in self._declared.node_index

    def is_declared_link(self, cable: Cable) -> bool:
        return self._links[cable.index].id in self._declared.link_index

    def exit_of(self, arc: int) -> End:
        return self.cables[arc >> 1].ends[arc & 1]

    def edge_ports(self, switch: Switch) -> list[int]:
        return [port for port in switch.ports if (switch.node.dpid, port) not in self.cable_at]

    def add_switch(self, dpid: int) -> Switch:
        name = f"s{dpid}"
        while name in self._declared.node_index:
            name += "_"
        switch = Switch(self._declared_nodes.get(dpid) or Node(name, dpid), len(self.switch_list))
        self.switches[dpid] = switch
        self.switch_list.append(switch)
        self.unready.add(switch.index)
        self.unseen.add(switch.index)
        self._network = None
        return switch

    def set_ready(self, switch: Switch, ready: bool) -> None:
        switch.ready = ready
        if ready:
            self.unready.discard(switch.index)
            self.unseen.discard(switch.index)
        else:
            self.unready.add(switch.index)

    def declared_link(self, one: End, other: End) -> Link | None:
        """The file's link for this cable: by port numbers, else the first that is still free."""
        port_of = {self._name(one): one[1], self._name(other): other[1]}
        free = [
            link
            for link in self._declared_links.get(frozenset(port_of), ())
            if link.id not in self._link_ids
        ]
        on_these_ports = [
            link
            for link in free
            if link.a_port in (None, port_of[link.a]) and link.b_port in (None, port_of[link.b])
        ]
        on_these_ports.sort(key=lambda link: link.a_port is None and link.b_port is None)
        return next(iter(on_these_ports), None)

    def add_cable(self, one: End, other: End, speed_bps: int) -> Cable:
        first, second = sorted((one, other))
        link = self.declared_link(one, other) or self._assumed_link(first, second, speed_bps)
        ends = (one, other) if link.a == self._name(one) else (other, one)
        cable = Cable(len(self.cables), ends, speed_bps)
        self.cables.append(cable)
        self._links.append(link)
        self._link_ids.add(link.id)
        self.down.add(cable.index)
        self.plug(cable, one, other)
        return cable

    def plug(self, cable: Cable, one: End, other: End) -> None:
        """Put a cable that is down on these ports, and take any other cable off them."""
        self.unplug(cable)
        for end in (one, other):
            if end in self.cable_at:
                self.unplug(self.cable_at[end])
        a, b = cable.ends = (one, other) if one[0] == cable.ends[0][0] else (other, one)
        self.cable_at[a] = self.cable_at[b] = cable
        self._links[cable.index] = replace(self._links[cable.index], a_port=a[1], b_port=b[1])
        self._network = None

    def learn_facts(self, cable: Cable, facts: tuple[PortFacts, PortFacts]) -> bool:
        """Returns whether that changes the bounds on the link. What the file states wins."""
        before, cable.facts = cable.facts, facts
        link = old = self._links[cable.index]
        if not self.is_declared_link(cable):
            rates = filter(None, (cable.speed_bps, *(end.limit_bps for end in facts)))
            mtu = min(end.mtu or 0 for end in facts) - LABEL_BYTES
            link = replace(
                link,
                capacity_bps=min(rates, default=self._policy.default_capacity_bps),
                delay_s=max(end.delay_s for end in facts) or self._policy.default_delay_s,
                mtu=max(mtu, _USUAL_MTU),
            )
        if link == old and [end.scheduler for end in before] == [end.scheduler for end in facts]:
            return False
        self._links[cable.index], self._network = link, None
        return True

    def unplug(self, cable: Cable) -> None:
        if self.is_plugged(cable):
            for end in cable.ends:
                del self.cable_at[end]
            cable.bfd = cable.bfd_starting = cable.bfd_guarded = False

    def is_plugged(self, cable: Cable) -> bool:
        return self.cable_at.get(cable.ends[0]) is cable

    def _name(self, end: End) -> str:
        return self.switches[end[0]].node.name

    def _assumed_link(self, a: End, b: End, speed_bps: int) -> Link:
        stem = f"{self._name(a)}--{self._name(b)}"
        ids = (stem if n == 1 else f"{stem}.{n}" for n in count(1))
        link_id = next(
            i for i in ids if i not in self._link_ids and i not in self._declared.link_index
        )
        capacity = speed_bps or self._policy.default_capacity_bps
        return Link(link_id, self._name(a), self._name(b), capacity, self._policy.default_delay_s)
