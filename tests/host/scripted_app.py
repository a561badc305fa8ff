"""A Ryu app that does what a test asks of it, from inside an event handler.

Each line on the Unix socket $SCRIPTED_APP names a method and its arguments, in JSON.
"""

import gc
import json
import logging
import os
import socket
from importlib import import_module

import eventlet
from eventlet.event import Event

from ryu_qosrestore.app import EventQosRestore, QosRestore, RyuApp, set_ev_cls
from ryu_qosrestore.host.framework import PACKAGE, EventBase, handler, ofp_event


class EventAsked(EventBase):
    def __init__(self, name, arguments, options):
        self.name, self.arguments, self.options = name, arguments, options
        self.answer = Event()


class Scripted(RyuApp):
    _CONTEXTS = {"qos": QosRestore}  # noqa: RUF012

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.qos = kwargs["qos"]
        self.heard, self.ports_heard = [], 0
        self.resumed = None
        self.too_early = self.outcome(self.qos.status)

    def start(self):
        super().start()
        listener = eventlet.listen(os.environ["SCRIPTED_APP"], socket.AF_UNIX)
        eventlet.spawn_n(eventlet.serve, listener, self.converse)

    def converse(self, connection, _):
        asked = EventAsked(*json.loads(connection.makefile().readline()))
        if asked.name == "resume":
            asked.answer.send({"result": self.resumed.send()})
        else:
            self.send_event(self.name, asked)
        connection.sendall(json.dumps(asked.answer.wait()).encode() + b"\n")

    @set_ev_cls(EventAsked)
    def on_asked(self, asked):
        if asked.name == "stall":
            self.resumed = Event()
            asked.answer.send({"result": None})
            self.resumed.wait()
        else:
            method = getattr(self.qos, asked.name, None) or getattr(self, asked.name)
            asked.answer.send(self.outcome(method, *asked.arguments, **asked.options))

    @set_ev_cls(EventQosRestore)
    def on_event(self, event):
        self.heard.append({"type": event.type, "time": event.time, **event.fields})
        event.fields.clear()  # which no other listener may notice

    @set_ev_cls(ofp_event.EventOFPPortStatus, handler.MAIN_DISPATCHER)
    def on_port_status(self, _):
        self.ports_heard += 1

    def outcome(self, method, *arguments, **options):
        try:
            return {"result": method(*arguments, **options)}
        except Exception as error:
            reason = getattr(error, "reason", None)
            return {"error": type(error).__name__, "reason": reason, "text": str(error)}

    def get(self, name):
        return getattr(self, name)

    def from_a_native_thread(self):
        outcomes, threading = [], eventlet.patcher.original("threading")
        thread = threading.Thread(target=lambda: outcomes.append(self.outcome(self.qos.status)))
        thread.start()
        thread.join()
        return outcomes[0]

    def process(self):
        controller = import_module(f"{PACKAGE}.controller.controller").OpenFlowController
        return {
            "gc": [gc.get_threshold(), gc.get_freeze_count()],
            "log": [output.format(logging.makeLogRecord({"msg": "x"})) for output in OUTPUTS],
            "thread_pool": import_module("eventlet.tpool")._nthreads,
            "listener": controller.server_loop.__module__,
        }


OUTPUTS = logging.root.handlers
