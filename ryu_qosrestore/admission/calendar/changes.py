"""What a batch of changed reservations adds to each arc and takes from it, and when."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf

from ryu_qosrestore.admission.calendar.series import Stay
from ryu_qosrestore.model.excess import excess
from ryu_qosrestore.model.htb import HtbClass
from ryu_qosrestore.model.htb_calendar import Queue
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair, backup_classes, backup_needs, backup_risks
from ryu_qosrestore.model.reservation import Piece
from ryu_qosrestore.model.window import ALWAYS, Window


@dataclass(slots=True)
class Diversions:
    """Bounds on how what the risks divert onto one arc has changed."""

    start: float = inf
    end: float = -inf
    rise_bps: int = 0  # under any one risk
    fall_bps: dict[int, int] = field(default_factory=dict)  # for each risk that has changed

    def note(self, window: Window, risks: Iterable[int], bps: int) -> None:
        self.start, self.end = min(self.start, window.start), max(self.end, window.end)
        falls, fall = self.fall_bps, max(-bps, 0)
        self.rise_bps += bps + fall
        for risk in risks:
            falls[risk] = falls.get(risk, 0) + fall

    def include(self, other: "Diversions") -> None:
        self.start, self.end = min(self.start, other.start), max(self.end, other.end)
        self.rise_bps += other.rise_bps
        for risk, bps in other.fall_bps.items():
            self.fall_bps[risk] = self.fall_bps.get(risk, 0) + bps


class Changes:
    def __init__(self, network: Network) -> None:
        self._network = network
        self.stays: defaultdict[int, list[Stay]] = defaultdict(list)  # by arc
        self.diversions: defaultdict[int, Diversions] = defaultdict(Diversions)  # by arc
        self.points: defaultdict[int, list[complex]] = defaultdict(list)  # by risk
        self.steps: defaultdict[int, list[int]] = defaultdict(list)  # at those points
        self.queues: list[tuple[int, Queue, int]] = []  # each with its arc and its sign

    def add(self, piece: Piece, sign: int) -> None:
        window = piece.window
        for pair in piece.pairs:
            self._add_pair(window, pair, sign)
        if not (piece.held or piece.claimed):
            return
        more = excess(self._network, piece.pairs, (piece.held, piece.claimed))
        for arc, bps in more.steady.items():
            self.stays[arc].append((window, bps, sign))
        for (arc, risk), bps in more.diverted.items():
            self._divert(window, {arc: bps}, (risk,), sign)
        for arc, served, risks in more.queues:
            self._queue(window, (arc,), (served,), risks, sign)

    def _add_pair(self, window: Window, pair: Pair, sign: int) -> None:
        for path in [pair.service] if pair.shared else pair.paths():
            stay = window, path.rate_bps, sign
            for arc in path.arcs:
                self.stays[arc].append(stay)
            self._queue(window, path.arcs, path.classes, (), sign)
        if pair.shared and pair.backup:
            risks = backup_risks(self._network, pair)
            self._divert(window, backup_needs(pair), risks, sign)
            self._queue(window, pair.backup.arcs, backup_classes(pair), risks, sign)

    def _divert(
        self, window: Window, needs: Mapping[int, int], risks: Collection[int], sign: int
    ) -> None:
        stay, points, steps = (window, 0, sign), list[complex](), list[int]()
        for arc, bps in needs.items():
            self.stays[arc].append(stay)
            self.diversions[arc].note(window, risks, sign * bps)
            points += complex(arc, window.start), complex(arc, window.end)
            steps += sign * bps, -sign * bps
        for risk in risks if needs else ():
            self.points[risk] += points
            self.steps[risk] += steps

    def _queue(
        self,
        window: Window,
        arcs: Sequence[int],
        classes: Sequence[HtbClass | None],
        risks: Collection[int],
        sign: int,
    ) -> None:
        if classes and window != ALWAYS:  # the present ledger has the others
            under = tuple(sorted(risks))
            hops = zip(arcs, classes, strict=True)
            self.queues += ((arc, Queue(window, c, under), sign) for arc, c in hops if c)
