"""The Ryu app: `ryu-manager ryu_qosrestore.app`, or `qosrestore serve`.

The names in `__all__` are its API for other apps, which docs/other-apps.md describes.
"""

import logging
import socket
import sys
from collections.abc import Mapping
from functools import partial
from threading import get_native_id
from typing import Any, ClassVar, NoReturn

import eventlet

from ryu_qosrestore.api.batch_body import new_id
from ryu_qosrestore.api.lab import ask_lab
from ryu_qosrestore.api.server import create_app
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.engine.service import Service
from ryu_qosrestore.engine.settings import Settings, load_settings
from ryu_qosrestore.formats.request import parse_request, patch_request
from ryu_qosrestore.host import framework, listeners
from ryu_qosrestore.host.framework import handler, ofp_event
from ryu_qosrestore.host.hangup import reload_on_hangup
from ryu_qosrestore.host.http_server import serve_http
from ryu_qosrestore.host.loop import Loop
from ryu_qosrestore.host.observers import EventQosRestore, Observers
from ryu_qosrestore.host.slots import raise_file_limit
from ryu_qosrestore.host.termination import close_on_sigterm
from ryu_qosrestore.host.tls import check_certificate, tls_context
from ryu_qosrestore.host.webhook import Webhook
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.openflow import wire

__all__ = ["EventQosRestore", "InputError", "QosRestore", "Refusal", "RyuApp", "set_ev_cls"]

log = logging.getLogger("qosrestore")

# Those of whichever runtime this is, so that one file can run under both.
RyuApp: Any = framework.App
set_ev_cls: Any = handler.set_ev_cls


