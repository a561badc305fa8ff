"""Routes a request, checks the answer, and finds the cause of a rejection."""

from dataclasses import replace

from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.routing.decision import Decision, decide
from ryu_qosrestore.routing.explanations.constraints import with_constraints_named
from ryu_qosrestore.routing.explanations.diagnosis import diagnose
from ryu_qosrestore.routing.explanations.hints import with_hints
from ryu_qosrestore.routing.named_paths import CONSTRAINTS
from ryu_qosrestore.routing.protocol import CostPolicy, Limit, Problem, Rejected, Router
from ryu_qosrestore.routing.real_links import CROWDED_LINKS, SHALLOW_LINKS, idealised

_NO_LIMIT = Limit()


def route(
    ledger: Ledger,
    request: Request,
    router: Router,
    costs: CostPolicy,
    *,
    avoid: frozenset[int] = frozenset(),
    limit: Limit = _NO_LIMIT,
    explain: bool = False,
) -> Decision:
    """Decide on a request and book nothing. With `explain`, a rejection says what would help."""
    problem = Problem(ledger, request, costs, avoid, limit)
    decision = decide(problem, router)
    if decision.rejected is None:
        return decision
    return replace(decision, rejected=explained(problem, decision.rejected, hints=explain))


def explained(problem: Problem, rejected: Rejected, hints: bool = True) -> Rejected:
    if not rejected.hints.keys() & {SHALLOW_LINKS, CROWDED_LINKS, CONSTRAINTS}:
        rejected = diagnose(idealised(problem), rejected)
    return with_constraints_named(problem, with_hints(problem, rejected)) if hints else rejected
