"""The sockets that the controller listens on, with or without TLS."""

import logging
import resource
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import eventlet
import eventlet.wsgi

from ryu_qosrestore.engine.settings import Settings
from ryu_qosrestore.model.errors import InputError

log = logging.getLogger("qosrestore")

MOST_HTTP_CLIENTS = 1024
HTTP_IDLE_S = 60
TLS_HANDSHAKE_S = 10.0


def listen(host: str, port: int, what: str) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        # eventlet's default, SO_REUSEPORT, would let two controllers share the port unnoticed.
        listener: socket.socket = eventlet.listen((host, port), family, 1024, reuse_port=False)
    except OSError as error:
        raise InputError(f"cannot listen for {what} on {host}:{port}: {error.strerror}") from None
    return listener


def tls_context(settings: Settings, client_ca: Path | None = None) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(str(settings.tls_cert), str(settings.tls_key), password="")
        if client_ca:
            context.load_verify_locations(client_ca)
            context.verify_mode = ssl.CERT_REQUIRED
    except OSError as error:
        files = ", ".join(str(f) for f in (settings.tls_cert, settings.tls_key, client_ca) if f)
        raise InputError(f"cannot set up TLS from {files}: {error.strerror}") from None
    return context


def http_listeners(settings: Settings) -> list[socket.socket]:
    listeners = [listen(settings.http_host, settings.http_port, "HTTP")]
    if settings.http_fd is not None:
        listeners.append(socket.socket(fileno=settings.http_fd))
    return listeners


def allow_many_sockets() -> None:
    """The usual soft limit, 1,024, is less than the clients and switches that may connect."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def serve(
    listener: socket.socket,
    tls: ssl.SSLContext | None,
    converse: Callable[[socket.socket, Any], None],
    most_clients: int,
) -> NoReturn:
    """Give each client a thread. Unlike eventlet's and Ryu's loops, this outlives any error."""

    def attend(connection: socket.socket, address: Any) -> None:
        try:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if tls:
                connection.settimeout(TLS_HANDSHAKE_S)
                connection = tls.wrap_socket(connection, server_side=True)
            converse(connection, address)
        except OSError as error:
            level = logging.WARNING if isinstance(error, ssl.SSLError) else logging.DEBUG
            log.log(level, "the connection from %s failed: %s", address[0], error)
        finally:
            connection.close()

    threads = eventlet.GreenPool(most_clients)
    while True:
        try:
            threads.spawn_n(attend, *listener.accept())
        except OSError as error:
            log.warning("cannot accept a connection: %s", error)
            eventlet.sleep(0.5)


def serve_http(listener: socket.socket, tls: ssl.SSLContext | None, application: Any) -> NoReturn:
    server = eventlet.wsgi.Server(
        listener,
        listener.getsockname(),
        application,
        environ={"wsgi.url_scheme": "https" if tls else "http"},
        log_output=False,
        debug=False,
        socket_timeout=HTTP_IDLE_S,
    )

    def converse(connection: socket.socket, address: Any) -> None:
        connection.settimeout(HTTP_IDLE_S)
        server.process_request([address, connection, eventlet.wsgi.STATE_IDLE])

    serve(listener, tls, converse, MOST_HTTP_CLIENTS)
