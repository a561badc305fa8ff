"""The sockets that the controller listens on, with or without TLS."""

import errno
import logging
import socket
import ssl
from collections.abc import Callable
from typing import Any, NoReturn

import eventlet

from ryu_qosrestore.host.slots import Slot, Slots
from ryu_qosrestore.model.errors import InputError

log = logging.getLogger("qosrestore")

MOST_THREADS = 8192  # for each listener
TLS_HANDSHAKE_S = 10.0


def listen(host: str, port: int, what: str) -> socket.socket:
    """`what` is "HTTP" or "OpenFlow", after which the settings are named."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        # eventlet's default, SO_REUSEPORT, would let two controllers share the port unnoticed.
        listener: socket.socket = eventlet.listen((host, port), family, 1024, reuse_port=False)
    except OSError as error:
        part = "port" if error.errno in (errno.EADDRINUSE, errno.EACCES) else "host"
        raise InputError(
            f"cannot listen for {what} on {host}:{port}: {error.strerror}; "
            f"choose another {what.lower()}_{part}"
        ) from None
    return listener


def serve(
    listener: socket.socket,
    tls: ssl.SSLContext | None,
    converse: Callable[[socket.socket, Any], None],
) -> NoReturn:
    """Give each client a thread. Unlike eventlet's and Ryu's loops, this outlives any error."""
    handshakes = Slots()

    def attend(connection: socket.socket, address: Any) -> None:
        try:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if tls:
                connection = _shake_hands(connection, tls, handshakes)
            converse(connection, address)
        except (OSError, EOFError) as error:
            level = logging.WARNING if isinstance(error, ssl.SSLError) else logging.DEBUG
            log.log(level, "the connection from %s failed: %s", address[0], error)
        finally:
            connection.close()

    threads = eventlet.GreenPool(MOST_THREADS)
    while True:
        try:
            threads.spawn_n(attend, *listener.accept())
            eventlet.sleep(0)  # it takes its slot before the next is accepted
        except OSError as error:
            log.warning("cannot accept a connection: %s", error)
            eventlet.sleep(0.5)


def _shake_hands(connection: socket.socket, tls: ssl.SSLContext, slots: Slots) -> ssl.SSLSocket:
    slots.take(slot := Slot(connection))
    try:
        with eventlet.Timeout(TLS_HANDSHAKE_S, TimeoutError("the TLS handshake took too long")):
            return tls.wrap_socket(connection, server_side=True)
    finally:
        slots.release(slot)
