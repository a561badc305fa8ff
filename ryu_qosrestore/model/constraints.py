"""What a request's `avoid`, named paths and kind of protection mean on one network."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Network, arcs_of, link_of, unknown_name
from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.model.paths import backup_risks as backup_risks
from ryu_qosrestore.model.request import Avoid, Request

_NONE = frozenset[int]()
_NOTHING = Avoid()


def check_names(network: Network, request: Request) -> None:
    """Raise `InputError` for a name that the network lacks, or a path that is no path."""
    network.find_node(request.source)
    network.find_node(request.target)
    avoid = request.avoid or _NOTHING
    try:
        for name in avoid.nodes:
            network.find_node(name)
        for name in avoid.links:
            network.find_link(name)
        for name in avoid.risks:
            if name not in network.shared_risk_index:
                raise InputError(unknown_name("risk", name, network.shared_risk_index))
    except InputError as error:
        raise InputError(f"avoid: {error}") from None
    named_arcs(network, request)


def avoided_links(network: Network, request: Request) -> frozenset[int]:
    """A name that the network has lost since admission rules nothing out."""
    return _avoided_links(network.origin, request.avoid) if request.avoid else _NONE


@lru_cache(maxsize=1024)
def _avoided_links(network: Network, avoid: Avoid) -> frozenset[int]:
    nodes, risks = set(avoid.nodes), set(avoid.risks)
    links = {
        index
        for index, link in enumerate(network.links)
        if link.a in nodes or link.b in nodes or not risks.isdisjoint(link.risks)
    }
    for name in avoid.links:
        with suppress(InputError):
            links.add(network.find_link(name))
    return frozenset(links)


def names_all_paths(request: Request) -> bool:
    """As a request in a plan does."""
    return bool(request.service_path and (request.backup_path or not request.needs_backup))


def terms_of(request: Request) -> Request:
    """What it asks of any paths: the request without named paths and description."""
    return replace(request, service_path=(), backup_path=(), description="")


def named_arcs(network: Network, request: Request) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The arcs of `service_path` and of `backup_path`; none for one that is not given."""
    return (
        _arcs_along(network, request, "service_path", request.service_path),
        _arcs_along(network, request, "backup_path", request.backup_path),
    )


def _arcs_along(
    network: Network, request: Request, key: str, links: Sequence[str]
) -> tuple[int, ...]:
    if not links:
        return ()
    arcs, visited = [], [request.source]
    try:
        for name in links:
            link = network.find_link(name)
            ends = (network.links[link].a, network.links[link].b)
            if visited[-1] not in ends:
                raise InputError(f"{name} does not go on from {visited[-1]}")
            side = ends.index(visited[-1])
            if ends[1 - side] in visited:
                raise InputError(f"{name} leads back to {ends[1 - side]}")
            arcs.append(arcs_of(link)[side])
            visited.append(ends[1 - side])
        if visited[-1] != request.target:
            raise InputError(f"it ends at {visited[-1]}, not at {request.target}")
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    return tuple(arcs)


def exposed_risks(network: Network, pair: Pair) -> set[int]:
    """The risks that would break every path of the pair."""
    risks = network.path_risks(pair.service.arcs)
    return risks & network.path_risks(pair.backup.arcs) if pair.backup else risks


def exposed_names(network: Network, pairs: Iterable[Pair]) -> list[str]:
    """The risks that would take down any of a connection's directions, in order."""
    risks = {risk for pair in pairs for risk in exposed_risks(network, pair)}
    return [*map(network.risk_name, sorted(risks))]


def forced_risks(network: Network, request: Request, avoid: frozenset[int]) -> frozenset[int]:
    """The risks that every path has which stays off `avoid` and off what the request avoids.

    Links whose MTU is too small do not count as a way round. Bandwidth and delay play no part.
    """
    ends = sorted(map(network.find_node, (request.source, request.target)))
    avoid |= avoided_links(network, request)
    return _forced_risks(network.origin, *ends, avoid, network.payload(request.max_packet_bytes))


def is_only_path(network: Network, request: Request, forced: frozenset[int]) -> bool:
    """Whether the forced links join the request's ends, so that no other path does."""
    node, target = network.find_node(request.source), network.find_node(request.target)
    left = set(forced)
    while onward := [arc for arc in network.out_arcs[node] if link_of(arc) in left]:
        left.remove(link_of(onward[0]))
        node = network.head[onward[0]]
    return node == target


@lru_cache(maxsize=1 << 14)
def _forced_risks(
    network: Network, source: int, target: int, avoid: frozenset[int], payload: int
) -> frozenset[int]:
    avoid |= {index for index, link in enumerate(network.links) if link.mtu < payload}
    suspects, forced = network.path_risks(_any_path(network, source, target, avoid)), set()
    while suspects:
        risk = suspects.pop()
        if detour := _any_path(network, source, target, avoid.union(network.risk_links(risk))):
            suspects &= network.path_risks(detour)
        else:
            forced.add(risk)
    return frozenset(forced)


def _any_path(network: Network, source: int, target: int, avoid: frozenset[int]) -> list[int]:
    came_by, reached = {source: -1}, [source]
    for node in reached:
        for arc in network.out_arcs[node]:
            if network.head[arc] not in came_by and link_of(arc) not in avoid:
                came_by[network.head[arc]] = arc
                reached.append(network.head[arc])
        if target in came_by:
            break
    arcs = []
    while came_by.get(target, -1) >= 0:
        arcs.append(came_by[target])
        target = network.tail[arcs[-1]]
    return arcs[::-1]
