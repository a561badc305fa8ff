"""Picks Ryu or os-ken, and holds all that we change in either.

Ryu's source package no longer builds with current setuptools, so it cannot be a dependency.
os-ken is its maintained fork, with the same API. `ryu-manager` has loaded Ryu by now, if at all.
"""

import logging
import socket
import ssl
import sys
from collections.abc import Callable
from contextlib import closing
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from ryu_qosrestore.engine.settings import Settings
from ryu_qosrestore.host.sockets import SwitchSocket
from ryu_qosrestore.host.tls import tls_context

log = logging.getLogger("qosrestore")

NAME = "ryu" if "ryu.base.app_manager" in sys.modules else "os-ken"
PACKAGE = NAME.replace("-", "_")
_app_manager = import_module(f"{PACKAGE}.base.app_manager")
_controller = import_module(f"{PACKAGE}.controller.controller")
handler: Any = import_module(f"{PACKAGE}.controller.handler")
ofp_event: Any = import_module(f"{PACKAGE}.controller.ofp_event")
App: Any = _app_manager.RyuApp if NAME == "ryu" else _app_manager.OSKenApp
EventBase: Any = import_module(f"{PACKAGE}.controller.event").EventBase
CONF: Any = _controller.CONF
manager: Any = _app_manager.AppManager.get_instance()

NO_APP = f"it defines no subclass of {App.__module__}.{App.__name__}"


class Endpoint(NamedTuple):
    host: str
    port: int
    tls: ssl.SSLContext | None


def config_files() -> list[Path]:
    """Those that `ryu-manager` was given with `--config-file`, where an empty one is no fault."""
    files = map(Path, getattr(CONF, "config_file", None) or ())
    return [file for file in files if file.read_bytes().strip()]


def names_without_app() -> list[str]:
    """The files and modules that `ryu-manager` was told to run, and passed over in silence."""
    loaded = {*manager.applications_cls, *(c.__module__ for c in manager.contexts_cls.values())}
    return [name for name in getattr(CONF, "app", ()) if name not in loaded]


def run_once(app: type) -> None:
    """Ryu would make an app twice if it is both named, and in a later app's `_CONTEXTS`."""
    for name in [name for name, named in manager.applications_cls.items() if named is app]:
        del manager.applications_cls[name]


def openflow_endpoint(settings: Settings) -> Endpoint:
    """Where switches connect: by our settings, else by Ryu's options, else by our defaults."""
    given, tls = settings.model_fields_set, None
    if settings.openflow_tls:
        tls = tls_context(settings.tls_cert, settings.tls_key, settings.openflow_ca)
    elif "openflow_tls" not in given and CONF.ctl_cert and CONF.ctl_privkey:
        tls = tls_context(CONF.ctl_cert, CONF.ctl_privkey, CONF.ca_certs)
    CONF.set_default("ofp_listen_host", settings.openflow_host)
    host = settings.openflow_host if "openflow_host" in given else CONF.ofp_listen_host
    port = CONF.ofp_ssl_listen_port if tls else CONF.ofp_tcp_listen_port
    return Endpoint(
        host, port if port and "openflow_port" not in given else settings.openflow_port, tls
    )


def direct_listener(endpoint: Endpoint) -> None:
    """Have the framework's own listener serve there, without TLS, and wrap each socket."""
    CONF.set_override("ofp_listen_host", endpoint.host)
    CONF.set_override("ofp_tcp_listen_port", endpoint.port)
    if CONF.ctl_cert:
        CONF.set_override("ctl_cert", None)
    # The connections that Ryu makes for `--ofp-switch-address-list` also pass through this.
    _controller.datapath_connection_factory = serve_switch  # type: ignore[attr-defined]


def disable_listener() -> None:
    """For when we listen in its place: Ryu's TLS fails from the second switch on."""
    _controller.OpenFlowController.server_loop = lambda *_: None


def serve_switch(connection: socket.socket, address: Any) -> None:
    with closing(SwitchSocket(connection, address)) as shared:
        try:
            with closing(_controller.Datapath(shared, address)) as datapath:
                datapath.xid = 0  # it would start anywhere, and the upper half is ours
                datapath.serve()
        except Exception as error:  # Ryu's parser and handlers raise on much that is malformed
            log.warning("closing the OpenFlow channel from %s: %.200r", address[0], error)
            log.debug("the cause", exc_info=True)


def let_ofctl_show_nicira_actions() -> None:
    """Ryu's formatter raises on most Nicira actions, among them our `resubmit` and `learn`.

    `ofctl_rest` could then list no flow of a switch that holds ours.
    """
    formatter: Any = import_module(f"{PACKAGE}.lib.ofctl_nicira_ext")
    original = formatter.action_to_str

    def action_to_str(action: Any, format_nested: Callable[[Any], str]) -> str:
        try:
            return str(original(action, format_nested))
        except AttributeError:
            return str(action)

    formatter.action_to_str = action_to_str
