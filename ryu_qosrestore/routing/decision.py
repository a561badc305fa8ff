"""Routes each direction of a request, and checks what the router says."""

from dataclasses import dataclass

from ryu_qosrestore.model.check import find_fault
from ryu_qosrestore.model.constraints import exposed_risks
from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.model.reservation import Step
from ryu_qosrestore.routing.named_paths import named_path_rejection
from ryu_qosrestore.routing.protocol import PLAIN, Found, Problem, Rejected, Router
from ryu_qosrestore.routing.real_links import on_real_links
from ryu_qosrestore.routing.searches import searches


@dataclass(frozen=True, slots=True)
class Decision:
    found: tuple[Found, ...]  # one for each direction; empty if rejected
    rejected: Rejected | None
    compute_ms: float
    steps: tuple[Step, ...] = ()  # what must first be done to other connections


def decide(problem: Problem, router: Router) -> Decision:
    """Run the router for each search and check its answers. The ledger is left as it was.

    A rejection is the router's own; `explanations` finds the proved cause.
    """
    ledger, clock = problem.ledger, problem.limit.clock or (lambda: 0.0)
    found: list[Found] = []
    seconds = 0.0

    def checked_router(search: Problem) -> Found | Rejected:
        nonlocal seconds
        start = clock()
        result = router(search)
        seconds += clock() - start
        return checked(search, result)

    for search in searches(problem):
        if search.terms is not PLAIN and (rejected := named_path_rejection(search)):
            return Decision((), rejected, 1000 * seconds)
        for earlier in found:
            ledger.book(earlier.pair)
        try:
            result = on_real_links(search, checked_router)
        finally:
            for earlier in found:
                ledger.release(earlier.pair)
        if isinstance(result, Rejected):
            return Decision((), result, 1000 * seconds)
        found += result
    return Decision(tuple(found), None, 1000 * seconds)


def checked(search: Problem, result: object) -> Found | Rejected:
    """A router's answer, or the rejection that says what is wrong with it."""
    if isinstance(result, Rejected):
        return result
    if not (isinstance(result, Found) and isinstance(result.pair, Pair)):
        fault: str | None = "it is neither a pair that was found nor a rejection"
    elif not (fault := _fault(search, result.pair)):
        return result
    return Rejected("not-found", f"the router's answer was refused: {fault}")


def _fault(search: Problem, pair: Pair) -> str | None:
    ledger, request, terms = search.ledger, search.request, search.terms
    if (pair.backup is None) != terms.is_single:
        return "it has a backup path" if terms.is_single else "it has no backup path"
    if fault := find_fault(ledger, request, pair, search.avoid):
        return fault
    is_partial = request.protection == "partial" and pair.backup
    if is_partial and (unforced := exposed_risks(ledger.network, pair) - terms.forced):
        return f"both paths depend on {ledger.network.risk_name(min(unforced))}"
    if terms.service and pair.service.arcs != terms.service:
        return "it does not follow service_path"
    if terms.backup and pair.backup and pair.backup.arcs != terms.backup:
        return "it does not follow backup_path"
    if terms.both_ways:
        # The two directions have no arc in common, so each is checked alone.
        fault = find_fault(ledger, request.directions()[1], pair.mirrored(), search.avoid)
        return fault and f"on the way back, {fault}"
    return None
