"""Finds which of a service path's risks make its backup expensive or impossible."""

from collections.abc import Collection, Sequence
from math import fsum, inf

from ryu_qosrestore.model.paths import way_back
from ryu_qosrestore.routing.exact.context import SearchContext
from ryu_qosrestore.routing.exact.path_finder import Candidate


def extend_conflict_set(
    context: SearchContext,
    backup: Candidate,
    conflict: Collection[int],
    candidates: Sequence[int],
    level: float,
) -> list[int]:
    """The risks to add to `conflict` so that `backup` costs at least `level`, if any can.

    `backup` was priced as if the service path had only the risks in `conflict`. A further risk
    rules it out if the backup has that risk too, or raises its cost by leaving it less bandwidth to
    share. Risks are taken greedily from `candidates`, the largest rise first and the earlier on a
    tie.
    """
    crossed = context.network.path_risks(backup.arcs)
    if not context.request.shares_backup:
        return [risk for risk in candidates if risk in crossed][:1]
    extras = _added_costs(context, backup, conflict, candidates)
    added, shortfall = [], level - backup.cost
    while shortfall > 0:
        best, most = -1, 0.0
        for risk, extra in extras.items():
            if risk in crossed or (gain := fsum(extra.values())) >= shortfall:
                best, most = risk, shortfall
                break
            if gain > most:
                best, most = risk, gain
        if best < 0:
            break
        added.append(best)
        if most == shortfall:
            break
        shortfall -= most
        for arc, paid in extras.pop(best).items():
            for extra in extras.values():
                if arc in extra:
                    extra[arc] = max(0.0, extra[arc] - paid)
    return added


def _added_costs(
    context: SearchContext, backup: Candidate, conflict: Collection[int], candidates: Sequence[int]
) -> dict[int, dict[int, float]]:
    """For each candidate risk, what it adds to each arc's cost by leaving less to share."""
    ledger, (fresh, reused), rate = context.ledger, context.prices, backup.rate_bps
    extras: dict[int, dict[int, float]] = {risk: {} for risk in candidates}
    for arc in (*backup.arcs, *way_back(backup.arcs)) if context.terms.both_ways else backup.arcs:
        held, demand = ledger.shared[arc], ledger.rivals(arc, candidates, rate)
        if not demand:
            continue
        shares = min(rate, ledger.sharable(arc, conflict, rate))
        for risk in candidates if shares else ():
            if risk in demand and (free := held - demand[risk]) < shares:
                if free + ledger.headroom[arc] < rate:
                    extras[risk][arc] = inf
                elif arc not in context.common_arcs:
                    extras[risk][arc] = (fresh[arc] - reused[arc]) * (shares - free)
    return extras
