"""What would get a rejected request admitted. Each value offered has been tried, and fits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import permutations
from math import ceil, inf

from ryu_qosrestore.model.network import link_of, reverse_of
from ryu_qosrestore.model.paths import way_back
from ryu_qosrestore.model.quantities import format_rate, format_time
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.routing.budget import Budget
from ryu_qosrestore.routing.decision import decide
from ryu_qosrestore.routing.exact.context import SearchContext
from ryu_qosrestore.routing.exact.pair_search import PairSearch
from ryu_qosrestore.routing.exact.weights import ArcWeights
from ryu_qosrestore.routing.explanations.diagnosis import exists, on_empty_network
from ryu_qosrestore.routing.named_paths import CONSTRAINTS
from ryu_qosrestore.routing.protocol import Found, Problem, Rejected
from ryu_qosrestore.routing.real_links import SHALLOW_LINKS, idealised
from ryu_qosrestore.routing.routers.exact import exact_within
from ryu_qosrestore.routing.searches import searches

Hint = tuple[str, object, str]  # its key, its value, and the same in words

_LONGEST_BOUND_US = 3_600_000_000
_MOST_SECONDS = 0.25
_NAMED_IN_WORDS = 5


def with_hints(problem: Problem, rejected: Rejected) -> Rejected:
    """Add hints to the rejection, until a time budget of their own is spent."""
    budget, is_named = hint_budget(problem), CONSTRAINTS in rejected.hints
    budget.settle()
    hints: list[Hint] = []
    if rejected.reason == "no-disjoint-paths":
        hints += () if is_named else _single_points_of_failure(idealised(problem), budget)
    elif rejected.reason == "not-found" and admits(problem, problem.request, budget):
        hints.append(("router", "exact", "the exact router would admit it"))
    elif rejected.reason != "timeout" and SHALLOW_LINKS not in rejected.hints:
        if rejected.reason == "no-capacity" and not is_named:
            hints += _full_links(idealised(problem), budget)
        hints += _looser_bound(problem, budget)
        hints += _lower_rate(problem, budget)
    return extended(rejected, hints)


def hint_budget(problem: Problem) -> Budget:
    return Budget(replace(problem.limit, seconds=min(problem.limit.seconds or inf, _MOST_SECONDS)))


def extended(rejected: Rejected, hints: Sequence[Hint]) -> Rejected:
    return Rejected(
        rejected.reason,
        "; ".join([rejected.detail, *(words for _, _, words in hints)]),
        rejected.hints | {key: value for key, value, _ in hints},
    )


def _single_points_of_failure(problem: Problem, budget: Budget) -> Iterator[Hint]:
    empty = on_empty_network(problem)
    context = SearchContext(searches(empty)[0], budget)
    network, graph = context.network, context.graph
    too_narrow = graph.too_narrow(network.payload(context.request.max_packet_bytes)) - problem.avoid
    tiny = replace(empty.request, max_packet_bytes=1, min_packet_bytes=1)
    if too_narrow and (links := _needed(replace(empty, request=tiny), budget, too_narrow)):
        yield "narrow_links", links, f"max_packet exceeds the MTU of {listed(links)}"
        return
    if problem.avoid and (
        links := _needed(replace(empty, avoid=frozenset()), budget, context.excluded_links)
    ):
        yield "unavailable_links", links, f"down or drained: {listed(links)}"
    weights = ArcWeights(context, 1)
    path = graph.shortest(weights.base, context.source, context.target)[1]
    if not path:
        yield "connected", False, "no path joins them at all"
        return
    found: dict[str, list[str]] = {}
    candidates = context.risks_of(path)
    while candidates and not budget.is_spent:
        risk = min(candidates)
        candidates.remove(risk)
        # The other candidates get a high weight, so that one path rules out most of them.
        weight = weights.base.copy()
        for arc in (arc for candidate in candidates for arc in graph.risk_arcs[candidate]):
            weight[arc] += len(weight)
        for arc in graph.risk_arcs[risk]:
            weight[arc] = inf
        if other := graph.shortest(weight, context.source, context.target)[1]:
            candidates &= network.path_risks(other)
        else:
            is_link, is_node = (
                risk < len(network.links),
                risk < network.node_risk(len(network.nodes)),
            )
            key = "bridges" if is_link else "cut_nodes" if is_node else "shared_risks"
            found.setdefault(key, []).append(network.risk_name(risk))
    for key, names in found.items():
        yield key, names, f"every path depends on {listed(names)}"


def _needed(empty: Problem, budget: Budget, excluded: frozenset[int]) -> list[str]:
    """The fewest excluded links that would make room for two disjoint paths."""
    network = empty.ledger.network
    penalised = [link_of(arc) in excluded for arc in range(len(network.tail))]
    paths = _pair_avoiding(empty, budget, penalised, fixed_bps=1)
    links = {link_of(arc) for path, _ in paths for arc in path if penalised[arc]}
    return [network.links[link].id for link in sorted(links)]


def _full_links(problem: Problem, budget: Budget) -> Iterator[Hint]:
    """The links that lack room on the pair that crosses the fewest full ones."""
    ledger, network = problem.ledger, problem.ledger.network
    links: set[int] = set()
    for search in searches(problem):
        request, terms = search.request, search.terms
        least_bps = SearchContext(search, budget).least_bps
        penalised = [room < least_bps for room in ledger.headroom]
        if terms.both_ways:
            penalised = [one or penalised[reverse_of(arc)] for arc, one in enumerate(penalised)]
        empty = on_empty_network(replace(problem, request=request))
        paths = _pair_avoiding(empty, budget, penalised)
        choices = []
        for ordered in [paths] if terms.names_a_path else permutations(paths):
            full, risks = set(), set[int]()
            for arcs, bps in ordered:
                for arc in (*arcs, *way_back(arcs)) if terms.both_ways else arcs:
                    free = ledger.sharable(arc, risks) if risks and request.shares_backup else 0
                    if ledger.headroom[arc] + free < bps:
                        full.add(link_of(arc))
                risks = network.path_risks(arcs) - terms.forced
            choices.append(full)
        links |= min(choices, key=len)
    if ids := [network.links[link].id for link in sorted(links)]:
        yield "full_links", ids, f"too full: {listed(ids)}"


def _pair_avoiding(
    empty: Problem, budget: Budget, penalised: list[bool], fixed_bps: int | None = None
) -> list[tuple[Sequence[int], int]]:
    """The arcs and rates of the pair that crosses the fewest penalised arcs, if there is one."""
    if budget.is_spent:
        return []
    prices = (
        [1.0 + len(penalised) * is_penalised for is_penalised in penalised],
        [0.0] * len(penalised),
    )
    (search,) = searches(replace(empty, costs=lambda _: prices))
    best = PairSearch(SearchContext(search, budget, fixed_bps)).best
    return [(route.arcs, route.rate_bps) for route in best or ()]


def _looser_bound(problem: Problem, budget: Budget) -> Iterator[Hint]:
    request = problem.request

    def fits(microseconds: int) -> bool:
        return admits(problem, replace(request, max_delay_s=microseconds / 1e6), budget)

    failed_us = int(request.max_delay_s * 1e6)
    if failed_us < _LONGEST_BOUND_US and (us := _nearest(fits, _LONGEST_BOUND_US, failed_us)):
        yield "max_delay_ms", us / 1000, f"a bound of {format_time(us / 1e6)} would be admitted now"


def _lower_rate(problem: Problem, budget: Budget) -> Iterator[Hint]:
    # Live, the routed request has grown by its labels. The hint is in the user's own terms.
    request = problem.request
    labelled = request.min_packet_bytes
    bare = max(1, labelled - problem.ledger.network.overhead.label_bytes)

    def fits(bps: int) -> bool:
        return admits(problem, replace(request, rate_bps=ceil(bps * labelled / bare)), budget)

    failed_bps = request.rate_bps * bare // labelled
    least_useful = max(1, failed_bps // 1000)
    if least_useful < failed_bps and (bps := _nearest(fits, least_useful, failed_bps)):
        yield "rate_bps", bps, f"a rate of {format_rate(bps)} would be admitted now"


def admits(problem: Problem, request: Request, budget: Budget) -> bool:
    if budget.is_spent:
        return False
    problem = replace(problem, request=request)
    if problem.ledger.network.is_ideal and not request.bidirectional:
        return bool(exists(problem, budget))

    def router(one_way: Problem) -> Found | Rejected:
        return exact_within(one_way, budget)

    return bool(decide(problem, router).found)


def _nearest(fits: Callable[[int], bool], far: int, failed: int) -> int | None:
    """The three-digit value nearest to `failed` that is admitted, if `far` is."""
    good, bad = _rank(far), _rank(failed) + (far < failed and _value(_rank(failed)) < failed)
    if not fits(_value(good)):
        return None
    while abs(good - bad) > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if fits(_value(middle)) else (good, middle)
    return _value(good)


def _value(rank: int) -> int:
    """The number at this place in the series 0, 1, … 999, 1000, 1010, … 9990, 10000, 10100, …"""
    zeros = max(0, (rank - 100) // 900)
    return (rank - 900 * zeros) * int(10**zeros)


def _rank(value: int) -> int:
    zeros = max(0, len(str(value)) - 3)
    return value // int(10**zeros) + 900 * zeros


def listed(names: list[str]) -> str:
    more = len(names) - _NAMED_IN_WORDS
    return ", ".join(names[:_NAMED_IN_WORDS]) + (f" and {more} more" if more > 0 else "")
