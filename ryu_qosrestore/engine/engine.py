"""The whole controller, short of sockets and processes: bytes and time in, bytes out.

It turns what the switches say into the controller's events, and carries out the effects. Its host
gives `run` a batch of calls to the methods below, and calls `report` once the output is on its way.
"""

import logging
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import count
from struct import error as StructError

from ryu_qosrestore.control import effects, events
from ryu_qosrestore.control.connection import Plan, Status
from ryu_qosrestore.control.controller import Controller
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.dataplane.authority import Authority
from ryu_qosrestore.dataplane.frames import Prober
from ryu_qosrestore.dataplane.queues.database import Database
from ryu_qosrestore.dataplane.rules import layout
from ryu_qosrestore.dataplane.rules.port_rules import PortReport
from ryu_qosrestore.engine import elector, storage
from ryu_qosrestore.engine.audits import Audits
from ryu_qosrestore.engine.classes import TrafficClasses
from ryu_qosrestore.engine.devices import Devices
from ryu_qosrestore.engine.election import Election
from ryu_qosrestore.engine.files import Files, read_files
from ryu_qosrestore.engine.history.reader import Reader
from ryu_qosrestore.engine.history.recorder import Recorder
from ryu_qosrestore.engine.host_checks import HostChecks
from ryu_qosrestore.engine.installer import Installer
from ryu_qosrestore.engine.link_ports import LinkPorts
from ryu_qosrestore.engine.notices import Notices
from ryu_qosrestore.engine.output import Output
from ryu_qosrestore.engine.punts import Punts
from ryu_qosrestore.engine.roles import Roles
from ryu_qosrestore.engine.settings import Settings
from ryu_qosrestore.engine.standby import Standby
from ryu_qosrestore.engine.switches import Switches
from ryu_qosrestore.engine.traffic import Traffic
from ryu_qosrestore.engine.transport import Transport
from ryu_qosrestore.engine.views import Document, Views
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.store.protocol import Change, Store
from ryu_qosrestore.store.url import PostgresUrl

log = logging.getLogger("qosrestore")

Call = Callable[["Engine"], None]
Answer = tuple[Document | Refusal | None, bool]  # and whether a connection was created

LONGEST_BATCH_S = 0.005

_STEPPED_DOWN = Refusal(
    "unavailable", "outcome-unknown", "this controller is no longer active; ask the one that is"
)


