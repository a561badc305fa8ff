"""What happens at once when a link fails. Nothing here searches for a path.

First each 1+1 egress is flipped, since that traffic is lost until it is. Only when those rules have
been sent is the ledger brought up to date, for all the links that have failed by then.

A connection that moves onto shared backup bandwidth books it as its own, and backups that counted
on the same bandwidth may no longer fit. Those are unbooked at once, so that the ledger stays true.
But their rules stay during a hold-off: the links of one shared risk are reported one by one, and a
backup that was promised for that risk must still be there for the later reports.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from ryu_qosrestore.control.causes import link_failure
from ryu_qosrestore.control.change_set import ChangeSets
from ryu_qosrestore.control.connection import Connection, Leg, Plan
from ryu_qosrestore.control.directions import direction_field, direction_of
from ryu_qosrestore.control.effects import Effect, Flip, Flush, Notice
from ryu_qosrestore.control.journal import Cause, Move
from ryu_qosrestore.control.rebooking import IsBroken, Rebooking, crosses
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.topology.silence import REPORT_S, Silences
from ryu_qosrestore.model.network import arcs_of

HOLD_OFF_S = 0.25  # longer than BFD's reports of one failure lie apart
AWAIT_REPORTS_S = 0.02  # of a shared risk's other links, whose flips would queue behind the ledger


class _Failure(NamedTuple):
    link_id: str | None
    now: float
    cause: Cause
    switches_know: bool  # and so have moved what they can move alone


class Failover:
    def __init__(
        self,
        registry: Registry,
        changes: ChangeSets,
        silences: Silences,
        emit: Callable[[Effect], None],
    ) -> None:
        self._silences = silences
        self._registry, self._changes, self._emit = registry, changes, emit
        self._rebooking = Rebooking(registry)
        self.pending: dict[int, float] = {}  # failed links that the ledger has yet to follow
        self.held_off_until: float | None = None
        self._unbooked: dict[Connection, None] = {}
        self._left: dict[tuple[Connection, int], Leg] = {}  # 1+1 legs, before they failed over

    def link_failed(self, link: int, now: float) -> None:
        self.pending[link] = now
        for flip in self._flips(link):
            self._emit(flip)
        self._emit(Flush(urgent=True))

    def awaits_more_reports(self, now: float) -> bool:
        """Whether links that may have failed with these would need flips too."""
        topology = self._registry.topology
        network = topology.network
        if now >= min(self.pending.values()) + AWAIT_REPORTS_S:
            return False
        # The path there, back and there again has the risks of both ends.
        there_and_back = ([*arcs_of(link), arcs_of(link)[0]] for link in self.pending)
        risks = {risk for arcs in there_and_back for risk in network.path_risks(arcs)}
        others = {other for risk in risks for other in network.risk_links(risk)} - topology.down
        if not others or any(map(self._waits_for_ledger, self.pending)):
            return False
        return any(any(self._flips(other)) for other in others)

    def rebook(self) -> list[Connection]:
        """Move what the pending links carried. Returns each connection that is the worse for it."""
        registry, (pending, self.pending) = self._registry, (self.pending, {})
        self._changes.interrupt_on(pending)
        self._rebooking.note_failed(filter(self._admitted_on, pending))  # idle ones begin no burst
        failures = {link: self._failure(link, now) for link, now in pending.items()}
        is_broken = crosses(registry.topology.down.union(pending))  # one may be back already
        return [
            connection
            for link, failure in failures.items()
            for connection in self._fail(self._admitted_on(link), is_broken, failure, failures)
        ]

    def latched(self, connection: Connection, index: int, now: float) -> list[Connection]:
        """The ingress moved to the backup for a failure that the controller never saw."""
        left = [leg.service for leg in connection.plan.legs_with(index)]
        self._changes.interrupt(connection)
        since = now - self._silences.bfd_s - REPORT_S  # it was earlier, but it lasted no longer
        cause = Cause(
            "its ingress moved to the backup, for a failure that no switch reported", since
        )
        failure = _Failure(None, now, cause, switches_know=True)
        return self._fail([connection], lambda lsp: any(lsp is each for each in left), failure, {})

    def tick(self, now: float) -> None:
        if self.held_off_until is None or now < self.held_off_until:
            return
        self.held_off_until, self._rebooking = None, Rebooking(self._registry)
        for connection in self._unbooked:
            if not all(leg.backup_booked for leg in connection.plan.legs):
                self._changes.interrupt(connection)  # which may give it another plan
                plan = connection.plan
                legs = (leg if leg.backup_booked else leg.without_backup() for leg in plan.legs)
                self._registry.alter(connection, plan.with_legs(*legs))
        # An ingress that has not confirmed still sends both copies, and the link may come back.
        for (connection, index), leg in self._left.items():
            now_on = connection.plan.legs[index : index + 1]
            if connection.failed_at is not None and now_on and now_on[0].service is leg.backup:
                self._emit(Flip(connection.id, leg, mute_service=True))
        self._unbooked, self._left = {}, {}

    def _flips(self, link: int) -> Iterator[Flip]:
        is_broken = crosses({link, *self._registry.topology.down})
        for connection in self._admitted_on(link):
            for leg in connection.plan.legs:
                if leg.shared or leg.local or not (leg.service and leg.backup):
                    continue
                if is_broken(leg.service) and not is_broken(leg.backup):
                    yield Flip(connection.id, leg)

    def _waits_for_ledger(self, link: int) -> bool:
        """Whether the link carried 1:1 traffic that only the controller can move."""
        is_cut = crosses({link})
        legs = (leg for connection in self._admitted_on(link) for leg in connection.plan.legs)
        return any(
            leg.shared and not leg.local and leg.service and is_cut(leg.service) for leg in legs
        )

    def _admitted_on(self, link: int) -> list[Connection]:
        return [c for c in self._registry.on_link[link] if c.stage == "admitted"]

    def _failure(self, link: int, now: float) -> _Failure:
        topology, silence = self._registry.topology, self._silences.of.get(link)
        cause = Cause(link_failure(link, silence, topology), silence.since if silence else now)
        switches_know = bool(silence and silence.switches_know)
        return _Failure(topology.network.links[link].id, now, cause, switches_know)

    def _fail(
        self,
        hit: list[Connection],
        is_broken: IsBroken,
        failure: _Failure,
        together: dict[int, _Failure],
    ) -> list[Connection]:
        if not hit:
            return []
        now = failure.now
        registry, self.held_off_until = self._registry, now + HOLD_OFF_S
        self._changes.release_holds()
        before: dict[Connection, Plan] = {}
        for connection, plan in self._rebooking.after_failure(hit, is_broken):
            before.setdefault(connection, plan)
        for connection, plan in before.items():
            legs = list(zip(plan.legs, connection.plan.legs, strict=True))
            moved = [
                n for n, (old, new) in enumerate(legs) if old.backup is new.service is not None
            ]
            own = _failure_of(plan, together) or failure
            registry.journal.explain(connection, own.cause)
            if moved:
                connection.failovers += 1
                connection.failed_at = now
                is_cut = not (own.switches_know and all(legs[n][0].local for n in moved))
                backups = {n: lsp for n in moved if (lsp := legs[n][1].service)}
                registry.journal.failed_over(connection, Move(backups, is_cut, own.now))
                direction = direction_field(direction_of(connection, moved))
                fields = {"id": connection.id, "link": failure.link_id, **direction}
                self._emit(Notice("failover", fields))
                self._left |= {(connection, n): legs[n][0] for n in moved if not legs[n][0].shared}
            registry.save(connection)
            if not all(leg.backup_booked for _, leg in legs):
                self._unbooked[connection] = None
            if all(old.lsps() == new.lsps() for old, new in legs):
                registry.refresh(connection)
            else:
                registry.install(connection)
        return list(before)


def _failure_of(plan: Plan, failures: dict[int, _Failure]) -> _Failure | None:
    """Of several links that were reported together, all that the plan crosses."""
    met = [failures[n] for n in sorted(plan.links() & failures.keys())] if len(failures) > 1 else []
    if len(met) < 2:
        return met[0] if met else None
    cause = Cause("; ".join(each.cause.text for each in met), min(each.cause.since for each in met))
    now, switches_know = max(each.now for each in met), all(each.switches_know for each in met)
    return _Failure(met[0].link_id, now, cause, switches_know)
