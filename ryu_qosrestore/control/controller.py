"""The controller: events in, effects out. It does no I/O, and reads no clock.

`topology`, `hosts` and `registry` may be read between two events. Only `handle` changes them.
"""

from collections import deque
from math import isfinite

from ryu_qosrestore.control import effects, events
from ryu_qosrestore.control.booking_watch import BookingWatch
from ryu_qosrestore.control.causes import link_failure
from ryu_qosrestore.control.change_set import ChangeSets
from ryu_qosrestore.control.connection import Connection
from ryu_qosrestore.control.directions import direction_field
from ryu_qosrestore.control.draining import Draining
from ryu_qosrestore.control.effects import Effect, Notice
from ryu_qosrestore.control.failover import Failover
from ryu_qosrestore.control.forgetting import Forgetting
from ryu_qosrestore.control.ids import ID_BITS, token
from ryu_qosrestore.control.journal import NO_CAUSE, Cause
from ryu_qosrestore.control.link_changes import LinkChanges
from ryu_qosrestore.control.lossy_links import LossyLinks
from ryu_qosrestore.control.outcomes import Outcomes
from ryu_qosrestore.control.pipeline import Pipeline
from ryu_qosrestore.control.policy import Policy
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.requests import Requests
from ryu_qosrestore.control.restore import Restore
from ryu_qosrestore.control.schedule import Schedule
from ryu_qosrestore.control.storage import Storage
from ryu_qosrestore.control.switch_reports import SwitchReports
from ryu_qosrestore.control.topology.discovery import Discovery
from ryu_qosrestore.control.topology.findings import Finding, Observed, SpeedSeen, Watched
from ryu_qosrestore.control.topology.host_moves import HostMoves
from ryu_qosrestore.control.topology.hosts import Hosts
from ryu_qosrestore.control.topology.state import Topology
from ryu_qosrestore.control.upkeep import Upkeep
from ryu_qosrestore.control.what_if.lent_worker import FOR_WHAT_IF, LentWorker
from ryu_qosrestore.model.network import Network

# While the reports of one failure come in, these need not wait for the ledger.
_REPORTS = (
    *(events.PortChanged, events.ProbeHeard, events.ProbesConfirmed),
    *(events.Flushed, events.Tick),
)


