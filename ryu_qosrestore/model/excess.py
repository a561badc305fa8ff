"""What it takes to be able to use one of several sets of paths, beyond what the first one takes.

A connection runs on only one of them at a time, so on an arc it needs the largest of their loads
and not the sum. RSVP-TE calls this the shared-explicit style.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ryu_qosrestore.model.htb import HtbClass
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair, backup_classes, backup_needs, backup_risks

Queue = tuple[int, HtbClass, frozenset[int]]  # an arc, a class, and the risks that put it to use


@dataclass(frozen=True, slots=True)
class Excess:
    steady: dict[int, int]  # by arc
    # By arc and risk. It is negative where `steady` already covers a backup of the first set.
    diverted: dict[tuple[int, int], int]
    queues: list[Queue]


class _Load:
    def __init__(self, network: Network, pairs: Iterable[Pair]) -> None:
        self.steady: Counter[int] = Counter()
        self.diverted: Counter[tuple[int, int]] = Counter()
        self.queues: dict[Queue, None] = {}
        for pair in pairs:
            service, risks = pair.service, frozenset(backup_risks(network, pair))
            self.steady.update(dict.fromkeys(service.arcs, service.rate_bps))
            self._queue(service.arcs, service.classes, frozenset())
            if pair.backup is None:
                continue
            needs = backup_needs(pair)
            if pair.shared:
                self.diverted.update({(arc, risk): needs[arc] for arc in needs for risk in risks})
            else:
                self.steady.update(needs)
            self._queue(pair.backup.arcs, backup_classes(pair), risks)

    def _queue(
        self, arcs: Sequence[int], classes: Sequence[HtbClass | None], risks: frozenset[int]
    ) -> None:
        hops = zip(arcs, classes, strict=False)
        self.queues.update({(arc, served, risks): None for arc, served in hops if served})


def excess(network: Network, first: Iterable[Pair], others: Sequence[Iterable[Pair]]) -> Excess:
    base, *rest = loads = [_Load(network, pairs) for pairs in (first, *others)]
    steady: defaultdict[int, int] = defaultdict(int)
    for load in rest:
        for arc, bps in (load.steady - base.steady).items():
            steady[arc] = max(steady[arc], bps)
    diverted = {}
    for place in {place: None for load in loads for place in load.diverted}:
        arc = place[0]
        needed = max(load.steady[arc] + load.diverted[place] for load in loads)
        if bps := needed - base.steady[arc] - steady.get(arc, 0) - base.diverted[place]:
            diverted[place] = bps
    queues = {queue: None for load in rest for queue in load.queues if queue not in base.queues}
    return Excess(dict(steady), diverted, list(queues))
