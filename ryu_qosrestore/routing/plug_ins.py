"""Lets a router that knows only two disjoint paths in one direction serve any request.

It is shown a stand-in network on which the search is that plain one. A link that both paths may
take has a parallel twin, a risk that they may share is gone, and for a co-routed request each arc
has only the room that both directions have.
"""

from collections.abc import Sequence
from dataclasses import replace

from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import Network, arcs_of, link_of, reverse_of
from ryu_qosrestore.model.paths import Pair, Path
from ryu_qosrestore.routing.costs import search_cost
from ryu_qosrestore.routing.decision import checked
from ryu_qosrestore.routing.protocol import PLAIN, Found, Problem, Rejected, Router
from ryu_qosrestore.routing.routers.exact import exact


def adapted(router: Router, search: Problem, /) -> Found | Rejected:
    terms = search.terms
    if terms is PLAIN and search.request.needs_backup:
        return router(search)
    if terms.names_a_path:  # nothing in a plain problem can hold a router to a path
        return exact(search)
    network = _StandIn(search)
    real_arcs, prices = network.real_arcs, search.costs(search.ledger)
    ways = [(arc, reverse_of(arc)) if terms.both_ways else (arc,) for arc in real_arcs]
    fresh, reused = ([sum(price[arc] for arc in arcs) for arcs in ways] for price in prices)
    request = replace(search.request.forward(), avoid=None)
    if not request.needs_backup:
        request = replace(request, protection="dedicated" if terms.is_single else "shared")
    avoid = frozenset(link_of(i) for i, arc in enumerate(real_arcs) if link_of(arc) in search.avoid)
    ledger = _ledger_on(network, search.ledger, ways)
    plain = Problem(ledger, request, lambda _: (fresh, reused), avoid, search.limit)
    result = checked(plain, router(plain))
    if isinstance(result, Rejected):
        return result

    def real(path: Path) -> Path:
        return replace(path, arcs=tuple(real_arcs[arc] for arc in path.arcs))

    backup = None if terms.is_single else result.pair.backup
    pair = Pair(real(result.pair.service), backup and real(backup), search.request.shares_backup)
    return Found(pair, search_cost(search, prices, pair), False)


class _StandIn(Network):
    """`real_arcs` has the real arc of each of its own, and `risk_of` its own for a real risk."""

    def __init__(self, search: Problem) -> None:
        real, terms = search.ledger.network, search.terms
        shared = range(real.risk_count) if terms.is_single else terms.forced
        links = [
            replace(
                link, risks=tuple(r for r in link.risks if real.shared_risk_index[r] not in shared)
            )
            for link in real.links
        ]
        twinned, mark = [link for link in range(len(links)) if link in shared], "'"
        while any(links[link].id + mark in real.link_index for link in twinned):
            mark += "'"
        super().__init__(
            real.nodes,
            links + [replace(links[link], id=links[link].id + mark) for link in twinned],
            name=real.name,
            protect="links" if terms.is_single else real.protect,
            overhead=real.overhead,
        )
        self.real_arcs = [*range(len(real.tail)), *(a for link in twinned for a in arcs_of(link))]
        self.latency_s, self.is_ideal = [real.latency_s[arc] for arc in self.real_arcs], True
        nodes = {real.node_risk(node): self.node_risk(node) for node in range(len(real.nodes))}
        self._shared_nodes = {own for risk, own in nodes.items() if risk in shared}
        self.risk_of = {link: link for link in range(len(links))} | nodes
        self.risk_of |= {real.shared_risk_index[r]: i for r, i in self.shared_risk_index.items()}
        self.risk_of = {risk: own for risk, own in self.risk_of.items() if risk not in shared}

    def path_risks(self, arcs: Sequence[int]) -> set[int]:
        return super().path_risks(arcs) - self._shared_nodes


def _ledger_on(network: _StandIn, real: Ledger, ways: Sequence[Sequence[int]]) -> Ledger:
    """Each arc has room for a path exactly if all the real arcs that it stands for have."""
    ledger = Ledger(network)
    for own, arcs in enumerate(ways):
        free = ledger.headroom[own] = min(real.headroom[arc] for arc in arcs)
        for_backups = min(real.headroom[arc] + real.shared[arc] for arc in arcs)
        ledger.shared[own] = for_backups - free
        for arc in arcs:
            slack = real.headroom[arc] + real.shared[arc] - for_backups
            for real_risk, bps in real.demand[arc].items():
                risk = network.risk_of.get(real_risk)
                if risk is not None and bps - slack > ledger.demand[own].get(risk, 0):
                    ledger.demand[own][risk] = ledger.diverted[risk][own] = bps - slack
    return ledger
