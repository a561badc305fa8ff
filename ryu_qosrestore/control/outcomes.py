"""What follows when the switches confirm a connection's rules, refuse them, or stay silent."""

from collections.abc import Callable

from ryu_qosrestore.control import events
from ryu_qosrestore.control.change_set import ChangeSets, Failure
from ryu_qosrestore.control.connection import Connection, Leg
from ryu_qosrestore.control.directions import direction_field, direction_of
from ryu_qosrestore.control.effects import Effect, Notice
from ryu_qosrestore.control.journal import Cause
from ryu_qosrestore.control.pipeline import Pipeline
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.upkeep import Upkeep


class Outcomes:
    def __init__(
        self,
        registry: Registry,
        changes: ChangeSets,
        pipeline: Pipeline,
        upkeep: Upkeep,
        emit: Callable[[Effect], None],
    ) -> None:
        self._registry, self._changes, self._pipeline = registry, changes, pipeline
        self._upkeep, self._emit = upkeep, emit
        self._uninformed: dict[int, set[Connection]] = {}

    def handle(self, event: events.Outcome) -> None:
        connection = self._registry.connections.get(event.id)
        if connection is None:
            return
        match event:
            case events.RuleRefused(_, dpid, cause):
                self._refused(connection, dpid, cause, is_silent=False)
            case events.HostRulesMissed(_, dpid, host_moved):
                node = self._registry.topology.switches[dpid].index
                connection.uninformed |= {(node, host_moved)}
                self._uninformed.setdefault(node, set()).add(connection)
                self._registry.refresh(connection)
            case events.Progress() if event.revision != connection.revision:
                pass
            case events.Installed():
                self._installed(connection, event.now)
            case events.Cleared():
                self._pipeline.lifecycle.cleared(connection)
            case events.Stalled():
                self._registry.journal.stalled(connection)
                self._refused(connection, event.dpid, "did not confirm its rules", is_silent=True)

    def informed(self, node: int) -> None:
        """The switch is back, and has been given all its rules."""
        for connection in self._uninformed.pop(node, ()):
            connection.uninformed -= {(node, False), (node, True)}

    def _installed(self, connection: Connection, now: float) -> None:
        connection.confirmed = connection.plan.legs
        on_backup = self._registry.journal.installed(connection)
        self._changes.installed(connection)
        self._registry.refresh(connection)
        # What they confirm may be a later plan, which has lost the backup too.
        if connection.failed_at is not None and on_backup:
            duration_ms = round(1000 * (now - connection.failed_at), 3)
            fields = {"id": connection.id, "duration_ms": duration_ms}
            fields |= direction_field(direction_of(connection, on_backup))
            self._emit(Notice("failover-confirmed", fields))
        connection.failed_at = None

    def _refused(self, connection: Connection, dpid: int, cause: str, is_silent: bool) -> None:
        switch, plan = self._registry.topology.switches[dpid], connection.plan
        detail = f"switch {switch.node.name} {cause}"
        refusal = Refusal("conflict", "switch-refused", detail, id=connection.id, admitted=False)
        if self._changes.fail(connection, Failure(refusal, switch.index, is_silent)):
            return
        if connection.stage != "admitted":
            return
        if plan.booked:
            if any(switch.index in lsp.nodes for leg in plan.installed for lsp in leg.lsps()):
                self._upkeep.plan_again_without(connection, switch.index)
            return
        confirmed = connection.confirmed if len(connection.confirmed) == len(plan.legs) else None
        legs = tuple(
            _what_is_left(leg, confirmed[index] if confirmed else leg, switch.index, is_silent)
            for index, leg in enumerate(plan.legs)
        )
        if legs != plan.legs or not is_silent:
            self._upkeep.back_off(connection)
        if legs != plan.legs:
            connection.excluded_nodes |= {switch.index}
            self._registry.journal.explain(connection, Cause(detail))
            self._registry.alter(connection, plan.with_legs(*legs).in_step())
            self._upkeep.repair_now(connection)


def _what_is_left(leg: Leg, confirmed: Leg, node: int, is_silent: bool) -> Leg:
    """The leg, once the switch at `node` has failed it."""
    if leg.service is None:
        return leg
    on_service = node in leg.service.nodes
    on_backup = leg.backup is not None and node in leg.backup.nodes
    if on_service and leg.service not in confirmed.lsps():
        return leg.without_paths()
    if (on_service or on_backup) and leg.backup and leg.backup is not confirmed.backup:
        return leg.without_backup()
    if is_silent:  # it keeps what it had, and is told the rest when it is back
        return leg
    if on_service:
        return leg.without_paths()
    return leg.without_backup() if on_backup else leg
