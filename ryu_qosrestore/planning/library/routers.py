"""What a router of one's own calls."""

from collections.abc import Iterable

from ryu_qosrestore.model import arguments
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.routing.answer import answer_with
from ryu_qosrestore.routing.protocol import Found, Problem, Rejected


def answer(
    problem: Problem, service: Iterable[int], backup: Iterable[int], *, rate_bps: int | None = None
) -> Found | Rejected:
    """The pair of these arcs, each path at `rate_bps` or else at the least rate that will do."""
    arc_count = len(arguments.instance("problem", problem, Problem).ledger.network.tail)
    paths = []
    for key, given in (("service", service), ("backup", backup)):
        listed = arguments.items(key, given, "a list of arcs")
        arcs = [arguments.whole(key, arc, "an arc's number") for arc in listed]
        if not arcs or not 0 <= min(arcs) <= max(arcs) < arc_count:
            raise arguments.wrong(key, f"one or more arcs from 0 to {arc_count - 1}", arcs)
        paths.append(arcs)
    rate_bps = arguments.optional(arguments.rate, "rate_bps", rate_bps)
    if rate_bps is not None and rate_bps <= 0:
        raise InputError("rate_bps: must be above zero")
    return answer_with(problem, paths, rate_bps)
