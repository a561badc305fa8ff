"""Link delay for any kernel: one process holds each frame until it is due, then passes it on.

netem is missing from some kernels, and wirefilter takes two processes a link and overshoots by
most of a millisecond. A frame also takes its time at the link's rate, behind those before it, as
it does not on a veth. Run with one `INTERFACE,INTERFACE,SECONDS,BITS_A_SECOND` argument a link.
"""

import heapq
import select
import socket
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import count

from mininet_scenarios import linux

_ALL_PROTOCOLS = 0x0003
_BUFFER_BYTES = 4 << 20
_LARGEST_FRAME = 65_600


def _listen(interface: str) -> socket.socket:
    sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    sock.bind((interface, _ALL_PROTOCOLS))
    sock.setblocking(False)
    sock.setsockopt(socket.SOL_SOCKET, linux.SO_TIMESTAMPNS, 1)
    sock.setsockopt(linux.SOL_PACKET, linux.PACKET_AUXDATA, 1)
    linux.widen_buffers(sock, _BUFFER_BYTES)
    return sock


@dataclass
class _Direction:
    near: socket.socket
    far: socket.socket
    delay_ns: int
    capacity_bps: int
    free_at_ns: int = 0

    def due_ns(self, frame: bytes, arrived_ns: int) -> int:
        sending_ns = 8 * len(frame) * 10**9 // self.capacity_bps
        self.free_at_ns = max(self.free_at_ns, arrived_ns) + sending_ns
        return self.free_at_ns + self.delay_ns


def carry(wires: list[str]) -> None:
    directions: dict[int, _Direction] = {}
    arrivals = select.epoll()
    for wire in wires:
        a_name, b_name, seconds, capacity = wire.split(",")
        a, b = _listen(a_name), _listen(b_name)
        for near, far in ((a, b), (b, a)):
            delay_ns = round(float(seconds) * 1e9)
            directions[near.fileno()] = _Direction(near, far, delay_ns, int(capacity))
            arrivals.register(near, select.EPOLLIN)

    in_flight: list[tuple[int, int, int, bytes]] = []
    order = count()
    while True:
        # epoll's own time-out counts whole milliseconds.
        wait_s = max(0, in_flight[0][0] - time.time_ns()) / 1e9 if in_flight else None
        select.select([arrivals], [], [], wait_s)
        for fd, _ in arrivals.poll(0):
            direction = directions[fd]
            with suppress(OSError):  # the link is cut
                frame, arrived_ns = linux.receive_stamped(direction.near, _LARGEST_FRAME)
                due_ns = direction.due_ns(frame, arrived_ns)
                heapq.heappush(in_flight, (due_ns, next(order), fd, frame))
        while in_flight and in_flight[0][0] <= time.time_ns():
            *_, fd, frame = heapq.heappop(in_flight)
            with suppress(OSError):
                directions[fd].far.send(frame)


if __name__ == "__main__":
    carry(sys.argv[1:])
