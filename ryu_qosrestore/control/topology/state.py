"""The switches and links that have been seen, named and sized from the topology file.

Nothing is ever removed or reordered, so a node's or link's index holds for the whole run. One that
is forgotten keeps its place, under a name that nobody can ask for, and has it again if it returns.
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import count
from math import inf
from typing import Any

from ryu_qosrestore.control.policy import Policy
from ryu_qosrestore.control.topology import sizing
from ryu_qosrestore.control.topology.losses import Loss, Place
from ryu_qosrestore.model.network import Link, Network, Node, link_of
from ryu_qosrestore.model.ports import End, Features, Port, PortFacts

_FORGOTTEN = "\0"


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
    top_speed_bps: int
    id: str = ""
    declared: Link | None = None  # what the file says of it
    overrides: sizing.Overrides = field(default_factory=dict)
    proposed: sizing.Overrides | None = None  # those that are being stored, and do not hold yet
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
        self._read(declared or Network((), ()))
        self.switches: dict[int, Switch] = {}  # by dpid, without those that are forgotten
        self.switch_list: list[Switch] = []
        self.links: list[LinkState] = []
        self.link_at: dict[End, LinkState] = {}
        self.down: set[int] = set()  # link indices
        self.unsettled: set[int] = set()  # links that are back up, but not for long enough
        self.unwatched: set[int] = set()  # links that neither end can probe or report on
        self.watched_since: dict[int, float] = {}  # of links that were unwatched before
        self.forgotten = frozenset[int]()  # links, which stay in `down`
        self.losses: dict[Place, Loss] = {}  # replaced at each change, so copies keep theirs
        self.lossy = frozenset[int]()  # links that stay lossy
        self.unready: set[int] = set()  # nodes that are not connected, or not yet in line
        self.unseen: set[int] = set()  # nodes that have not been ready since the start
        # The VLANs that Ethernet circuits have on each port. None stands for the whole port.
        self.circuits: dict[End, set[int | None]] = {}
        # Ports of forgotten links that have kept their carrier. A flood there could come back.
        self.still_cabled: set[End] = set()
        self._sized: list[Link] = []
        self._link_ids: set[str] = set()
        self._forgotten_switches: dict[int, Switch] = {}
        self._network: Network | None = None

    @property
    def network(self) -> Network:
        if self._network is None:
            self._network = Network(
                (switch.node for switch in self.switch_list),
                self._sized,
                name=self.declared.name,
                protect=self.declared.protect,
                overhead=self._policy.overhead,
                schedulers=[facts.scheduler for link in self.links for facts in link.facts],
            )
        return self._network

    def copied(self) -> "Topology":
        """One on which a change of links, or another file, can be tried out."""
        other = copy(self)
        other.switch_list = [replace(switch) for switch in self.switch_list]
        other.switches = {dpid: other.switch_list[s.index] for dpid, s in self.switches.items()}
        other.links = [replace(link) for link in self.links]
        other.link_at = {end: other.links[link.index] for end, link in self.link_at.items()}
        other._sized, other._link_ids = self._sized.copy(), self._link_ids.copy()
        return other

    def known_links(self) -> list[LinkState]:
        return [link for link in self.links if link.index not in self.forgotten]

    def unlisted(self) -> set[int]:
        """The links that `declared_links_only` rules out, since the file has dropped them."""
        links = self.known_links() if self._policy.declared_links_only else ()
        return {link.index for link in links if link.declared is None}

    def is_up(self, link: LinkState) -> bool:
        return link.index not in self.down

    def is_ready(self, switch: Switch) -> bool:
        return switch.index not in self.unready

    def name_of(self, place: Place) -> str:
        kind, index = place
        return self.links[index].id if kind == "link" else self.switch_list[index].node.name

    def set_loss(self, place: Place, loss: Loss | None) -> None:
        if loss != self.losses.get(place):
            self.losses = {at: x for at, x in (self.losses | {place: loss}).items() if x}
            self.lossy = frozenset(at[1] for at, each in self.losses.items() if each.is_lasting)

    def is_declared(self, name: str) -> bool:
        return name in self.declared.node_index

    def is_declared_link(self, link: LinkState) -> bool:
        return link.declared is not None

    def switch_named(self, name: str) -> Switch:
        return self.switch_list[self.network.node_index[name]]

    def link_on(self, node: str, port: int) -> str | None:
        """The id of the link that has been found on the port, or that the file puts there."""
        if found := self.link_at.get((self.switch_named(node).node.dpid, port)):
            return found.id
        unfound = (link for link in self.declared.links if link.id not in self._link_ids)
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
        """The edge ports to which such frames may be flooded."""
        dpid = switch.node.dpid
        ends = ((dpid, port) for port in self.edge_ports(switch))
        return [e[1] for e in ends if not (self.is_private(e, vlan) or e in self.still_cabled)]

    def is_private(self, end: End, vlan: int | None = None) -> bool:
        taken = self.circuits.get(end, ())
        return None in taken or vlan in taken

    def add_switch(self, dpid: int) -> Switch:
        switch = Switch(self._node(dpid), len(self.switch_list))
        if forgotten := self._forgotten_switches.pop(dpid, None):
            forgotten.node, switch = switch.node, forgotten
        else:
            self.switch_list.append(switch)
        self.switches[dpid] = switch
        self.unready.add(switch.index)
        self.unseen.add(switch.index)
        self._switches_changed()
        return switch

    def forget_switch(self, switch: Switch) -> None:
        """Its links must have been forgotten."""
        dpid = switch.node.dpid
        self._forgotten_switches[dpid] = self.switches.pop(dpid)
        switch.node, switch.ports, switch.facts = Node(f"{_FORGOTTEN}{dpid}", dpid), {}, {}
        self.unready.discard(switch.index)
        self.unseen.discard(switch.index)
        self.set_loss(("node", switch.index), None)
        self._switches_changed()

    def set_ready(self, switch: Switch, ready: bool) -> None:
        if ready:
            self.unready.discard(switch.index)
            self.unseen.discard(switch.index)
        else:
            self.unready.add(switch.index)

    def declared_link(self, one: End, other: End) -> Link | None:
        """The file's link for these ends: by port numbers, else the first that is still free."""
        between = self._declared_links.get(frozenset((self._name(one), self._name(other))), ())
        free = (link for link in between if link.id not in self._link_ids)
        on_these_ports = [link for link in free if self._fits(link, one, other)]
        on_these_ports.sort(key=lambda link: link.a_port is None and link.b_port is None)
        return next(iter(on_these_ports), None)

    def add_link(self, one: End, other: End, speed_bps: int) -> LinkState:
        declared = self.declared_link(one, other)
        is_reversed = declared.a != self._name(one) if declared else other < one
        ends = (other, one) if is_reversed else (one, other)
        link = LinkState(len(self.links), ends, speed_bps, speed_bps)
        self.links.append(link)
        self._identify(link, declared)
        self._sized.append(self._size(link))
        self._network = None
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
        self.still_cabled = self.still_cabled - {a, b}
        if link.index in self.forgotten:
            self.forgotten -= {link.index}
            self._identify(link, self.declared_link(a, b))
        self._resize(link)

    def forget_link(self, link: LinkState) -> None:
        for dpid, number in link.ends if self.is_plugged(link) else ():
            if (port := self.switches[dpid].ports.get(number)) and port.carrier:
                self.still_cabled.add((dpid, number))
        self.unplug(link)
        self._link_ids.discard(link.id)
        self.forgotten |= {link.index}
        self.down.add(link.index)
        self.unwatched.discard(link.index)
        self.unsettled.discard(link.index)
        self.set_loss(("link", link.index), None)
        link.id, link.declared, link.overrides = f"{_FORGOTTEN}{link.index}", None, {}
        link.facts, link.heard = (PortFacts(), PortFacts()), [False, False]
        link.speed_bps = link.top_speed_bps = link.flaps = 0
        self._resize(link)

    # Each of these returns whether it has changed the bounds on the link.

    def learn_facts(self, link: LinkState, facts: tuple[PortFacts, PortFacts]) -> bool:
        before, link.facts = link.facts, facts
        if [end.scheduler for end in before] == [end.scheduler for end in facts]:
            return self._resize(link)
        self._resize(link)
        self._network = None
        return True

    def learn_speed(self, link: LinkState, speed_bps: int) -> bool:
        link.speed_bps, link.top_speed_bps = speed_bps, max(speed_bps, link.top_speed_bps)
        return self._resize(link)

    def override(self, link: LinkState, changes: Mapping[str, Any]) -> bool:
        link.overrides = sizing.overridden(link.overrides, changes, link.declared)
        return self._resize(link)

    def redeclare(self, declared: Network | None = None) -> set[int]:
        """Name and size all from this file, or again from the last. Returns the changed links."""
        protected, known = self.declared.protect, self.known_links()
        self._read(declared or self.declared)
        for dpid, switch in self.switches.items():
            switch.node = self._node(dpid)
        self._link_ids, self._network, unmatched = set(), None, known
        # A link keeps its id if it can, also where it has been plugged into other ports.
        for choose in (self._namesake_on_its_ports, self._on_its_ports, self._namesake):
            waiting, unmatched = unmatched, []
            for link in waiting:
                if found := choose(link):
                    self._identify(link, found)
                else:
                    unmatched.append(link)
        for link in sorted(unmatched, key=lambda link: link.declared is not None):
            self._identify(link, None)
        changed = {link.index for link in self.links if self._resize(link)} - self.forgotten
        return changed if protected == self.declared.protect else {link.index for link in known}

    def unplug(self, link: LinkState) -> None:
        if self.is_plugged(link):
            for end in link.ends:
                del self.link_at[end]
            link.bfd = link.bfd_starting = link.bfd_guarded = False

    def is_plugged(self, link: LinkState) -> bool:
        return self.link_at.get(link.ends[0]) is link

    def _read(self, declared: Network) -> None:
        self.declared = declared
        self._declared_nodes = {node.dpid: node for node in declared.nodes}
        self._declared_links: dict[frozenset[str], list[Link]] = {}
        for link in declared.links:
            self._declared_links.setdefault(frozenset((link.a, link.b)), []).append(link)

    def _switches_changed(self) -> None:
        self._network = None
        for index in self.forgotten:  # these go by the names of their ends too
            self._resize(self.links[index])

    def _node(self, dpid: int) -> Node:
        name = f"s{dpid}"
        while name in self.declared.node_index:
            name += "_"
        return self._declared_nodes.get(dpid) or Node(name, dpid)

    def _name(self, end: End) -> str:
        return (self.switches.get(end[0]) or self._forgotten_switches[end[0]]).node.name

    def _on_its_ports(self, link: LinkState) -> Link | None:
        return self.declared_link(*link.ends)

    def _namesake(self, link: LinkState) -> Link | None:
        between = self._declared_links.get(frozenset(map(self._name, link.ends)), ())
        free = (each for each in between if each.id not in self._link_ids)
        return next((each for each in free if each.id == link.id), None)

    def _namesake_on_its_ports(self, link: LinkState) -> Link | None:
        found = self._namesake(link)
        return found if found and self._fits(found, *link.ends) else None

    def _fits(self, declared: Link, one: End, other: End) -> bool:
        port_of = {self._name(one): one[1], self._name(other): other[1]}
        ends = ((declared.a, declared.a_port), (declared.b, declared.b_port))
        return all(port in (None, port_of[name]) for name, port in ends)

    def _identify(self, link: LinkState, declared: Link | None) -> None:
        stem = "--".join(map(self._name, link.ends))
        ids = (stem if n == 1 else f"{stem}.{n}" for n in count(1))
        free = (i for i in ids if i not in self._link_ids and i not in self.declared.link_index)
        link.id, link.declared = declared.id if declared else next(free), declared
        link.overrides = sizing.still_in_force(link.overrides, declared)
        self._link_ids.add(link.id)

    def _size(self, link: LinkState) -> Link:
        (a, b), ports = map(self._name, link.ends), [port for _, port in link.ends]
        sized = link.declared or sizing.measured(
            Link(link.id, a, b, 0, 0.0), link.speed_bps, link.facts, self._policy
        )
        # Its arcs keep their numbers, even if a new file has its ends the other way round.
        sized = replace(sized, a=a, b=b, a_port=ports[0], b_port=ports[1])
        return sizing.in_effect(sized, link.overrides, link.speed_bps, link.top_speed_bps)

    def _resize(self, link: LinkState) -> bool:
        old, new = self._sized[link.index], self._size(link)
        if new != old:
            self._sized[link.index], self._network = new, None
        return _bounds(old) != _bounds(new)


def _bounds(link: Link) -> tuple[object, ...]:
    return link.capacity_bps, link.delay_s, link.mtu, link.risks, link.framing
