"""Sockets that the loop can write to without waiting, and that Ryu shares with us."""

import logging
import os
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import eventlet
import eventlet.hubs
from eventlet.greenthread import GreenThread

from ryu_qosrestore.dataplane.rules import layout
from ryu_qosrestore.openflow import replies, wire

log = logging.getLogger("qosrestore")

_READ_BYTES = 1 << 16
_FEATURES_BYTES = 32


class Writer:
    """Writes at once what the kernel will take, and leaves the rest to a green thread."""

    def __init__(self, connection: Any) -> None:
        self._connection = connection
        # TLS cannot leave a record half written, so there the thread writes everything.
        self.raw = None if isinstance(connection, ssl.SSLSocket) else connection.fd
        self._backlog: list[bytes] = []
        self._thread: GreenThread | None = None

    def write(self, data: bytes) -> None:
        """Never fails: whoever reads the socket learns that it is broken."""
        if self.raw and self._thread is None:
            with suppress(OSError):
                data = data[self.raw.send(data) :]
        if data:
            self._backlog.append(data)
            if self._thread is None:
                self._thread = eventlet.spawn(self._drain)

    def wait(self) -> None:
        if self._thread is not None:
            self._thread.wait()

    def _drain(self) -> None:
        while self._backlog:
            data, self._backlog = b"".join(self._backlog), []
            with suppress(OSError, EOFError, ValueError):
                self._connection.sendall(data)
        self._thread = None


class SwitchSocket:
    """What Ryu is given in place of a switch's socket. It reads all but the messages for us.

    Those go to `receive` as bytes. Parsed into Ryu's objects, a large network's flow tables would
    take most of a minute to read, and its LLDP a tenth of a core.
    """

    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._writer = Writer(connection)
        self.write = self._writer.write
        self.receive: Callable[[list[bytes]], None] | None = None
        self._unread = b""
        self.tables, self.is_auxiliary = layout.TABLES, False  # as the switch introduces itself

    def __getattr__(self, name: str) -> Any:
        return getattr(self._connection, name)

    def settimeout(self, _: float | None) -> None:
        """Ryu wakes now and then to see whether it has closed the socket. `shutdown` wakes it."""
        self._connection.settimeout(None)

    def shutdown(self, _: int) -> None:
        # Past TLS, which would otherwise be torn down under the threads that are using it.
        with socket.socket(fileno=os.dup(self._connection.fileno())) as plain:
            plain.shutdown(socket.SHUT_RDWR)

    def sendall(self, data: bytes) -> None:
        self.write(bytes(data))
        self._writer.wait()

    def recv(self, _: int) -> bytes:
        if self._writer.raw:
            return self._read_in_hub(self._writer.raw)
        while (for_ryu := self._sift(self._connection.recv(_READ_BYTES))) is None:
            eventlet.sleep(0)  # one talkative switch must not hold up the rest
        return for_ryu

    def _read_in_hub(self, raw: socket.socket) -> bytes:
        """A green `recv` for each barrier reply would cost four system calls; this costs one."""
        hub, reader = eventlet.hubs.get_hub(), eventlet.getcurrent()

        def on_readable(_: int) -> None:
            try:
                data = raw.recv(_READ_BYTES)
            except BlockingIOError:
                return
            except OSError:
                data = b""
            if (for_ryu := self._sift(data)) is not None:
                reader.switch(for_ryu)

        listener = hub.add(hub.READ, raw.fileno(), on_readable, reader.throw, None)
        try:
            return bytes(hub.switch())
        finally:
            hub.remove(listener)

    def _sift(self, data: bytes) -> bytes | None:
        """Pass on what is ours, and return what is Ryu's: None if nothing, and b"" at the end."""
        try:
            messages, self._unread = wire.split_messages(self._unread + data)
        except ValueError:
            return b""
        ours: list[bytes] = []
        others: list[bytes] = []
        for message in messages:
            if message[1] == wire.FEATURES_REPLY and len(message) >= _FEATURES_BYTES:
                self._note_features(message)
            (ours if self.receive and wire.is_for_us(message) else others).append(message)
        if self.receive and ours:
            self.receive(ours)
        return b"".join(others) if others or not data else None

    def _note_features(self, message: bytes) -> None:
        dpid, self.tables, auxiliary = replies.read_introduction(message)
        if auxiliary and not self.is_auxiliary:
            log.warning(
                "switch %x: its auxiliary channel %d is ignored; only the main one is used",
                dpid,
                auxiliary,
            )
        self.is_auxiliary = bool(auxiliary)
