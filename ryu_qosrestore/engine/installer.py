"""Turns the controller's effects into rules for the reconciler, and its progress into events."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ryu_qosrestore.control import effects, events
from ryu_qosrestore.control.connection import Plan
from ryu_qosrestore.control.controller import Controller
from ryu_qosrestore.control.topology.state import LinkState, Switch
from ryu_qosrestore.dataplane.channel import Channel
from ryu_qosrestore.dataplane.device import Owner
from ryu_qosrestore.dataplane.reconciler import Place, Reconciler
from ryu_qosrestore.dataplane.rules.connection_rules import connection_rules, flip_rules
from ryu_qosrestore.dataplane.rules.layout import Options
from ryu_qosrestore.dataplane.rules.network_rules import link_rules, switch_rules
from ryu_qosrestore.dataplane.rules.resolution_rules import resolution_rules
from ryu_qosrestore.engine.best_effort import BestEffort
from ryu_qosrestore.engine.devices import Devices
from ryu_qosrestore.engine.floods import Floods
from ryu_qosrestore.model.match import Match


@dataclass(frozen=True, slots=True)
class Resolution:
    """Owns a connection's rules for ARP, which are apart so that no failover waits for them.

    The connection's other rules are owned by its id.
    """

    id: str


class Installer:
    def __init__(
        self,
        controller: Controller,
        devices: Devices,
        options: Options,
        tell: Callable[[events.Event], None],
        clock: Callable[[], float],
    ) -> None:
        self._controller, self._topology = controller, controller.topology
        self._options, self._tell, self._clock = options, tell, clock
        self._devices = devices
        self.reconciler = Reconciler(devices.holding, self, clock)
        self.best_effort = BestEffort(controller, self.reconciler, options)
        self._floods = Floods(self._topology, self.reconciler)

    @property
    def idle(self) -> bool:
        return self.reconciler.idle and self.best_effort.idle

    def tick(self, now: float) -> None:
        self.reconciler.tick(now)
        self.best_effort.tick(now)

    def install(self, install: effects.Install) -> None:
        plan = install.plan
        connection = self._controller.registry.connections.get(plan.asked.id)
        if connection is None or connection.revision != install.revision:
            return  # a later one follows
        rules = connection_rules(plan, install.staged, self._topology, self._options)
        self._floods.note(plan, install.staged)
        # A new connection's barriers then confirm these too. A failover's rules go first.
        if not install.is_failover:
            self._install_resolution(plan)
        self.reconciler.want(
            plan.asked.id, rules, install.revision, install.linger_s, install.egress_first
        )
        if install.is_failover:
            self._install_resolution(plan)

    def adopt(self, adopt: effects.Adopt) -> None:
        rules = connection_rules(adopt.plan, adopt.staged, self._topology, self._options)
        self._floods.note(adopt.plan, adopt.staged)
        self.reconciler.want_at_once(adopt.plan.asked.id, rules)
        self._floods.forget_deleted(adopt.plan.asked.id)
        self._want_resolution(adopt.plan)

    def flip(self, flip: effects.Flip) -> None:
        rules = flip_rules(flip.leg, flip.mute_service, self._topology)
        self.reconciler.redirect_ahead(flip.id, rules)

    def configure_switch(self, switch: Switch, classes: list[Match]) -> None:
        rules = switch_rules(switch, self._topology, self._options, classes)
        self.reconciler.want_at_once(switch, rules)
        self._floods.ports_changed(switch)
        self.best_effort.ports_changed()

    def configure_link(self, link: LinkState) -> None:
        bfd_interval_s = self._controller.policy.bfd_interval_s
        self.reconciler.want(link, link_rules(link, self._topology, self._options, bfd_interval_s))

    def follow_hosts(self, changed: effects.HostsChanged) -> None:
        connections = self._controller.registry.connections
        plans = [each.plan for each in map(connections.get, changed.connections) if each]
        issued = [self._issued_on(plan) for plan in plans]
        for plan in plans:
            self._want_resolution(plan)
        for mac in changed.macs:
            self.best_effort.update(mac)
        for plan, before in zip(plans, issued, strict=True):
            self._watch(plan, before, host_moved=True)

    def refused(self, owner: Owner, place: Place, body: bytes, cause: str) -> None:
        if isinstance(owner, Resolution):
            self._tell(events.RuleRefused(owner.id, place[0].dpid, cause))
        elif not isinstance(owner, str):
            self.best_effort.refused(self._clock())
        elif self.reconciler.refused(owner, place, body):
            self._tell(events.RuleRefused(owner, place[0].dpid, cause))

    # The reconciler's progress.

    def installed(self, owner: Owner, revision: int) -> None:
        if isinstance(owner, str):
            self._tell(events.Installed(owner, revision, self._clock()))
        elif isinstance(owner, LinkState):
            self._tell(events.LinkConfigured(owner.index))

    def cleared(self, owner: Owner, revision: int) -> None:
        if isinstance(owner, str):
            self._floods.forget_deleted(owner)
            self._tell(events.Cleared(owner, revision))

    def stalled(self, owner: Owner, revision: int, dpid: int) -> None:
        if isinstance(owner, str):
            self._tell(events.Stalled(owner, revision, dpid))

    def _install_resolution(self, plan: Plan) -> None:
        before = self._issued_on(plan)
        self._want_resolution(plan)
        self._watch(plan, before, host_moved=False)

    def _issued_on(self, plan: Plan) -> dict[Channel, int]:
        """How many changes each switch on its paths has been given, if it is booked by address."""
        topology, channels = self._topology, self._devices.channels
        legs = plan.legs if plan.addresses() else ()
        nodes = {node for leg in legs for lsp in leg.lsps() for node in lsp.nodes} - topology.unseen
        on_paths = (channels[topology.switch_list[node].node.dpid] for node in sorted(nodes))
        return {channel: channel.issued for channel in on_paths}

    def _watch(self, plan: Plan, before: dict[Channel, int], host_moved: bool) -> None:
        """Nothing waits for these rules, but a connection that lacks them must say so."""

        def check(channel: Channel, number: int) -> None:
            if channel.confirmed < number:
                self._tell(events.HostRulesMissed(plan.asked.id, channel.dpid, host_moved))

        for channel in (channel for channel in before if channel.issued > before[channel]):
            if channel.online:
                channel.after_next_confirmation(partial(check, channel, channel.issued))
            else:
                check(channel, channel.issued)

    def _want_resolution(self, plan: Plan) -> None:
        rules = resolution_rules(plan, self._topology, self._controller.hosts, self._options)
        self.reconciler.want_at_once(Resolution(plan.asked.id), rules)
