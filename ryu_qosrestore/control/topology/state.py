"""The switches and links that have been seen, named and sized from the topology file.

Nothing is ever removed or reordered, so a node's or link's index holds for the whole run.
"""

from dataclasses import dataclass, field, replace
from itertools import count
from math import inf

from ryu_qosrestore.control.policy import Policy
from ryu_qosrestore.model.network import Link, Network, Node, link_of
from ryu_qosrestore.model.ports import End, Features, Port, PortFacts
from ryu_qosrestore.model.service import LABEL_BYTES

_USUAL_MTU = 1500


@dataclass(eq=False, slots=True)
class Switch:
    node: Node
    index: int
    features: Features = field(default_factory=Features)
    ports: dict[int, Port] = field(default_factory=dict)
    ovsdb: bool | None = False  # None until the first attempt to reach it has ended
    facts: dict[int, PortFacts] = field(default_factory=dict)  # by port, while OVSDB answers
    echoes: bool = False  # it has been given the rule that sends a neighbour's probes back
    foreign_meters: frozenset[int] = frozenset()  # other apps', where meters are few
    latches_read_at: float = -inf


@dataclass(eq=False, slots=True)
class LinkState:
    """What has been seen of a link. Pairs run a then b, like the link's arcs."""

    index: int
    ends: tuple[End, End]
    speed_bps: int
    bfd: bool = False
    bfd_starting: bool = False
    bfd_address: bytes = b""  # where BFD packets are sent: a MAC that no host knows
    bfd_guarded: bool = False  # both ends send there, so both may ignore any other address
    facts: tuple[PortFacts, PortFacts] = (PortFacts(), PortFacts())  # the last that were known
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
        self.links: list[LinkState] = []
        self.link_at: dict[End, LinkState] = {}
        self.down: set[int] = set()  # link indices
        self.unsettled: set[int] = set()  # links that are back up, but not for long enough
        self.unwatched: set[int] = set()  # links that neither end can probe or report on
        self.watched_since: dict[int, float] = {}  # of links that were unwatched before
        self.unready: set[int] = set()  # nodes that are not connected, or not yet in line
        self.unseen: set[int] = set()  # nodes that have not been ready since the start
        # The VLANs that Ethernet circuits have on each port. None stands for the whole port.
        self.circuits: dict[End, set[int | None]] = {}
        self._sized: list[Link] = []
        self._link_ids: set[str] = set()
        self._network: Network | None = None

    @property
    def network(self) -> Network:
        if self._network is None:
            self._network = Network(
                (switch.node for switch in self.switch_list),
                self._sized,
                name=self._declared.name,
                protect=self._declared.protect,
                overhead=self._policy.overhead,
                schedulers=[facts.scheduler for link in self.links for facts in link.facts],
            )
        return self._network

    def is_up(self, link: LinkState) -> bool:
        return link.index not in self.down

    def is_ready(self, switch: Switch) -> bool:
        return switch.index not in self.unready

    def is_declared(self, name: str) -> bool:
        return name in self._declared.node_index

    def is_declared_link(self, link: LinkState) -> bool:
        return self._sized[link.index].id in self._declared.link_index

    def switch_named(self, name: str) -> Switch:
        return self.switch_list[self.network.node_index[name]]

    def link_on(self, node: str, port: int) -> str | None:
        """The id of the link that has been found on the port, or that the file puts there."""
        if found := self.link_at.get((self.switch_named(node).node.dpid, port)):
            return self._sized[found.index].id
        unfound = (link for link in self._declared.links if link.id not in self._link_ids)
        on_it = (
            each
            for each in unfound
            if (node, port) in ((each.a, each.a_port), (each.b, each.b_port))
        )
        return next((link.id for link in on_it), None)

    def exit_of(self, arc: int) -> End:
        return self.links[link_of(arc)].ends[arc % 2]

    def edge_ports(self, switch: Switch) -> list[int]:
        return [port for port in switch.ports if (switch.node.dpid, port) not in self.link_at]

    def host_ports(self, switch: Switch, vlan: int | None = None) -> list[int]:
        """The edge ports at which no circuit has such frames to itself."""
        dpid = switch.node.dpid
        return [port for port in self.edge_ports(switch) if not self.is_private((dpid, port), vlan)]

    def is_private(self, end: End, vlan: int | None = None) -> bool:
        taken = self.circuits.get(end, ())
        return None in taken or vlan in taken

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
        if ready:
            self.unready.discard(switch.index)
            self.unseen.discard(switch.index)
        else:
            self.unready.add(switch.index)

    def declared_link(self, one: End, other: End) -> Link | None:
        """The file's link for these ends: by port numbers, else the first that is still free."""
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

    def add_link(self, one: End, other: End, speed_bps: int) -> LinkState:
        first, second = sorted((one, other))
        sized = self.declared_link(one, other) or self._assumed_link(first, second, speed_bps)
        ends = (one, other) if sized.a == self._name(one) else (other, one)
        link = LinkState(len(self.links), ends, speed_bps)
        self.links.append(link)
        self._sized.append(sized)
        self._link_ids.add(sized.id)
        self.down.add(link.index)
        self.plug(link, one, other)
        return link

    def plug(self, link: LinkState, one: End, other: End) -> None:
        """Put a link that is down on these ports, and take any other link off them."""
        self.unplug(link)
        for end in (one, other):
            if end in self.link_at:
                self.unplug(self.link_at[end])
        a, b = link.ends = (one, other) if one[0] == link.ends[0][0] else (other, one)
        self.link_at[a] = self.link_at[b] = link
        self._sized[link.index] = replace(self._sized[link.index], a_port=a[1], b_port=b[1])
        self._network = None

    def learn_facts(self, link: LinkState, facts: tuple[PortFacts, PortFacts]) -> bool:
        """Returns whether that changes the bounds on the link. What the file states wins."""
        before, link.facts = link.facts, facts
        sized = old = self._sized[link.index]
        if not self.is_declared_link(link):
            rates = filter(None, (link.speed_bps, *(end.limit_bps for end in facts)))
            mtu = min(end.mtu or 0 for end in facts) - LABEL_BYTES
            sized = replace(
                sized,
                capacity_bps=min(rates, default=self._policy.default_capacity_bps),
                delay_s=max(end.delay_s for end in facts) or self._policy.default_delay_s,
                mtu=max(mtu, _USUAL_MTU),
            )
        if sized == old and [end.scheduler for end in before] == [end.scheduler for end in facts]:
            return False
        self._sized[link.index], self._network = sized, None
        return True

    def unplug(self, link: LinkState) -> None:
        if self.is_plugged(link):
            for end in link.ends:
                del self.link_at[end]
            link.bfd = link.bfd_starting = link.bfd_guarded = False

    def is_plugged(self, link: LinkState) -> bool:
        return self.link_at.get(link.ends[0]) is link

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
