"""Who holds how much of each arc. All amounts are whole bit/s, so releases are exact."""

from collections.abc import Iterable, Mapping
from copy import copy

from ryu_qosrestore.model.excess import Excess
from ryu_qosrestore.model.htb_load import HtbLoads
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair, backup_classes, backup_needs, backup_risks

_WORTH_WATCHING = 64  # arcs


class Ledger:
    """Sums of the booked pairs, indexed by arc. It checks nothing: `find_fault` does."""

    def __init__(self, network: Network) -> None:
        self.network = network
        arcs = len(network.tail)
        self.service = [0] * arcs
        self.dedicated = [0] * arcs
        self.shared = [0] * arcs  # N: the most that any one risk sends onto the arc
        self.headroom = list(network.bookable_bps)  # H
        self.demand: list[dict[int, int]] = [{} for _ in range(arcs)]  # δ, as [arc][risk]
        # δ again, as [risk][arc]: a search asks what one risk does to every arc.
        self.diverted: list[dict[int, int]] = [{} for _ in range(network.risk_count)]
        # For each risk that `scarce` was asked about: a margin, and every arc on which the risk
        # leaves less than that to share. Arcs on which it now leaves more drop out when asked.
        self._margins = [0] * network.risk_count
        self._watched: dict[int, set[int]] = {}
        self._may_be_overbooked = False  # spares `with_overbooked_arcs_closed` a look at each arc
        self.htb = HtbLoads(network)

    def grown(self, network: Network) -> "Ledger":
        """The same bookings on a network that has gained nodes or links at its end.

        Links may have changed too, so an arc can be left overbooked.
        """
        old, ledger = self.network, Ledger(network)
        renumbered = [
            *range(len(old.links)),
            *(network.node_risk(node) for node in range(len(old.nodes))),
            *(network.shared_risk_index[risk] for risk in old.shared_risk_index),
        ]
        arcs = len(old.tail)
        ledger.service[:arcs] = self.service
        ledger.dedicated[:arcs] = self.dedicated
        ledger.shared[:arcs] = self.shared
        for arc in range(arcs):
            ledger.headroom[arc] -= old.bookable_bps[arc] - self.headroom[arc]
        ledger._may_be_overbooked = True
        ledger.htb = self.htb.copied(network, renumbered)
        ledger.demand[:arcs] = [{renumbered[k]: v for k, v in d.items()} for d in self.demand]
        for risk, diverted in zip(renumbered, self.diverted, strict=True):
            ledger.diverted[risk] = diverted.copy()
        return ledger

    def seen_on(self, network: Network) -> "Ledger":
        """A view of this ledger, for a router that is to see an `idealised` network."""
        view = copy(self)
        view.network = network
        return view

    def with_overbooked_arcs_closed(self) -> "Ledger":
        """A view in which such an arc has nothing free and nothing to share.

        Routers take it for granted that bandwidth which is held for backups is really there.
        """
        if self._may_be_overbooked:
            self._may_be_overbooked = min(self.headroom, default=0) < 0
        if not self._may_be_overbooked:
            return self
        view = copy(self)
        view.headroom, view.shared = self.headroom.copy(), self.shared.copy()
        view.demand, view.diverted = self.demand.copy(), self.diverted.copy()
        view._margins, view._watched = [0] * len(self._margins), {}
        closed = [arc for arc, free in enumerate(self.headroom) if free < 0]
        for risk in {risk for arc in closed for risk in self.demand[arc]}:
            view.diverted[risk] = self.diverted[risk].copy()
        for arc in closed:
            for risk in self.demand[arc]:
                del view.diverted[risk][arc]
            view.headroom[arc], view.shared[arc], view.demand[arc] = 0, 0, {}
        return view

    def is_overbooked(self, arc: int) -> bool:
        return self.headroom[arc] < 0 or self.htb.is_overloaded(arc)

    def has_room_for_backup(self, pair: Pair) -> bool:
        """Whether the backup could take the place of its service path, which is still booked, if
        no other backup had to be used.
        """
        service, backup = pair.service, pair.backup
        if backup is None:
            return False
        needs = backup_needs(pair).items()
        if any(self.headroom[arc] + self.shared[arc] < bps for arc, bps in needs):
            return False
        hops = zip(backup.arcs, backup.classes, strict=False)
        return all(self.htb.has_room_now(arc, c, service.class_on(arc)) for arc, c in hops if c)

    def add_excess(self, excess: Excess, sign: int) -> None:
        """Add it after the pairs that it goes beyond, and take it away (-1) before them."""
        for arc, bps in excess.steady.items():
            self._reserve(self.service, (arc,), sign * bps)
        for (arc, risk), bps in excess.diverted.items():
            self._share(arc, (risk,), sign * bps)
        for arc, served, risks in excess.queues:
            self.htb.add((arc,), (served,), risks, sign)

    def book(self, pair: Pair) -> None:
        self._add(pair, 1)

    def release(self, pair: Pair) -> None:
        self._add(pair, -1)

    def sharable(self, arc: int, risks: Iterable[int], enough: int | None = None) -> int:
        """S: backup bandwidth on the arc that a service path with these risks gets for free.

        Where S is `enough` or more, so is the answer, but it need not be S.
        """
        demand, most = self.demand[arc], 0
        for risk in risks:
            if risk in demand and demand[risk] > most:
                most = demand[risk]
        return self.shared[arc] - most

    def rivals(self, arc: int, risks: Iterable[int], rate: int) -> Mapping[int, int]:
        """What risks divert onto the arc: at least those given that leave S under `rate`."""
        return self.demand[arc]

    def scarce(self, risk: int, rate: int) -> Mapping[int, int]:
        """What the risk diverts onto arcs: at least onto those where it leaves S under `rate`.

        In a busy network they are few among many, and the time taken follows the few.
        """
        held, diverted, margin = self.shared, self.diverted[risk], self._margins[risk]
        if len(diverted) < _WORTH_WATCHING:
            return diverted
        arcs = diverted if rate > margin else diverted.keys() & self._watched[risk]
        if not rate <= margin <= 16 * rate:
            margin = self._margins[risk] = 3 * rate
        found = {arc: taken for arc in arcs if held[arc] - (taken := diverted[arc]) < margin}
        self._watched[risk] = set(found)
        return found

    def _add(self, pair: Pair, sign: int) -> None:
        self._reserve(self.service, pair.service.arcs, sign * pair.service.rate_bps)
        if pair.service.classes:
            self.htb.add(pair.service.arcs, pair.service.classes, (), sign)
        if pair.backup is None:
            return
        risks = backup_risks(self.network, pair)
        if pair.backup.classes:
            self.htb.add(pair.backup.arcs, backup_classes(pair), risks, sign)
        if pair.shared:
            for arc, bps in backup_needs(pair).items():
                self._share(arc, risks, sign * bps)
            return
        self._reserve(self.dedicated, pair.backup.arcs, sign * pair.backup.rate_bps)

    def _reserve(self, sums: list[int], arcs: Iterable[int], amount: int) -> None:
        headroom = self.headroom
        for arc in arcs:
            sums[arc] += amount
            headroom[arc] -= amount
            if headroom[arc] < 0:
                self._may_be_overbooked = True

    def _share(self, arc: int, risks: Iterable[int], amount: int) -> None:
        demand, diverted, margins = self.demand[arc], self.diverted, self._margins
        held = most = self.shared[arc]
        lowered_the_peak = False
        for risk in risks:
            before = demand.get(risk, 0)
            after = before + amount
            if after:
                demand[risk] = diverted[risk][arc] = after
            else:
                del demand[risk], diverted[risk][arc]
            if margins[risk] and held - after < margins[risk]:
                self._watched[risk].add(arc)
            if after > most:
                most = after
            elif amount < 0 and before == held:
                lowered_the_peak = True
        if lowered_the_peak:
            most = max(demand.values(), default=0)
        if most < held and self._watched:
            for risk, taken in demand.items():
                if most - taken < margins[risk]:
                    self._watched[risk].add(arc)
        if most != held:
            self._reserve(self.shared, (arc,), most - held)
