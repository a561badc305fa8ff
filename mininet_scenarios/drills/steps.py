"""A drill's steps, and the order that they may come in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ryu_qosrestore.formats.fields import describe
from ryu_qosrestore.formats.shares import parse_share
from ryu_qosrestore.formats.text import located
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import unknown_name
from ryu_qosrestore.model.quantities import parse_time

LONGEST_WAIT_S = 3600
TAKEOVER_S = {"kill": 3.0, "freeze": 5.0, "stop": 0.5}
_FAULTS = (*(f"{fault} controller" for fault in TAKEOVER_S), "stop database")
_ENDS_OF_FAULTS = {
    "start controller": _FAULTS[:-1],
    "thaw controller": ("freeze controller",),
    "start database": ("stop database",),
}
CONTROL_ACTIONS = (*_FAULTS, *_ENDS_OF_FAULTS)
_ACTIONS = (
    *("wait", "cut silently", "cut", "mend", "flood", "settle"),
    *("forget neighbours", "until", "book", "release", *CONTROL_ACTIONS),
    *("lose", "await location", "await move"),
)
_TAKE_A_PLACE = ("cut silently", "cut", "mend")


@dataclass(frozen=True)
class Step:
    action: str
    place: str | None = None  # a link, risk or switch; by default, the round's target
    connection: str = ""  # to book or release
    seconds: float = 0.0
    share: float = 0.0  # of the packets, to lose


def parse_step(text: object) -> Step:
    if isinstance(text, Mapping) and len(text) == 1:  # `wait: 1s` for `wait 1s`
        text = " ".join(map(str, *text.items()))
    if not isinstance(text, str):
        raise InputError(f"expected a step such as 'wait 1s', not {describe(text)}")
    action = next((action for action in _ACTIONS if f"{text} ".startswith(f"{action} ")), None)
    if action is None:
        raise InputError(unknown_name("step", text, _ACTIONS))
    argument = text.removeprefix(action).strip()
    if action in ("book", "release"):
        if not argument:
            raise InputError(f"{action!r} needs the id of a connection")
        return Step(action, connection=argument)
    if action in ("wait", "until"):
        return Step(action, seconds=parse_wait(argument))
    if action == "lose":
        share, _, place = argument.partition(" on ")
        if not share.endswith("%"):
            raise InputError("expected a step such as 'lose 2%' or 'lose 2% on a--b'")
        return Step(action, place.strip() or None, share=parse_share(share))
    if argument and action not in _TAKE_A_PLACE:
        raise InputError(f"nothing may follow {action!r}")
    return Step(action, argument or None)


def parse_wait(value: object) -> float:
    if (seconds := parse_time(value)) > LONGEST_WAIT_S:
        raise InputError(f"a wait is at most {LONGEST_WAIT_S} s")
    return seconds


def check_faults(steps: Sequence[Step], *, standby: bool) -> None:
    """With a standby, one fault ends before the next begins: each then has a promise to keep."""
    fault = None
    for number, step in enumerate(steps, start=1):
        with located(f"steps: step {number}"):
            if not standby:
                if step.action.endswith("database"):
                    raise InputError(f"{step.action!r} needs `standby: true`")
            elif step.action in _FAULTS:
                if fault:
                    raise InputError(f"undo {fault!r} before {step.action!r}")
                fault = step.action
            elif ended := _ENDS_OF_FAULTS.get(step.action):
                if fault not in ended:
                    raise InputError(f"{step.action!r} must follow {ended[0]!r}")
                fault = None


def check_losses(steps: Sequence[Step]) -> None:
    lossy, cut = set[str | None](), set[str | None]()
    for number, step in enumerate(steps, start=1):
        with located(f"steps: step {number}"):
            if step.action == "lose":
                if step.place in cut:
                    raise InputError("a link that is cut has no packets to lose; mend it first")
                lossy.add(step.place)
            elif step.action.startswith("cut"):
                cut.add(step.place)
            elif step.action == "mend":
                lossy.discard(step.place)
                cut.discard(step.place)
            elif step.action.startswith("await") and not lossy:
                raise InputError(f"{step.action!r} must follow a step such as 'lose 2%'")
