"""Runs a router, which knows only the paper's model, on links with framing and real schedulers.

The router first sees each arc's latency as the paper has it. If HTB cannot give the paths that it
finds their bound, the arcs at fault get a longer latency and the router runs again. So an arc's
latency is a constant in every search, and most requests need one search.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from math import inf

from ryu_qosrestore.model.check import find_fault
from ryu_qosrestore.model.delay import rate_terms, required_rate
from ryu_qosrestore.model.network import Network, link_of, reverse_of
from ryu_qosrestore.model.paths import Pair, Path, backup_risks, make_path
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.routing.budget import Budget
from ryu_qosrestore.routing.costs import pair_cost
from ryu_qosrestore.routing.exact.path_finder import IMPROVEMENT_FACTOR
from ryu_qosrestore.routing.htb_classes import assign_classes, least_extra_waits
from ryu_qosrestore.routing.protocol import Found, Problem, Rejected, Router

# The hints that mark a rejection whose cause lies in the real links.
SHALLOW_LINKS, CROWDED_LINKS = "shallow_links", "crowded_links"

_MOST_SEARCHES = 12
_MOST_RAISES = 6


def on_real_links(
    problem: Problem, router: Router, keep: Sequence[Path] = ()
) -> tuple[Found, ...] | Rejected:
    """Run one search, and give the paths of each direction their framing and their HTB classes.

    `keep` has each direction's existing service path. The router returns the first unchanged, and
    they keep their classes.
    """
    network = problem.ledger.network
    if network.is_ideal:
        result = router(problem)
        if isinstance(result, Rejected):
            return result
        if not problem.terms.both_ways:
            return (result,)
        return _priced(problem, _directions(problem, result.pair, keep), result.optimal)
    shallow = _too_shallow(network, problem.request) - problem.avoid
    usable = replace(problem, avoid=problem.avoid | shallow)
    results = [_search(usable, framing, router, keep) for framing in network.framings or [0]]
    if found := [result for result in results if not isinstance(result, Rejected)]:
        optimal = all(result[0].optimal for result in found)
        return tuple(replace(one, optimal=optimal) for one in min(found, key=_cost))
    if len(network.framings) > 1 and (named := _on_named_paths(usable)):
        return named
    if shallow and isinstance(router(idealised(problem)), Found):
        return _burst_rejection(network, problem.request, shallow)
    return results[-1]


def idealised(
    problem: Problem, framing: int | None = None, extra_s: dict[int, float] | None = None
) -> Problem:
    """The problem in the paper's terms, on links with at most this framing; by default, all."""
    network = problem.ledger.network
    if network.is_ideal:
        return problem
    framing = max(network.framings) if framing is None else framing
    request, latency_s = problem.request.labelled(framing), network.latency_s
    if extra_s:
        too_long_s = 2 * rate_terms(request)[1]
        latency_s = latency_s.copy()
        for arc, seconds in extra_s.items():
            latency_s[arc] += min(seconds, too_long_s)
    avoid = problem.avoid
    if framing < network.framings[-1]:
        avoid |= {link for link, added in enumerate(network.framing) if added > framing}
    ledger = problem.ledger.seen_on(network.idealised(framing, latency_s))
    return replace(problem, ledger=ledger, request=request, avoid=avoid)


def _search(
    problem: Problem, framing: int, router: Router, keep: Sequence[Path]
) -> tuple[Found, ...] | Rejected:
    budget = Budget(problem.limit)
    extra_s: dict[int, float] = {}
    first: Found | None = None
    for _ in range(_MOST_SEARCHES):
        result = router(idealised(problem, framing, extra_s))
        if isinstance(result, Rejected):
            if first is None or result.reason == "timeout":
                return result
            break
        first, pairs = first or result, _directions(problem, result.pair, keep)
        served = [
            fitted
            for pair in pairs
            if (fitted := _with_classes(problem, pair, framing, extra_s, keeps_service=bool(keep)))
        ]
        if len(served) == len(pairs):
            if framing or len(served) > 1:
                found = _priced(problem, served, False)
            else:
                found = (Found(served[0], result.cost, False),)
            # No pair costs less than the best one that ignores HTB.
            optimal = first.optimal and _cost(found) * IMPROVEMENT_FACTOR <= first.cost
            return tuple(Found(one.pair, one.cost, optimal) for one in found)
        if budget.is_spent:
            break
    return _wait_rejection(problem.ledger.network, extra_s)


def _on_named_paths(problem: Problem) -> tuple[Found, ...]:
    """A search needs room for one framing on both paths, which is more than it then books on one.

    If both are named, each is fitted with its own. It finds nothing otherwise.
    """
    ledger, terms, extra_s = problem.ledger, problem.terms, dict[int, float]()
    if not (terms.service and (terms.backup or terms.is_single)):
        return ()
    for _ in range(_MOST_SEARCHES):
        named = filter(None, (terms.service, terms.backup))
        service, *backup = paths = [_named_path(problem, arcs, extra_s) for arcs in named]
        if not (service and all(paths)):
            break
        pair = Pair(service, next(iter(backup), None), problem.request.shares_backup)
        pairs = _directions(problem, pair, ())
        served = [
            fitted
            for each in pairs
            if (fitted := _with_classes(problem, each, None, extra_s, keeps_service=False))
        ]
        if len(served) == len(pairs):
            legs = zip(problem.request.directions(), served, strict=True)
            fits = not any(find_fault(ledger, *leg, problem.avoid) for leg in legs)
            return _priced(problem, served, False) if fits else ()
    return ()


