"""Links and switches that the operator has taken out of use."""

from collections.abc import Iterable

from ryu_qosrestore.model.network import Network

Drain = tuple[str, str]  # "link" or "node", and its name


def drained_links(drains: Iterable[Drain], network: Network) -> frozenset[int]:
    links: set[int] = set()
    for kind, name in drains:
        if kind == "link" and name in network.link_index:
            links.add(network.link_index[name])
        elif kind == "node" and name in network.node_index:
            links.update(network.links_at(network.node_index[name]))
    return frozenset(links)


def after(drains: frozenset[Drain], drain: Drain, drained: bool) -> frozenset[Drain]:
    return drains | {drain} if drained else drains - {drain}
