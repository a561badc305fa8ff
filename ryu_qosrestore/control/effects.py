"""What the controller asks the outside to do. Effects are plain data, and are done in order."""

from dataclasses import dataclass
from math import inf
from typing import Any, Literal, NamedTuple

from ryu_qosrestore.control.connection import Leg, Plan, State, Status
from ryu_qosrestore.control.path_computation import Task, Update
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.model.ports import End


class Effect:
    __slots__ = ()


@dataclass(frozen=True, slots=True)
class Install(Effect):
    """Take the switches to this plan. Answered by `Installed`, and then by `Cleared`."""

    revision: int
    plan: Plan
    staged: Plan | None  # its LSPs go in beside the plan's, and get no traffic
    linger_s: float  # how long packets may still be under way on the LSPs that it leaves
    egress_first: bool
    is_failover: bool


@dataclass(frozen=True, slots=True)
class Adopt(Effect):
    """The switches should hold these rules already. Answered by `RulesSighted`."""

    plan: Plan
    staged: Plan | None = None


@dataclass(frozen=True, slots=True)
class Flip(Effect):
    """Have the egress of this 1+1 leg deliver the backup's copies."""

    id: str
    leg: Leg
    mute_service: bool = False  # and drop those of the service LSP


@dataclass(frozen=True, slots=True)
class Flush(Effect):
    """Send the switches what is waiting for them, and then say `Flushed`.

    The controller puts off slow work until then, so that no rule waits behind it.
    """

    urgent: bool  # traffic is interrupted


@dataclass(frozen=True, slots=True)
class Persist(Effect):
    """Write all of these records or none. Answered by `Persisted` or `NotPersisted`."""

    changes: tuple[tuple[str, str, dict[str, Any] | None], ...]  # kind, key, record or deletion


@dataclass(frozen=True, slots=True)
class Solve(Effect):
    """Answered by `Solved` or `WorkerLost`. A worker is started when it is first needed."""

    worker: int
    update: Update
    task: Task | None  # with none, it only takes in the update, and does not answer


Result = Status | Plan | Refusal | dict[str, object] | None  # a plan is a preview


@dataclass(frozen=True, slots=True)
class Reply(Effect):
    ticket: int
    result: Result
    created: bool = False


@dataclass(frozen=True, slots=True)
class Notice(Effect):
    """Something that users hear of, in the log and the API's events."""

    type: str
    fields: dict[str, object]


# "resumed" follows a time in which its state was not known, and "confirmed" ends a failover.
EntryKind = Literal["changed", "booked", "resumed", "confirmed", "released"]


class Entry(NamedTuple):
    """One change in a connection's history."""

    id: str
    kind: EntryKind
    state: State | Literal["unknown", "released"]
    cause: str
    detail: str = ""
    degraded: bool = False
    direction: str = ""
    since: float = inf  # the earliest that it can have happened, if that was before it was noticed
    until: float = inf  # when the switches had failed over by themselves
    failover: bool = False
    is_cut: bool = False  # no packet passes until the next entry, whatever the state says
    starts: float = 0.0  # while it is scheduled


@dataclass(frozen=True, slots=True)
class Record(Effect):
    """For the history. Nothing waits for it to be stored."""

    entries: tuple[Entry, ...]


@dataclass(frozen=True, slots=True)
class CarrierLost(Effect):
    """Corrects the `Notice` and the entries that have just put this link's failure down to BFD."""

    link: str
    later_by_s: float


@dataclass(frozen=True, slots=True)
class Probe(Effect):
    """Send LLDP out of these ports, then ask the switch for a sign of life."""

    dpid: int
    ports: tuple[int, ...]
    echoed: frozenset[int] = frozenset()  # those whose far switch is to send the probe back


@dataclass(frozen=True, slots=True)
class ReadLatches(Effect):
    dpid: int


@dataclass(frozen=True, slots=True)
class PortsChanged(Effect):
    """The switch's ports, or which of them lead to other switches, have changed."""

    dpid: int


@dataclass(frozen=True, slots=True)
class ConfigureLink(Effect):
    """Set up, or clear, the link's queues and BFD."""

    link: int


@dataclass(frozen=True, slots=True)
class LinkChanged(Effect):
    link: int
    up: bool


@dataclass(frozen=True, slots=True)
class HostsChanged(Effect):
    macs: tuple[bytes, ...]
    connections: tuple[str, ...]  # those that are booked by an address that has moved


@dataclass(frozen=True, slots=True)
class AskHost(Effect):
    """Does this port still answer for one of these addresses? Answered by `HostAnswered`."""

    mac: bytes
    end: End
    addresses: tuple[str, ...]
    vlans: tuple[int, ...]  # to ask in; 0 is untagged
    is_for_its_mac: bool  # the MAC has been seen elsewhere, and not only an address


@dataclass(frozen=True, slots=True)
class SwitchForgotten(Effect):
    dpid: int
