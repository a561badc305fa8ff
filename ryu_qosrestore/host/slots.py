"""Limits on connections that could otherwise be held open until nobody else gets in.

When the slots are full, the newcomer is admitted and the longest waiter is closed. A peer that
sends its request at once is therefore always served, however many others idle or drip bytes.
"""

import resource
import socket
from contextlib import suppress

MOST_SLOTS = 1024
_SHARE_OF_FILES = 8  # several sets of slots must leave room for switches, OVSDB and the store


class Slot:
    """One connection. Release it before its socket is closed, or without yielding after that."""

    def __init__(self, connection: socket.socket) -> None:
        self.descriptor = connection.fileno()
        self.is_busy = False  # the delay is ours and not the peer's, so it keeps its place
        self.is_evicted = False


class Slots:
    def __init__(self) -> None:
        self._held: dict[Slot, None] = {}  # the longest waiter first

    def take(self, slot: Slot) -> None:
        """Put it at the end of the line, whether or not it has a place already."""
        self.release(slot)
        _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
        if len(self._held) >= min(MOST_SLOTS, most_files // _SHARE_OF_FILES) and (
            oldest := next((other for other in self._held if not other.is_busy), None)
        ):
            self.evict(oldest)
        self._held[slot] = None

    def release(self, slot: Slot) -> None:
        self._held.pop(slot, None)

    def evict(self, slot: Slot) -> None:
        if slot in self._held:
            self.release(slot)
            slot.is_evicted = True
            shut_down(slot.descriptor)


def raise_file_limit() -> None:
    """The usual soft limit, 1,024, is less than the clients and switches that may connect."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def shut_down(descriptor: int) -> None:
    """Wake the threads that use a socket. This goes beneath TLS, which they may be inside."""
    with suppress(OSError, ValueError):
        plain = socket.SocketType(fileno=descriptor)
        try:
            plain.shutdown(socket.SHUT_RDWR)
        finally:
            plain.detach()
