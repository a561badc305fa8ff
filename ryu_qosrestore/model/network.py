"""The network: switches, links, and the flat arrays that searches run on.

An arc is one direction of a link. Link ``i`` has arc ``2i`` from ``a`` to ``b``, and ``2i + 1``
back. Search loops write `link_of` and `reverse_of` out, for speed. Rates are bit/s, times seconds
and sizes bytes.
"""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from difflib import get_close_matches
from math import fsum, inf
from typing import Literal, TypeVar

from ryu_qosrestore.model import arguments
from ryu_qosrestore.model.errors import InputError

FRAME_HEADER_BYTES = 18  # Ethernet and one VLAN tag

Protect = Literal["links", "nodes"]
T = TypeVar("T")


def link_of(arc: int) -> int:
    return arc >> 1


def reverse_of(arc: int) -> int:
    return arc ^ 1


def arcs_of(link: int) -> tuple[int, int]:
    return 2 * link, 2 * link + 1


@dataclass(frozen=True, slots=True)
class Node:
    name: str
    dpid: int
    lon: float | None = None
    lat: float | None = None


@dataclass(frozen=True, slots=True)
class Module:
    """A unit of capacity that can be bought for a link, as often as needed."""

    capacity_bps: int
    cost: float


@dataclass(frozen=True, slots=True)
class Offer:
    """What a link has, and what can be added to it. Only dimensioning reads this."""

    installed_bps: int = 0
    modules: tuple[Module, ...] = ()
    setup_cost: float = 0.0  # paid once, if the link has no capacity and gets some


@dataclass(frozen=True, slots=True)
class Link:
    id: str
    a: str
    b: str
    capacity_bps: int
    delay_s: float
    mtu: int = 1500
    risks: tuple[str, ...] = ()
    # OpenFlow port numbers. They tell the controller which of two parallel links is which.
    a_port: int | None = None
    b_port: int | None = None
    framing: int = 0  # what the wire adds to each frame; only a controller counts it
    # The rest is for planning, and a controller does not read it.
    mtbf_s: float | None = None  # mean time between failures
    mttr_s: float | None = None  # mean time to repair
    offer: Offer | None = None


@dataclass(frozen=True, slots=True)
class Overhead:
    """What a live network adds to the paper's model. Offline, all of it is zero."""

    header_bytes: int = 0
    label_bytes: int = 0
    control_bps: int = 0  # kept back on every arc for LLDP and BFD


NO_OVERHEAD = Overhead()

LINUX_QUEUE_PACKETS = 1000  # what Linux gives a class, and Open vSwitch cannot change
KEEPER_QUEUE_PACKETS = 250_000


@dataclass(frozen=True, slots=True)
class Scheduler:
    """What serves an arc's queues. HFSC is the paper's latency-rate server, and HTB is not."""

    kind: Literal["hfsc", "htb"]
    kept: bool = False  # the queue keeper makes the queues, and can size them

    @property
    def most_packets(self) -> int:
        return KEEPER_QUEUE_PACKETS if self.kept else LINUX_QUEUE_PACKETS


