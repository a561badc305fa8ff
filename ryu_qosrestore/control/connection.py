"""A connection, and the LSPs and ids that it holds."""

from array import array
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from ipaddress import ip_address
from math import inf
from typing import Literal, NamedTuple

from ryu_qosrestore.model.paths import Pair, Path, shared_numbers, way_back
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.reservation import FOR_GOOD, Span
from ryu_qosrestore.model.service import service_type

State = Literal["protected", "unprotected", "down", "scheduled"]
Origin = Literal["api", "traffic"]


@dataclass(frozen=True, slots=True)
class Lsp:
    """A label-switched path: a path, with an id at each switch for its label, group and queue."""

    path: Path = field(hash=False)
    nodes: tuple[int, ...]
    ids: tuple[int, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "ids", shared_numbers(self.ids))


@dataclass(frozen=True, slots=True)
class Leg:
    """One direction of a connection."""

    request: Request  # one-way, as links see it
    ingress: int
    meter: int
    service: Lsp | None = None
    backup: Lsp | None = None
    # A backup that has lost its room stays for a moment, unbooked: see `Failover`.
    backup_booked: bool = True
    # The switches alone move traffic to the backup: by crank-back in 1:1, by turning round in 1+1.
    local: bool = False
    home: Pair | None = None  # the paths that it had before a failure or a drain, and claims
    precedence: int = 0  # of its classifiers: above that of any wider match

    @property
    def shared(self) -> bool:
        return self.request.shares_backup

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
        """Whether its label is a VLAN tag, and not MPLS."""
        return service_type(self.request).uses_tags(self.request)

    @property
    def late(self) -> bool:
        return any(lsp.path.late for lsp in self.lsps())

    @property
    def is_on_home_service(self) -> bool:
        return bool(self.home and self.service and self.service.path.arcs == self.home.service.arcs)

    @property
    def upstream_copies(self) -> Pair | None:
        """Switch-only 1+1 sends the backup's copies back up the service path, all but one link."""
        if self.shared or not (self.local and self.service and self.backup):
            return None
        path = self.service.path
        arcs = way_back(path.arcs[1:])
        return Pair(replace(path, arcs=arcs, classes=()), None, False) if arcs else None

    def bookings(self) -> list[Pair]:
        return [pair for pair in (self.pair, self.upstream_copies) if pair]

    def lsps(self) -> list[Lsp]:
        return [lsp for lsp in (self.service, self.backup) if lsp]

    def crosses(self, links: Collection[int]) -> bool:
        return any(lsp.path.crosses(links) for lsp in self.lsps())

    def ids(self) -> Iterator[tuple[int, int]]:
        yield self.ingress, self.meter
        for lsp in self.lsps():
            yield from zip(lsp.nodes, lsp.ids, strict=True)

    def left_with(self, service: Lsp | None) -> "Leg":
        """With one path or none, and a claim on those that it had."""
        home = self.home or self.pair
        return Leg(
            self.request, self.ingress, self.meter, service, home=home, precedence=self.precedence
        )

    def without_backup(self) -> "Leg":
        return self.left_with(self.service)

    def without_paths(self) -> "Leg":
        return self.left_with(None)

    def with_backup_unbooked(self) -> "Leg":
        return replace(self, backup_booked=False, home=self.home or self.pair)


class Expiry(NamedTuple):
    """When a plan gives up bandwidth that is booked for another connection from then on."""

    of_paths: float = inf
    of_backups: float = inf


class Displaced(NamedTuple):
    """The ids of those that made way for a request."""

    preempted: tuple[str, ...] = ()
    moved: tuple[str, ...] = ()


NOBODY = Displaced()


