"""The books as they would be after some changes, for a dry run or before a change set is begun.

Its members have the plans that it was given, and all other connections follow the real registry. So
what fits here still fits beside whatever others have booked meanwhile.
"""

from collections.abc import Iterable
from itertools import chain

from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.admission.outages import Outages
from ryu_qosrestore.control.connection import Connection, Plan
from ryu_qosrestore.control.matches import Matches
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.storage import Storage
from ryu_qosrestore.control.topology.hosts import Hosts


class Trial(Registry):
    """Good for finding and checking paths. It changes no connection."""

    def __init__(self, real: Registry) -> None:
        topology, hosts = real.topology, Hosts()
        super().__init__(topology, hosts, real.policy, Storage(topology, hosts, False), _ignore)
        self.real, self._bookings = real, real.bookings.copied()
        self.hosts, self.ids = real.hosts, real.ids
        self.matches = Matches(topology, real.hosts, over=real.matches)
        self.members: set[int] = set()  # serial numbers
        self._plans: dict[Connection, Plan] = {}
        self._outdated: dict[int, None] = {}
        real.followers[self] = self._outdated

    @property
    def bookings(self) -> Bookings:
        bookings = super().bookings
        while self._outdated:
            serial, _ = self._outdated.popitem()
            if serial not in self.members:
                bookings.put(serial, self.real.bookings.get(serial))
                self._rebooked[serial] = None
        return bookings

    def drained(self) -> frozenset[int]:
        return self.real.drained()

    def drain_outages(self) -> Outages:
        self.drains, self.planned_drains = self.real.drains, self.real.planned_drains
        return self.real.drain_outages()

    def known(self) -> Iterable[Connection]:
        return chain(self.real.known(), self._plans)

    def plan_of(self, connection: Connection) -> Plan:
        return self._plans.get(connection, connection.plan)

    def suppose(self, connection: Connection, plan: Plan) -> None:
        """A plan without legs frees all that the connection has."""
        self.members.add(connection.serial)
        self._plans[connection] = plan
        self.bookings.put(connection.serial, self.reservation(plan))
        self._rebooked[connection.serial] = None
        self.matches.replace(connection, [plan.request] if plan.legs else [])

    def end(self) -> None:
        del self.real.followers[self]


def _ignore(_: object) -> None:
    pass
