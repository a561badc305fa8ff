"""The controller as a state machine. Each method is an event; what follows lands in `effects`."""

from collections import deque
from dataclasses import replace
from itertools import chain, count

from ryu_qosrestore.control.connection import Connection, Leg, Origin, Plan
from ryu_qosrestore.control.effects import Effect, Equip, Hurry, LinkChanged, Notice, Reply
from ryu_qosrestore.control.failover import HOLD_S, Failover
from ryu_qosrestore.control.jobs import BATCH, EXPOSED, REVERT, UPKEEP, Batch, Job, Kind, repair_job
from ryu_qosrestore.control.pipeline import Pipeline
from ryu_qosrestore.control.policy import Policy
from ryu_qosrestore.control.recount import recount
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.registry import Drain, Journal, Registry
from ryu_qosrestore.control.topology.discovery import Discovery
from ryu_qosrestore.control.topology.hosts import Hosts
from ryu_qosrestore.control.topology.state import Cable, Switch, Topology
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.ports import PortFacts
from ryu_qosrestore.model.request import Request

RETRY_EVERY_S = 1.0
TROUBLE_LASTS_S = 2.0


class Controller:
    def __init__(self, policy: Policy, declared: Network | None, journal: Journal) -> None:
        self.effects: deque[Effect] = deque()
        self.policy = policy
        self.topology = Topology(policy, declared)
        self.hosts = Hosts()
        self.discovery = Discovery(self.topology, self.hosts, policy, self.effects.append)
        self.registry = Registry(self.topology, self.hosts, policy, self.effects.append)
        self.pipeline = Pipeline(self.registry, journal)
        self._journal = journal
        self.failover = Failover(self.registry)
        self._serials = count(1)
        self._held_until = 0.0
        self._next_retry = 0.0
        self._trouble_ends = 0.0
        self._to_recount: set[int] = set()  # links

    @property
    def idle(self) -> bool:
        pipeline = self.pipeline
        busy = pipeline.solving or pipeline.moving or pipeline.held or pipeline.queue
        retry_due = pipeline.worth_retrying and self.registry.wanting
        waiting = pipeline.admissions or pipeline.closing or self._to_recount
        return not (busy or retry_due or waiting)

    # Users. Each call raises `Refusal`, or is answered later by a `Reply` with its ticket.

    def add(self, ticket: int, wanted: Plan, dry_run: bool, origin: Origin = "api") -> None:
        registry, pipeline = self.registry, self.pipeline
        if existing := registry.connections.get(wanted.asked.id):
            if existing.stage == "closing":
                raise Refusal("conflict", "being-removed", f"{existing.id!r} is being removed")
            if existing.plan.asked != wanted.asked:
                detail = f"{existing.id!r} exists, with another request"
                raise Refusal("conflict", "id-in-use", detail)
            if existing.stage == "admitting":
                self._require_queue_room(len(pipeline.admissions[existing].tickets))
                pipeline.admissions[existing].tickets.append(ticket)
            else:
                self.effects.append(Reply(ticket, existing))
            return
        self._require_queue_room(pipeline.queue.users_waiting)
        if len(registry.connections) >= self.policy.max_connections:
            detail = f"the limit of {self.policy.max_connections} connections is reached"
            raise Refusal("conflict", "too-many-connections", detail)
        registry.check_overlap(wanted.request)
        connection = Connection(wanted, origin, next(self._serials))
        job = Job("preview" if dry_run else "admit", connection, wanted=wanted, tickets=[ticket])
        if not dry_run:
            registry.connections[connection.id] = connection
            registry.claim(connection, wanted.request)
            pipeline.admissions[connection] = job
        pipeline.queue.push(job)

    def modify(self, ticket: int, before: Request, wanted: Plan, dry_run: bool) -> None:
        connection = self.registry.find(before.id)
        if wanted.asked == connection.plan.asked == (connection.previous or wanted).asked:
            self.effects.append(Reply(ticket, connection))
            return
        self._require_queue_room(self.pipeline.queue.users_waiting)
        kind: Kind = "preview" if dry_run else "change"
        job = Job(kind, connection, wanted=wanted, before=before, tickets=[ticket])
        self.pipeline.queue.push(job)

    def delete(self, ticket: int, connection_id: str) -> None:
        connection = self.registry.connections.get(connection_id)
        connection = connection or self.registry.find(connection_id)
        if connection.stage != "closing":
            self._journal.forget(connection_id)
        if connection.stage == "admitted":
            self.effects.append(Notice("deleted", {"id": connection_id}))
        self.pipeline.close(connection, [Reply(ticket, None)])

    def drain(self, ticket: int, drain: Drain) -> None:
        self._set_drains(self.registry.drains | {drain}, drain)
        links = self.registry.drained_links([drain])
        self.pipeline.interrupt(links)
        on_them = {c: None for link in sorted(links) for c in self.registry.on_link[link]}
        self._batch(Batch(ticket, drain), "drain", list(on_them))

    def undrain(self, ticket: int, drain: Drain) -> None:
        self._set_drains(self.registry.drains - {drain}, drain)
        self.pipeline.worth_retrying = True
        self.effects.append(Reply(ticket, None))

    def optimise(self, ticket: int) -> None:
        if self.pipeline.queue.batches_waiting:
            raise Refusal("busy", "busy", "a drain or an optimisation is still running")
        shared = [c for c in self.registry.admitted() if c.plan.request.protection == "shared"]
        self._batch(Batch(ticket), "optimise", shared)

    # The network.

    def restore(self, connections: list[Connection]) -> None:
        """Take over the stored connections, and hold them against the network as it is now."""
        registry, stored = self.registry, {c: c.plan for c in connections}
        for connection in connections:
            connection.stage, connection.confirmed = "admitted", connection.plan.legs
            registry.restore(connection)
        self._serials = count(max((c.serial for c in connections), default=0) + 1)
        registry.unsaved.update(dict.fromkeys(recount(registry, stored)))
        for connection in connections:
            registry.install(connection)
            registry.cleared(connection)
        self.pipeline.worth_retrying = True

    def facts_learnt(self, cable: Cable, facts: tuple[PortFacts, PortFacts]) -> None:
        if self.topology.learn_facts(cable, facts):
            self._to_recount.add(cable.index)
            self.effects.append(Equip(cable))

    def hosts_moved(self, addresses: list[str]) -> list[Connection]:
        """Returns the connections that were booked by these addresses."""
        booked = (self.registry.by_address.get(address, ()) for address in addresses)
        connections = list(dict.fromkeys(chain.from_iterable(booked)))
        for connection in connections:
            self.registry.refresh(connection)
        return connections

    def refresh_at(self, switch: Switch) -> None:
        for connection in self.registry.through(switch.index):
            self.registry.refresh(connection)

    def link_changed(self, change: LinkChanged, now: float) -> None:
        link = change.cable.index
        fields = {"link": self.topology.network.links[link].id, "up": change.up}
        self.effects.append(Notice("link", fields))
        self.topology.unsettled.discard(link)
        if change.up:
            self.pipeline.worth_retrying = True
            if not self.discovery.is_calm(change.cable, now):
                self.topology.unsettled.add(link)
        else:
            self.pipeline.interrupt({link})
        if change.up or not self.policy.failover:
            for connection in self.registry.on_link[link]:
                self.registry.refresh(connection)
        else:
            self.effects.extend(self.failover.flips(link))
            self.effects.append(
                Hurry(link, lambda: self._after_failure(self.failover.link_failed(link, now), now))
            )

    def latched(self, connection: Connection, node: int, tunnel_id: int, now: float) -> None:
        for leg in connection.plan.legs:
            tunnel = leg.service
            is_latched = tunnel and (tunnel.nodes[0], tunnel.ids[0]) == (node, tunnel_id)
            if tunnel and is_latched and connection.stage == "admitted" and self.policy.failover:
                self.pipeline.abandon_move(connection)
                self._after_failure(self.failover.latched(connection, tunnel, now), now)

    def switch_ready(self, switch: Switch, ready: bool) -> None:
        if switch.ready == ready:
            return
        self.topology.set_ready(switch, ready)
        self.discovery.readiness_changed(switch)
        self.pipeline.worth_retrying |= ready
        self.effects.append(Notice("switch", {"node": switch.node.name, "connected": ready}))
        self.refresh_at(switch)

    def features_changed(self, switch: Switch) -> None:
        """Another switch has taken this one's place, so the rules for it may differ."""
        for connection in self.registry.through(switch.index):
            self.pipeline.abandon_move(connection)
            plan = connection.plan
            if not switch.features.failover_groups:
                plan = replace(plan, legs=tuple(replace(leg, local=False) for leg in plan.legs))
            self.registry.alter(connection, plan)

    def installed(self, connection: Connection, now: float) -> None:
        self.pipeline.installed(connection)
        if connection.failed_at is not None:
            duration_ms = round(1000 * (now - connection.failed_at), 3)
            fields = {"id": connection.id, "duration_ms": duration_ms}
            self.effects.append(Notice("failover-confirmed", fields))
            connection.failed_at = None

    def refused(self, connection: Connection, switch: Switch, cause: str, lost: bool) -> None:
        """The switch refused one of the connection's rules or, if `lost`, never confirmed it."""
        refusal = Refusal(
            "conflict",
            "switch-refused",
            f"switch {switch.node.name} {cause}",
            id=connection.id,
            admitted=False,
        )
        if connection.stage == "closing":
            return
        if self.pipeline.roll_back(connection, switch.index, refusal, lost):
            return
        plan = connection.plan
        confirmed = connection.confirmed if len(connection.confirmed) == len(plan.legs) else None
        legs = tuple(
            _after_refusal(leg, confirmed[i] if confirmed else leg, switch.index, lost)
            for i, leg in enumerate(plan.legs)
        )
        if legs != plan.legs or not lost:
            self.pipeline.troubled[connection] = None
        if legs != plan.legs:
            connection.shunned |= {switch.index}
            self.pipeline.worth_retrying = True
            self.registry.alter(connection, replace(plan, legs=legs))
            self._queue_upkeep(connection, EXPOSED)

    def tick(self, now: float) -> None:
        topology, pipeline = self.topology, self.pipeline
        pipeline.now = now
        self.discovery.tick(now)
        if pipeline.held and now >= self._held_until:
            pipeline.held = False
            self.failover.end_hold()
        if self._to_recount and not pipeline.held:
            self._recount()
        for link in list(topology.unsettled):
            if self.discovery.is_calm(topology.cables[link], now):
                topology.unsettled.remove(link)
                pipeline.worth_retrying = True
        self._try_troubled_again(now)
        if now < self._next_retry:
            return
        if self.policy.bfd_interval_s:
            for cable in topology.cables:
                if not (cable.bfd or self.registry.on_link[cable.index]):
                    self.discovery.start_bfd_if_possible(cable, now)
        if pipeline.worth_retrying and self.registry.wanting:
            self._next_retry = now + RETRY_EVERY_S
            for connection in self.registry.wanting:
                self._queue_upkeep(connection, UPKEEP)
        pipeline.worth_retrying = False

    def _recount(self) -> None:
        links, self._to_recount = self._to_recount, set()
        registry = self.registry
        self.pipeline.interrupt(links)
        if self.pipeline.moving:  # it was planned beside classes that may now change
            self.pipeline.abandon_move(self.pipeline.moving.connection)
        on_them = {c: c.plan for link in sorted(links) for c in registry.on_link[link]}
        changed = dict.fromkeys(recount(registry, on_them))
        registry.unsaved.update(changed)
        for connection in on_them:
            # A meter's size depends on the scheduler of the first hop.
            tunnels = (tunnel for leg in connection.plan.legs for tunnel in leg.tunnels())
            if connection in changed or any(t.path.arcs[0] >> 1 in links for t in tunnels):
                registry.install(connection)
        self.pipeline.worth_retrying = True

    def _try_troubled_again(self, now: float) -> None:
        troubled = self.pipeline.troubled
        if troubled and now < self._trouble_ends:
            return
        self._trouble_ends = now + TROUBLE_LASTS_S
        for connection in troubled:
            connection.shunned = frozenset()
            if connection.stage == "admitted":
                self.registry.install(connection)  # a refused rule may still be owed
                self._queue_upkeep(connection, UPKEEP)
        troubled.clear()

    def _after_failure(self, worse_off: list[Connection], now: float) -> None:
        if worse_off:
            self.pipeline.held = self.pipeline.worth_retrying = True
            self._held_until = now + HOLD_S
        for connection in worse_off:
            self._queue_upkeep(connection, EXPOSED)

    def _queue_upkeep(self, connection: Connection, urgency: int) -> None:
        for index, leg in enumerate(connection.plan.legs):
            if not leg.protected:
                self.pipeline.queue.push(repair_job(connection, index, urgency))
            if leg.late and urgency == UPKEEP:
                self.pipeline.queue.push(Job("bound", connection, (UPKEEP,), index))
            if leg.home and self.policy.revert_after_s is not None and urgency == UPKEEP:
                self.pipeline.queue.push(Job("revert", connection, (REVERT,), index))

    def _batch(self, batch: Batch, kind: Kind, connections: list[Connection]) -> None:
        for connection in connections:
            for index in range(len(connection.plan.legs)):
                batch.remaining += 1
                self.pipeline.queue.push(Job(kind, connection, (BATCH,), index, batch=batch))
        if not batch.remaining:
            self.effects.append(Reply(batch.ticket, batch.result()))

    def _set_drains(self, drains: set[Drain], changed: Drain) -> None:
        if drains != self.registry.drains:
            self._journal.save_drains(drains)
            self.registry.drains = drains
            fields = {"kind": changed[0], "name": changed[1], "drained": changed in drains}
            self.effects.append(Notice("drain", fields))

    def _require_queue_room(self, waiting: int) -> None:
        if waiting >= self.policy.max_queued:
            raise Refusal("busy", "busy", f"{waiting} requests are already waiting")


def _after_refusal(leg: Leg, confirmed: Leg, node: int, lost: bool) -> Leg:
    """What is left of a leg once the switch at `node` has failed it."""
    if leg.service is None:
        return leg
    on_service = node in leg.service.nodes
    on_backup = leg.backup is not None and node in leg.backup.nodes
    if on_service and leg.service not in confirmed.tunnels():
        return leg.without_paths()
    if (on_service or on_backup) and leg.backup and leg.backup is not confirmed.backup:
        return leg.without_backup()
    if lost:  # it keeps what it had, and is told the rest when it is back
        return leg
    if on_service:
        return leg.without_paths()
    return leg.without_backup() if on_backup else leg
