"""Routes each direction of a request, and checks what the router says."""

from dataclasses import dataclass, replace

from ryu_qosrestore.model.check import find_fault
from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.routing.protocol import Found, Problem, Rejected, Router
from ryu_qosrestore.routing.real_links import on_real_links


@dataclass(frozen=True, slots=True)
class Decision:
    found: tuple[Found, ...]  # one for each direction; empty if rejected
    rejected: Rejected | None
    compute_ms: float


def decide(problem: Problem, router: Router) -> Decision:
    """Run the router for each direction and check its answers. The ledger is left as it was.

    A rejection is the router's own; `explanations` finds the proved cause.
    """
    ledger, clock = problem.ledger, problem.limit.clock or (lambda: 0.0)
    found: list[Found] = []
    seconds = 0.0

    def checked_router(one_way: Problem) -> Found | Rejected:
        nonlocal seconds
        start = clock()
        result = router(one_way)
        seconds += clock() - start
        return _checked(one_way, result)

    for request in problem.request.directions():
        one_way = problem if request is problem.request else replace(problem, request=request)
        for earlier in found:
            ledger.book(earlier.pair)
        try:
            result = on_real_links(one_way, checked_router)
        finally:
            for earlier in found:
                ledger.release(earlier.pair)
        if isinstance(result, Rejected):
            return Decision((), result, 1000 * seconds)
        found.append(result)
    return Decision(tuple(found), None, 1000 * seconds)


def _checked(problem: Problem, result: object) -> Found | Rejected:
    if isinstance(result, Rejected):
        return result
    if not (isinstance(result, Found) and isinstance(result.pair, Pair)):
        fault: str | None = "it is neither a pair that was found nor a rejection"
    elif result.pair.backup is None:
        fault = "it has no backup path"
    elif not (fault := find_fault(problem.ledger, problem.request, result.pair, problem.avoid)):
        return result
    return Rejected("not-found", f"the router's answer was refused: {fault}")
