"""All that can happen to the controller. Events are plain data, so a run can be replayed.

An event that depends on the time carries it as `now`, in seconds of a monotonic clock.
"""

from dataclasses import dataclass
from typing import Any, Literal

from ryu_qosrestore.control.connection import Origin, Plan
from ryu_qosrestore.control.drains import Drain
from ryu_qosrestore.control.effects import AskHost
from ryu_qosrestore.control.path_computation import Answer, Task, Update
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.topology.losses import Loss, Place
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.ports import End, Features, Port, PortFacts
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.window import ALWAYS, Window


class Event:
    __slots__ = ()


@dataclass(frozen=True, slots=True)
class Started(Event):
    """The first event. Until `Promoted`, the controller only watches, and decides nothing."""

    secret: bytes  # the controller's only source of chance
    shares_its_store: bool = False


@dataclass(frozen=True, slots=True)
class Stored(Event):
    """Records that this controller has not written: kind, key, and the record or its deletion."""

    changes: tuple[tuple[str, str, dict[str, Any] | None], ...]
    is_initial: bool  # they were there at the start. The first event without it ends the load
    now: float


@dataclass(frozen=True, slots=True)
class Promoted(Event):
    """It has all that is stored, and is now the active controller."""

    now: float


@dataclass(frozen=True, slots=True)
class HistoryBroken(Event):
    """Its earlier entries no longer hold, so each connection needs a new one."""

    cause: str


@dataclass(frozen=True, slots=True)
class Tick(Event):
    now: float


@dataclass(frozen=True, slots=True)
class LossMeasured(Event):
    place: Place
    loss: Loss | None  # it has ended


@dataclass(frozen=True, slots=True)
class ClockRead(Event):
    """The calendar time, which can step either way. It comes before each event that needs it."""

    wall: float  # seconds since 1970


@dataclass(frozen=True, slots=True)
class Flushed(Event):
    """Answers `Flush`."""

    now: float


@dataclass(frozen=True, slots=True)
class UserRequest(Event):
    ticket: int  # it gets exactly one `Reply` with this


@dataclass(frozen=True, slots=True)
class AddRequested(UserRequest):
    wanted: Plan
    dry_run: bool = False
    origin: Origin = "api"
    make_room: bool | None = None  # by default, as the policy says


@dataclass(frozen=True, slots=True)
class ChangeRequested(UserRequest):
    before: Request  # what the user believes that it replaces
    wanted: Plan
    dry_run: bool = False
    make_room: bool | None = None


@dataclass(frozen=True, slots=True)
class DeleteRequested(UserRequest):
    id: str


@dataclass(frozen=True, slots=True)
class DrainRequested(UserRequest):
    drain: Drain
    drained: bool  # false puts it back into use, and cancels the drains that are planned for it
    window: Window = ALWAYS


@dataclass(frozen=True, slots=True)
class OptimiseRequested(UserRequest):
    service_paths: bool = False


@dataclass(frozen=True, slots=True)
class LinkChangeRequested(UserRequest):
    link: str
    changes: tuple[tuple[str, Any], ...]  # fields of `Link`; None takes an earlier change back
    dry_run: bool = False


@dataclass(frozen=True, slots=True)
class ReloadRequested(UserRequest):
    declared: Network
    dry_run: bool = False


@dataclass(frozen=True, slots=True)
class ForgetRequested(UserRequest):
    kind: str  # "link" or "node"
    name: str


@dataclass(frozen=True, slots=True)
class SearchRequested(UserRequest):
    """For a what-if, which keeps books of its own. The reply has the worker's `answer`."""

    update: Update
    task: Task


@dataclass(frozen=True, slots=True)
class LossAccepted(UserRequest):
    """The operator gives up what the database lost when it was found to be behind the switches."""

    found_behind: int


# Switches, links and hosts.


@dataclass(frozen=True, slots=True)
class SwitchDescribed(Event):
    """A switch has connected. Its tables are yet to be compared with what they should hold."""

    dpid: int
    features: Features
    ports: tuple[Port, ...]
    foreign_meters: frozenset[int]
    awaits_ovsdb: bool
    now: float