class Engine:
    def __init__(
        self,
        settings: Settings,
        store: Store | None,
        transport: Transport,
        clock: Callable[[], float],
        files: Files | None = None,
        wall_clock: Callable[[], float] = time.time,
    ) -> None:
        """It reads a `store` here, and never again. A shared one it follows, through orders."""
        self.settings, self._transport, self._clock = settings, transport, clock
        self.wall_clock = wall_clock
        options, tell = settings.options(), self.tell
        self._files = files = files or read_files(settings)
        is_shared = isinstance(settings.database, PostgresUrl)
        self.controller = controller = Controller(settings.policy(), files.declared)
        self.authority = authority = Authority(clock, "standby" if is_shared else "sole")
        self.devices = devices = Devices(authority)
        self.traffic = Traffic()
        self._prober = Prober(secrets.token_bytes(32))
        self._installer = installer = Installer(controller, devices, options, tell, clock)
        self._classes = TrafficClasses(
            files.classes, settings.idle_timeout, controller, installer.reconciler, tell
        )
        self.punts = Punts(
            controller, self._prober, settings.best_effort, devices, tell, self._classes, clock
        )
        self._link_ports = LinkPorts(controller, self.traffic, devices, tell)
        self._host_checks = HostChecks(
            controller.topology, devices, installer.reconciler, tell, clock
        )
        self.audits = Audits(settings, controller.topology, devices, self._effect, self.now)
        self.switches = Switches(
            *(settings, controller, devices, installer, self._link_ports, self.punts),
            *(self.traffic, self._classes, self.audits, self._host_checks, self),
        )
        self.views = Views(controller, options, self._link_ports.warnings, self.punts.link_delays)
        self.history = Recorder(
            *(settings, transport.consult, controller.registry, self.traffic, self.punts),
            *(tell, clock, wall_clock),
        )
        self._effects: deque[effects.Effect] = deque()
        self._tickets = count(1)
        self._askers: dict[int, Callable[[Answer], None]] = {}
        self._answers: list[tuple[int, Answer]] = []
        self._notices = Notices(clock)
        self._flush_asked: effects.Flush | None = None
        self._output = Output(controller, authority, devices, transport, clock)
        self._encoder = storage.Encoder(self._write)
        self._next_files: Files | None = None
        self._roles: Roles | None = None
        self.election: Election | None = None
        tell(events.Started(secrets.token_bytes(32), is_shared))
        if is_shared:
            self._roles = self._output.roles = roles = Roles(
                authority, self.switches, transport.send
            )
            parts = (settings, controller, authority, devices, self.switches, roles, self, clock)
            self.election = Election(Standby(*parts), transport.order, self.written, self._effect)
            return
        # Every stored rule is known before a switch connects, so that none is taken for stale.
        for part in storage.in_parts(store.rows() if store else []):
            self.take_in(part, is_initial=True)
        tell(events.Promoted(self.now))
        self.settle()
        devices.take_unconfigured()  # a switch's OVSDB is looked for once the switch has connected

    @property
    def now(self) -> float:
        return self._clock()

    @property
    def ready(self) -> bool:
        return self.has_loaded and not self.controller.topology.unready

    @property
    def has_loaded(self) -> bool:
        return not self.election or self.election.standby.has_loaded

    @property
    def settled(self) -> bool:
        """Nothing is under way, but for what waits for a timer or for a switch that is away."""
        return self.controller.idle and self._installer.idle and self.devices.idle

    def run(self, batch: Iterable[Call]) -> None:
        started = self.now
        if self.election:
            self.election.wake()
        for call in batch:
            call(self)
            self.settle()
            if self.now - max(started, self._output.flushed_at) > LONGEST_BATCH_S:
                self._output.flush()
        if self._flush_asked and self._flush_asked.urgent:
            self._say_flushed()
        self._output.flush()

    def report(self, may_wait: bool = False) -> None:
        """Do what no rule should wait for: begin a write, and tell the users.

        If they `may_wait`, events stay for a later call while a switch is likely to correct one.
        """
        while self._flush_asked:
            self._say_flushed()
            self._output.flush()
        told = [] if may_wait and self._notices.may_be_revised else self._notices.take()
        is_deposed = self.authority.stage == "deposed"
        for event in [{"type": "role", "role": "standby"}] if is_deposed else told:
            self._transport.notify(event)
            self.history.keep(event)
        answers, self._answers = self._answers, []
        for ticket, answer in answers:
            self._askers.pop(ticket)(answer)
        if is_deposed:
            self._transport.order(elector.Resign(self.authority.outranked_by))
            self.start_afresh()
        if self._next_files:
            self._transport.replace_engine(self._next_files)
            for asker in self._askers.values():
                asker((_STEPPED_DOWN, False))

    # Calls.

    def tell(self, event: events.Event) -> None:
        if isinstance(event, events.Tick | events.UserRequest | events.Promoted):
            self.controller.handle(events.ClockRead(self.wall_clock()))
            if isinstance(event, events.Promoted):
                self.history.begin()
        self._effects.extend(self.controller.handle(event))

    def take_in(self, changes: storage.Changes, is_initial: bool) -> None:
        switches = self.controller.topology.switch_list
        known = len(switches)
        self.tell(events.Stored(changes, is_initial, self.now))
        for switch in switches[known:]:
            self.devices.channel(switch.node.dpid)
        if any(kind == "switch" for kind, _, _ in changes):
            self._installer.best_effort.links_changed()
        self.settle()

    def hear(self, report: elector.Report) -> None:
        assert self.election
        self.election.hear(report)

    def start_afresh(self, declared: Network | None = None) -> None:
        """What a standby or a deposed active holds cannot be mended, so a new engine takes over."""
        self._next_files = replace(
            self._files, declared=declared or self.controller.topology.declared
        )

    def ticket_for(self, asker: Callable[[Answer], None]) -> int:
        self._askers[ticket := next(self._tickets)] = asker
        return ticket

    def connected(self, dpid: int, tables: int = layout.TABLES) -> None:
        if self._roles or self.devices.channel(dpid).connected:
            self.disconnected(dpid)  # a reading that was put off must wait for the new role
        if self._roles:
            self._roles.connected(dpid, tables)
        else:
            self.switches.command(dpid, tables)

    def disconnected(self, dpid: int) -> None:
        if self._roles:
            self._roles.disconnected(dpid)
        self.switches.lose(dpid)
        self.settle()

    def received(self, dpid: int, message: bytes) -> None:
        channel = self.devices.channel(dpid)
        try:
            if not (self._roles and self._roles.receive(dpid, message)) and channel.connected:
                channel.receive(message)
        except (ValueError, IndexError, StructError) as error:
            log.debug("a message could not be handled", exc_info=True)
            self.switches.drop(channel, f"it sent a malformed message ({error})")
        self.settle()

    def configured(self, database: Database, number: int, report: PortReport | None) -> None:
        """OVSDB holds the changes up to `number` or, with no report, cannot be reached."""
        if database.dpid in self.controller.topology.switches:
            self._link_ports.configured(database.dpid, number, report, self.now)
        else:
            database.go_offline()

    def written(self, failure: str | Refusal | None) -> None:
        if isinstance(failure, str):
            failure = Refusal("storage", "storage-failed", failure)
        if failure and failure.kind == "storage":
            log.error("%s; trying again", failure)
        self.tell(events.NotPersisted(failure) if failure else events.Persisted())

    def consulted(self, result: object) -> None:
        self.history.archive.answered(result)

    def history_reader(self, pause: Callable[[], None] = lambda: None) -> Reader:
        if not self.has_loaded:
            raise Refusal("unavailable", "database-unreachable", "it has yet to read the database")
        return Reader(self.history, self._transport.future, pause)

    def tick(self) -> None:
        """Call about every 20 ms."""
        now = self.now
        if self.election:
            self.election.tick(now)
        self.switches.tick(now)
        self.audits.tick(now)
        self.tell(events.Tick(now))
        self.settle()
        self._classes.tick(now)
        self.punts.tick(now)
        self._host_checks.tick(now)
        self._installer.tick(now)
        self._encoder.go_on()
        if not self._notices.may_be_revised:
            self.history.tick()

    def settle(self) -> None:
        """Carry out the controller's effects, and those that follow from them."""
        while True:
            while self._effects:
                self._carry_out(self._effects.popleft())
            if not (news := self.devices.sightings.take_news()):
                return
            for connection_id, sighting in news:
                self.tell(events.RulesSighted(connection_id, sighting))

    def disconnect(self, dpid: int) -> None:
        if self._roles:
            self._roles.disconnected(dpid)
        self._transport.disconnect(dpid)

    def _effect(self, effect: effects.Effect) -> None:
        self._effects.append(effect)

    def _carry_out(self, effect: effects.Effect) -> None:
        topology, installer = self.controller.topology, self._installer
        match effect:
            case effects.Install(plan=plan):
                if not plan.legs:
                    self.traffic.forget(plan.asked.id)
                installer.install(effect)
            case effects.Flip():
                installer.flip(effect)
            case effects.Flush(urgent):
                if urgent:
                    self._output.flush(even_in_burst=True)
                if urgent or not self._flush_asked:
                    self._flush_asked = effect
            case effects.Notice():
                self._notices.add(effect)
            case effects.CarrierLost():
                self._notices.revise(effect)
                self.history.revise(effect)
            case effects.Record(entries):
                self.history.record(entries)
            case effects.Probe(dpid, ports, echoed):
                channel = self.devices.channels[dpid]
                for port in ports:
                    frame = self._prober.frame((dpid, port), self.now, port in echoed)
                    channel.send_frame([port], frame)
                channel.confirm_probes()
            case effects.Solve():
                self._transport.solve(effect)
            case effects.Persist(changes):
                if changes:
                    self._encoder.begin(changes)
                else:
                    self.written(None)
            case effects.Reply(ticket, result, created):
                if isinstance(result, Status | Plan):
                    result = self.views.connection(result)
                if ticket in self._askers:
                    self._answers.append((ticket, (result, created)))
            case effects.Adopt(plan):
                if not plan.legs:
                    self.traffic.forget(plan.asked.id)
                installer.adopt(effect)
                self.devices.sightings.expect(plan.asked.id)
            case effects.ReadLatches(dpid):
                self.switches.read_latches(dpid)
            case effects.PortsChanged(dpid):
                self.punts.ports_changed(topology.switches[dpid])
                installer.configure_switch(topology.switches[dpid], self._classes.matches)
            case effects.ConfigureLink(link):
                installer.configure_link(topology.links[link])
                if topology.is_up(topology.links[link]):
                    self._link_ports.review(topology.links[link])
            case effects.LinkChanged(link, up):
                if up:
                    self._link_ports.review(topology.links[link])
                self.punts.links_changed()
                installer.best_effort.links_changed()
            case effects.HostsChanged():
                installer.follow_hosts(effect)
            case effects.AskHost():
                self._host_checks.ask(effect)
            case effects.SwitchForgotten(dpid):
                self.switches.forget(dpid)

    def _write(self, changes: list[Change]) -> None:
        if not self.election:
            self._transport.write(changes)
        elif self.authority.stage == "active":
            self._transport.order(elector.Write(changes))

    def _say_flushed(self) -> None:
        self._flush_asked = None
        self.tell(events.Flushed(self.now))
        self.settle()
