"""The usual baseline. It fails on trap topologies, where the best path blocks every backup."""

from ryu_qosrestore.routing.answer import answer, answer_with
from ryu_qosrestore.routing.exact.single_path import cheapest_single
from ryu_qosrestore.routing.protocol import Found, Problem, Rejected


def two_step(problem: Problem, /) -> Found | Rejected:
    """The best delay-bounded path with its rate, then the best one that is left."""
    service = cheapest_single(problem)
    if service is None:
        return Rejected("not-found", "found no path that fits and meets the delay bound")
    if problem.terms.is_single:
        return answer_with(problem, [service.arcs])
    backup = cheapest_single(problem, service)
    if backup is None:
        return Rejected("not-found", "the best path leaves no backup")
    return answer(problem, service.arcs, backup.arcs)