@dataclass(frozen=True, slots=True)
class SwitchReady(Event):
    dpid: int
    ready: bool  # connected, and its tables are in line
    now: float


@dataclass(frozen=True, slots=True)
class PortChanged(Event):
    end: End
    port: Port | None  # None if it has been removed
    now: float


@dataclass(frozen=True, slots=True)
class PortsReported(Event):
    """What OVSDB says of a switch's link ports. `facts` is None if it does not answer."""

    dpid: int
    facts: dict[int, PortFacts] | None
    missing: frozenset[int]  # ports that OVSDB does not have
    now: float


@dataclass(frozen=True, slots=True)
class LinkConfigured(Event):
    """Answers `ConfigureLink`."""

    link: int


@dataclass(frozen=True, slots=True)
class BfdAddressConfirmed(Event):
    """Both ends of the link send their BFD packets to its secret address."""

    link: int


@dataclass(frozen=True, slots=True)
class ProbeHeard(Event):
    sender: End
    receiver: End
    age_s: float
    now: float


@dataclass(frozen=True, slots=True)
class ProbesConfirmed(Event):
    """Answers `Probe`, and so shows that the switch's control channel works."""

    dpid: int


@dataclass(frozen=True, slots=True)
class HostSeen(Event):
    mac: bytes
    end: End
    address: str | None
    now: float


@dataclass(frozen=True, slots=True)
class HostAnswered(Event):
    question: AskHost
    has_answered: bool | None  # None if it could not be asked
    now: float


# A connection's rules.


@dataclass(frozen=True, slots=True)
class Outcome(Event):
    id: str


@dataclass(frozen=True, slots=True)
class Progress(Outcome):
    revision: int  # news of an older one is ignored


@dataclass(frozen=True, slots=True)
class Installed(Progress):
    """The switches hold the new rules, and the ingress follows them."""

    now: float


@dataclass(frozen=True, slots=True)
class Cleared(Progress):
    """The rules that it no longer needs are gone."""


@dataclass(frozen=True, slots=True)
class Stalled(Progress):
    """Its rules wait for a switch that is not connected."""

    dpid: int


@dataclass(frozen=True, slots=True)
class RuleRefused(Outcome):
    dpid: int
    cause: str


@dataclass(frozen=True, slots=True)
class HostRulesMissed(Outcome):
    """The switch is away, and has not confirmed the rules for the hosts that it is booked by."""

    dpid: int
    host_moved: bool  # or else its paths changed


@dataclass(frozen=True, slots=True)
class RulesSighted(Event):
    """Answers `Adopt`, and comes again at each change. Only a switch that has been read counts."""

    id: str
    sighting: Literal["seen", "unseen", "missing"]


@dataclass(frozen=True, slots=True)
class UnknownRulesKept(Event):
    """The switch has rules with these ids, of connections that the database has lost."""

    dpid: int
    ids: frozenset[int]


@dataclass(frozen=True, slots=True)
class Latched(Event):
    """The ingress has left this LSP for the backup by itself, and stays there."""

    id: str
    dpid: int
    lsp_id: int
    now: float


@dataclass(frozen=True, slots=True)
class LatchesRead(Event):
    """Each latch that the switch had at this time has been reported."""

    dpid: int
    asked_at: float


# Workers and the store.


@dataclass(frozen=True, slots=True)
class Solved(Event):
    """Answers the worker's oldest `Solve`."""

    worker: int
    answer: Answer


@dataclass(frozen=True, slots=True)
class WorkerLost(Event):
    """The worker has ended, and none of its tasks will be answered."""

    worker: int
    overran: bool = False  # it was ended because a search went on past its time limit


@dataclass(frozen=True, slots=True)
class Persisted(Event):
    pass


@dataclass(frozen=True, slots=True)
class NotPersisted(Event):
    """The store has changed nothing, unless the reason is `outcome-unknown`."""

    refusal: Refusal
