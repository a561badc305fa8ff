"""SIGHUP reads the topology file again. Only the log can say what came of it."""

import logging
import signal
from types import FrameType

import eventlet
from eventlet.queue import LightQueue

from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.engine.service import Service
from ryu_qosrestore.model.errors import InputError

log = logging.getLogger("qosrestore")

RETRY_S = 1.0


def reload_on_hangup(service: Service) -> None:
    asked = LightQueue()
    earlier = signal.getsignal(signal.SIGHUP)

    def on_hangup(number: int, frame: FrameType | None) -> None:
        eventlet.spawn_n(asked.put, None)  # a handler may interrupt any green thread
        if callable(earlier):  # another app's
            earlier(number, frame)

    def serve() -> None:
        while True:
            for _ in range(max(1, asked.qsize())):  # one reading answers all that have come
                asked.get()
            while not _reload(service):
                eventlet.sleep(RETRY_S)

    try:
        signal.signal(signal.SIGHUP, on_hangup)
    except ValueError:
        log.warning("SIGHUP will not reload the topology, as this is not the main thread")
    else:
        eventlet.spawn_n(serve)


def _reload(service: Service) -> bool:
    """False if the controller was too busy, since nobody is there to ask again."""
    if (election := service.engine.election) and service.engine.authority.stage == "standby":
        log.info("SIGHUP: a standby reads its topology file again if the active's is another")
        election.standby.is_file_due = True
        return True
    try:
        outcome = service.reload()
    except (InputError, Refusal) as error:
        if isinstance(error, Refusal) and error.kind == "busy":
            return False
        log.error("SIGHUP: the topology was not reloaded: %s", error)
    except Exception:
        log.exception("SIGHUP: reloading the topology failed")
    else:
        counts = (len(outcome[key]) for key in ("changed", "renamed", "moved", "broken"))
        log.log(
            logging.WARNING if outcome["broken"] else logging.INFO,
            "SIGHUP: reloaded the topology: changed=%d renamed=%d moved=%d broken=%d",
            *counts,
        )
        for warning in outcome["warnings"]:
            log.warning("SIGHUP: %s", warning)
    return True
