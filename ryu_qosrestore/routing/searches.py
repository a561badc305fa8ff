"""Turns a request into the searches that it takes, with its constraints as links and risks."""

from dataclasses import replace

from ryu_qosrestore.model.constraints import avoided_links, forced_risks, is_only_path, named_arcs
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.routing.protocol import PLAIN, Problem, Terms


def searches(problem: Problem) -> list[Problem]:
    """One for each direction, forward first, or one for both if the request is co-routed."""
    request = problem.request
    if not request.bidirectional or request.is_co_routed:
        return [_search(problem, request)]
    return [_search(problem, one_way) for one_way in request.directions()]


def _search(problem: Problem, request: Request) -> Problem:
    has_paths = request.service_path or request.backup_path
    if request.needs_backup and not (request.avoid or request.bidirectional or has_paths):
        return problem if request is problem.request else replace(problem, request=request)
    network = problem.ledger.network
    forced, is_single = PLAIN.forced, request.protection == "none"
    if request.protection == "partial":
        forced = forced_risks(network, request, problem.avoid)
        is_single = is_only_path(network, request, forced)
    terms = Terms(request.is_co_routed, is_single, forced, *named_arcs(network, request))
    avoid = problem.avoid | avoided_links(network, request)
    return replace(problem, request=request, avoid=avoid, terms=PLAIN if terms == PLAIN else terms)