class Network:
    """An immutable graph. Risks are numbered: links, then switches, then named shared risks."""

    def __init__(
        self,
        nodes: Iterable[Node],
        links: Iterable[Link],
        *,
        name: str = "",
        protect: Protect = "links",
        overhead: Overhead = NO_OVERHEAD,
        schedulers: Sequence[Scheduler | None] = (),
    ) -> None:
        self.name = name
        self.nodes = _all_of("nodes", nodes, Node)
        self.links = _all_of("links", links, Link)
        if protect not in ("links", "nodes"):
            raise arguments.wrong("protect", "links or nodes", protect)
        self.protect = protect
        self.overhead = overhead
        self.node_index = _index("node", [node.name for node in self.nodes])
        self.link_index = _index("link", [link.id for link in self.links])

        self.framing = [link.framing if overhead.label_bytes else 0 for link in self.links]
        self.schedulers = list(schedulers) or [None] * (2 * len(self.links))  # by arc
        self.framings = sorted(set(self.framing))
        depths = (scheduler.most_packets for scheduler in self.schedulers if scheduler)
        self.shallowest_queue = min(depths, default=inf)
        self.is_ideal = not any(self.framing) and not any(self.schedulers)
        self.origin = self  # see `idealised`

        self.tail: list[int] = []
        self.head: list[int] = []
        self.bookable_bps: list[int] = []
        self.latency_s: list[float] = []  # K of the delay bound: L/C + p
        self.out_arcs: list[list[int]] = [[] for _ in self.nodes]
        for link in self.links:
            self._add_arcs(link)

        shared = dict.fromkeys(risk for link in self.links for risk in link.risks)
        first = len(self.links) + len(self.nodes)
        self.shared_risk_index = {risk: first + i for i, risk in enumerate(shared)}
        self.risk_count = first + len(shared)
        self.link_risks: list[tuple[int, ...]] = [
            (i, *(self.shared_risk_index[risk] for risk in dict.fromkeys(link.risks)))
            for i, link in enumerate(self.links)
        ]

    def _add_arcs(self, link: Link) -> None:
        a, b = self.find_node(link.a), self.find_node(link.b)
        if a == b:
            raise InputError(f"link {link.id!r} joins {link.a!r} to itself")
        if link.capacity_bps <= 0:
            raise InputError(f"link {link.id!r} has no capacity")
        largest_frame = self.largest_frame(len(self.tail) >> 1)
        for tail, head in ((a, b), (b, a)):
            self.out_arcs[tail].append(len(self.tail))
            self.tail.append(tail)
            self.head.append(head)
            self.bookable_bps.append(max(0, link.capacity_bps - self.overhead.control_bps))
            self.latency_s.append(8 * largest_frame / link.capacity_bps + link.delay_s)

    def largest_frame(self, link: int) -> int:
        added = self.overhead.header_bytes + self.overhead.label_bytes + self.framing[link]
        return self.links[link].mtu + added

    def is_htb(self, arc: int) -> bool:
        scheduler = self.schedulers[arc]
        return scheduler is not None and scheduler.kind == "htb"

    def idealised(self, framing: int, latency_s: list[float]) -> "Network":
        """The same graph in the paper's terms, which are all that a router knows.

        Every packet is longer by `framing`, and each arc is a latency-rate server.
        """
        ideal = copy(self)
        ideal.overhead = replace(self.overhead, label_bytes=self.overhead.label_bytes + framing)
        ideal.latency_s, ideal.is_ideal = latency_s, True
        return ideal

    def find_node(self, name: str) -> int:
        if name not in self.node_index:
            raise InputError(unknown_name("node", name, self.node_index))
        return self.node_index[name]

    def find_link(self, link_id: str) -> int:
        """The link with this id. ``b--a`` finds ``a--b``."""
        if link_id in self.link_index:
            return self.link_index[link_id]
        for i, link in enumerate(self.links):
            if link_id == f"{link.b}--{link.a}":
                return i
        raise InputError(unknown_name("link", link_id, self.link_index))

    def carries(self, link: int, max_packet: int) -> bool:
        """Whether the link's MTU lets a frame of this size, label included, through."""
        return self.payload(max_packet) <= self.links[link].mtu

    def payload(self, max_packet: int) -> int:
        return max_packet - FRAME_HEADER_BYTES - self.overhead.label_bytes

    def links_at(self, node: int) -> list[int]:
        return [link_of(arc) for arc in self.out_arcs[node]]

    def node_risk(self, node: int) -> int:
        return len(self.links) + node

    def path_risks(self, arcs: Sequence[int]) -> set[int]:
        """Everything whose failure breaks this path, its two ends aside."""
        risks: set[int] = set()
        for arc in arcs:
            risks.update(self.link_risks[arc >> 1])
        if self.protect == "nodes":
            risks.update(self.node_risk(self.head[arc]) for arc in arcs[:-1])
        return risks

    def risk_name(self, risk: int) -> str:
        if risk < len(self.links):
            return self.links[risk].id
        if risk < len(self.links) + len(self.nodes):
            return self.nodes[risk - len(self.links)].name
        return list(self.shared_risk_index)[risk - len(self.links) - len(self.nodes)]

    def risk_links(self, risk: int) -> list[int]:
        """The links that go down with this risk."""
        node = risk - len(self.links)
        if 0 <= node < len(self.nodes):
            return self.links_at(node)
        return [i for i, risks in enumerate(self.link_risks) if risk in risks]

    def path_latency_s(self, arcs: Sequence[int]) -> float:
        # The last bit of `sum` differs between Python versions; that of `fsum` does not.
        return fsum(map(self.latency_s.__getitem__, arcs))

    def path_nodes(self, arcs: Sequence[int]) -> list[int]:
        return [self.tail[arcs[0]], *(self.head[arc] for arc in arcs)]


def unknown_name(kind: str, name: str, known: Iterable[str]) -> str:
    """The message for a name that does not exist, with the nearest one that does."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = get_close_matches(name[:100].casefold(), by_folded, n=1)
    hint = f"; did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    return f"unknown {kind} {name[:100]!r}{hint}"


def _all_of(key: str, given: object, kind: type[T]) -> tuple[T, ...]:
    expected = f"the {key} of a network; load_topology makes one of a file or a graph"
    found = tuple(arguments.items(key, given, expected, ordered=False))
    if not all(isinstance(one, kind) for one in found):
        raise arguments.wrong(key, expected, given)
    return found


def _index(kind: str, names: list[str]) -> dict[str, int]:
    index: dict[str, int] = {}
    for i, name in enumerate(names):
        if index.setdefault(name, i) != i:
            raise InputError(f"{kind} {name!r} appears twice")
    return index
