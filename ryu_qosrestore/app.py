"""The Ryu app: `ryu-manager ryu_qosrestore.app`, or `qosrestore serve`. Events in, messages out."""

import logging
import sys
from typing import Any, ClassVar

import eventlet

from ryu_qosrestore.api.server import create_app
from ryu_qosrestore.engine.settings import Settings, load_settings
from ryu_qosrestore.host import framework, listeners
from ryu_qosrestore.host.framework import handler, ofp_event
from ryu_qosrestore.host.loop import Loop
from ryu_qosrestore.host.service import Service
from ryu_qosrestore.host.worker import keep_collections_short
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.openflow import wire

log = logging.getLogger("qosrestore")


class QosRestore(framework.App):  # type: ignore[misc]
    OFP_VERSIONS: ClassVar = [wire.VERSION]

    def __init__(self, settings: Settings | None = None, **contexts: Any) -> None:
        super().__init__(**contexts)
        try:
            self._set_up(settings or load_settings(framework.config_files()))
        except InputError as error:
            if settings:
                raise
            print(f"qosrestore: {error}", file=sys.stderr)  # ryu-manager would show a traceback
            raise SystemExit(2) from None

    def _set_up(self, settings: Settings) -> None:
        framework.set_up_logging(settings.log_level)
        tls = (
            listeners.tls_context(settings, settings.openflow_ca) if settings.openflow_tls else None
        )
        self._http_tls = listeners.tls_context(settings) if settings.http_tls else None
        listeners.allow_many_sockets()
        self._loop = Loop(settings)
        self._http = listeners.http_listeners(settings)
        openflow = listeners.listen(settings.openflow_host, settings.openflow_port, "OpenFlow")
        framework.accept_switches_on(openflow, tls)
        self._api = create_app(Service(self._loop, framework.NAME), settings)
        keep_collections_short()
        log.info(
            "running on %s: OpenFlow at %s:%d, HTTP at %s:%d",
            *(framework.NAME, settings.openflow_host, settings.openflow_port),
            *(settings.http_host, settings.http_port),
        )
        if settings.database is None:
            log.warning("no database is set, so connections end with this process")

    def start(self) -> Any:
        super().start()
        for listener in self._http:
            eventlet.spawn_n(listeners.serve_http, listener, self._http_tls, self._api)
        return eventlet.spawn(self._loop.run)

    def close(self) -> None:
        self._loop.stop()

    @handler.set_ev_cls(  # type: ignore[untyped-decorator]
        ofp_event.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER]
    )
    def on_state_change(self, event: Any) -> None:
        if event.state == handler.MAIN_DISPATCHER:
            self._loop.switch_connected(event.datapath)
        else:
            self._loop.switch_left(event.datapath)

    @handler.set_ev_cls(  # type: ignore[untyped-decorator]
        [ofp_event.EventOFPPortStatus, ofp_event.EventOFPPacketIn], handler.MAIN_DISPATCHER
    )
    def on_message(self, event: Any) -> None:
        self._loop.switch_said(event.msg.datapath, [bytes(event.msg.buf)])
