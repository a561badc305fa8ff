"""Link delay for any kernel: one process holds each frame until it is due, then passes it on.

netem is missing from some kernels, and wirefilter takes two processes a link and overshoots by
most of a millisecond. Run with one `INTERFACE,INTERFACE,SECONDS` argument a link.
"""

import heapq
import select
import socket
import sys
import time
from contextlib import suppress

from mininet_scenarios import linux

_ALL_PROTOCOLS = 0x0003
_BUFFER_BYTES = 4 << 20
_LARGEST_FRAME = 65_600


def _listen(interface: str) -> socket.socket:
    sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    sock.bind((interface, _ALL_PROTOCOLS))
    sock.setblocking(False)
    sock.setsockopt(socket.SOL_SOCKET, linux.SO_TIMESTAMPNS, 1)
    linux.widen_buffers(sock, _BUFFER_BYTES)
    return sock


def carry(wires: list[str]) -> None:
    routes: dict[int, tuple[socket.socket, socket.socket, int]] = {}
    arrivals = select.epoll()
    for wire in wires:
        a_name, b_name, seconds = wire.split(",")
        a, b = _listen(a_name), _listen(b_name)
        for near, far in ((a, b), (b, a)):
            routes[near.fileno()] = near, far, round(float(seconds) * 1e9)
            arrivals.register(near, select.EPOLLIN)

    in_flight: list[tuple[int, int, bytes]] = []
    while True:
        # epoll's own time-out counts whole milliseconds.
        wait_s = max(0, in_flight[0][0] - time.time_ns()) / 1e9 if in_flight else None
        select.select([arrivals], [], [], wait_s)
        for fd, _ in arrivals.poll(0):
            near, _, delay_ns = routes[fd]
            with suppress(OSError):  # the link is cut
                frame, arrived_ns = linux.receive_stamped(near, _LARGEST_FRAME)
                heapq.heappush(in_flight, (arrived_ns + delay_ns, fd, frame))
        while in_flight and in_flight[0][0] <= time.time_ns():
            _, fd, frame = heapq.heappop(in_flight)
            with suppress(OSError):
                routes[fd][1].send(frame)


if __name__ == "__main__":
    carry(sys.argv[1:])
