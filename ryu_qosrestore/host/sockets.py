"""Sockets that the loop can write to without waiting, and that Ryu shares with us."""

import logging
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import eventlet
from eventlet.greenthread import GreenThread
from eventlet.hubs import trampoline
from eventlet.queue import LightQueue
from eventlet.semaphore import Semaphore

from ryu_qosrestore.dataplane.rules import layout
from ryu_qosrestore.host.slots import Slot, Slots, shut_down
from ryu_qosrestore.openflow import replies, wire
from ryu_qosrestore.openflow.validation import validated

log = logging.getLogger("qosrestore")

HANDSHAKE_S = 30.0
BACKLOG_BYTES = 1 << 19  # for Ryu, from one switch
_READ_BYTES = 1 << 16
_FEATURES_BYTES = 32

# A channel holds a slot until its peer has said who it is, and another until it has answered us.
_nameless, _unanswered = Slots(), Slots()


class Writer:
    """Writes at once what the kernel will take, and leaves the rest to a green thread."""

    def __init__(self, connection: Any) -> None:
        self._connection = connection
        # TLS cannot leave a record half written, so there the thread writes everything.
        self._raw = None if isinstance(connection, ssl.SSLSocket) else connection.fd
        self._backlog: list[bytes] = []
        self._thread: GreenThread | None = None

    def write(self, data: bytes) -> None:
        """Never fails: whoever reads the socket learns that it is broken."""
        if self._raw and self._thread is None:
            with suppress(OSError):
                data = data[self._raw.send(data) :]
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

    A thread of our own reads the socket. Ryu's stops whenever any app's queue is full, and that
    app may be waiting for a booking, which waits for this switch's answer.
    """

    def __init__(self, connection: socket.socket, address: Any) -> None:
        self._connection = connection
        self._peer = f"{address[0]}:{address[1]}"
        self._writer = Writer(connection)
        self.write = self._writer.write
        self.receive: Callable[[list[bytes]], None] | None = None
        self.on_end: Callable[[], None] | None = None
        self.tables, self.is_auxiliary = layout.TABLES, False  # as the switch introduces itself
        self._for_ryu = LightQueue()
        self._backlog_bytes = 0
        self._drained = Semaphore(0)
        self._warned: set[str] = set()
        self._slot = Slot(connection)
        _nameless.take(self._slot)
        self._deadline = eventlet.spawn_after(HANDSHAKE_S, _nameless.evict, self._slot)
        connection.settimeout(None)
        self._reader = eventlet.spawn(self._read)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._connection, name)

    def settimeout(self, _: float | None) -> None:
        """Ryu wakes now and then to see whether it has closed the socket. `shutdown` wakes it."""

    def shutdown(self, _: int) -> None:
        shut_down(self._connection.fileno())

    def close(self) -> None:
        self._deadline.cancel()
        _nameless.release(self._slot)
        _unanswered.release(self._slot)
        self.shutdown(socket.SHUT_RDWR)
        self._reader.kill()
        self._connection.close()

    def sendall(self, data: bytes) -> None:
        self.write(bytes(data))
        self._writer.wait()

    def recv(self, _: int) -> bytes:
        """One whole message, or nothing at the end."""
        eventlet.sleep(0)  # Ryu would parse thousands without a break
        message: bytes = self._for_ryu.get()
        self._backlog_bytes -= len(message)
        if self._drained.balance < 0:
            self._drained.release()
        return message

    def _read(self) -> None:
        rest = b""
        try:
            while data := self._next_bytes():
                messages, rest = wire.split_messages(rest + data)
                self._sort(messages)
                while self._backlog_bytes > (2 * BACKLOG_BYTES if self.receive else 0):
                    self._drained.acquire()
        except ValueError as error:
            log.warning("closing the OpenFlow channel from %s: %s", self._peer, error)
        except (OSError, EOFError) as error:
            log.debug("the OpenFlow channel from %s failed: %s", self._peer, error)
        finally:
            self.shutdown(socket.SHUT_RDWR)
            self._for_ryu.put(b"")
            if self.on_end:
                self.on_end()

    def _next_bytes(self) -> bytes:
        """It always lets other threads run first, so one talkative switch holds up no other."""
        if isinstance(self._connection, ssl.SSLSocket):  # which may have read ahead
            eventlet.sleep(0)
        else:
            trampoline(self._connection, read=True)
        return self._connection.recv(_READ_BYTES)

    def _sort(self, messages: list[bytes]) -> None:
        ours, for_ryu = [], []
        for message in messages:
            if self.receive and wire.is_for_us(message):
                ours.append(message)
                _unanswered.release(self._slot)
                continue
            for_ryu.append(message)
            if message[1] == wire.PORT_STATUS:  # for both
                ours.append(message)
        if self.receive and ours:  # first, so that the loop wakes before Ryu's thread does
            self.receive(ours)
        for message in for_ryu:
            self._pass_on(message)

    def _pass_on(self, message: bytes) -> None:
        if message[1] == wire.PACKET_IN and self._backlog_bytes > BACKLOG_BYTES:
            self._warn_once("dropping packet-ins from %s, as another app does not keep up")
            return
        try:
            message = validated(message)
        except ValueError as error:
            self._warn_once("ignoring a message from %s, of type %d: %s", message[1], error)
            return
        if message[1] == wire.FEATURES_REPLY and len(message) >= _FEATURES_BYTES:
            self._note_features(message)
        self._backlog_bytes += len(message)
        self._for_ryu.put(message)

    def _warn_once(self, text: str, *arguments: object) -> None:
        level = logging.DEBUG if text in self._warned else logging.WARNING
        self._warned.add(text)
        log.log(level, text, self._peer, *arguments)

    def _note_features(self, message: bytes) -> None:
        if self.receive:  # it answers another app, and nothing has changed
            return
        self._deadline.cancel()
        _nameless.release(self._slot)
        _unanswered.take(self._slot)
        dpid, self.tables, auxiliary = replies.read_introduction(message)
        if auxiliary and not self.is_auxiliary:
            log.warning(
                "switch %x: its auxiliary channel %d is ignored; only the main one is used",
                dpid,
                auxiliary,
            )
        self.is_auxiliary = bool(auxiliary)
