"""What happens at once when a link fails. Nothing here searches for a path.

A connection that moves onto shared backup bandwidth books it as its own, and backups that
counted on the same bandwidth may no longer fit. Those are unbooked at once, so that the ledger
stays true, but their rules stay for `HOLD_S`: the links of one shared risk are reported one by
one, and a backup that was promised for that risk must still be there for the later reports.
"""

from collections.abc import Iterator
from dataclasses import replace

from ryu_qosrestore.control.connection import Connection, Plan, Tunnel
from ryu_qosrestore.control.effects import Flip, Notice
from ryu_qosrestore.control.rebooking import IsBroken, Rebooking, crosses
from ryu_qosrestore.control.registry import Registry

HOLD_S = 0.25  # longer than BFD's reports of one failure lie apart


def _has_switched_over(before: Plan, after: Plan) -> bool:
    legs = zip(before.legs, after.legs, strict=True)
    return any(new.service and new.service is old.backup for old, new in legs)


class Failover:
    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._rebooking = Rebooking(registry)
        self._unbooked: dict[Connection, None] = {}

    def link_failed(self, link: int, now: float) -> list[Connection]:
        """Move what the link carried. Returns every connection that is the worse for it."""
        topology = self._registry.topology
        link_id = topology.network.links[link].id
        return self._fail(self._admitted_on(link), crosses(topology.down), link_id, now)

    def flips(self, link: int) -> Iterator[Flip]:
        """What cannot wait for the ledger: 1+1 loses packets until its egress is told."""
        is_broken = crosses({link, *self._registry.topology.down})
        for connection in self._admitted_on(link):
            for leg in connection.plan.legs:
                if leg.shared or leg.local or not (leg.service and leg.backup):
                    continue
                if is_broken(leg.service) and not is_broken(leg.backup):
                    yield Flip(connection, leg)

    def worth_awaiting(self, link: int) -> set[int]:
        """Links that may have failed with this one, and that would need flips too."""
        topology = self._registry.topology
        network = topology.network
        # The path there and back has the risks of both ends.
        risks = network.path_risks([2 * link, 2 * link + 1, 2 * link])
        others = {other for risk in risks for other in network.risk_links(risk)} - topology.down
        if not others or self._waits_for_ledger(link):
            return set()
        return {other for other in others if any(self.flips(other))}

    def latched(self, connection: Connection, service: Tunnel, now: float) -> list[Connection]:
        """The ingress moved to the backup for a failure that the controller never saw."""
        return self._fail([connection], lambda tunnel: tunnel is service, None, now)

    def end_hold(self) -> None:
        self._rebooking = Rebooking(self._registry)
        for connection in self._unbooked:
            plan = connection.plan
            if not all(leg.backup_booked for leg in plan.legs):
                legs = (leg if leg.backup_booked else leg.without_backup() for leg in plan.legs)
                self._registry.alter(connection, replace(plan, legs=tuple(legs)))
        self._unbooked.clear()

    def _waits_for_ledger(self, link: int) -> bool:
        """Whether the link carried 1:1 traffic that only the controller can move."""
        is_cut = crosses({link})
        legs = (leg for connection in self._admitted_on(link) for leg in connection.plan.legs)
        return any(
            leg.shared and not leg.local and leg.service and is_cut(leg.service) for leg in legs
        )

    def _admitted_on(self, link: int) -> list[Connection]:
        return [c for c in self._registry.on_link[link] if c.stage == "admitted"]

    def _fail(
        self, hit: list[Connection], is_broken: IsBroken, link_id: str | None, now: float
    ) -> list[Connection]:
        registry = self._registry
        before: dict[Connection, Plan] = {}
        for connection, plan in self._rebooking.after_failure(hit, is_broken):
            before.setdefault(connection, plan)
        moved = {c: None for c, plan in before.items() if _has_switched_over(plan, c.plan)}
        for connection in moved:
            connection.failovers += 1
            connection.failed_at = now
            registry.emit(Notice("failover", {"id": connection.id, "link": link_id}))
        for connection in moved | before:  # interrupted traffic first
            legs = list(zip(before[connection].legs, connection.plan.legs, strict=True))
            registry.unsaved[connection] = None
            if not all(leg.backup_booked for _, leg in legs):
                self._unbooked[connection] = None
            if all(old.tunnels() == new.tunnels() for old, new in legs):
                registry.refresh(connection)
            else:
                registry.install(connection)
        return list(before)
