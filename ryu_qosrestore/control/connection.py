"""A connection, and the paths and ids that it holds."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from ipaddress import ip_address
from typing import Literal

from ryu_qosrestore.model.paths import Pair, Path
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.service import LABEL_BYTES

State = Literal["protected", "unprotected", "down"]
Origin = Literal["api", "traffic"]


@dataclass(frozen=True, eq=False, slots=True)
class Tunnel:
    """A path with an id at each of its switches: there its label, group and queue."""

    path: Path
    nodes: tuple[int, ...]
    ids: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Leg:
    """One direction of a connection."""

    request: Request  # one-way, as links see it: labelled
    ingress: int
    meter: int
    service: Tunnel | None = None
    backup: Tunnel | None = None
    # A backup that has lost its room stays for a moment, unbooked: see `Failover`.
    backup_booked: bool = True
    # The switches alone move traffic to the backup: by crank-back in 1:1, by turning round in 1+1.
    local: bool = False
    home: Pair | None = None  # where it ran before a failure or a drain moved it

    @property
    def shared(self) -> bool:
        return self.request.protection == "shared"

    @property
    def pair(self) -> Pair | None:
        if self.service is None:
            return None
        backup = self.backup.path if self.backup and self.backup_booked else None
        return Pair(self.service.path, backup, self.shared)

    @property
    def protected(self) -> bool:
        return self.backup is not None and self.backup_booked

    @property
    def tagged(self) -> bool:
        """Whether its packets have a VLAN tag. Its label is then one more tag, and not MPLS."""
        return self.request.match is not None and self.request.match.vlan is not None

    @property
    def late(self) -> bool:
        return any(tunnel.path.late for tunnel in self.tunnels())

    @property
    def upstream_copies(self) -> Pair | None:
        """Switch-only 1+1 sends the backup's copies back up the service path, all but one link."""
        if self.shared or not (self.local and self.service and self.backup):
            return None
        path = self.service.path
        arcs = tuple(arc ^ 1 for arc in reversed(path.arcs[1:]))
        return Pair(replace(path, arcs=arcs, classes=()), None, False) if arcs else None

    def bookings(self) -> list[Pair]:
        return [pair for pair in (self.pair, self.upstream_copies) if pair]

    def tunnels(self) -> list[Tunnel]:
        return [tunnel for tunnel in (self.service, self.backup) if tunnel]

    def ids(self) -> Iterator[tuple[int, int]]:
        yield self.ingress, self.meter
        for tunnel in self.tunnels():
            yield from zip(tunnel.nodes, tunnel.ids, strict=True)

    def without_backup(self) -> "Leg":
        return replace(self, backup=None, backup_booked=True, local=False)

    def without_paths(self) -> "Leg":
        return replace(self.without_backup(), service=None, home=self.home or self.pair)


@dataclass(frozen=True, slots=True)
class Plan:
    """A request and how it is met. A change swaps the whole plan, so none is half applied."""

    asked: Request  # as the user gave it
    request: Request  # with hosts' addresses turned into switches and a match
    legs: tuple[Leg, ...] = ()
    cost: float = 0.0
    optimal: bool = False
    compute_ms: float = 0.0

    def bookings(self) -> list[Pair]:
        return [pair for leg in self.legs for pair in leg.bookings()]

    def addresses(self) -> list[tuple[str, str]]:
        """Each end that was given as a host's address, and the switch where that host was."""
        asked, request = self.asked, self.request
        ends = ((asked.source, request.source), (asked.target, request.target))
        return [(str(ip_address(given)), switch) for given, switch in ends if given != switch]

    def links(self) -> set[int]:
        tunnels = (tunnel for leg in self.legs for tunnel in leg.tunnels())
        return {arc >> 1 for tunnel in tunnels for arc in tunnel.path.arcs}

    def with_leg(self, index: int, leg: Leg) -> "Plan":
        return replace(self, legs=(*self.legs[:index], leg, *self.legs[index + 1 :]))


@dataclass(eq=False, slots=True)
class Connection:
    plan: Plan
    origin: Origin = "api"
    serial: int = 0  # order of admission
    confirmed: tuple[Leg, ...] = ()  # the legs that the switches last confirmed
    staged: Plan | None = None  # installed beside the plan, and not yet carrying traffic
    previous: Plan | None = None  # what to go back to if the ingress refuses the new plan
    stage: Literal["admitting", "admitted", "closing"] = "admitting"
    revision: int = 0
    state: State = "down"
    detail: str = ""
    failovers: int = 0
    failed_at: float | None = None  # when the failover that awaits confirmation began
    held_ids: tuple[int, ...] = ()
    shunned: frozenset[int] = frozenset()  # nodes that have just refused its rules

    @property
    def id(self) -> str:
        return self.plan.asked.id

    def plans(self) -> list[Plan]:
        return [plan for plan in (self.plan, self.staged, self.previous) if plan]


def leg_requests(request: Request) -> tuple[Request, ...]:
    return request.labelled(LABEL_BYTES).directions()
