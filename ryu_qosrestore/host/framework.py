"""Picks Ryu or os-ken, and fits either to our needs.

Ryu's source package no longer builds with current setuptools, so it cannot be a dependency.
os-ken is its maintained fork, with the same API. `ryu-manager` has loaded Ryu by now, if at all.
"""

import logging
import signal
import socket
import ssl
import sys
from contextlib import closing
from importlib import import_module
from pathlib import Path
from typing import Any

import eventlet

from ryu_qosrestore.host import listeners
from ryu_qosrestore.host.sockets import SwitchSocket

NAME = "ryu" if "ryu.base.app_manager" in sys.modules else "os-ken"
_PACKAGE = NAME.replace("-", "_")
_app_manager = import_module(f"{_PACKAGE}.base.app_manager")
_controller = import_module(f"{_PACKAGE}.controller.controller")
handler: Any = import_module(f"{_PACKAGE}.controller.handler")
ofp_event: Any = import_module(f"{_PACKAGE}.controller.ofp_event")
App: Any = _app_manager.RyuApp if NAME == "ryu" else _app_manager.OSKenApp

MOST_SWITCHES = 8192
_BARE = "%(message)s"


def config_files() -> list[Path]:
    """Those that `ryu-manager` was given with `--config-file`."""
    return [Path(name) for name in getattr(_controller.CONF, "config_file", None) or ()]


def set_up_logging(level: str) -> None:
    """`ryu-manager` prints bare messages. A format that its user has chosen stays."""
    logging.basicConfig(format=_BARE)
    for output in logging.root.handlers:
        if output.formatter is None or output.formatter._fmt == _BARE:
            output.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logging.getLogger("qosrestore").setLevel(level.upper())


def accept_switches_on(listener: socket.socket, tls: ssl.SSLContext | None) -> None:
    """Have the framework serve our socket.

    Its own listens on every address and on a second, legacy port, and Ryu's TLS fails from the
    second switch on.
    """

    def converse(connection: socket.socket, address: Any) -> None:
        with closing(_controller.Datapath(SwitchSocket(connection), address)) as datapath:
            datapath.xid = 0  # it would start anywhere, and the upper half is ours
            datapath.serve()

    def server_loop(*_: object) -> None:
        listeners.serve(listener, tls, converse, MOST_SWITCHES)

    _controller.CONF.set_override("ofp_tcp_listen_port", listener.getsockname()[1])
    _controller.OpenFlowController.server_loop = server_loop


def run(app: type, **options: object) -> None:
    """What `ryu-manager` does. os-ken has no such command."""
    _controller.CONF([], default_config_files=[], default_config_dirs=[])
    manager = _app_manager.AppManager.get_instance()
    handshakes = manager.instantiate(manager.load_app(f"{_PACKAGE}.controller.ofp_handler"))
    ours = manager.instantiate(app, **options)
    handshakes.start()
    running = ours.start()
    for number in (signal.SIGINT, signal.SIGTERM):
        # An exception from the handler itself would land in any thread, and some swallow it.
        signal.signal(number, lambda *_: eventlet.spawn_n(running.kill, SystemExit(0)))
    try:
        running.wait()
    finally:
        ours.close()
