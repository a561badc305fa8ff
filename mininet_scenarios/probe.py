"""Numbered UDP packets or Ethernet frames between a lab's hosts, and what became of each.

One process sends and receives for all hosts, so both ends share a clock. The kernel stamps each
arrival, so a late reader adds nothing to the delay.
"""

import heapq
import math
import os
import resource
import select
import socket
import struct
import sys
import time
from array import array
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from types import TracebackType
from typing import Self

from mininet_scenarios import linux, scheduling
from mininet_scenarios.errors import LabError
from mininet_scenarios.lab.client import Lab
from mininet_scenarios.layout import HOST_INTERFACE

_NUMBER = struct.Struct("!I")
IPV6_EXTRA = 20  # bytes of header
_HEADER_BYTES = {socket.AF_INET: 14 + 20 + 8, socket.AF_INET6: 14 + 20 + IPV6_EXTRA + 8}
SMALLEST_FRAME = _HEADER_BYTES[socket.AF_INET] + _NUMBER.size
_EXPERIMENTAL = 0x88B5  # the EtherType of raw frames
_BUFFER_BYTES = 1 << 20
_READ_EVERY_S = 0.02
_STRAGGLERS_S = 0.1
_LAST_PACKET_S = 1.5  # after this long it counts as lost


@dataclass(frozen=True, kw_only=True)
class Flow:
    """Trains of `burst` frames, `spacing_s` apart, with one frame each `interval_s` on average."""

    source: str
    target: str
    port: int
    interval_s: float
    frame_bytes: int = 64
    burst: int = 1
    spacing_s: float = 0.0
    in_step: bool = False  # it starts at once; other flows' starts are spread out
    ipv6: bool = False
    raw: bool = False  # Ethernet frames in place of UDP, with the port in their payload
    vlan: int | None = None  # of those frames, as they are sent

    @property
    def is_dense(self) -> bool:
        """The gaps of a sparser flow say more about its sending than about a failure."""
        return self.burst == 1 and self.interval_s <= 0.005


@dataclass
class Trace:
    """Times are `time.time()`. Packet `n` left at `sent_at[n]`; the rest is in arrival order."""

    sent_at: "array[float]" = field(default_factory=lambda: array("d"))
    numbers: "array[int]" = field(default_factory=lambda: array("I"))
    arrived_at: "array[float]" = field(default_factory=lambda: array("d"))

    def lost(self) -> list[int]:
        return sorted(set(range(len(self.sent_at))).difference(self.numbers))


class Probe:
    """Sends from entering to leaving. Then `traces` has one entry a flow.

    A `real_time` probe takes the CPU from the switches to send on time. A flood must not.
    """

    def __init__(self, lab: Lab, flows: Sequence[Flow], *, real_time: bool = True) -> None:
        self._lab = lab
        self._flows = list(flows)
        self._real_time = real_time
        self.traces: list[Trace] = []

    def __enter__(self) -> Self:
        self._pipe, far_end = Pipe()
        with far_end:
            self._process = self._lab.spawn_beside(
                [sys.executable, "-Pc", f"import {__name__} as p; p.serve({far_end.fileno()})"],
                pass_fds=[far_end.fileno()],
                start_new_session=True,
            )
        self._exchange((self._lab.port, self._flows, self._real_time))
        return self

    def __exit__(self, kind: object, error: object, _: TracebackType | None) -> None:
        try:
            if kind is None:
                self.traces = self._exchange("stop")
        finally:
            self._pipe.close()
            self._process.kill()
            self._process.wait()

    def _exchange(self, message: object) -> list[Trace]:
        try:
            self._pipe.send(message)
            traces: list[Trace] = self._pipe.recv()
        except (EOFError, ConnectionError):
            raise LabError("the traffic probe has stopped") from None
        return traces


