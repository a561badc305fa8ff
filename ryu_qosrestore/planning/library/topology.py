"""A network as a caller gives it: a `Network`, or a networkx graph."""

import warnings
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from ryu_qosrestore.formats.graphs.networkx_graph import is_graph
from ryu_qosrestore.formats.text import located
from ryu_qosrestore.model import arguments
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.request import Request

if TYPE_CHECKING:
    from networkx import Graph


class Topology:
    """Where a graph's node has got its name from a label, the node itself still finds it."""

    def __init__(self, given: "Network | Graph") -> None:
        self._aliases: dict[str, str] = {}
        if not is_graph(given):
            expected = "a networkx graph, or the Network that load_topology returns"
            self.network = arguments.instance("network", given, Network, expected)
            return
        from ryu_qosrestore.formats.topology import network_from_graph

        assumed: list[str] = []
        self.network = network_from_graph(given, warn=assumed.append)
        for message in assumed:
            warnings.warn(f"{message} (load_topology can fill in a graph)", stacklevel=3)
        if len(given) == len(self.network.nodes):  # type: ignore[arg-type]
            for key, node in zip(given, self.network.nodes, strict=True):  # type: ignore[arg-type]
                with suppress(InputError):
                    if (alias := arguments.name("node", key)) not in self.network.node_index:
                        self._aliases[alias] = node.name

    def node(self, name: str) -> str:
        return self._aliases.get(name, name)

    def link(self, given: object) -> str:
        """The id of a link that is given by its id, or by its ends as networkx does."""
        if not (isinstance(given, tuple | list) and len(given) == 2):
            return arguments.name("links", given)
        a, b = (self.node(arguments.name("links", end)) for end in given)
        ends = {self.network.nodes[self.network.find_node(end)].name for end in (a, b)}
        found = [link.id for link in self.network.links if {link.a, link.b} == ends]
        if not found:
            raise InputError(f"links: none joins {a!r} and {b!r}")
        if len(found) > 1:
            raise InputError(f"links: several join {a!r} and {b!r}; name one of {', '.join(found)}")
        return found[0]

    def respelt(self, request: Request) -> Request:
        if not self._aliases:
            return request
        source, target, avoid = self.node(request.source), self.node(request.target), request.avoid
        if avoid:
            avoid = replace(avoid, nodes=tuple(map(self.node, avoid.nodes)))
        return replace(request, source=source, target=target, avoid=avoid)

    def requests(self, given: object) -> list[Request]:
        """Each with an id of its own. `check_requests` holds them against the network."""
        expected = "a list of Request, such as load_requests returns"
        found: dict[str, Request] = {}
        for number, one in enumerate(arguments.items("requests", given, expected)):
            request = arguments.instance(f"requests[{number}]", one, Request)
            with located(f"request {request.id!r}"):
                if request.id in found:
                    raise InputError("its id is used twice")
                found[request.id] = self.respelt(request)
        return list(found.values())
