"""What `tc` shows of an interface: our scheduler, and other people's shaping above it.

OVSDB shows none of this, and Open vSwitch deletes whatever it finds there.
"""

import re
import socket
import subprocess
import time
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

SCHEDULER, PARENT_CLASS = "1", "1:fffe"  # Open vSwitch's numbers; queue q is class 1:(q + 1)
PACER = "5152"  # the handle of the keeper's TBF

_STABLE_S, _MOST_WAITS = 1.5, 20
_QDISC = re.compile(r"^qdisc (\S+) (\w+): (?:root|parent (\S+))(.*)", re.MULTILINE)
_CLASS = re.compile(r"^class \S+ (\w+:\w+) (.*)(?:\n Sent .*\(dropped (\d+))?", re.MULTILINE)
_RATE = re.compile(r"\b(?:rate|ceil|ul m1 \S+ d \S+ m2|bandwidth) ([\d.]+)([KMGT]?)bit")
_DELAY = re.compile(r"\bdelay ([\d.]+)([mun]?)s(?: +([\d.]+)([mun]?)s)?")
_FACTORS = {"": 1, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "m": 1e-3, "u": 1e-6, "n": 1e-9}


class TcError(Exception):
    pass


class Interface(NamedTuple):
    name: str
    ifindex: int

    def is_local(self) -> bool:
        """Not if it is in another namespace, or if tc could take its name for something else."""
        try:
            is_here = socket.if_indextoname(self.ifindex) == self.name
        except (OSError, OverflowError):
            return False
        return is_here and re.fullmatch(r"[\w.+@-]+", self.name) is not None


@dataclass(slots=True)
class QdiscState:
    place: str = "root"  # where our qdiscs begin, or would: "root" or "parent 5:1"
    is_occupied: bool = False  # by a qdisc that may go: ours, or one that shapes nothing
    has_pacer: bool = False
    scheduler: str = ""
    drops: dict[int, int] = field(default_factory=dict)  # by queue; each of ours is there
    has_filter: bool = False
    # Other people's.
    shaping: list[str] = field(default_factory=list)  # the kinds of qdisc, from the root down
    limit_bps: int = 0
    delay_s: float = 0.0
    is_blocked: bool = False  # there is no place for ours below it


def read_state(interface: Interface) -> QdiscState:
    if not interface.is_local():
        raise TcError(f"it is not interface {interface.ifindex} of this network namespace")
    device = f"dev {interface.name}"
    shown = tc([f"qdisc show {device}", f"class show {device}", f"filter show {device} parent 1:"])
    return parse_state(shown)


def parse_state(shown: str) -> QdiscState:
    qdiscs = {
        f"parent {parent}" if parent else "root": (kind, handle, rest)
        for kind, handle, parent, rest in _QDISC.findall(shown)
    }
    classes = {name: (rest, drops) for name, rest, drops in _CLASS.findall(shown)}
    leaves = {name for name in classes if name.startswith(f"{SCHEDULER}:")}
    found = QdiscState(has_filter="\nfilter " in shown)
    place = found.place
    while place in qdiscs and (qdisc := qdiscs.pop(place))[1] != "0":  # 0 is Linux's default
        kind, handle, rest = qdisc
        is_laid_out_as_ours = handle == SCHEDULER and (PARENT_CLASS in leaves or not leaves)
        if kind in ("htb", "hfsc") and is_laid_out_as_ours:
            found.scheduler, found.is_occupied = kind, True
            found.drops = {
                int(name[2:], 16) - 1: int(classes[name][1] or 0)
                for name in leaves - {PARENT_CLASS}
            }
            break
        if handle == PACER:
            found.has_pacer = found.is_occupied = True
            place = f"parent {PACER}:1"
            continue
        if kind not in ("htb", "hfsc", "tbf", "netem", "cake", "red"):
            found.is_occupied = True
            break
        default = re.search(r"\bdefault (?:0x)?(\w+)", rest)
        inner = f"{handle}:{default[1] if default else 1}"
        _note_shaping(found, kind, f"{rest} {classes.get(inner, ('',))[0]}")
        has_no_class = kind == "cake" or (kind in ("htb", "hfsc") and inner not in classes)
        found.is_blocked |= has_no_class or handle == SCHEDULER
        found.place = place = f"parent {inner}"
    return found


def _note_shaping(found: QdiscState, kind: str, settings: str) -> None:
    found.shaping.append(kind)
    if rates := [round(float(n) * _FACTORS[unit]) for n, unit in _RATE.findall(settings)]:
        found.limit_bps = min(found.limit_bps or max(rates), max(rates))
    if kind == "netem" and (delay := _DELAY.search(settings)):
        found.delay_s += float(delay[1]) * _FACTORS[delay[2]]
        found.delay_s += float(delay[3] or 0) * _FACTORS[delay[4] or ""]  # its jitter


def wait_until_stable() -> None:
    """Wait until no qdisc of this machine has changed for a moment.

    Open vSwitch clears a port that it is given, and Mininet then shapes its links again, one by
    one. Whoever makes a qdisc in between makes Mininet's fail.
    """
    before = _every_qdisc()
    for _ in range(_MOST_WAITS):
        time.sleep(_STABLE_S)
        if before == (before := _every_qdisc()):
            return


def _every_qdisc() -> str:
    """Less ours, which other switches on the machine may be making."""
    lines = tc(["qdisc show"], counters=False).splitlines()
    ours = re.compile(rf" (?:{SCHEDULER}|{PACER}):|^qdisc \S+ 0: ")
    return "\n".join(re.sub(r"direct_packets_stat \d+", "", t) for t in lines if not ours.search(t))


@cache
def has_hfsc() -> bool:
    """Tried in a namespace that is thrown away."""
    trial = ["unshare", "--net", "tc", "qdisc", "add", "dev", "lo", "root", "hfsc"]
    try:
        return subprocess.run(trial, capture_output=True).returncode == 0
    except OSError:
        return False


def tc(steps: list[str], counters: bool = True) -> str:
    command = ["tc", *["-s"] * counters, "-batch", "-"]
    try:
        done = subprocess.run(
            command, input="\n".join(steps) + "\n", capture_output=True, text=True
        )
    except OSError as error:
        raise TcError(f"tc cannot be run: {error.strerror}") from None
    if done.returncode:
        raise TcError("tc failed: " + " ".join(done.stderr.split()))
    return done.stdout