@dataclass(frozen=True, slots=True)
class Plan:
    """A request and how it is met. A change swaps the whole plan, so none is half applied."""

    asked: Request  # as the user gave it
    request: Request  # with hosts' addresses turned into switches and a match
    legs: tuple[Leg, ...] = ()
    cost: float = 0.0
    optimal: bool = False
    compute_ms: float = 0.0
    macs: tuple[tuple[str, bytes], ...] = ()  # of the host that had each address when it was booked
    # While it is scheduled, `legs` have no paths, and these are the legs that it will start with.
    # Their LSPs get ids, and go into the switches, a few seconds early.
    booked: tuple[Leg, ...] = ()
    expiry: Expiry | None = None
    preempted_by: str = ""  # an id, until it has all its paths back
    expires_for: str = ""  # the id of the one that pre-empts it at its expiry, if that is known
    displaced: Displaced | None = None  # only in the answer to a user's request
    takes_copies: bool = True  # until it is booked: whether 1+1 may have `upstream_copies`

    @property
    def routed(self) -> tuple[Leg, ...]:
        """The legs that have its paths, whether or not it has started."""
        return self.booked or self.legs

    @property
    def is_prepared(self) -> bool:
        """Whether it is scheduled, and its LSPs have their ids."""
        return bool(self.booked and self.booked[0].meter)

    @property
    def installed(self) -> tuple[Leg, ...]:
        """The legs that have ids, and rules in the switches."""
        return self.routed if not self.booked or self.is_prepared else ()

    @property
    def span(self) -> Span:
        """When it holds its paths."""
        if not (self.expiry or self.request.start or self.request.end):
            return FOR_GOOD
        (start, end), (of_paths, of_backups) = self.request.window, self.expiry or Expiry()
        return Span(start if self.booked else -inf, min(end, of_paths), of_backups)

    def scheduled_on(self, legs: Iterable[Leg]) -> "Plan":
        booked = tuple(legs)
        pathless = tuple(Leg(leg.request, leg.ingress, 0) for leg in booked)
        return replace(self, legs=pathless, booked=booked)

    def started(self) -> "Plan":
        return replace(self, legs=self.routed, booked=())

    def expiring(self, expiry: Expiry, taker: str = "") -> "Plan":
        """What would expire only when it has gone anyway does not expire."""
        end = self.request.window.end
        of_paths = expiry.of_paths if expiry.of_paths < end else inf
        has_backup = any(leg.backup for leg in self.routed)
        of_backups = (
            expiry.of_backups if has_backup and expiry.of_backups < min(of_paths, end) else inf
        )
        has_path = any(leg.service for leg in self.routed)
        expires = has_path and min(of_paths, of_backups) < inf
        if not expires:
            return replace(self, expiry=None, expires_for="")
        if self.expiry and min(self.expiry) == min(of_paths, of_backups):
            taker = self.expires_for or taker
        return replace(self, expiry=Expiry(of_paths, of_backups), expires_for=taker)

    def addresses(self) -> list[tuple[str, str]]:
        """Each end that was given as a host's address, and the switch where that host was."""
        asked, request = self.asked, self.request
        ends = ((asked.source, request.source), (asked.target, request.target))
        return [(str(ip_address(given)), switch) for given, switch in ends if given != switch]

    def links(self) -> set[int]:
        return {link for leg in self.legs for lsp in leg.lsps() for link in lsp.path.links}

    def booked_links(self) -> set[int]:
        return {link for leg in self.booked for lsp in leg.lsps() for link in lsp.path.links}

    def with_legs(self, *legs: Leg) -> "Plan":
        figures = (self.cost, self.optimal, self.compute_ms)
        return Plan(
            *(self.asked, self.request, legs, *figures, self.macs),
            booked=self.booked if legs else (),
            expiry=self.expiry,
            preempted_by=self.preempted_by,
            expires_for=self.expires_for,
        )

    def with_leg(self, index: int, leg: Leg) -> "Plan":
        return self.with_legs(*self.legs[:index], leg, *self.legs[index + 1 :])

    def together(self, index: int) -> tuple[int, ...]:
        """The legs that get their paths with this one: both, if they are co-routed."""
        return (0, 1) if self.request.is_co_routed else (index,)

    def legs_with(self, index: int) -> list[Leg]:
        return [self.legs[each] for each in self.together(index)]

    def leads(self) -> range:
        """One leg for each set of legs that get their paths together."""
        return range(len(self.legs[:1] if self.request.is_co_routed else self.legs))

    def in_step(self) -> "Plan":
        """Once one of two co-routed legs has lost something, the other loses it too."""
        if not (self.request.is_co_routed and self.legs):
            return self
        forward, back = self.legs
        if not _mirror(forward.service, back.service):
            legs = [leg.without_paths() for leg in self.legs]
        elif not _mirror(forward.backup, back.backup):
            legs = [leg.without_backup() for leg in self.legs]
        elif forward.backup_booked != back.backup_booked:
            legs = [leg.with_backup_unbooked() for leg in self.legs]
        else:
            return self
        has_claim = forward.home or back.home
        return self.with_legs(*(leg if has_claim else replace(leg, home=None) for leg in legs))


