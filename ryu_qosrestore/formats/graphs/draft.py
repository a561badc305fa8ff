"""What a topology file says, and how that becomes a network."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from math import asin, cos, radians, sin, sqrt

from ryu_qosrestore.formats.fields import MAX_NAME
from ryu_qosrestore.formats.text import Warn
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Link, Module, Network, Node, Offer, Protect, unknown_name
from ryu_qosrestore.model.quantities import format_rate, format_time

MAX_NODES = 10_000
MAX_LINKS = 50_000

DEFAULT_CAPACITY_BPS = 10**9
DEFAULT_DELAY_S = 0.001
DEFAULT_MTU = 1500
FIBRE_KM_PER_S = 200_000
EARTH_RADIUS_KM = 6371
DRAWING_DEGREES = 10  # the side of the square into which positions that are not on Earth go

_End = tuple[str, int | None]  # a node and its port

_WORSE = {"capacity_bps": min, "mtu": min, "delay_s": max, "km": max, "mtbf_s": min, "mttr_s": max}


@dataclass(slots=True)
class DraftNode:
    place: str
    key: str  # what links call it
    name: str
    dpid: int | None = None
    position: tuple[float, float] | None = None


@dataclass(slots=True)
class DraftLink:
    place: str
    a: str
    b: str
    id: str | None = None
    capacity_bps: int | None = None
    delay_s: float | None = None
    km: float | None = None
    mtu: int | None = None
    risks: tuple[str, ...] = ()
    a_port: int | None = None
    b_port: int | None = None
    framing: int = 0
    mtbf_s: float | None = None
    mttr_s: float | None = None
    offer: Offer | None = None
    caption: str = ""  # of its speed, if that gave no figure or no exact one


@dataclass(slots=True)
class Draft:
    name: str = ""
    nodes: list[DraftNode] = field(default_factory=list)
    links: list[DraftLink] = field(default_factory=list)
    protect: Protect = "links"
    directed: bool = False
    geographic: bool = True  # whether positions are longitude and latitude
    native: bool = False
    warnings: list[str] = field(default_factory=list)


def check_size(nodes: int, links: int) -> None:
    if nodes > MAX_NODES or links > MAX_LINKS:
        raise InputError(f"the limit is {MAX_NODES:,} nodes and {MAX_LINKS:,} links")


def is_directed(ends: Iterable[tuple[object, object]]) -> bool:
    """Whether links with these ends are each one direction, in a file that does not say.

    SNDlib's directed networks list every link both ways. In the others, few links or none have
    an opposite, and those are parallel links.
    """
    listed = Counter((a, b) for a, b in ends if a != b)
    opposed = sum(min(number, listed[b, a]) for (a, b), number in listed.items())
    return 2 * opposed > listed.total()


def infer_direction(draft: Draft) -> None:
    ends = list(map(_ends, draft.links))
    draft.directed = is_directed(ends)
    listed = set(ends)
    opposed = sorted({f"{a[0]}--{b[0]}" for a, b in ends if a[0] < b[0] and (b, a) in listed})
    if opposed and not draft.directed:
        draft.warnings.append(f"kept as parallel links those listed both ways: {some(opposed)}")


def _ends(link: DraftLink) -> tuple[_End, _End]:
    return (link.a, link.a_port), (link.b, link.b_port)


def leave_out_hosts(draft: Draft, hosts: Collection[str]) -> None:
    if hosts:
        draft.warnings.append(f"left out the hosts {some(sorted(hosts))}, and their links")


def assemble(draft: Draft, capacity_bps: int | None, delay_s: float | None, warn: Warn) -> Network:
    """Fill in what the file lacks, and say what was assumed."""
    check_size(len(draft.nodes), len(draft.links))
    if not draft.nodes:
        raise InputError("the file has no nodes")
    for warning in draft.warnings:
        warn(warning)
    _fit_positions(draft, warn)
    nodes = _nodes(draft.nodes, warn)
    kept = _without_loops(draft.links, nodes, warn)
    if draft.directed:
        kept = _paired(kept, warn)
    _check_ports(kept)
    # In our own files coordinates are there to draw by, so a delay that is asked for beats them.
    by_position = draft.geographic and not (draft.native and delay_s is not None)
    assumed: Counter[str] = Counter()
    captions: dict[str, dict[str, None]] = {}
    links = []
    for link, link_id in zip(kept, _link_ids(kept, nodes), strict=True):
        a, b = nodes[link.a], nodes[link.b]
        if link.km is None and by_position:
            link.km = _distance_km(a, b)
        capacity, assumption = _capacity(link, capacity_bps)
        if assumption:
            assumed[assumption] += 1
            if link.caption:
                captions.setdefault(assumption, {})[link.caption] = None
        delay = _delay(link, delay_s, assumed)
        rest = link.mtu or DEFAULT_MTU, link.risks, link.a_port, link.b_port, link.framing
        planning = link.mtbf_s, link.mttr_s, link.offer
        links.append(Link(link_id, a.name, b.name, capacity, delay, *rest, *planning))
    for assumption, how_many in assumed.items():
        quoted = f": {some(list(captions[assumption]))}" if assumption in captions else ""
        warn(f"{how_many} of {len(links)} links: {assumption}{quoted}")
    return Network(nodes.values(), links, name=draft.name, protect=draft.protect)


def _capacity(link: DraftLink, given: int | None) -> tuple[int, str]:
    """With what was assumed for it, if anything."""
    if link.capacity_bps:
        inexact = "took the lowest figure of a caption that gives no exact speed"
        return link.capacity_bps, inexact if link.caption else ""
    if link.offer and link.offer.installed_bps:
        return link.offer.installed_bps, ""
    lack = "found no speed in the caption" if link.caption else "no capacity"
    if given:
        return given, f"{lack}, so {format_rate(given)} as asked"
    if link.offer and link.offer.modules:
        smallest = min(module.capacity_bps for module in link.offer.modules)
        return (
            smallest,
            "nothing installed, so assumed the smallest module (--capacity sets another)",
        )
    default = format_rate(DEFAULT_CAPACITY_BPS)
    return DEFAULT_CAPACITY_BPS, f"{lack}, so assumed {default} (--capacity sets another)"


def _delay(link: DraftLink, given: float | None, assumed: Counter[str]) -> float:
    if link.delay_s is not None:
        return link.delay_s
    if link.km is not None:
        assumed["delay assumed from distance, at 200 km a millisecond"] += 1
        return round(link.km / FIBRE_KM_PER_S, 9)
    if given is not None:
        assumed[f"no delay, so {format_time(given)} as asked"] += 1
        return given
    default = format_time(DEFAULT_DELAY_S)
    assumed[f"no delay or distance, so assumed {default} (--delay sets another)"] += 1
    return DEFAULT_DELAY_S


def _distance_km(a: Node, b: Node) -> float | None:
    if a.lon is None or a.lat is None or b.lon is None or b.lat is None:
        return None
    across = cos(radians(a.lat)) * cos(radians(b.lat)) * sin(radians(b.lon - a.lon) / 2) ** 2
    haversine = sin(radians(b.lat - a.lat) / 2) ** 2 + across
    return 2 * EARTH_RADIUS_KM * asin(sqrt(min(1.0, haversine)))


def _fit_positions(draft: Draft, warn: Warn) -> None:
    """Shrink pixels and the like into degrees, so that they still serve to draw the network."""
    points = [node.position for node in draft.nodes if node.position]
    if all(abs(x) <= 180 and abs(y) <= 90 for x, y in points):
        return
    draft.geographic = False
    warn("the coordinates are not longitude and latitude, so they serve only for drawing")
    xs, ys = zip(*points, strict=True)
    left, bottom = min(xs), min(ys)
    scale = DRAWING_DEGREES / max(max(xs) - left, max(ys) - bottom, 1)
    for node in draft.nodes:
        if node.position:
            x, y = node.position
            node.position = round((x - left) * scale, 4), round((y - bottom) * scale, 4)


def _nodes(drafts: list[DraftNode], warn: Warn) -> dict[str, Node]:
    owners: dict[int, str] = {}
    for draft in drafts:
        if draft.dpid is not None and owners.setdefault(draft.dpid, draft.key) != draft.key:
            raise InputError(f"{draft.place}: {owners[draft.dpid]!r} has dpid {draft.dpid} too")
    free_dpids = (dpid for dpid in count(1) if dpid not in owners)
    given_names = {draft.name for draft in drafts}
    suffixes: dict[str, Iterator[int]] = {}
    nodes: dict[str, Node] = {}
    renamed = []
    for draft in drafts:
        if draft.key in nodes:
            raise InputError(f"{draft.place}: node {draft.key!r} appears twice")
        name = draft.name
        if name in suffixes:
            candidates = (f"{draft.name[: MAX_NAME - 8]}-{n}" for n in suffixes[draft.name])
            name = next(candidate for candidate in candidates if candidate not in given_names)
            given_names.add(name)
            renamed.append(name)
        suffixes.setdefault(name, count(2))
        dpid = next(free_dpids) if draft.dpid is None else draft.dpid
        nodes[draft.key] = Node(name, dpid, *(draft.position or ()))
    if renamed:
        warn(f"made repeated names unique: {some(renamed)}")
    return nodes


def _without_loops(links: list[DraftLink], nodes: dict[str, Node], warn: Warn) -> list[DraftLink]:
    for link in links:
        for end in (link.a, link.b):
            if end not in nodes:
                raise InputError(f"{link.place}: {unknown_name('node', end, nodes)}")
    if loops := [nodes[link.a].name for link in links if link.a == link.b]:
        warn(f"dropped self-loops at {some(loops)}")
    return [link for link in links if link.a != link.b]


def _paired(edges: list[DraftLink], warn: Warn) -> list[DraftLink]:
    """Merge opposite edges into one link, or one would be taken for the other's backup."""
    waiting: dict[tuple[_End, _End], list[DraftLink]] = {}
    links = []
    for edge in edges:
        if opposites := waiting.get(_ends(edge)[::-1]):
            link = opposites.pop(0)
            for key, worse in _WORSE.items():
                values = [getattr(link, key), getattr(edge, key)]
                setattr(link, key, worse((v for v in values if v is not None), default=None))
            link.risks = tuple(dict.fromkeys(link.risks + edge.risks))
            link.offer = _both_ways(link.offer, edge.offer)
        else:
            waiting.setdefault(_ends(edge), []).append(edge)
            links.append(edge)
    merged = len(edges) - len(links)
    warn(f"the graph is directed; every link runs both ways, and {merged} opposite edges merged")
    return links


