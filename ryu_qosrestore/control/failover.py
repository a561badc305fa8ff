"""What happens at once when a link fails. Nothing here searches for a path.

A connection that moves onto shared backup bandwidth books it as its own, and backups that
counted on the same bandwidth may no longer fit. Those are unbooked at once, so that the ledger
stays true, but their rules stay for `HOLD_S`: the links of one shared risk are reported one by
one, and a backup that was promised for that risk must still be there for the later reports.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

from ryu_qosrestore.control.connection import Connection, Leg, Plan, Tunnel
from ryu_qosrestore.control.effects import Notice
from ryu_qosrestore.control.registry import Registry

HOLD_S = 0.25  # longer than BFD's reports of one failure lie apart


def _has_switched_over(before: Plan, after: Plan) -> bool:
    legs = zip(before.legs, after.legs, strict=True)
    return any(new.service and new.service is old.backup for old, new in legs)


class Failover:
    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._unbooked: dict[Connection, None] = {}

    def link_failed(self, link: int, now: float) -> list[Connection]:
        """Move what the link carried. Returns every connection that is the worse for it."""
        return self._fail_on(link, self._registry.on_link[link], now)

    def flip_dedicated(self, link: int, now: float) -> list[Connection]:
        """The part of that which cannot wait: 1+1 loses packets until its egress is told."""

        def waits(leg: Leg) -> bool:
            arcs = leg.service.path.arcs if leg.service and not (leg.shared or leg.local) else ()
            return 2 * link in arcs or 2 * link + 1 in arcs

        on_link = self._registry.on_link[link]
        return self._fail_on(link, (c for c in on_link if any(map(waits, c.plan.legs))), now)

    def latched(self, connection: Connection, service: Tunnel, now: float) -> list[Connection]:
        """The ingress moved to the backup for a failure that the controller never saw."""
        before = self._rebook([connection], lambda tunnel: tunnel is service)
        return self._carry_out(before, None, now)

    def rehearse(self, links: Collection[int]) -> dict[Connection, Plan]:
        """The plans that a failure of these links would leave. It changes nothing."""
        on_link = self._registry.on_link
        before = self._rebook_around(links, {c for link in links for c in on_link[link]})
        after = {connection: connection.plan for connection in before}
        for connection, plan in before.items():
            self._registry.adopt(connection, plan)
        return after

    def drop_unbooked_backups(self) -> None:
        for connection in self._unbooked:
            plan = connection.plan
            if not all(leg.backup_booked for leg in plan.legs):
                legs = (leg if leg.backup_booked else leg.without_backup() for leg in plan.legs)
                self._registry.alter(connection, replace(plan, legs=tuple(legs)))
        self._unbooked.clear()

    def _fail_on(self, link: int, chosen: Iterable[Connection], now: float) -> list[Connection]:
        topology = self._registry.topology
        before = self._rebook_around(topology.down, chosen)
        return self._carry_out(before, topology.network.links[link].id, now)

    def _rebook_around(
        self, down: Collection[int], chosen: Iterable[Connection]
    ) -> dict[Connection, Plan]:
        hit = (c for c in chosen if c.stage == "admitted")
        # Booked backups first: they were promised the room.
        order = sorted(hit, key=lambda c: (any(not x.backup_booked for x in c.plan.legs), c.serial))
        return self._rebook(order, lambda tunnel: any(a >> 1 in down for a in tunnel.path.arcs))

    def _rebook(
        self, hit: list[Connection], is_broken: Callable[[Tunnel], bool]
    ) -> dict[Connection, Plan]:
        """Bring the ledger up to date. Returns the old plans of those that are worse off."""
        before = {connection: connection.plan for connection in hit}
        loaded: set[int] = set()
        for connection in hit:
            for index, leg in enumerate(connection.plan.legs):
                survivor = self._survivor(leg, is_broken)
                if survivor is not leg:
                    self._registry.adopt(connection, connection.plan.with_leg(index, survivor))
                if survivor.service and survivor.service is leg.backup:
                    loaded.update(survivor.service.path.arcs)
        for arc in sorted(loaded):
            self._unbook_crowded_backups(arc, before)
        return before

    def _carry_out(
        self, before: dict[Connection, Plan], link_id: str | None, now: float
    ) -> list[Connection]:
        registry = self._registry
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

    def _survivor(self, leg: Leg, is_broken: Callable[[Tunnel], bool]) -> Leg:
        backup = leg.backup if leg.backup and not is_broken(leg.backup) else None
        if leg.service is None or not is_broken(leg.service):
            return leg if backup is leg.backup else leg.without_backup()
        if backup and (not leg.shared or self._has_room(backup)):
            return replace(leg.without_paths(), service=backup)
        return leg.without_paths()

    def _has_room(self, backup: Tunnel) -> bool:
        ledger, path = self._registry.ledger, backup.path
        return all(ledger.headroom[arc] + ledger.shared[arc] >= path.rate_bps for arc in path.arcs)

    def _unbook_crowded_backups(self, arc: int, before: dict[Connection, Plan]) -> None:
        registry, ledger = self._registry, self._registry.ledger
        if ledger.headroom[arc] >= 0:
            return
        room = ledger.headroom[arc] + ledger.shared[arc]
        for connection in sorted(registry.on_link[arc >> 1], key=lambda c: -c.serial):
            for index, leg in enumerate(connection.plan.legs):
                if self._crowds(leg, arc, room):
                    before.setdefault(connection, connection.plan)
                    unbooked = replace(leg, backup_booked=False)
                    registry.adopt(connection, connection.plan.with_leg(index, unbooked))
            if ledger.headroom[arc] >= 0:
                return

    def _crowds(self, leg: Leg, arc: int, room: int) -> bool:
        if not (leg.shared and leg.service and leg.backup and leg.backup_booked):
            return False
        if arc not in leg.backup.path.arcs:
            return False
        ledger = self._registry.ledger
        risks = ledger.network.path_risks(leg.service.path.arcs)
        return any(ledger.demand[arc].get(risk, 0) > room for risk in risks)