def _named_path(problem: Problem, arcs: tuple[int, ...], extra_s: dict[int, float]) -> Path | None:
    network = problem.ledger.network
    framing = max(network.framing[link_of(arc)] for arc in arcs)
    latency_s = network.path_latency_s(arcs) + sum(extra_s.get(arc, 0.0) for arc in arcs)
    rate_bps = required_rate(problem.request.labelled(framing), len(arcs), latency_s)
    return Path(arcs, rate_bps, 0.0, framing) if rate_bps else None  # its classes set its delay


def _directions(problem: Problem, pair: Pair, keep: Sequence[Path]) -> list[Pair]:
    if not problem.terms.both_ways:
        return [pair]
    back = pair.mirrored()
    return [pair, replace(back, service=keep[1]) if keep else back]


def _priced(problem: Problem, pairs: Sequence[Pair], optimal: bool) -> tuple[Found, ...]:
    prices = problem.costs(problem.ledger)
    return tuple(Found(pair, pair_cost(problem.ledger, prices, pair), optimal) for pair in pairs)


def _cost(found: Sequence[Found]) -> float:
    return sum(one.cost for one in found)


def _with_classes(
    problem: Problem,
    pair: Pair,
    framing: int | None,
    extra_s: dict[int, float],
    *,
    keeps_service: bool,
) -> Pair | None:
    """None if HTB cannot give a path its bound. `extra_s` then has the waits that it would need.

    `framing` is the one that was searched with, or None if each path has its own already.
    """
    ledger, request = problem.ledger, problem.request

    def fitted(path: Path, risks: Collection[int], beside: Path | None) -> Path | None:
        path = path if framing is None else _with_own_framing(problem, path, framing)
        if assigned := assign_classes(ledger, request, path, risks, request.max_delay_s, beside):
            return assigned
        for arc, seconds in _extra_waits_needed(problem, path, risks, beside).items():
            extra_s[arc] = max(seconds, extra_s.get(arc, 0.0))
            if problem.terms.both_ways:  # one search gives both directions one rate
                extra_s[reverse_of(arc)] = extra_s[arc]
        return None

    service = pair.service if keeps_service else fitted(pair.service, (), None)
    if pair.backup is None:
        return Pair(service, None, pair.shared) if service else None
    beside = service if problem.terms.forced else None
    backup = fitted(pair.backup, backup_risks(ledger.network, pair), beside)
    return Pair(service, backup, pair.shared) if service and backup else None


def _with_own_framing(problem: Problem, path: Path, searched_with: int) -> Path:
    """A path reserves for the framing of its own links, which may be less than its partner's."""
    network = problem.ledger.network
    framing = max(network.framing[link_of(arc)] for arc in path.arcs)
    if framing < searched_with:
        trimmed = make_path(network, problem.request.labelled(framing), path.arcs)
        if trimmed and trimmed.rate_bps <= path.rate_bps:
            return replace(trimmed, framing=framing)
    return replace(path, framing=searched_with)


def _extra_waits_needed(
    problem: Problem, path: Path, risks: Collection[int], beside: Path | None
) -> dict[int, float]:
    """By arc, the delay that HTB adds to this path.

    That delay raises the rate that the path needs, and the bound allows a higher rate less wait on
    each hop. So the two are worked out in turns until the rate stops rising.
    """
    ledger, request = problem.ledger, problem.request
    framed, latency_s = request.labelled(path.framing), ledger.network.path_latency_s(path.arcs)
    extra_s = least_extra_waits(ledger, request, path, risks, beside)
    for _ in range(_MOST_RAISES):
        rate_bps = required_rate(framed, len(path.arcs), latency_s + sum(extra_s.values()))
        if rate_bps is None or rate_bps <= path.rate_bps:
            break
        path = replace(path, rate_bps=rate_bps + rate_bps // 200)
        raised = least_extra_waits(ledger, request, path, risks, beside)
        if inf in raised.values():  # another path may do with a lower rate on these arcs
            break
        extra_s = raised
    return extra_s


def _too_shallow(network: Network, request: Request) -> frozenset[int]:
    packets = request.burst_packets
    if packets <= network.shallowest_queue:
        return frozenset()
    schedulers = enumerate(network.schedulers)
    return frozenset(link_of(arc) for arc, s in schedulers if s and s.most_packets < packets)


def _burst_rejection(network: Network, request: Request, shallow: frozenset[int]) -> Rejected:
    held = network.shallowest_queue
    remedy = "lower burst or raise min_packet"
    if not all(scheduler.kept for scheduler in network.schedulers if scheduler):
        remedy += ", or run `qosrestore queue-keeper`, which makes longer queues"
    return Rejected(
        "no-capacity",
        f"the burst may be {request.burst_packets:,} packets of min_packet, and a queue holds "
        f"{held:,}; {remedy}",
        {SHALLOW_LINKS: [network.links[link].id for link in sorted(shallow)]},
    )


def _wait_rejection(network: Network, extra_s: dict[int, float]) -> Rejected:
    worst_first = sorted(extra_s, key=lambda arc: -extra_s[arc])
    ids = list({network.links[link_of(arc)].id: None for arc in worst_first if extra_s[arc]})
    return Rejected(
        "no-capacity",
        f"the HTB queues of {', '.join(ids[:5])} cannot keep this delay bound together with "
        "those that they have promised",
        {CROWDED_LINKS: ids},
    )
