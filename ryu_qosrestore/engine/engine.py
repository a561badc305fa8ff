"""The whole controller, short of sockets and processes: bytes and time in, bytes out.

Whoever drives it calls one event method at a time, and after one or more of them `flush`, then
`report`. The two are apart so that a failover is on the wire before the disk is touched.
"""

import logging
import secrets
from collections import deque
from collections.abc import Callable
from functools import partial
from struct import error as StructError
from typing import Protocol

from ryu_qosrestore.control import effects
from ryu_qosrestore.control.connection import Connection
from ryu_qosrestore.control.controller import Controller
from ryu_qosrestore.control.planner import Answer, Task, Update
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.topology.state import Cable
from ryu_qosrestore.dataplane.device import Database, Owner
from ryu_qosrestore.dataplane.frames import Prober
from ryu_qosrestore.dataplane.reconciler import Reconciler
from ryu_qosrestore.dataplane.rules import layout
from ryu_qosrestore.dataplane.rules.connection_rules import connection_rules, flip_rules
from ryu_qosrestore.dataplane.rules.network_rules import cable_rules, switch_rules
from ryu_qosrestore.dataplane.rules.port_rules import PortReport
from ryu_qosrestore.engine.best_effort import BestEffort
from ryu_qosrestore.engine.classes import TrafficClasses, load_classes
from ryu_qosrestore.engine.journal import StoreJournal
from ryu_qosrestore.engine.link_ports import LinkPorts
from ryu_qosrestore.engine.lookahead import Lookahead
from ryu_qosrestore.engine.punts import Punts
from ryu_qosrestore.engine.resolution import Addressed
from ryu_qosrestore.engine.settings import Settings
from ryu_qosrestore.engine.switches import Switches
from ryu_qosrestore.engine.traffic import Traffic
from ryu_qosrestore.engine.views import Document, Views
from ryu_qosrestore.formats.topology import load_topology
from ryu_qosrestore.store.sqlite import SqliteStore

log = logging.getLogger("qosrestore")

Result = Document | Refusal | None
LINGER_MARGIN_S = 0.05  # Open vSwitch confirms a rule a little before its cache follows
LONGEST_LINGER_S = 1.0
STORE_RETRY_S = 1.0


class Outlet(Protocol):
    """The world outside. None of these may block unasked, or call back into the engine."""

    def send(self, dpid: int, messages: bytes) -> None: ...

    def disconnect(self, dpid: int) -> None: ...

    def port_reports(self, wait_s: float) -> list[tuple[int, bytes]]:
        """After that long, the port-status messages still on their way to `received`, by dpid."""

    def solve(self, update: Update, task: Task) -> None:
        """Answered by `Engine.answered` or `Engine.worker_lost`."""

    def configure(self, database: Database) -> None:
        """Copy its rules to the switch's OVSDB. Answered by `Engine.configured`."""

    def reply(self, ticket: int, result: Result, created: bool) -> None: ...

    def notify(self, event: Document) -> None: ...


