"""What happens at once when a link fails. Nothing here searches for a path.

A connection that moves onto shared backup bandwidth books it as its own, and backups that
counted on the same bandwidth may no longer fit. Those are unbooked at once, so that the ledger
stays true, but their rules stay for `HOLD_S`: the links of one shared risk are reported one by
one, and a backup that was promised for that risk must still be there for the later reports.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

from ryu_qosrestore.control.connection import Connection, Leg, Tunnel
from ryu_qosrestore.control.effects import Notice
from ryu_qosrestore.control.registry import Registry

HOLD_S = 0.25  # longer than BFD's reports of one failure lie apart


class Failover:
    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._unbooked: dict[Connection, None] = {}

    def link_failed(self, link: int, now: float) -> list[Connection]:
        """Move what the link carried. Returns every connection that is the worse for it."""
        registry = self._registry
        hit = [c for c in registry.on_link[link] if c.stage == "admitted"]
        # Booked backups first: they were promised the room.
        hit.sort(key=lambda c: not all(leg.backup_booked for leg in c.plan.legs))
        down = registry.topology.down

        def is_broken(tunnel: Tunnel) -> bool:
            return any(arc >> 1 in down for arc in tunnel.path.arcs)

        return self._fail(hit, is_broken, registry.topology.network.links[link].id, now)

    def latched(self, connection: Connection, service: Tunnel, now: float) -> list[Connection]:
        """The ingress moved to the backup for a failure that the controller never saw."""
        return self._fail([connection], lambda tunnel: tunnel is service, None, now)

    def drop_unbooked_backups(self) -> None:
        for connection in self._unbooked:
            plan = connection.plan
            if not all(leg.backup_booked for leg in plan.legs):
                legs = (leg if leg.backup_booked else leg.without_backup() for leg in plan.legs)
                self._registry.alter(connection, replace(plan, legs=tuple(legs)))
        self._unbooked.clear()

    def _fail(
        self,
        hit: list[Connection],
        is_broken: Callable[[Tunnel], bool],
        link_id: str | None,
        now: float,
    ) -> list[Connection]:
        registry = self._registry
        loaded: set[int] = set()
        moved: list[Connection] = []
        others: list[Connection] = []
        for connection in hit:
            has_moved = False
            for index, leg in enumerate(connection.plan.legs):
                survivor = self._survivor(leg, is_broken)
                if survivor is not leg:
                    registry.adopt(connection, connection.plan.with_leg(index, survivor))
                if survivor.service and survivor.service is leg.backup:
                    loaded.update(survivor.service.path.arcs)
                    has_moved = True
            (moved if has_moved else others).append(connection)
        for connection in moved:
            connection.failovers += 1
            connection.failed_at = now
            registry.emit(Notice("failover", {"id": connection.id, "link": link_id}))
        for connection in moved + others:  # interrupted traffic first
            registry.unsaved[connection] = None
            registry.install(connection)
        return hit + self._unbook_crowded_backups(sorted(loaded))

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

    def _unbook_crowded_backups(self, arcs: Iterable[int]) -> list[Connection]:
        registry, ledger = self._registry, self._registry.ledger
        losers: list[Connection] = []
        for arc in arcs:
            if ledger.headroom[arc] >= 0:
                continue
            room = ledger.headroom[arc] + ledger.shared[arc]
            for connection in reversed(list(registry.on_link[arc >> 1])):  # newest first
                for index, leg in enumerate(connection.plan.legs):
                    if self._crowds(leg, arc, room):
                        unbooked = replace(leg, backup_booked=False)
                        registry.adopt(connection, connection.plan.with_leg(index, unbooked))
                        registry.unsaved[connection] = self._unbooked[connection] = None
                        registry.refresh(connection)
                        losers.append(connection)
                if ledger.headroom[arc] >= 0:
                    break
        return losers

    def _crowds(self, leg: Leg, arc: int, room: int) -> bool:
        if not (leg.shared and leg.service and leg.backup and leg.backup_booked):
            return False
        if arc not in leg.backup.path.arcs:
            return False
        ledger = self._registry.ledger
        risks = ledger.network.path_risks(leg.service.path.arcs)
        return any(ledger.demand[arc].get(risk, 0) > room for risk in risks)
