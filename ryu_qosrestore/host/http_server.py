"""Serves the API with eventlet's WSGI server, so that slow clients cannot lock others out."""

import io
import socket
import ssl
import time
from collections.abc import Callable
from typing import Any, NoReturn

import eventlet.wsgi

from ryu_qosrestore.host import listeners
from ryu_qosrestore.host.slots import Slot, Slots

IDLE_S = 60
REQUEST_S = 20.0  # from a request's first byte to its last


class _Stream(io.RawIOBase):
    """One direction of a client's socket. It can lose its slot only while it is waited for."""

    def __init__(self, connection: socket.socket, slot: Slot) -> None:
        self._connection = connection
        self._slot = slot
        self.due: float | None = None  # when the request that has begun must be whole

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._wait_for(self._connection.recv_into, buffer)
        self.due = self.due or time.monotonic() + REQUEST_S
        if time.monotonic() > self.due:
            raise TimeoutError("the request took too long")
        return count

    def write(self, data: Any) -> int:
        return self._wait_for(self._connection.send, data)

    def _wait_for(self, transfer: Callable[[Any], int], data: Any) -> int:
        self._slot.is_busy = False
        try:
            count = transfer(data)
        finally:
            self._slot.is_busy = True
        if self._slot.is_evicted:  # or the part of a request that has come would pass for all of it
            raise TimeoutError("its slot was needed")
        return count


class _Protocol(eventlet.wsgi.HttpProtocol):  # type: ignore[misc]
    def setup(self) -> None:
        self.connection = self.request
        self.connection.settimeout(IDLE_S)
        if quick_ack := getattr(socket, "TCP_QUICKACK", None):  # as eventlet's own `setup` does
            self.connection.setsockopt(socket.IPPROTO_TCP, quick_ack, True)
        self._slot = Slot(self.connection)
        self._incoming = _Stream(self.connection, self._slot)
        self.rfile = io.BufferedReader(self._incoming)
        self.wfile = io.BufferedWriter(_Stream(self.connection, self._slot), self.wbufsize)

    def handle_one_request(self) -> None:
        self.server.slots.take(self._slot)
        self._incoming.due = None
        super().handle_one_request()

    def finish(self) -> None:
        try:
            super().finish()
        finally:
            self.server.slots.release(self._slot)


def serve_http(listener: socket.socket, tls: ssl.SSLContext | None, application: Any) -> NoReturn:
    server = eventlet.wsgi.Server(
        listener,
        listener.getsockname(),
        application,
        environ={"wsgi.url_scheme": "https" if tls else "http"},
        protocol=_Protocol,
        log_output=False,
        debug=False,
        socket_timeout=IDLE_S,
    )
    server.slots = Slots()

    def converse(connection: socket.socket, address: Any) -> None:
        server.process_request([address, connection, eventlet.wsgi.STATE_IDLE])

    listeners.serve(listener, tls, converse)
