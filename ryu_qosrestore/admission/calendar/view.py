"""A ledger in which a pair fits if it fits at every instant of a window."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from operator import sub
from typing import cast

from ryu_qosrestore.admission.calendar.envelope import Envelope
from ryu_qosrestore.model.htb_load import HtbLoads
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import Network

Row = dict[int, int]


class _Rows:
    """Stands for a list of dicts, each of which is made when it is first read."""

    def __init__(self, size: int, row: Callable[[int], Row]) -> None:
        self._numbers, self._row = range(size), row
        self._made: dict[int, Row] = {}

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, number: int) -> Row:
        if number not in self._made:
            self._made[number] = self._row(self._numbers[number])
        return self._made[number]

    def __iter__(self) -> Iterator[Row]:
        return map(self.__getitem__, self._numbers)

    def copy(self) -> list[Row]:
        return list(self)


class WindowLedger(Ledger):
    """`service` has all the steady load. What is booked here counts for the whole window.

    `sharable`, `rivals` and `scarce` are quick. A whole row of `demand` or `diverted` is not.
    """

    def __init__(self, network: Network, envelope: Envelope, htb: HtbLoads) -> None:
        self.network, self.htb, self._envelope = network, htb, envelope
        self.service = envelope.steady.tolist()
        self.dedicated = [0] * len(self.service)
        self.shared = (envelope.total - envelope.steady).tolist()
        self.headroom = [*map(sub, network.bookable_bps, envelope.total.tolist())]
        self._booked: dict[int, dict[int, int]] = {}  # here, as [arc][risk]
        self._closed: frozenset[int] = frozenset()

    @property
    def demand(self) -> list[Row]:  # type: ignore[override]
        return cast(list[Row], _Rows(len(self.shared), self._demands_on))

    @property
    def diverted(self) -> list[Row]:  # type: ignore[override]
        return cast(list[Row], _Rows(self.network.risk_count, self._diverted_by))

    def with_overbooked_arcs_closed(self) -> Ledger:
        if min(self.headroom) >= 0:
            return self
        view = copy(self)
        view._closed = self._closed.union(a for a, free in enumerate(self.headroom) if free < 0)
        view.headroom, view.shared = self.headroom.copy(), self.shared.copy()
        view._booked = {arc: booked.copy() for arc, booked in self._booked.items()}
        for arc in view._closed:
            view.headroom[arc] = view.shared[arc] = 0
        return view

    def sharable(self, arc: int, risks: Iterable[int], enough: int | None = None) -> int:
        if enough is None or arc in self._booked:
            taken = [self._demand(arc, risk) for risk in risks]
        elif not self.shared[arc]:
            return 0
        else:
            taken = [self._envelope.scarce(risk, enough).get(arc, 0) for risk in risks]
        return self.shared[arc] - max(taken, default=0)

    def rivals(self, arc: int, risks: Iterable[int], rate: int) -> Mapping[int, int]:
        if arc in self._booked or not self.shared[arc]:
            return {risk: bps for risk in risks if (bps := self._demand(arc, risk))}
        scarce = self._envelope.scarce
        return {risk: bps for risk in risks if (bps := scarce(risk, rate).get(arc, 0))}

    def scarce(self, risk: int, rate: int) -> Mapping[int, int]:
        found = self._envelope.scarce(risk, rate)
        if not (self._booked or self._closed):
            return found
        changed = self._booked.keys() | self._closed
        others = {arc: bps for arc, bps in found.items() if arc not in changed}
        return others | {arc: bps for arc in changed if (bps := self._demand(arc, risk))}

    def _demand(self, arc: int, risk: int) -> int:
        booked = self._booked[arc].get(risk, 0) if arc in self._booked else 0
        return booked if arc in self._closed else booked + self._envelope.demand(arc, risk)

    def _demands_on(self, arc: int) -> Row:
        row = {} if arc in self._closed else self._envelope.demands(arc)
        if booked := self._booked.get(arc):
            sums = {risk: row.get(risk, 0) + booked.get(risk, 0) for risk in (*row, *booked)}
            return {risk: bps for risk, bps in sums.items() if bps}
        return row

    def _diverted_by(self, risk: int) -> Row:
        return dict(self.scarce(risk, self._envelope.most_shared_bps))

    def _share(self, arc: int, risks: Iterable[int], amount: int) -> None:
        booked, envelope = self._booked.setdefault(arc, {}), self._envelope
        for risk in risks:
            if after := booked.pop(risk, 0) + amount:
                booked[risk] = after
        if min(booked.values(), default=0) < 0:
            demands = [0, *self._demands_on(arc).values()]
        else:
            before = 0 if arc in self._closed else int(envelope.total[arc] - envelope.steady[arc])
            demands = [before, *(self._demand(arc, risk) for risk in booked)]
        if not booked:
            del self._booked[arc]
        self._reserve(self.shared, (arc,), max(demands) - self.shared[arc])
