"""The connections, and everything that must change in step with them: ledger, ids and indexes."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Protocol

from ryu_qosrestore.control.connection import Connection, Leg, Plan, Tunnel
from ryu_qosrestore.control.effects import Effect, Install, Notice
from ryu_qosrestore.control.ids import FOR_LABELS, FOR_TAGS, IdPool, token
from ryu_qosrestore.control.planner import Update
from ryu_qosrestore.control.policy import Policy
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.state import judge
from ryu_qosrestore.control.topology.hosts import Hosts
from ryu_qosrestore.control.topology.state import Topology
from ryu_qosrestore.model.check import find_fault
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.paths import Pair, Path
from ryu_qosrestore.model.request import Request

Drain = tuple[str, str]  # "link" or "node", and its name


class Journal(Protocol):
    """Durable storage. A write has happened when it returns, or it raises `Refusal`."""

    def save(self, connection: Connection, plan: Plan) -> None: ...

    def forget(self, connection_id: str) -> None: ...

    def save_drains(self, drains: Iterable[Drain]) -> None: ...


class Registry:
    def __init__(
        self, topology: Topology, hosts: Hosts, policy: Policy, emit: Callable[[Effect], None]
    ) -> None:
        self.topology = topology
        self.hosts = hosts
        self.policy = policy
        self.emit = emit
        self.connections: dict[str, Connection] = {}
        self.ids = IdPool(policy.ids_per_switch)
        self.drains: set[Drain] = set()
        # Dicts, for their order: one run must be repeatable.
        self.on_link: defaultdict[int, dict[Connection, None]] = defaultdict(dict)
        self.wanting: dict[Connection, None] = {}  # short of a path, late, or away from home
        self.by_address: dict[str, dict[Connection, None]] = {}  # booked by a host's address
        self.unsaved: dict[Connection, None] = {}  # changed by the network, not by a user
        self.unshared_backup_bps = 0  # what the shared backups would hold, each on its own
        self._claims: defaultdict[str, dict[Connection, list[Request]]] = defaultdict(dict)
        self._claimed_at: dict[Connection, set[str]] = {}
        self._ledger = Ledger(topology.network)
        self._changes: list[tuple[Pair, bool]] | None = None  # None: the worker needs everything

    @property
    def ledger(self) -> Ledger:
        if self._ledger.network is not self.topology.network:
            self._ledger = self._ledger.grown(self.topology.network)
            self._changes = None
        return self._ledger

    def worker_lost(self) -> None:
        self._changes = None

    def take_update(self) -> Update:
        network = self.ledger.network
        changes, self._changes = self._changes, []
        if changes is not None:
            return Update(None, changes)
        plans = (connection.plan for connection in self.connections.values())
        return Update(network, [(pair, True) for plan in plans for pair in plan.bookings()])

    def admitted(self) -> Iterator[Connection]:
        return (c for c in self.connections.values() if c.stage == "admitted")

    def through(self, node: int) -> list[Connection]:
        arcs = self.topology.network.out_arcs[node]
        return list({c: None for arc in arcs for c in self.on_link[arc >> 1]})

    def find(self, connection_id: str) -> Connection:
        connection = self.connections.get(connection_id)
        if connection is None or connection.stage != "admitted":
            raise Refusal("missing", "not-known", f"there is no connection {connection_id!r}")
        return connection

    def plan_of(self, connection: Connection) -> Plan:
        return connection.plan

    def restore(self, connection: Connection) -> None:
        """Know a stored connection and its ids. Its paths are yet to be booked."""
        self.connections[connection.id] = connection
        connection.held_ids = tuple(_ids_in_use(connection))
        self.ids.taken.update(connection.held_ids)
        connection.plan = replace(connection.plan, legs=())

    def adopt(self, connection: Connection, plan: Plan) -> None:
        """Book `plan` in place of the connection's present one."""
        ledger, old = self.ledger, connection.plan
        before, after = old.bookings(), plan.bookings()
        changes = [(pair, False) for pair in before] + [(pair, True) for pair in after]
        for pair, booked in changes:
            (ledger.book if booked else ledger.release)(pair)
            if pair.shared and pair.backup:
                alone = pair.backup.rate_bps * len(pair.backup.arcs)
                self.unshared_backup_bps += alone if booked else -alone
        if self._changes is not None:
            self._changes += changes
            if len(self._changes) > 1000 + 4 * len(self.connections):
                self._changes = None
        old_links, new_links = old.links(), plan.links()
        for link in old_links - new_links:
            del self.on_link[link][connection]
        for link in new_links - old_links:
            self.on_link[link][connection] = None
        for address, _ in old.addresses() if old.legs else ():
            del self.by_address[address][connection]
            if not self.by_address[address]:
                del self.by_address[address]
        for address, _ in plan.addresses() if plan.legs else ():
            self.by_address.setdefault(address, {})[connection] = None
        connection.plan = plan
        if any(leg.home or leg.late or not leg.protected for leg in plan.legs):
            self.wanting[connection] = None
        else:
            self.wanting.pop(connection, None)

    def install(self, connection: Connection) -> None:
        connection.revision += 1
        connection.held_ids = tuple({*connection.held_ids, *_ids_in_use(connection)})
        self.emit(Install(connection, connection.revision))
        self.refresh(connection)

    def alter(self, connection: Connection, plan: Plan) -> None:
        """A change that the network forces. It goes to the switches first, and is stored after."""
        self.adopt(connection, plan)
        self.unsaved[connection] = None
        self.install(connection)

    def refresh(self, connection: Connection) -> None:
        state, connection.detail = judge(connection, self.topology, self.hosts)
        if state == "protected" and not self.policy.failover:
            state, connection.detail = "unprotected", "failover is switched off"
        if state != connection.state:
            connection.state = state
            if connection.stage == "admitted":
                self.emit(Notice("state", {"id": connection.id, "state": state}))

    def cleared(self, connection: Connection) -> None:
        """The switches have dropped what the connection no longer uses, so others may have it."""
        in_use = _ids_in_use(connection)
        self.ids.taken.difference_update(set(connection.held_ids) - in_use)
        connection.held_ids = tuple(in_use)
        self.unclaim(connection)
        for plan in connection.plans():
            self.claim(connection, plan.request)

    def remove(self, connection: Connection) -> None:
        self.unclaim(connection)
        del self.connections[connection.id]

    def check_overlap(self, request: Request, own: Connection | None = None) -> None:
        for direction in request.directions():
            if direction.match is None:
                continue
            for other, claims in self._claims[direction.source].items():
                if other is not own and any(_compete(direction, claim) for claim in claims):
                    detail = f"connection {other.id!r} already takes some of these packets"
                    raise Refusal("conflict", "match-overlap", detail, conflicts_with=other.id)

    def claim(self, connection: Connection, request: Request) -> None:
        for direction in request.directions():
            if direction.match:
                self._claims[direction.source].setdefault(connection, []).append(direction)
                self._claimed_at.setdefault(connection, set()).add(direction.source)

    def unclaim(self, connection: Connection) -> None:
        for source in self._claimed_at.pop(connection, ()):
            del self._claims[source][connection]

    def drained_links(self, drains: Iterable[Drain] | None = None) -> set[int]:
        network = self.topology.network
        links: set[int] = set()
        for kind, name in self.drains if drains is None else drains:
            if kind == "link" and name in network.link_index:
                links.add(network.link_index[name])
            elif kind == "node" and name in network.node_index:
                links.update(arc >> 1 for arc in network.out_arcs[network.node_index[name]])
        return links

    def unusable(self, shunned: Iterable[int] = ()) -> frozenset[int]:
        """The links that no new path may take."""
        topology = self.topology
        nodes = topology.unready.union(shunned)
        beside = (arc >> 1 for node in nodes for arc in topology.network.out_arcs[node])
        return frozenset(topology.down.union(beside, self.drained_links()))

    def fits(
        self,
        legs: Iterable[tuple[Request, Pair]],
        own: list[Pair],
        avoid: frozenset[int],
        standing: Collection[Path] = (),
    ) -> bool:
        """Whether the pairs pass the check, one after the other, in place of `own`."""
        ledger = self.ledger
        pending = list(legs)
        with ledger.without(own), self._trial() as book:
            while pending:
                request, pair = pending.pop(0)
                if find_fault(ledger, request, pair, avoid, standing):
                    return False
                if pending:
                    book(pair)
        return True

    def with_local_failover(self, plan: Plan, own: list[Pair], legs: Iterable[int]) -> Plan:
        """Let the switches fail these legs over alone, where they can and there is room."""
        for index in legs:
            leg = plan.legs[index]
            if self._can_fail_over_locally(leg):
                local = plan.with_leg(index, replace(leg, local=True))
                if leg.shared or self.has_room(local, own):
                    plan = local
        return plan

    def has_room(self, plan: Plan, own: list[Pair]) -> bool:
        ledger = self.ledger
        with ledger.without(own), self._trial() as book:
            for pair in plan.bookings():
                book(pair)
            arcs = (arc for link in plan.links() for arc in (2 * link, 2 * link + 1))
            return all(ledger.headroom[a] >= 0 and not ledger.htb.is_overloaded(a) for a in arcs)

    def take_meter(self, connection: Connection, node: int) -> int:
        return self._hold(
            connection, node, self.ids.take_for_meter(self.topology.switch_list[node])
        )

    def tunnel(self, connection: Connection, path: Path, tagged: bool) -> Tunnel:
        nodes = tuple(self.topology.network.path_nodes(path.arcs))
        places = FOR_TAGS if tagged else FOR_LABELS
        ids = tuple(self._hold(connection, node, self.ids.take(node, places)) for node in nodes)
        return Tunnel(path, nodes, ids)

    def _hold(self, connection: Connection, node: int, taken: int) -> int:
        connection.held_ids += (token(node, taken),)
        return taken

    def _can_fail_over_locally(self, leg: Leg) -> bool:
        policy, switches = self.policy, self.topology.switch_list
        wanted = policy.local_failover if leg.shared else policy.dedicated_in_switches
        if not (wanted and leg.service and leg.backup):
            return False
        return all(switches[node].features.failover_groups for node in leg.service.nodes)

    @contextmanager
    def _trial(self) -> Iterator[Callable[[Pair], None]]:
        booked: list[Pair] = []

        def book(pair: Pair) -> None:
            self._ledger.book(pair)
            booked.append(pair)

        try:
            yield book
        finally:
            for pair in booked:
                self._ledger.release(pair)


def _compete(one: Request, other: Request) -> bool:
    """Whether two directions that start at one switch would take the same packet."""
    if not (one.match and other.match and one.match.overlaps(other.match)):
        return False
    for_any = one.match.is_for_any_destination or other.match.is_for_any_destination
    return for_any or one.target == other.target


def _ids_in_use(connection: Connection) -> set[int]:
    return {token(*held) for plan in connection.plans() for leg in plan.legs for held in leg.ids()}
