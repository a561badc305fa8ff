"""What the controller's decisions ask the outside to do."""

from collections.abc import Callable
from dataclasses import dataclass

from ryu_qosrestore.control.connection import Connection, Leg
from ryu_qosrestore.control.planner import Task, Update
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.topology.state import Cable, Switch


@dataclass(frozen=True, slots=True)
class Install:
    """Make the switches match the connection as it is now."""

    connection: Connection
    revision: int  # if it has a later one by then, another `Install` follows


@dataclass(frozen=True, slots=True)
class Solve:
    update: Update
    task: Task


@dataclass(frozen=True, slots=True)
class Reply:
    ticket: int
    result: Connection | Refusal | dict[str, object] | None
    created: bool = False


@dataclass(frozen=True, slots=True)
class Notice:
    type: str
    fields: dict[str, object]


@dataclass(frozen=True, slots=True)
class Probe:
    """Send LLDP out of these ports, then ask the switch for a sign of life."""

    switch: Switch
    ports: list[int]
    echoed: frozenset[int] = frozenset()  # those whose far switch is to send the probe back


@dataclass(frozen=True, slots=True)
class Observed:
    """Something has been seen at this switch that may change its connections' states."""

    switch: Switch


@dataclass(frozen=True, slots=True)
class Rewired:
    """The switch's ports, or which of them lead to other switches, have changed."""

    switch: Switch


@dataclass(frozen=True, slots=True)
class Equip:
    """Set up, or clear, the link's queues and BFD."""

    cable: Cable


@dataclass(frozen=True, slots=True)
class LinkChanged:
    cable: Cable
    up: bool


@dataclass(frozen=True, slots=True)
class Flip:
    """Have this 1+1 leg's egress deliver the backup's copies. An `Install` follows."""

    connection: Connection
    leg: Leg


@dataclass(frozen=True, slots=True)
class Hurry:
    """Traffic waits for the rules so far. Send them, and only then do the rest."""

    link: int  # that has failed
    rest: Callable[[], None]


Effect = (
    Install
    | Solve
    | Reply
    | Notice
    | Probe
    | Observed
    | Rewired
    | Equip
    | LinkChanged
    | Flip
    | Hurry
)
