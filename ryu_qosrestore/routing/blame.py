"""Which of a service path's risks spoil a backup."""

from collections.abc import Collection, Sequence
from math import fsum, inf

from ryu_qosrestore.routing.finder import Route
from ryu_qosrestore.routing.terrain import Terrain


def blame(
    at: Terrain, backup: Route, guilty: Collection[int], suspects: Sequence[int], level: float
) -> list[int]:
    """A few suspects that, with the guilty, raise the backup's cost to `level` if any can.

    `backup` is priced for the guilty alone. Of suspects that do as much, the earlier is taken.
    """
    crossed = at.network.path_risks(backup.arcs)
    if at.request.protection != "shared":
        return [risk for risk in suspects if risk in crossed][:1]
    extras = _extras(at, backup, guilty, suspects)
    blamed, lacking = [], level - backup.cost
    while lacking > 0:
        best, most = -1, 0.0
        for risk, extra in extras.items():
            gain = lacking if risk in crossed else min(lacking, fsum(extra.values()))
            if gain > most:
                best, most = risk, gain
        if best < 0:
            break
        blamed.append(best)
        if most == lacking:
            break
        lacking -= most
        for arc, paid in extras.pop(best).items():
            for extra in extras.values():
                if arc in extra:
                    extra[arc] = max(0.0, extra[arc] - paid)
    return blamed


def _extras(
    at: Terrain, backup: Route, guilty: Collection[int], suspects: Sequence[int]
) -> dict[int, dict[int, float]]:
    """What each suspect adds to each arc's cost, by leaving less to share than the guilty do."""
    ledger, (fresh, reused), rate = at.ledger, at.prices, backup.rate_bps
    extras: dict[int, dict[int, float]] = {risk: {} for risk in suspects}
    for arc in backup.arcs:
        held, demand = ledger.shared[arc], ledger.demand[arc]
        shares = min(rate, ledger.sharable(arc, guilty))
        for risk in suspects:
            if risk in demand and (free := held - demand[risk]) < shares:
                fits = free + ledger.headroom[arc] >= rate
                extras[risk][arc] = (fresh[arc] - reused[arc]) * (shares - free) if fits else inf
    return extras