class _Stream:
    def __init__(self, lab: Lab, flow: Flow) -> None:
        self.flow = flow
        self.trace = Trace()
        source, target = lab.hosts[flow.source], lab.hosts[flow.target]
        self._address: tuple[str, int]
        self._head = self._mark = b""  # what is sent before the number, and what arrives of that
        if flow.raw:
            kind = socket.AF_PACKET, socket.SOCK_RAW
            self._address = (HOST_INTERFACE, _EXPERIMENTAL)
            macs = bytes.fromhex((target.mac + source.mac).replace(":", ""))
            tag = struct.pack("!HH", 0x8100, flow.vlan) if flow.vlan else b""
            rest = struct.pack("!HH", _EXPERIMENTAL, flow.port)
            self._head, self._mark = macs + tag + rest, macs + rest
            header_bytes = len(self._head)
        else:
            kind = socket.AF_INET6 if flow.ipv6 else socket.AF_INET, socket.SOCK_DGRAM
            self._address = (target.ipv6 if flow.ipv6 else target.ipv4, flow.port)
            header_bytes = _HEADER_BYTES[kind[0]]
        self._padding = bytes(max(0, flow.frame_bytes - header_bytes - _NUMBER.size))
        self._sender = lab.open_socket(flow.source, *kind)
        self.receiver = lab.open_socket(flow.target, *kind)
        self.receiver.setsockopt(socket.SOL_SOCKET, linux.SO_TIMESTAMPNS, 1)
        self.receiver.bind(self._address)
        for sock in (self._sender, self.receiver):
            sock.setblocking(False)
            linux.widen_buffers(sock, _BUFFER_BYTES)

    @property
    def has_drained(self) -> bool:
        return not self.trace.sent_at or len(self.trace.sent_at) - 1 in self.trace.numbers[-50:]

    def send(self) -> float:
        """Returns when to send next. A late sender never catches up: that would break its spec."""
        flow, number, now = self.flow, len(self.trace.sent_at), time.time()
        self.trace.sent_at.append(now)
        with suppress(OSError):  # it counts as lost
            self._sender.sendto(self._head + _NUMBER.pack(number) + self._padding, self._address)
        if (number + 1) % flow.burst:
            return now + flow.spacing_s
        return now + flow.burst * flow.interval_s - (flow.burst - 1) * flow.spacing_s

    def receive(self) -> None:
        start = len(self._mark)
        with suppress(BlockingIOError):
            while True:
                data, arrived_ns = linux.receive_stamped(self.receiver, start + _NUMBER.size)
                if not data.startswith(self._mark):  # another circuit's
                    continue
                [number] = _NUMBER.unpack_from(data, start)
                # A late packet of an earlier probe carries a number that we have not reached.
                if number < len(self.trace.sent_at):
                    self.trace.numbers.append(number)
                    self.trace.arrived_at.append(arrived_ns / 1e9)


def serve(pipe_fd: int) -> None:
    """The probe's process."""
    pipe = Connection(pipe_fd)
    port, flows, real_time = pipe.recv()
    lab = Lab(port)
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    stop, readable = select.poll(), select.epoll()
    stop.register(pipe, select.POLLIN)
    streams = {(stream := _Stream(lab, flow)).receiver.fileno(): stream for flow in flows}
    for fd in streams:
        readable.register(fd, select.EPOLLIN)
    scheduling.decrease_niceness(os.getpid())
    if real_time:
        scheduling.set_priority(scheduling.Priority.PROBE)
    pipe.send([])

    def read() -> None:
        for fd, _ in readable.poll(0, len(streams) + 1):
            streams[fd].receive()

    read_at = time.time()
    due = [
        (read_at + (0 if stream.flow.in_step else stream.flow.interval_s * nth / len(streams)), fd)
        for nth, (fd, stream) in enumerate(streams.items())
    ] + [(math.inf, 0)]
    heapq.heapify(due)
    while True:
        if (wait_s := min(due[0][0], read_at) - time.time()) > 0:
            time.sleep(wait_s)
        if due[0][0] <= read_at:
            heapq.heapreplace(due, (streams[due[0][1]].send(), due[0][1]))
        elif stop.poll(0):
            break
        else:
            read()
            read_at = time.time() + _READ_EVERY_S
    scheduling.set_priority(scheduling.Priority.ORDINARY)
    deadline = time.time() + _LAST_PACKET_S
    while time.time() < deadline and not all(stream.has_drained for stream in streams.values()):
        time.sleep(_READ_EVERY_S)
        read()
    time.sleep(_STRAGGLERS_S)
    read()
    pipe.send([stream.trace for stream in streams.values()])
