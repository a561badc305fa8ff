"""The sockets that the controller listens on, with or without TLS."""

import logging
import socket
import ssl
from pathlib import Path
from typing import Any

import eventlet
import eventlet.wsgi

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.runtime.settings import Settings

log = logging.getLogger("qosrestore")

MOST_HTTP_CLIENTS = 1024
HTTP_IDLE_S = 60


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
    for listener in listeners:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if settings.http_tls:
        context = tls_context(settings)
        # The handshake runs in each client's own thread, so a silent one holds nobody up.
        options = {"server_side": True, "do_handshake_on_connect": False}
        return [context.wrap_socket(listener, **options) for listener in listeners]  # type: ignore[arg-type]
    return listeners


def serve_http(listener: socket.socket, application: Any) -> None:
    eventlet.wsgi.server(
        listener,
        application,
        log=logging.getLogger("qosrestore.http"),
        log_output=False,
        debug=False,
        max_size=MOST_HTTP_CLIENTS,
        socket_timeout=HTTP_IDLE_S,
    )