def _both_ways(one: Offer | None, other: Offer | None) -> Offer | None:
    """A module of a link serves both directions, so it costs what one for each would."""
    if one is None or other is None:
        return one or other
    costs = {module.capacity_bps: module.cost for module in other.modules}
    shared = tuple(
        Module(module.capacity_bps, module.cost + costs[module.capacity_bps])
        for module in one.modules
        if module.capacity_bps in costs
    )
    doubled = (Module(each.capacity_bps, 2 * each.cost) for each in one.modules or other.modules)
    installed = min(one.installed_bps, other.installed_bps)
    return Offer(installed, shared or tuple(doubled), one.setup_cost + other.setup_cost)


def _check_ports(links: list[DraftLink]) -> None:
    used: set[tuple[str, int | None]] = set()
    for link in links:
        for node, port in ((link.a, link.a_port), (link.b, link.b_port)):
            if port is not None and (node, port) in used:
                raise InputError(f"{link.place}: port {port} of {node!r} has another link")
            used.add((node, port))


def _link_ids(links: list[DraftLink], nodes: dict[str, Node]) -> list[str]:
    taken: set[str] = set()
    for link in links:
        if link.id in taken:
            raise InputError(f"{link.place}: link {link.id!r} appears twice")
        if link.id:
            taken.add(link.id)
    parallel: Counter[frozenset[str]] = Counter()
    ids = []
    for link in links:
        link_id = link.id
        while link_id is None:
            ends = frozenset((link.a, link.b))
            parallel[ends] += 1
            suffix = f".{parallel[ends]}" if parallel[ends] > 1 else ""
            candidate = f"{nodes[link.a].name}--{nodes[link.b].name}{suffix}"
            link_id = None if candidate in taken else candidate
        taken.add(link_id)
        ids.append(link_id)
    return ids


def some(names: Sequence[object]) -> str:
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    return ", ".join(map(repr, names[:5])) + more
