"""Rules out, many at a time, the starts at which no path has room for a request's least rate.

A set of starts is an integer with a bit for each, so one walk through the network serves them all.
"""

from collections import deque
from collections.abc import Sequence
from math import inf

from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.model.constraints import avoided_links
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import link_of
from ryu_qosrestore.routing.budget import Budget, OutOfBudget
from ryu_qosrestore.routing.graph import graph_of
from ryu_qosrestore.routing.protocol import Problem

_Ends = tuple[int, int]


class Openings:
    def __init__(
        self,
        bookings: Bookings,
        problem: Problem,
        borrow: bool,
        starts: Sequence[float],
        length_s: float,
    ) -> None:
        self._request = request = problem.request
        self._network = network = problem.ledger.network
        self._closed = problem.avoid | avoided_links(network, request)
        self._ways = [
            (network.find_node(way.source), network.find_node(way.target))
            for way in request.directions()
        ]
        self._count, self._left = len(starts), (1 << len(starts)) - 1
        self._vacancies = bookings.vacancies(request.rate_bps, starts, length_s, borrow)
        # Each is a direction, and a link that it must do without. They are applied when needed.
        self._tests: list[tuple[_Ends, int | None]] = [(ends, None) for ends in self._ways]
        self._applied = 0

    def first_from(self, number: int, budget: Budget) -> int:
        """The first start that is not ruled out, or the number of starts if there is none."""
        self._left = self._left >> number << number
        for ends, failed in self._tests[self._applied :]:
            self._left &= self._joined(ends, failed, budget)
            self._applied += 1
        return (self._left & -self._left).bit_length() - 1 if self._left else self._count

    def learn_from(self, full: Ledger, budget: Budget) -> None:
        """Look for a link whose failure leaves no path in a window that was refused.

        With a backup, some path has room after any failure. That link is likely to rule out more.
        """
        if not (self._request.needs_backup and self._vacancies):
            return
        for ends in self._ways:
            for link in map(link_of, self._path(full, ends, None)):
                budget.spend()
                if (ends, link) not in self._tests and not self._path(full, ends, link):
                    self._tests.append((ends, link))
                    return

    def _path(self, ledger: Ledger, ends: _Ends, failed: int | None) -> Sequence[int]:
        rate, room = self._request.rate_bps, ledger.headroom
        if failed is not None and self._request.shares_backup:
            taken = ledger.scarce(failed, rate)
            room = [free + ledger.shared[arc] - taken.get(arc, 0) for arc, free in enumerate(room)]
        closed = self._closed | {failed}
        weights = [
            1.0 if free >= rate and link_of(arc) not in closed else inf
            for arc, free in enumerate(room)
        ]
        return graph_of(self._network.origin).shortest(weights, *ends)[1]

    def _joined(self, ends: _Ends, failed: int | None, budget: Budget) -> int:
        """The starts at which arcs with room lead from one end to the other."""
        if self._vacancies is None:
            return self._left
        network, (source, target) = self._network, ends
        closed, risk = self._closed | {failed}, failed if self._request.shares_backup else None
        reached, queue = [0] * len(network.nodes), deque([source])
        reached[source] = self._left
        while queue and reached[target] != self._left:
            if budget.is_spent:
                raise OutOfBudget
            for arc in network.out_arcs[node := queue.popleft()]:
                head = network.head[arc]
                new = reached[node] & ~(reached[head] | reached[target])
                if new and link_of(arc) not in closed and (new := new & self._vacancies(arc, risk)):
                    reached[head] |= new
                    queue.append(head)
        return reached[target]
