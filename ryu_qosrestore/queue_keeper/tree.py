"""An interface's queues as HFSC or HTB classes, laid out as Open vSwitch lays them out.

So the keeper can adopt a busy port's classes, with their packets, filters and leaf qdiscs.
"""

import subprocess
from functools import cache
from typing import NamedTuple

from ryu_qosrestore.ovsdb import marks, qdiscs
from ryu_qosrestore.ovsdb.qdiscs import PACER, PARENT_CLASS, Interface, QdiscState, TcError, tc
from ryu_qosrestore.ovsdb.rows import Bridge, Port, Qos, Queue, QueueConfig
from ryu_qosrestore.queue_keeper import userspace

_QUEUE_NUMBERS = range(0xF000)
_UNKNOWN_CAPACITY_BPS = 100_000_000
_USUAL_MTU = 1500
_HEADER_ROOM, _SHORTEST_FRAME = 64, 60
_RATE_TO_QUANTUM, _LARGEST_QUANTUM, _LAST_PRIORITY = 10, 200_000, 7
_LONGEST_BUCKET_S = 200  # tc counts a bucket in 32 bits of time
_PACER_BUCKET_S = 0.0005
_MOST_PACKETS = 2**31 - 1


class PortConfig(NamedTuple):
    """What the whole tree depends on."""

    qos_uuid: str
    capacity_bps: int
    mtu: int
    prefers_hfsc: bool
    is_userspace: bool
    needs_filter: bool
    speed_bps: int

    @property
    def scheduler(self) -> str:
        fits = self.prefers_hfsc and self.capacity_bps <= marks.MOST_32_BIT_BPS
        return "hfsc" if fits and qdiscs.has_hfsc() else "htb"


class ClassTree(NamedTuple):
    port: PortConfig
    queues: dict[int, Queue]  # the replica's own


def wanted_for(bridge: Bridge, port: Port, qos: Qos) -> ClassTree:
    config = PortConfig(
        qos.uuid[1],
        capacity_bps=qos.max_bps,
        mtu=port.number("mtu") or _USUAL_MTU,
        prefers_hfsc=qos.is_ours or marks.has_mark(qos.row, marks.WAS_HFSC),
        is_userspace=bridge.is_userspace,
        needs_filter=bridge.has_queue_filter,
        speed_bps=0 if bridge.is_userspace else port.number("link_speed") or 0,
    )
    return ClassTree(config, qos.queues)


def update(interface: Interface, wanted: ClassTree, changed: set[int], found: QdiscState) -> None:
    """For a tree that is there in full but for the changed queues. It keeps `found` up to date."""
    queues = _configs(wanted, changed)
    gone = {number for number in changed - queues.keys() if number in found.drops}
    _write(interface, wanted.port, [], queues, gone)
    for number in gone:
        del found.drops[number]
    for number in queues:
        found.drops.setdefault(number, 0)


def rebuild(interface: Interface, wanted: ClassTree, found: QdiscState) -> None:
    """From whatever the kernel has. Other people's shaping stays, with our qdiscs below it."""
    if found.is_blocked:
        raise TcError(f"its qdisc ({', '.join(found.shaping)}) has no place for queues below it")
    port, device, queues = wanted.port, f"dev {interface.name}", _configs(wanted, _numbers(wanted))
    steps, gone, has_pacer = [], found.drops.keys() - queues.keys(), found.has_pacer
    if found.scheduler != port.scheduler:
        steps, place, gone = (
            [f"qdisc delete {device} {found.place}"] * found.is_occupied,
            found.place,
            set(),
        )
        if has_pacer := _needs_pacer(port, found):
            steps.append(f"qdisc add {device} {place} handle {PACER}: {_pacer(port)}")
            place = f"parent {PACER}:1"
        steps.append(f"qdisc add {device} {place} handle 1: {port.scheduler} default 1")
    elif has_pacer:
        steps.append(f"qdisc change {device} {found.place} handle {PACER}: {_pacer(port)}")
    parent = _sizes(port, QueueConfig(min_bps=8 * _capacity(port)), is_leaf=False)
    steps.append(f"class replace {device} parent 1: classid {PARENT_CLASS} {parent}")
    if port.needs_filter and not (found.has_filter and found.scheduler == port.scheduler):
        steps.append(userspace.filter_command(interface.name))
    _write(interface, port, steps, queues, gone)


def is_complete(wanted: ClassTree, found: QdiscState) -> bool:
    has_classes = found.drops.keys() == _numbers(wanted)
    has_filter = found.has_filter or not wanted.port.needs_filter
    return found.scheduler == wanted.port.scheduler and has_classes and has_filter