def _mirror(one: Lsp | None, other: Lsp | None) -> bool:
    if one is None or other is None:
        return one is other
    return one.path.links == other.path.links[::-1]


class Verdict(NamedTuple):
    state: State
    detail: str  # why it is no better
    degraded: bool = True  # it has less than it asked for
    counted: tuple[Pair, ...] = ()  # while it is not protected: the paths that it can rely on
    suspects: tuple[str, ...] = ()  # the links and switches where its packets vanish


@dataclass(frozen=True, slots=True)
class Status:
    """What users are told of a connection at one moment."""

    plan: Plan
    verdict: Verdict
    failovers: int
    origin: Origin


_NEW = Verdict("down", "")


@dataclass(eq=False, slots=True)
class Connection:
    plan: Plan
    origin: Origin = "api"
    serial: int = 0  # order of admission
    stage: Literal["admitting", "admitted", "closing"] = "admitting"
    revision: int = 0  # counts its `Install`s
    confirmed: tuple[Leg, ...] = ()  # the legs that the switches last confirmed
    # While another controller's rules for it have yet to be seen: the most that may be said of it.
    at_best: State | None = None
    # The other side of a change set:
    staged: Plan | None = None  # the new plan, before the ingress is told
    previous: Plan | None = None  # the old one, until the ingress has confirmed
    retired: Plan | None = None  # the old one, until its LSPs are gone
    verdict: Verdict = _NEW
    obstacles: tuple[str, ...] = ("", "")  # by leg: what was in the way of its last repair
    stuck_leg: int | None = None  # the last one that found no way to outlast its expiry
    why_not_followed: str = ""  # what keeps it from the switch that its host has moved to
    failovers: int = 0
    failed_at: float | None = None  # when the failover that awaits confirmation began
    _held_ids: bytes = b""  # packed, as they take a tenth of the memory then
    excluded_nodes: frozenset[int] = frozenset()  # those that have just refused its rules
    # Nodes that are away and lack its hosts' rules, each with whether a host has moved meanwhile.
    uninformed: frozenset[tuple[int, bool]] = frozenset()

    @property
    def id(self) -> str:
        return self.plan.asked.id

    @property
    def held_ids(self) -> tuple[int, ...]:
        return tuple(array("I", self._held_ids))

    @held_ids.setter
    def held_ids(self, tokens: Iterable[int]) -> None:
        self._held_ids = array("I", tokens).tobytes()

    @property
    def state(self) -> State:
        return self.verdict.state

    @property
    def leaving(self) -> Plan | None:
        """The plan that still counts, until the switches have confirmed the new one."""
        return None if self.confirmed is self.plan.legs else self.previous

    def plans(self) -> list[Plan]:
        return [plan for plan in (self.plan, self.staged, self.previous, self.retired) if plan]

    def standing(self) -> tuple[int, int]:
        """To sort by who has the first call on bandwidth: by priority, and then the oldest."""
        return self.plan.request.seniority, self.serial

    def status(self, displaced: Displaced | None = None) -> Status:
        plan = replace(self.plan, displaced=displaced) if displaced else self.plan
        return Status(plan, self.verdict, self.failovers, self.origin)


def bookings_of(legs: Iterable[Leg]) -> tuple[Pair, ...]:
    return tuple(pair for leg in legs for pair in leg.bookings())
