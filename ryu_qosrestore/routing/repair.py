"""Single paths, for connections that a failure has left with less than a pair.

The request is one direction, or is co-routed. An answer has one pair for each direction, forward
first, and is empty if nothing is found in time. Named paths play no part.
"""

from collections.abc import Sequence
from dataclasses import replace

from ryu_qosrestore.model.paths import Pair, Path, way_back
from ryu_qosrestore.routing.answer import NO_PATH_FITS
from ryu_qosrestore.routing.costs import search_cost
from ryu_qosrestore.routing.exact.single_path import cheapest_single
from ryu_qosrestore.routing.protocol import Found, Problem, Rejected
from ryu_qosrestore.routing.real_links import on_real_links
from ryu_qosrestore.routing.searches import searches


def single_paths(problem: Problem) -> tuple[Pair, ...]:
    """One unprotected path that fits and meets the bound."""
    return _repair(_search(problem), ())


def backups_for(problem: Problem, services: Sequence[Path]) -> tuple[Pair, ...]:
    """A backup for each direction's service path, which the ledger must not hold."""
    search, arcs = _search(problem), services[0].arcs
    if search.terms.both_ways and services[1].arcs != way_back(arcs):
        return ()
    risks = problem.ledger.network.path_risks(arcs)
    if problem.request.protection == "none" or risks <= search.terms.forced:
        return ()
    if search.terms.forced:  # a service path on a drained link may lack some of them
        search = replace(search, terms=replace(search.terms, forced=search.terms.forced & risks))
    pairs = _repair(search, services)
    # It may also cross a forced link backwards, where one direction's backup would count on
    # the room that the other's service path needs.
    if len(pairs) > 1 and pairs[0].backup and set(pairs[0].backup.arcs) & set(services[1].arcs):
        return ()
    return pairs


def _search(problem: Problem) -> Problem:
    if (request := problem.request.without_named_paths()) is not problem.request:
        problem = replace(problem, request=request)
    (search,) = searches(problem)
    return search


def _repair(search: Problem, services: Sequence[Path]) -> tuple[Pair, ...]:
    shared, service = search.request.shares_backup, services[0] if services else None

    def router(ideal: Problem) -> Found | Rejected:
        path = cheapest_single(ideal, service)
        if path is None:
            return NO_PATH_FITS
        pair = Pair(service, path, shared) if service else Pair(path, None, shared)
        return Found(pair, search_cost(ideal, ideal.costs(ideal.ledger), pair), False)

    result = on_real_links(search, router, services)
    return () if isinstance(result, Rejected) else tuple(found.pair for found in result)