def remove(interface: Interface) -> None:
    if interface.is_local() and (found := qdiscs.read_state(interface)).scheduler:
        tc([f"qdisc delete dev {interface.name} {found.place}"])


def _numbers(classes: ClassTree) -> set[int]:
    return {0, *(number for number in classes.queues if number in _QUEUE_NUMBERS)}


def _configs(classes: ClassTree, numbers: set[int]) -> dict[int, QueueConfig]:
    """Of those that should exist. Queue 0 takes what names no queue, so it always does."""
    present = (n for n in sorted(numbers) if n in classes.queues and n in _QUEUE_NUMBERS)
    default = {0: QueueConfig()} if 0 in numbers else {}
    return default | {number: classes.queues[number].config for number in present}


def _write(
    interface: Interface,
    port: PortConfig,
    steps: list[str],
    queues: dict[int, QueueConfig],
    gone: set[int],
) -> None:
    device = f"dev {interface.name}"
    steps = [*steps, *(f"class delete {device} classid 1:{number + 1:x}" for number in gone)]
    short = userspace.SHORT_QUEUES if port.needs_filter else {}
    for number, queue in queues.items():
        name = f"1:{number + 1:x}"
        sizes = _sizes(port, queue, is_leaf=True)
        steps.append(f"class replace {device} parent {PARENT_CLASS} classid {name} {sizes}")
        if packets := min(queue.most_packets, _MOST_PACKETS) or short.get(number):
            steps.append(userspace.length_command(interface.name, number, packets))
    if steps:
        tc(steps)


def _needs_pacer(port: PortConfig, found: QdiscState) -> bool:
    """A scheduler orders packets only if something holds them back at the link's rate.

    A TBF does, where the port is faster than the link. It also splits the aggregates of up to
    64 kB that offloads make, each of which would block the link as one packet.
    """
    is_faster = found.limit_bps or not port.speed_bps or port.speed_bps > port.capacity_bps
    return bool(is_faster) and not port.is_userspace and _can_split_labelled_aggregates()


@cache
def _can_split_labelled_aggregates() -> bool:
    """Linux drops them unless this module is loaded, and nothing else loads it."""
    try:
        return subprocess.run(["modprobe", "mpls_gso"], capture_output=True).returncode == 0
    except OSError:
        return False


def _pacer(port: PortConfig) -> str:
    bucket = max(port.mtu + _HEADER_ROOM, int(_capacity(port) * _PACER_BUCKET_S))
    return f"tbf rate {8 * _capacity(port)}bit burst {bucket} limit {bucket}"


def _capacity(port: PortConfig) -> int:
    """In bytes a second, as are all rates from here on."""
    return port.capacity_bps // 8 or _UNKNOWN_CAPACITY_BPS // 8


def _sizes(port: PortConfig, queue: QueueConfig, is_leaf: bool) -> str:
    capacity, is_hfsc = _capacity(port), port.scheduler == "hfsc"
    rate = min(max(queue.min_bps // 8, 1 if is_hfsc else port.mtu), capacity)
    ceiling = min(max(queue.max_bps // 8 or capacity, rate), capacity)
    if queue.ceiling_bucket_bytes and queue.max_bps >= 8 and not is_hfsc:
        ceiling = min(queue.max_bps // 8, capacity)  # a shaper's may be below its reserved rate
    if is_hfsc:
        return f"hfsc sc m2 {8 * rate}bit ul m2 {8 * ceiling}bit"
    default = max(queue.burst_bits // 8, port.mtu + _HEADER_ROOM) if is_leaf else port.mtu
    # With a quantum, the controller has sized the class and counts on just this bucket.
    bucket = queue.burst_bits // 8 if queue.quantum_bytes and queue.burst_bits >= 8 else default
    ceiling_bucket = max(default, queue.ceiling_bucket_bytes)
    quantum = queue.quantum_bytes or max(port.mtu, rate // _RATE_TO_QUANTUM)
    sizes = (
        f"htb rate {8 * rate}bit ceil {8 * ceiling}bit "
        f"burst {min(bucket, _LONGEST_BUCKET_S * rate)} "
        f"cburst {min(ceiling_bucket, _LONGEST_BUCKET_S * ceiling, 2**31)} "
        f"quantum {min(quantum, _LARGEST_QUANTUM)} mpu {_SHORTEST_FRAME}"
    )
    return f"{sizes} prio {min(queue.priority, _LAST_PRIORITY)}" if is_leaf else sizes
