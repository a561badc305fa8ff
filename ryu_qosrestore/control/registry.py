"""The connections, with their reservations, ids and indexes. Every change of a plan passes here."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from itertools import islice

from ryu_qosrestore.admission.bookings import Bookings, Reservation
from ryu_qosrestore.control.attachments import Attachments
from ryu_qosrestore.control.booking_state import (
    booking_fault,
    booking_in,
    judge_booking,
    with_losses,
)
from ryu_qosrestore.control.connection import Connection, Plan, State
from ryu_qosrestore.control.directions import direction_field, direction_of_state
from ryu_qosrestore.control.effects import Effect, Install, Notice
from ryu_qosrestore.control.following import new_places
from ryu_qosrestore.control.ids import IdPool
from ryu_qosrestore.control.journal import Journal
from ryu_qosrestore.control.loss_state import with_suspects
from ryu_qosrestore.control.matches import Matches
from ryu_qosrestore.control.policy import Policy
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.renames import Renames
from ryu_qosrestore.control.reserving import ids_in_use, reservation_of, unshared_backup_bps
from ryu_qosrestore.control.shortfall import is_complete, strays, without_stale_blame
from ryu_qosrestore.control.state import judge
from ryu_qosrestore.control.storage import Storage
from ryu_qosrestore.control.timetable import Timetable
from ryu_qosrestore.control.topology.hosts import Hosts
from ryu_qosrestore.control.topology.state import Topology
from ryu_qosrestore.control.usable_links import UsableLinks
from ryu_qosrestore.model.constraints import named_arcs
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.request import Request

LINGER_MARGIN_S = 0.05  # Open vSwitch confirms a rule a little before its cache follows
LONGEST_LINGER_S = 1.0


class Registry(UsableLinks):
    def __init__(
        self,
        topology: Topology,
        hosts: Hosts,
        policy: Policy,
        storage: Storage,
        emit: Callable[[Effect], None],
    ) -> None:
        super().__init__(topology, storage)
        self.hosts, self.policy = hosts, policy
        self._emit = emit
        self.connections: dict[str, Connection] = {}
        self.journal = Journal(topology)
        self.ids = IdPool(policy.ids_per_switch)
        self.matches = Matches(topology, hosts)
        self.attachments = Attachments(topology, hosts, emit)
        # Dicts, for their order: one run must be repeatable.
        self.on_link: defaultdict[int, dict[Connection, None]] = defaultdict(dict)
        self.scheduled_on: defaultdict[int, dict[Connection, None]] = defaultdict(dict)
        self.scheduled = 0  # how many are
        self.reloaded: set[int] = set()  # links with a new load, which the calendar may not bear
        self.is_worth_a_retry = False  # a claim has ended, or a host is not where a plan has it
        self.timetable = Timetable()
        self.needs_reroute: dict[Connection, None] = {}  # short of a path, late, or to revert
        self.partial: dict[Connection, None] = {}  # what these ask for depends on the topology
        self.by_address: dict[str, dict[Connection, None]] = {}  # booked by a host's address
        hosts.booked = self.by_address
        self.unshared_backup_bps = 0  # what the shared backups would hold, each on its own
        self.states = Counter[tuple[State, bool]]()  # of those admitted, with whether degraded
        self._uncounted: set[Connection] = set()
        self._bookings = Bookings(topology.network)
        self._held: dict[Connection, Plan] = {}
        self._rebooked: dict[int, None] = {}
        self._to_install: dict[Connection, None] = {}
        self.paced: dict[Connection, None] = {}  # these are installed a few at a time
        self.followers: dict[Registry, dict[int, None]] = {}  # trials, and what they have missed

    @property
    def bookings(self) -> Bookings:
        """The reservations, by each connection's serial number."""
        if self._bookings.ledger.network is not self.topology.network:
            self._bookings.grow(self.topology.network)
        return self._bookings

    @property
    def ledger(self) -> Ledger:
        return self.bookings.ledger

    def copied(self, topology: Topology, links: Collection[int]) -> "Registry":
        """For a dry run on another topology. It knows only the connections on these links."""
        hosts = Hosts()
        other = Registry(
            topology, hosts, self.policy, Storage(topology, hosts, False), lambda _: None
        )
        other.drains, other.planned_drains = self.drains, self.planned_drains
        other.wall, other._bookings = self.wall, self.bookings.copied()
        other.ids.taken = self.ids.taken.copy()
        for connection in (*self.on_links(links), *self.scheduled_on_links(links)):
            twin = replace(connection, staged=None, previous=None, retired=None)
            other.connections[twin.id], twin.plan = twin, connection.plan.with_legs()
            other.adopt(twin, connection.plan)
        other.scheduled = self.scheduled  # a repair may borrow from those on other links too
        return other

    def rename(self, renames: Renames) -> None:
        """The topology has the new names already. No connection may be in a change set."""
        for connection in self.connections.values() if renames else ():
            renames.apply(connection)
            self.matches.replace(connection, (plan.request for plan in connection.plans()))
            self._storage.save_connection(connection)
            self._reserve(connection)
            self.refresh(connection)
        if renames:
            self.set_drains(*renames.drains(self.drains, self.planned_drains))

    def vlans_of(self, address: str) -> set[int | None]:
        matches = (connection.plan.request.match for connection in self.by_address[address])
        return {match.vlan for match in matches if match}

    def admitted(self) -> Iterator[Connection]:
        return (c for c in self.connections.values() if c.stage == "admitted")

    def on_links(self, links: Iterable[int]) -> list[Connection]:
        return list({c: None for link in sorted(links) for c in self.on_link[link]})

    def scheduled_on_links(self, links: Iterable[int]) -> list[Connection]:
        found = {c for link in links for c in self.scheduled_on[link]}
        return sorted(found, key=Connection.standing)

    def known(self) -> Iterable[Connection]:
        """All that may have a reservation."""
        return self.connections.values()

    def through(self, node: int) -> list[Connection]:
        return self.on_links(self.topology.network.links_at(node))

    def find(self, connection_id: str) -> Connection:
        connection = self.connections.get(connection_id)
        if connection is None or connection.stage != "admitted":
            raise Refusal("missing", "not-known", f"there is no connection {connection_id!r}")
        return connection

    def check(self, request: Request, own: Connection | None = None) -> None:
        """Refuse a request for another's packets, or for what was forgotten while it waited."""
        network = self.topology.network
        try:
            for name in (request.source, request.target):
                network.find_node(name)
            named_arcs(network, request)
        except InputError as error:
            raise Refusal("conflict", "network-changed", str(error)) from None
        self.matches.check(request, own)

    def require_room_for_one_more(self, count: int) -> None:
        if count >= self.policy.max_connections:
            detail = f"the limit of {self.policy.max_connections} connections is reached"
            raise Refusal("conflict", "too-many-connections", detail)

    def plan_of(self, connection: Connection) -> Plan:
        return connection.plan

    def reservation(self, plan: Plan, held: Plan | None = None) -> Reservation:
        return reservation_of(plan, held, self.policy.reverts)

    def add(self, connection: Connection) -> None:
        """Know the connection, its ids and its packets. Its paths are yet to be adopted."""
        self._untally(connection)
        self.connections[connection.id] = connection
        self._uncounted.add(connection)
        connection.held_ids = tuple(ids_in_use(connection))
        self.ids.taken.update(connection.held_ids)
        self.matches.replace(connection, (plan.request for plan in connection.plans()))
        connection.plan = connection.plan.with_legs()

    def remove(self, connection: Connection) -> None:
        self.matches.replace(connection, ())
        self._untally(connection)
        self._uncounted.discard(connection)
        del self.connections[connection.id]

    def adopt(self, connection: Connection, plan: Plan) -> None:
        """Book `plan` in place of the connection's present one."""
        old, connection.plan = connection.plan, plan
        self.attachments.take(connection)
        self._reserve(connection)
        self.unshared_backup_bps += unshared_backup_bps(plan) - unshared_backup_bps(old)
        old_links, new_links = old.links(), plan.links()
        for link in old_links - new_links:
            del self.on_link[link][connection]
        for link in new_links - old_links:
            self.on_link[link][connection] = None
            self.is_worth_a_retry |= link in self.topology.lossy
        if old.booked or plan.booked or self.scheduled:
            self._index_bookings(connection, old)
        self.timetable.follow(connection, self.wall)
        for address, _ in old.addresses() if old.legs else ():
            del self.by_address[address][connection]
            if not self.by_address[address]:
                del self.by_address[address]
        for address, _ in plan.addresses() if plan.legs else ():
            self.by_address.setdefault(address, {})[connection] = None
        connection.obstacles = ("", "")
        if plan.legs and plan.request.protection == "partial":
            self.partial[connection] = None
        else:
            self.partial.pop(connection, None)
        self.review(connection)

    def review(self, connection: Connection) -> None:
        """Note whether other paths would be better for it."""
        topology, reverts, plan = self.topology, self.policy.reverts, connection.plan
        if plan.legs and new_places(plan, topology, self.hosts):  # perhaps during the search
            self.needs_reroute[connection], self.is_worth_a_retry = None, True
            return
        drained = self.drained_during(plan) if plan.booked else frozenset()
        for leg in plan.routed:
            if plan.expiry or (plan.booked and booking_fault(leg, topology, drained)):
                self.needs_reroute[connection] = None
                return
            is_away = reverts and (leg.home or strays(leg, topology.network))
            if is_away or leg.late or not is_complete(leg, topology):
                self.needs_reroute[connection] = None
                return
        self.needs_reroute.pop(connection, None)

    def hold(self, connection: Connection, plan: Plan | None) -> None:
        """Keep room for this plan too, so that the connection can move to it or back to it."""
        if plan:
            self._held[connection] = plan
        elif not self._held.pop(connection, None):
            return
        self._reserve(connection)

    def swap(self, connection: Connection, plan: Plan, hold: Plan | None) -> None:
        """`adopt` and `hold` in one step."""
        self._held.pop(connection, None)
        self._held |= {connection: hold} if hold else {}
        self.adopt(connection, plan)

    def alter(self, connection: Connection, plan: Plan) -> None:
        """A change that the network forces. It goes to the switches first, and is stored after."""
        self.adopt(connection, plan)
        self.save(connection)
        self.install(connection)

    def amend(self, connection: Connection, plan: Plan) -> None:
        """A change that no switch need hear of."""
        self.adopt(connection, without_stale_blame(plan, self.topology))
        self._storage.save_connection(connection)
        self.refresh(connection)

    def save(self, connection: Connection) -> None:
        connection.retired = None
        self._storage.save_connection(connection)

    def install(self, connection: Connection, paced: bool = False) -> None:
        connection.revision += 1
        connection.held_ids = tuple({*connection.held_ids, *ids_in_use(connection)})
        if paced and connection not in self._to_install:
            self.paced[connection] = None
        else:
            self.paced.pop(connection, None)
            self._to_install[connection] = None
        self.refresh(connection)

    def release_paced(self, count: int) -> None:
        for connection in list(islice(self.paced, count)):
            del self.paced[connection]
            self._to_install[connection] = None

    def refresh(self, connection: Connection) -> None:
        was = connection.verdict
        self._untally(connection)
        if booking := booking_in(connection):
            now = judge_booking(connection, booking, self.topology, self.drained_during(booking))
        else:
            now = judge(connection, self.topology, self.hosts, self.policy.failover)
            now = with_losses(now, connection.plan, self.topology)
            now = with_suspects(now, connection, self.topology) if self.topology.losses else now
        connection.verdict = now
        if connection.stage != "admitted":
            return
        self.tally(connection)
        self.journal.judged(connection, was)
        if now.state == was.state and now.degraded == was.degraded:
            return
        direction = direction_field(direction_of_state(connection, self.topology))
        fields = {"id": connection.id, "degraded": now.degraded, **direction}
        if was.degraded and self.journal.is_initial(connection):
            fields["initial"] = True
        if now.state != was.state:
            self._emit(Notice("state", {**fields, "state": now.state}))
        else:
            self._emit(Notice("degraded", fields))

    def tally(self, connection: Connection) -> None:
        """Count it in `states`, once it is admitted."""
        if connection in self._uncounted:
            self._uncounted.remove(connection)
            self.states[connection.verdict.state, connection.verdict.degraded] += 1

    def blocked(self, connection: Connection, leg: int, obstacle: str) -> None:
        """Note what is in the way of the leg's repair, for the connection's `detail`."""
        known = connection.obstacles
        connection.obstacles = (*known[:leg], obstacle, *known[leg + 1 :])
        self.refresh(connection)

    def cleared(self, connection: Connection) -> None:
        """The switches have dropped what the connection no longer uses, so others may have it."""
        if connection.retired:
            self.save(connection)
        in_use = ids_in_use(connection)
        self.ids.taken.difference_update(set(connection.held_ids) - in_use)
        connection.held_ids = tuple(in_use)
        self.attachments.release_unused(connection)
        self.matches.replace(connection, (plan.request for plan in connection.plans()))

    def take_installs(self) -> list[Install]:
        """One for each connection that has changed, interrupted traffic first."""
        if not self._to_install:
            return []
        changed, self._to_install = self._to_install, {}
        return sorted(map(install_of, changed), key=lambda install: not install.is_failover)

    def take_rebooked(self) -> dict[int, None]:
        """The serial numbers of the connections whose reservation has changed."""
        rebooked, self._rebooked = self._rebooked, {}
        return rebooked

    def _untally(self, connection: Connection) -> None:
        if connection not in self._uncounted and self.connections.get(connection.id) is connection:
            self._uncounted.add(connection)
            self.states[connection.verdict.state, connection.verdict.degraded] -= 1

    def _index_bookings(self, connection: Connection, old: Plan) -> None:
        plan = connection.plan
        self.scheduled += bool(plan.booked) - bool(old.booked)
        old_links, new_links = old.booked_links(), plan.booked_links()
        for link in old_links - new_links:
            del self.scheduled_on[link][connection]
        for link in new_links - old_links:
            self.scheduled_on[link][connection] = None
        if connection.stage == "admitted" and not plan.booked:  # an admission has been checked
            self.reloaded |= plan.links()

    def _reserve(self, connection: Connection) -> None:
        reservation = self.reservation(connection.plan, self._held.get(connection))
        if reservation != self.bookings.get(connection.serial):
            self.bookings.put(connection.serial, reservation)
            for rebooked in (self._rebooked, *self.followers.values()):
                rebooked[connection.serial] = None


def install_of(connection: Connection) -> Install:
    plan, linger_s = connection.plan, 0.0
    if connection.stage == "admitted":
        bound_s = max(each.request.max_delay_s for each in connection.plans())
        linger_s = min(bound_s, LONGEST_LINGER_S) + LINGER_MARGIN_S
    is_dedicated, is_failover = not plan.request.shares_backup, connection.failed_at
    return Install(
        connection.revision,
        plan,
        connection.staged,
        linger_s,
        is_dedicated,
        is_failover is not None,
    )