class Controller:
    def __init__(self, policy: Policy, declared: Network | None) -> None:
        self.policy = policy
        self.topology = topology = Topology(policy, declared)
        self.hosts = hosts = Hosts()
        self._effects: list[Effect] = []
        self._findings: deque[Finding] = deque()
        emit = self._emit = self._effects.append
        self._storage = storage = Storage(topology, hosts, policy.durable)
        self.registry = registry = Registry(topology, hosts, policy, storage, emit)
        self._discovery = Discovery(topology, hosts, policy, self._findings.append)
        self._changes = changes = ChangeSets(registry, storage)
        self._failover = Failover(registry, changes, self._discovery.silences, emit)
        self._pipeline = pipeline = Pipeline(registry, changes, storage, emit)
        self._upkeep = Upkeep(registry, changes, storage, pipeline)
        self._requests = Requests(registry, changes, storage, pipeline, emit)
        self._outcomes = Outcomes(registry, changes, pipeline, self._upkeep, emit)
        self._link_changes = LinkChanges(registry, changes, storage, pipeline, self._upkeep, emit)
        self._forgetting = Forgetting(registry, changes, storage, self._upkeep, emit)
        self._schedule = Schedule(registry, changes, pipeline, self._upkeep)
        self._booking_watch = BookingWatch(registry, changes, pipeline, self._upkeep)
        self._draining = Draining(registry, changes, storage, pipeline, self._booking_watch, emit)
        self._host_moves = HostMoves(topology, hosts, registry.vlans_of, emit)
        self._restore = Restore(registry, storage, self._discovery, emit)
        self._switch_reports = SwitchReports(
            registry, changes, storage, self._discovery, self._forgetting, self._link_changes
        )
        self._lossy_links = LossyLinks(registry, storage, self._upkeep, emit)
        self._lent_worker = LentWorker(emit)
        self._journal = registry.journal
        self.is_active = False
        self._began_unread = False  # it became active before it had read the switches
        self._awaits_flush = False
        self._now = 0.0  # as of the last tick

    @property
    def idle(self) -> bool:
        """Nothing is under way, but for what waits for a timer."""
        is_recovering = self._failover.pending or self._pipeline.is_held_off
        parts = (
            *(self._pipeline, self._upkeep, self._storage, self._link_changes, self._host_moves),
            *(self._schedule, self._booking_watch),
        )
        return not self.is_active or (not is_recovering and all(part.idle for part in parts))

    @property
    def burst(self) -> int:
        """How many changes are under way whose rules may wait a moment, to share barriers."""
        return self._pipeline.burst

    @property
    def is_searching(self) -> bool:
        return self._pipeline.workers.are_busy

    def handle(self, event: events.Event) -> list[Effect]:
        if isinstance(event, events.ClockRead):
            self.registry.wall = event.wall
            return []
        if not isinstance(event, _REPORTS):
            self._rebook()
        self._dispatch(event)
        while self._findings:
            self._follow(self._findings.popleft(), getattr(event, "now", self._now))
        if self.hosts.have_changed:
            self._follow_hosts()
        solves: list[effects.Solve] = []
        if self.is_active and not self._failover.pending:
            solves = self._pipeline.pump()
            if not self._awaits_flush and self._storage.is_due(self._now):
                self._awaits_flush = True
                self._emit(effects.Flush(urgent=False))
        elif not self.is_active and isinstance(event, events.Tick):
            solves = self._pipeline.brief_worker(event.now)
        if self._journal.notes and (entries := self._journal.take(self._now)):
            self._record(entries)
        # Workers first, so that they search while the rules are made. None starts in a failover.
        caused = [*solves, *self.registry.take_installs(), *self._effects]
        self._effects.clear()
        return caused

    def _record(self, entries: tuple[effects.Entry, ...]) -> None:
        self._emit(effects.Record(entries))
        # Each counts as down at a start, so one that really is down has no change to announce.
        for entry in entries if self._began_unread else ():
            if (entry.kind, entry.state) == ("resumed", "down"):
                fields = {"id": entry.id, "degraded": True, **direction_field(entry.direction)}
                self._emit(Notice("state", {**fields, "state": "down"}))

    def _dispatch(self, event: events.Event) -> None:
        topology, discovery = self.topology, self._discovery
        match event:  # the most frequent first
            case events.ProbeHeard(sender, receiver, age_s, now):
                discovery.heard(sender, receiver, age_s, now)
            case events.Outcome():
                self._outcomes.handle(event)
            case events.Flushed(now):
                self._flushed(now)
            case events.Solved(worker) | events.WorkerLost(worker) if worker == FOR_WHAT_IF:
                self._lent_worker.handle(event)
            case events.Solved(worker, answer):
                self._pipeline.solved(worker, answer)
            case events.LinkChangeRequested() | events.ReloadRequested():
                self._link_changes.request(event)
            case events.DrainRequested():
                self._draining.request(event)
            case events.ForgetRequested():
                self._forgetting.handle(event)
            case events.LossAccepted(ticket, found_behind):
                self._storage.save("accepted", "", lambda: {"found_behind": found_behind})
                self._storage.then(lambda failure: self._emit(effects.Reply(ticket, failure)))
            case events.SearchRequested():
                self._lent_worker.handle(event)
            case events.UserRequest():
                self._requests.handle(event)
            case events.Persisted():
                if self._storage.is_failing:
                    self._upkeep.try_again()
                self._storage.end_write(None, self._now)
            case events.ProbesConfirmed(dpid):
                discovery.answered(topology.switches[dpid])
            case events.Tick(now):
                self._tick(now)
            case events.LatchesRead(dpid, asked_at):
                topology.switches[dpid].latches_read_at = asked_at
            case events.HostSeen(mac, end, address, now):
                self._host_moves.seen(mac, end, address, now)
            case events.HostAnswered(question, has_answered, now):
                self._host_moves.answered(question, has_answered, now)
            case events.PortChanged((dpid, number), port, now):
                discovery.port_changed(topology.switches[dpid], number, port, now)
                self._forgetting.review_ports(topology.switches[dpid])
            case events.LossMeasured():
                self._lossy_links.handle(event)
            case events.Latched():
                self._latched(event)
            case events.SwitchDescribed():
                self._switch_reports.described(event, self.is_active)
            case events.SwitchReady():
                self._switch_ready(event)
            case events.PortsReported():
                self._switch_reports.ports_reported(event, self.is_active)
            case events.LinkConfigured(link):
                discovery.bfd_started(topology.links[link])
            case events.BfdAddressConfirmed(link):
                if self.is_active:
                    topology.links[link].bfd_guarded = True
                    discovery.configure(topology.links[link])
            case events.WorkerLost(worker, overran):
                self._pipeline.worker_lost(worker, overran)
            case events.NotPersisted(refusal):
                self._storage.end_write(refusal, self._now)
            case events.RulesSighted():
                self._restore.sighted(event)
            case events.Stored():
                self._restore.take_in(event)
                self._lossy_links.follow()
                self._follow_hosts(are_new=False)
            case events.UnknownRulesKept(dpid, ids):
                node, pool = topology.switches[dpid].index, self.registry.ids
                pool.unknown = {each for each in pool.unknown if each >> ID_BITS != node}
                pool.unknown.update(token(node, each) for each in ids)
            case events.Promoted(now):
                self._promote(now)
            case events.HistoryBroken(cause):
                self._journal.restate(self.registry.admitted(), cause)
            case events.Started(secret, shares_its_store):
                discovery.secret, self._storage.is_shared = secret, shares_its_store
            case _:
                raise TypeError(f"{event!r} is not an event")

    def _promote(self, now: float) -> None:
        failed = self._restore.finish()
        self.is_active, self._discovery.is_standby, self._now = True, False, now
        self._requests.continue_after(self._restore.last_serial)
        self._upkeep.try_again()
        self._began_unread = bool(self.topology.unseen)
        how = "became active" if self._storage.is_shared else "started"
        self._journal.restate(self.registry.admitted(), f"a controller {how}")
        for link in sorted(failed) if self.policy.failover else ():
            self._failover.link_failed(link, now)
        self._switch_reports.promoted(now)

    def _tick(self, now: float) -> None:
        topology, discovery, failover = self.topology, self._discovery, self._failover
        self._now = now
        if not self.is_active:
            self._settle_links(now)
            self._booking_watch.follow_outages()
            return
        discovery.tick(now)
        if failover.pending and failover.awaits_more_reports(now):
            return
        self._rebook()
        failover.tick(now)
        self._pipeline.is_held_off = failover.held_off_until is not None
        self._pipeline.tick(now)
        if any(isinstance(f, effects.LinkChanged) for f in self._findings):
            return  # nothing may be booked before that is followed
        if not self._pipeline.is_held_off:
            self._link_changes.tick(now)
        self._draining.tick()
        self._booking_watch.tick()
        self._schedule.tick(now)
        self._host_moves.tick(now)
        self._settle_links(now)
        self._upkeep.tick(now)
        self._journal.tick()
        if self.policy.bfd_interval_s:
            for state in topology.links:
                if not (state.bfd or self.registry.on_link[state.index]):
                    discovery.start_bfd_if_possible(state, now)

    def _settle_links(self, now: float) -> None:
        for link in sorted(self.topology.unsettled):
            if self._discovery.is_calm(self.topology.links[link], now):
                self.topology.unsettled.remove(link)
                self._upkeep.try_again()

    def _flushed(self, now: float) -> None:
        self._awaits_flush = False
        if not self._failover.pending:
            if self._storage.is_due(self._now):
                self._emit(self._storage.begin_write())
        elif not self._failover.awaits_more_reports(now):
            self._rebook()

    def _follow(self, finding: Finding, now: float) -> None:
        registry, topology = self.registry, self.topology
        match finding:
            case Observed(switch):
                self._rebook()
                for connection in registry.through(switch.index):
                    registry.refresh(connection)
            case Watched(link):
                self._rebook()
                legs = [leg for c in registry.on_link[link.index] for leg in c.plan.legs]
                for node in sorted({leg.ingress for leg in legs if leg.shared and leg.local}):
                    self._emit(effects.ReadLatches(topology.switch_list[node].node.dpid))
                for connection in registry.on_link[link.index]:
                    registry.refresh(connection)
            case SpeedSeen(link, speed_bps):
                self._storage.save_link(link)
                before = topology.network
                if topology.learn_speed(link, speed_bps):
                    self._link_changes.observe(link.index, before)
                    self._emit(effects.ConfigureLink(link.index))
            case effects.LinkChanged(link, up):
                self._link_changed(link, up, now)
                self._emit(finding)
            case Effect():
                if isinstance(finding, effects.ConfigureLink):
                    self._storage.save_link(topology.links[finding.link])
                self._emit(finding)

    def _follow_hosts(self, are_new: bool = True) -> None:
        self._rebook()
        macs = self.hosts.take_changed()
        booked = (self.registry.by_address.get(moved, ()) for moved in self.hosts.take_moved())
        connections = {connection: None for each in booked for connection in each}
        for connection in connections:
            connection.why_not_followed = ""
            self.registry.review(connection)
            self.registry.refresh(connection)
            if self.is_active:
                self._upkeep.follow_hosts(connection)
        for mac in macs if are_new else ():
            self._storage.save_host(mac)
        self._emit(effects.HostsChanged(tuple(macs), tuple(c.id for c in connections)))

    def _link_changed(self, link: int, up: bool, now: float) -> None:
        topology = self.topology
        name, silence = topology.network.links[link].id, self._discovery.silences.of.get(link)
        fields: dict[str, object] = {"link": name, "up": up}
        cause = Cause(f"link {name} is up again")
        if silence and not up:
            silent_ms = round(1000 * (now - silence.since), 1) if isfinite(silence.since) else None
            fields |= {"noticed_by": silence.noticed_by, "silent_for_ms": silent_ms}
            cause = Cause(link_failure(link, silence, topology), silence.since)
        self._emit(Notice("link", fields))
        self._storage.save_link(topology.links[link])
        topology.unsettled.discard(link)
        if not up and self.policy.failover and self.is_active:
            self._failover.link_failed(link, now)
            return
        if up:
            self._rebook()
            self._booking_watch.follow_outages(also=link)
            self._upkeep.review_partial()
            if not self._discovery.is_calm(topology.links[link], now):
                topology.unsettled.add(link)
        else:
            self._changes.interrupt_on({link})
        self._journal.cause = cause
        for connection in self.registry.on_link[link]:
            self.registry.refresh(connection)
        self._journal.cause = NO_CAUSE

    def _rebook(self) -> None:
        if self._failover.pending:
            self._repair(self._failover.rebook())

    def _repair(self, worse_off: list[Connection]) -> None:
        self._pipeline.is_held_off = self._failover.held_off_until is not None
        for connection in worse_off:
            self._upkeep.repair_now(connection)

    def _latched(self, event: events.Latched) -> None:
        connection = self.registry.connections[event.id]
        if connection.stage != "admitted" or not (self.policy.failover and self.is_active):
            return
        left = (self.topology.switches[event.dpid].index, event.lsp_id)
        for index, leg in enumerate(connection.plan.legs):
            if leg.service and (leg.ingress, leg.service.ids[0]) == left:
                self._repair(self._failover.latched(connection, index, event.now))
                return

    def _switch_ready(self, event: events.SwitchReady) -> None:
        switch = self.topology.switches[event.dpid]
        if self.topology.is_ready(switch) == event.ready:
            return
        if event.ready and not switch.echoes and self.is_active:
            switch.echoes = True
            self._storage.save_switch(switch)
        if event.ready:
            self._outcomes.informed(switch.index)
        self._discovery.set_ready(switch, event.ready, event.now)
        self._upkeep.try_again()
        self._emit(Notice("switch", {"node": switch.node.name, "connected": event.ready}))
        self._findings.append(Observed(switch))
        if not event.ready:  # a dead switch's links often fail before its channel does
            cause = Cause(f"switch {switch.node.name} is not connected", is_news=True)
            for each in self.registry.needs_reroute:
                ends = (each.plan.request.source, each.plan.request.target)
                if each.state == "down" and switch.node.name in ends:
                    self._journal.explain(each, cause)
