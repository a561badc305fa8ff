"""An interface's queues as HTB classes, laid out and sized as Open vSwitch's `linux-htb` does.

So the keeper can adopt a busy port's classes, with their packets, filters and leaf qdiscs.
"""

import re
import socket
import subprocess
from typing import NamedTuple

_PARENT = 0xFFFE
_QUEUE_NUMBERS = range(0xF000)
_UNKNOWN_CAPACITY_BPS = 100_000_000
_HEADER_ROOM, _SHORTEST_FRAME = 64, 60
_RATE_TO_QUANTUM, _LARGEST_QUANTUM, _LAST_PRIORITY = 10, 200_000, 7


class TcError(Exception):
    pass


class Interface(NamedTuple):
    name: str
    ifindex: int

    def is_in_reach(self) -> bool:
        """Not if it is in another namespace, or if tc could take its name for something else."""
        try:
            is_here = socket.if_indextoname(self.ifindex) == self.name
        except OSError:
            return False
        return is_here and re.fullmatch(r"[\w.+@-]+", self.name) is not None


class Queue(NamedTuple):
    """0 stands for the default."""

    min_bps: int = 0
    max_bps: int = 0
    burst_bits: int = 0
    priority: int = 0


class Shape(NamedTuple):
    capacity_bps: int
    mtu: int
    queues: dict[int, Queue]


def reshape(interface: Interface, wanted: Shape, held: Shape | None) -> None:
    """`held` is the last shape that was made in full. Without one, the kernel is asked."""
    if not interface.is_in_reach():
        raise TcError(f"it is not interface {interface.ifindex} of this network namespace")
    device, queues = f"dev {interface.name}", _queues_of(wanted)
    steps = []
    if held and (held.capacity_bps, held.mtu) == (wanted.capacity_bps, wanted.mtu):
        present = _queues_of(held)
        changed = [number for number, queue in queues.items() if present.get(number) != queue]
        gone = present.keys() - queues.keys()
    else:
        found = _tc([f"qdisc show {device} root", f"class show {device}"])
        if not found.startswith("qdisc htb 1: "):
            if not re.match(r"qdisc \S+ 0: |$", found):  # the kernel's default cannot be deleted
                steps.append(f"qdisc delete {device} root")
            steps.append(f"qdisc add {device} root handle 1: htb default 1")
        capacity = _capacity(wanted)
        sizes = _sizes(capacity, capacity, wanted.mtu, wanted.mtu)
        steps.append(f"class replace {device} parent 1: classid 1:{_PARENT:x} htb {sizes}")
        minors = re.findall(rf"^class htb 1:(\w+) parent 1:{_PARENT:x} ", found, re.MULTILINE)
        changed, gone = list(queues), {int(minor, 16) - 1 for minor in minors} - queues.keys()
    steps += [f"class delete {device} classid 1:{number + 1:x}" for number in gone]
    steps += [
        f"class replace {device} parent 1:{_PARENT:x} classid 1:{number + 1:x} htb "
        + _leaf(queues[number], wanted)
        for number in changed
    ]
    if steps:
        _tc(steps)


def unshape(interface: Interface) -> None:
    if interface.is_in_reach():
        _tc([f"qdisc delete dev {interface.name} root"])


def _queues_of(shape: Shape) -> dict[int, Queue]:
    """Queue 0 takes what names no queue, so it is always there."""
    return {0: Queue()} | {n: queue for n, queue in shape.queues.items() if n in _QUEUE_NUMBERS}


def _capacity(shape: Shape) -> int:
    """In bytes a second, as are all rates from here on."""
    return shape.capacity_bps // 8 or _UNKNOWN_CAPACITY_BPS // 8


def _leaf(queue: Queue, shape: Shape) -> str:
    capacity = _capacity(shape)
    rate = min(max(queue.min_bps // 8, shape.mtu), capacity)
    ceiling = min(max(queue.max_bps // 8 or capacity, rate), capacity)
    burst = max(queue.burst_bits // 8, shape.mtu + _HEADER_ROOM)
    return f"{_sizes(rate, ceiling, burst, shape.mtu)} prio {min(queue.priority, _LAST_PRIORITY)}"


def _sizes(rate: int, ceiling: int, burst: int, mtu: int) -> str:
    quantum = max(mtu, min(rate // _RATE_TO_QUANTUM, _LARGEST_QUANTUM))
    return (
        f"rate {8 * rate}bit ceil {8 * ceiling}bit burst {burst} cburst {burst} "
        f"quantum {quantum} mpu {_SHORTEST_FRAME}"
    )


def _tc(steps: list[str]) -> str:
    script = "\n".join(steps) + "\n"
    done = subprocess.run(["tc", "-batch", "-"], input=script, capture_output=True, text=True)
    if done.returncode:
        raise TcError("tc failed: " + " ".join(done.stderr.split()))
    return done.stdout