class Engine:
    def __init__(self, settings: Settings, outlet: Outlet, clock: Callable[[], float]) -> None:
        self.settings = settings
        self.outlet = outlet
        self._clock = clock
        self._options = settings.options()
        declared = None
        if settings.topology:
            declared = load_topology(settings.topology, warn=log.warning)
            for name in (node.name for node in declared.nodes if node.dpid == 0):
                log.warning("%s has dpid 0, which no Open vSwitch can have", name)
        classes = load_classes(settings.classes) if settings.classes else []
        self.journal = StoreJournal(SqliteStore(settings.database) if settings.database else None)
        self.controller = Controller(settings.policy(), declared, self.journal)
        self.views = Views(self.controller, self._options)
        self.traffic = Traffic()
        self.switches = Switches(self, self._note_ovsdb_change)
        self.reconciler = Reconciler(self.switches.device_for, self, clock)
        self.best_effort = BestEffort(self.controller, self.reconciler, self._options)
        self.classes = TrafficClasses(
            classes, settings.idle_timeout, self.controller, self.reconciler
        )
        self._prober = Prober(secrets.token_bytes(32))
        self.punts = Punts(
            self.controller,
            self._prober,
            settings.best_effort,
            self.switches.send_frame,
            self.classes.first_packet,
        )
        self.link_ports = LinkPorts(
            self.controller, self.traffic, self.switches.devices, self.journal.cables.add
        )
        self.addressed = Addressed(
            self.controller, self.reconciler, self._options, self.punts.ask_for
        )
        self._lookahead = Lookahead(self)
        self._deferred: deque[Callable[[], None]] = deque()
        self._replies: list[tuple[int, Result, bool]] = []
        self._notices: list[effects.Notice] = []
        self._unconfigured: dict[Database, None] = {}
        self._next_store_attempt = 0.0
        try:
            self._restore()
        except Exception:
            self.journal.close()
            raise

    @property
    def now(self) -> float:
        return self._clock()

    @property
    def ready(self) -> bool:
        return not self.controller.topology.unready

    @property
    def settled(self) -> bool:
        """Nothing is under way, but for what waits for a timer or for a switch that is away."""
        channels = self.switches.channels.values()
        unconfirmed = any(
            c.connected and (c.confirmed < c.issued or not c.online) for c in channels
        )
        parts = (self.controller, self.reconciler, self.best_effort)
        return not unconfirmed and all(part.idle for part in parts)

    # Events. A user's are calls on `controller`, followed by `settle`.

    def connected(self, dpid: int, tables: int = layout.TABLES) -> None:
        if self.switches.channel(dpid).connected:
            self.disconnected(dpid)
        self.switches.greet(dpid, tables)

    def disconnected(self, dpid: int) -> None:
        self.switches.lose(dpid)
        self.settle()

    def received(self, dpid: int, message: bytes) -> None:
        channel = self.switches.channel(dpid)
        if channel.connected:
            try:
                channel.receive(message)
            except (ValueError, IndexError, StructError) as error:
                log.debug("a message could not be handled", exc_info=True)
                self.switches.drop(channel, f"it sent a malformed message ({error})")
            self.settle()

    def answered(self, answer: Answer) -> None:
        self.controller.pipeline.answered(answer)
        self.settle()

    def worker_lost(self) -> None:
        self.controller.pipeline.solver_lost()
        self.settle()

    def configured(self, database: Database, number: int, report: PortReport | None) -> None:
        """OVSDB holds the changes up to `number` or, with no report, cannot be reached."""
        self.link_ports.configured(database.dpid, number, report, self.now)
        self.settle()

    def tick(self) -> None:
        """Call about every 20 ms."""
        now = self.now
        self.switches.tick(now)
        self.controller.tick(now)
        self.classes.tick(now)
        self.addressed.tick(now)
        self._lookahead.tick()
        self.reconciler.tick(now)
        self.settle()
        self.best_effort.tick(now)

    def settle(self) -> None:
        """Carry out what the controller has decided, and what follows from that."""
        controller, pending = self.controller, self.controller.effects
        while True:
            if pending:
                self._carry_out(pending.popleft())
            elif self._deferred:
                self._deferred.popleft()()
            else:
                self.addressed.follow_hosts()
                controller.pipeline.pump()
                if not pending:
                    break
        for mac in controller.hosts.take_changed():
            self.journal.hosts.add(mac)
            self.best_effort.update(mac)

    def flush(self) -> None:
        """Hand the switches what is waiting for them."""
        channels, self.switches.with_output = self.switches.with_output, []
        for channel in channels:
            if output := channel.take_output():
                self.outlet.send(channel.dpid, output)
        while self._unconfigured:
            self.outlet.configure(self._unconfigured.popitem()[0])

    def report(self) -> None:
        """Store what has changed, and only then answer those who wait."""
        if self.now >= self._next_store_attempt:
            try:
                self.journal.catch_up()
            except Refusal as refusal:
                log.error("%s; trying again", refusal.detail)
                self._next_store_attempt = self.now + STORE_RETRY_S
        notices, self._notices = self._notices, []
        for notice in notices:
            self.outlet.notify({"type": notice.type, **notice.fields})
        replies, self._replies = self._replies, []
        for reply in replies:
            self.outlet.reply(*reply)

    def flip(self, flip: effects.Flip) -> None:
        rules = flip_rules(flip.leg, self.controller.topology)
        self.reconciler.redirect_ahead(flip.connection, rules)

    def defer(self, event: Callable[[], None]) -> None:
        self._deferred.append(event)

    # The reconciler's progress. It reports from within its own work, so each waits its turn.

    def installed(self, owner: Owner, revision: int) -> None:
        if isinstance(owner, Cable):
            self.defer(partial(self.controller.discovery.bfd_started, owner))
        self._if_current(owner, revision, lambda c: self.controller.installed(c, self.now))

    def cleared(self, owner: Owner, revision: int) -> None:
        self._if_current(owner, revision, self.controller.pipeline.cleared)

    def stalled(self, owner: Owner, revision: int, dpid: int) -> None:
        switch = self.controller.topology.switches[dpid]
        cause = "did not confirm its rules"
        self._if_current(owner, revision, lambda c: self.controller.refused(c, switch, cause, True))

    def _if_current(self, owner: Owner, revision: int, act: Callable[[Connection], None]) -> None:
        if isinstance(owner, Connection):
            self.defer(lambda: act(owner) if owner.revision == revision else None)

    def _carry_out(self, effect: effects.Effect) -> None:
        topology, policy = self.controller.topology, self.controller.policy
        match effect:
            case effects.Install(connection, revision):
                if revision == connection.revision:
                    self._install(connection)
            case effects.Flip():
                self.flip(effect)
            case effects.Hurry(link, rest):
                self.flush()
                self._lookahead.after(link)
                rest()
            case effects.Notice():
                self._notices.append(effect)
            case effects.Solve(update, task):
                self.outlet.solve(update, task)
            case effects.Reply(ticket, result, created):
                if isinstance(result, Connection):
                    result = self.views.connection(result)
                self._replies.append((ticket, result, created))
            case effects.Observed(switch):
                self.controller.refresh_at(switch)
            case effects.Probe(switch, ports, echoed):
                channel = self.switches.channels[switch.node.dpid]
                for port in ports:
                    frame = self._prober.frame((channel.dpid, port), self.now, port in echoed)
                    channel.send_frame([port], frame)
                channel.confirm_probes()
            case effects.Rewired(switch):
                self.punts.ports_changed(switch)
                rules = switch_rules(switch, topology, self._options, self.classes.matches)
                self.reconciler.want_at_once(switch, rules)
            case effects.Equip(cable):
                self.link_ports.prepare_bfd(cable)
                self.journal.cables.add(cable)
                equipment = cable_rules(cable, topology, self._options, policy.bfd_interval_s)
                self.reconciler.want(cable, equipment)
            case effects.LinkChanged(cable):
                self.controller.link_changed(effect, self.now)
                self.journal.cables.add(cable)
                if effect.up:
                    self.link_ports.review(cable)
                self.punts.links_changed()
                self.best_effort.links_changed()

    def _install(self, connection: Connection) -> None:
        bound_s = max(plan.request.max_delay_s for plan in connection.plans())
        linger_s = min(bound_s, LONGEST_LINGER_S) + LINGER_MARGIN_S
        if connection.stage != "admitted":
            linger_s = 0.0
            self.traffic.forget(connection)
        rules = connection_rules(connection, self.controller.topology, self._options)
        egress_first = connection.plan.request.protection == "dedicated"
        # A new connection's barriers then confirm these too. A failover's rules go first.
        is_failing_over = connection.failed_at is not None
        if not is_failing_over:
            self.addressed.update(connection)
        self.reconciler.want(connection, rules, connection.revision, linger_s, egress_first)
        if is_failing_over:
            self.addressed.update(connection)

    def _note_ovsdb_change(self, database: Database) -> None:
        self._unconfigured[database] = None

    def _restore(self) -> None:
        """Know every stored rule before a switch connects, so that none is taken for stale."""
        controller, topology = self.controller, self.controller.topology
        self.journal.restore(controller)
        controller.discovery.resume()
        controller.effects.clear()
        for dpid in topology.switches:
            self.switches.channel(dpid)
        for connection in controller.registry.connections.values():
            rules = connection_rules(connection, topology, self._options)
            self.reconciler.want_at_once(connection, rules)
        controller.effects.extend(effects.Equip(cable) for cable in topology.cables)
        self.settle()  # which also finds every host, and so makes the rules for their ARP
        self.journal.cables.intersection_update(c for c in topology.cables if not c.bfd_guarded)
        self.journal.hosts.clear()
        self._unconfigured.clear()  # a switch's OVSDB is looked for once the switch has connected
