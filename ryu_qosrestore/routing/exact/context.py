"""What all the searches for one request have in common."""

from collections.abc import Callable, Sequence
from math import inf

from ryu_qosrestore.model.delay import RELATIVE_NOISE, rate_terms, required_rate
from ryu_qosrestore.model.network import arcs_of
from ryu_qosrestore.routing.budget import Budget
from ryu_qosrestore.routing.graph import graph_of
from ryu_qosrestore.routing.protocol import Problem

Timing = tuple[float, list[float], list[float]]

_DETOUR_HOPS = 3


class SearchContext:
    """One request's view of the network: its ends, prices, usable links and range of rates.

    `least_bps` and `most_bps` bound the rate that a path can need. `hops` and `least_latency` give
    each node's distance to the target. With `fixed_bps`, every path takes that rate and delay is
    ignored. `risks_of` gives a path's risks without the forced ones, and `common_arcs` are those of
    the forced links, which both paths take.
    """

    def __init__(self, problem: Problem, budget: Budget, fixed_bps: int | None = None) -> None:
        self.ledger, self.request, self.budget = problem.ledger, problem.request, budget
        self.network = network = problem.ledger.network
        self.graph = graph_of(network.origin)
        self.source = network.find_node(self.request.source)
        self.target = network.find_node(self.request.target)
        self.prices = problem.costs(problem.ledger)
        self.excluded_links = problem.avoid | self.graph.too_narrow(
            network.payload(self.request.max_packet_bytes)
        )
        self.fixed_bps, self.terms = fixed_bps, problem.terms
        self.risks_of: Callable[[Sequence[int]], set[int]] = network.path_risks
        self.common_arcs: Sequence[int] = ()
        if forced := self.terms.forced:
            self.risks_of = lambda arcs: network.path_risks(arcs) - forced
            links = sorted(risk for risk in forced if risk < len(network.links))
            self.common_arcs = [arc for link in links for arc in arcs_of(link)]
        self._timings: dict[int, Timing] = {}
        self.hops = hops = self.graph.hops(self.target)
        self.least_latency = latency = self.graph.least_latency(self.target)
        self.most_bps = fixed_bps or self.request.rate_limit_bps or self.graph.largest_bps
        # No path needs less than one with both the fewest hops and the least latency; 0 if even
        # that one misses the bound.
        self.least_bps = (
            fixed_bps
            or (
                hops[self.source] < inf
                and required_rate(self.request, int(hops[self.source]), latency[self.source])
            )
            or 0
        )

    @property
    def is_tight(self) -> bool:
        """Whether a short detour raises the rate. Few paths are then cheap enough to matter."""
        hops = int(self.hops[self.source])
        latency_s = self.least_latency[self.source] * (hops + _DETOUR_HOPS) / hops
        detour_bps = required_rate(self.request, hops + _DETOUR_HOPS, latency_s)
        return not self.fixed_bps and detour_bps != self.least_bps

    def rate_of(self, arcs: Sequence[int]) -> int | None:
        return self.fixed_bps or required_rate(
            self.request, len(arcs), self.network.path_latency_s(arcs)
        )

    def timing(self, rate: int | None) -> Timing:
        """The delays at this rate: per hop, per arc, and the latest arrival at each node from which
        the target can still be reached in time.

        Without a rate, all delays are zero and there is no deadline.
        """
        if rate is None:
            return self.graph.untimed
        if rate not in self._timings:
            bits, seconds = rate_terms(self.request)
            generous = rate * (1 + RELATIVE_NOISE)
            hop_s = 8 * self.request.max_packet_bytes / generous
            allowed = seconds - bits / generous
            remaining = zip(self.hops, self.least_latency, strict=True)
            latest = [allowed - hop_s * hops - k for hops, k in remaining]
            self._timings[rate] = hop_s, self.network.latency_s, latest
        return self._timings[rate]
