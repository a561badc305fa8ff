"""What each request could have with the network to itself."""

from dataclasses import replace

from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.planning.plan.deadline import Deadline
from ryu_qosrestore.planning.plan.placement import Placement
from ryu_qosrestore.routing.costs import unit
from ryu_qosrestore.routing.protocol import CostPolicy, Limit, Problem, Rejected
from ryu_qosrestore.routing.registry import DEFAULT_ROUTER
from ryu_qosrestore.routing.route import explained

_STEPS = 2000


class Alone:
    def __init__(self, placement: Placement) -> None:
        self._empty = placement.on(placement.network)
        self.hopeless: dict[int, Rejected] = {}  # those that are proved never to fit, and why

    def pair(
        self, number: int, deadline: Deadline, costs: CostPolicy = unit, steps: int = _STEPS
    ) -> Pair | None:
        """For its first direction."""
        request = self._empty.requests[number]
        if (request.router or self._empty.admission.router) != DEFAULT_ROUTER:
            request = replace(request, router=DEFAULT_ROUTER)
        decision = self._empty.route(
            number, deadline, costs, steps=steps, request=request, dry_run=True
        )
        if decision.found:
            return decision.found[0].pair
        if (rejected := decision.rejected) and rejected.reason != "timeout":
            problem = Problem(self._empty.bookings.ledger, request, unit, limit=Limit(steps=steps))
            self.hopeless[number] = explained(problem, rejected, hints=False)
        return None