class QosRestore(RyuApp):  # type: ignore[misc]
    """Its methods take and return what the REST API does, and may be called from event handlers.

    Bad input raises `InputError`, and anything else that cannot be done raises `Refusal`.
    """

    OFP_VERSIONS: ClassVar = [wire.VERSION]
    _EVENTS: ClassVar = [EventQosRestore]

    def __init__(self, settings: Settings | None = None, **contexts: Any) -> None:
        """`qosrestore serve` gives the settings. Without them, the process is not ours."""
        super().__init__(**contexts)
        self._owns_process = settings is not None
        self._thread_id = get_native_id()
        self._is_started = self._is_closed = False
        try:
            self._set_up(settings or load_settings(framework.config_files()))
        except InputError as error:
            self._exit(error)

    def book(
        self,
        request: Mapping[str, Any] | Request,
        *,
        dry_run: bool = False,
        make_room: bool | None = None,
    ) -> dict[str, Any]:
        """Book a connection, and return it once the switches have confirmed its rules."""
        if not isinstance(request, Request):
            request = parse_request(request, default_id=new_id())
        return self._running().add(request, dry_run=dry_run, make_room=make_room)[0]

    def change(
        self,
        connection_id: str,
        changes: Mapping[str, Any],
        *,
        dry_run: bool = False,
        make_room: bool | None = None,
    ) -> dict[str, Any]:
        """Change the given fields, make-before-break. A refusal leaves the connection as it was."""
        service = self._running()
        before = service.request_of(connection_id)
        after = patch_request(before, changes)
        return service.modify(before, after, dry_run=dry_run, make_room=make_room)

    def release(self, connection_id: str) -> None:
        self._running().delete(connection_id)

    def connection(self, connection_id: str) -> dict[str, Any]:
        return self._running().connection(connection_id)

    def connections(self) -> list[dict[str, Any]]:
        return list(self._running().connections()["connections"])

    def status(self) -> dict[str, Any]:
        return self._running().status()

    def start(self) -> Any:
        super().start()
        self._is_started = True
        return eventlet.spawn(self._run)

    def close(self) -> None:
        if not self._is_closed:  # Ryu closes a context twice
            self._is_closed = True
            self._loop.stop()
            if self._webhook:
                self._webhook.stop()

    @set_ev_cls(  # type: ignore[untyped-decorator]
        ofp_event.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER]
    )
    def on_state_change(self, event: Any) -> None:
        datapath = event.datapath
        if event.state == handler.MAIN_DISPATCHER:
            # Ryu's own word of the end waits for any app whose queue is full.
            datapath.socket.on_end = partial(self._loop.switch_left, datapath)
            self._loop.switch_connected(datapath)
        else:
            self._loop.switch_left(datapath)

    def _set_up(self, settings: Settings) -> None:
        log.setLevel(settings.log_level.upper())
        if settings.lab_socket and (names := framework.names_without_app()):
            raise InputError(f"--app {names[0]}: {framework.NO_APP}")
        if type(self) in framework.manager.contexts_cls.values():
            framework.run_once(type(self))
        self._settings = settings
        self._openflow = framework.openflow_endpoint(settings)
        self._http_tls = (
            tls_context(settings.tls_cert, settings.tls_key) if settings.http_tls else None
        )
        self._accepts_switches = self._owns_process or self._openflow.tls is not None
        if settings.webhook_ca:
            check_certificate(settings.webhook_ca)
        raise_file_limit()
        self._loop = Loop(settings)
        # In the lab, the topology file is a copy of the user's.
        refresh = partial(ask_lab, settings.lab_socket, "refresh-topology")
        self._service = Service(
            self._loop, framework.NAME, refresh if settings.lab_socket else None
        )
        self._service.subscribe(Observers(self).publish)
        self._webhook = Webhook(settings, self._loop) if settings.webhook else None
        if self._webhook:
            self._service.webhook = self._webhook.queue
            self._service.subscribe(self._webhook.publish)
        self._api = create_app(self._service, settings)
        reload_on_hangup(self._service)
        if (self._loop.engine.election or self._webhook) and not self._owns_process:
            close_on_sigterm(self.close)
        framework.direct_listener(self._openflow)
        if self._accepts_switches:
            framework.disable_listener()
        framework.let_ofctl_show_nicira_actions()
        # A thread made now runs after the other apps have opened their ports, so that any clash is
        # ours to name, and before Ryu's OpenFlow listener, which would share a port in silence.
        self._listening = eventlet.spawn(self._listen)

    def _listen(self) -> tuple[socket.socket, socket.socket]:
        try:
            http = listeners.listen(self._settings.http_host, self._settings.http_port, "HTTP")
            openflow = listeners.listen(self._openflow.host, self._openflow.port, "OpenFlow")
        except InputError as error:
            self._exit(error)
        if not self._accepts_switches:
            openflow.close()
        return http, openflow

    def _run(self) -> None:
        settings = self._settings
        http, openflow = self._listening.wait()
        if self._accepts_switches:
            eventlet.spawn_n(listeners.serve, openflow, self._openflow.tls, framework.serve_switch)
        inherited = [] if settings.http_fd is None else [socket.socket(fileno=settings.http_fd)]
        for listener in (http, *inherited):
            eventlet.spawn_n(serve_http, listener, self._http_tls, self._api)
        log.info(
            "running on %s: OpenFlow at %s:%d, HTTP at %s:%d",
            *(framework.NAME, self._openflow.host, self._openflow.port),
            *(settings.http_host, settings.http_port),
        )
        if settings.database is None:
            log.warning("no database is set, so connections end with this process")
        for caution in settings.cautions():
            log.warning("%s", caution)
        try:
            self._loop.run()
        except InputError as error:
            self.close()
            self._exit(error)

    def _running(self) -> Service:
        """The service, unless a call to it could never be answered."""
        if get_native_id() != self._thread_id:
            raise RuntimeError("call QosRestore from an event handler or a thread of hub.spawn")
        if not self._is_started or self._is_closed:
            raise Refusal("unavailable", "not-running", "the controller is not running")
        return self._service

    def _exit(self, error: InputError) -> NoReturn:
        """One line, where `ryu-manager` would show a traceback."""
        print(f"{'error' if self._owns_process else 'qosrestore'}: {error}", file=sys.stderr)
        raise SystemExit(2) from None
