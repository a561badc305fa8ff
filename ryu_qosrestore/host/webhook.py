"""The controller's end of the webhook: a green thread that feeds the sender's process."""

import fcntl
import json
import logging
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from importlib.metadata import version
from urllib.parse import quote

import eventlet

from ryu_qosrestore.engine.loop import Loop
from ryu_qosrestore.engine.settings import Settings
from ryu_qosrestore.engine.views import Document
from ryu_qosrestore.engine.webhook_events import OwnEvents
from ryu_qosrestore.engine.webhook_queue import Failure, Message, WebhookQueue
from ryu_qosrestore.engine.webhook_url import signing_key

log = logging.getLogger("qosrestore")

# The thread looks for news itself, so that a failover never wakes it in the middle of its work.
POLL_S = 0.02
GATHER_S = 0.005  # so that the thread does not wake for each outcome of a burst
HUNG_AFTER_S = 10.0  # beyond the sender's own time-out, which cannot end the look-up of a name
STOP_S = 2.0
_SENDER = "ryu_qosrestore.host.webhook_sender"
_SIOCGSKNS = 0x894C  # gives the network namespace of a socket


class Webhook:
    def __init__(self, settings: Settings, loop: Loop) -> None:
        self._settings, self._loop = settings, loop
        self.queue = WebhookQueue(str(settings.webhook), settings.webhook_queue, time.time)
        self._own_events = OwnEvents()
        self._sender: _Sender | None = None
        self._thread = eventlet.spawn(self._run)

    def publish(self, event: Document) -> None:
        for each in self._own_events.given(event, self._loop.engine.authority):
            self.queue.publish(each)

    def stop(self) -> None:
        """A receiver that works gets a moment to take what is left."""
        deadline = time.monotonic() + STOP_S
        while self.queue.unsent and not self.queue.is_failing and time.monotonic() < deadline:
            eventlet.sleep(POLL_S)
        self._thread.kill()
        self._end_sender()
        if self.queue.unsent:
            log.warning("stopping with events unsent to the webhook: %d", self.queue.unsent)

    def _run(self) -> None:
        while True:
            if not (batch := self.queue.batch()):
                eventlet.sleep(POLL_S)
            elif failure := self._send(batch):
                eventlet.sleep(self.queue.failed(failure))

    def _send(self, batch: list[Message]) -> Failure | None:
        try:
            self._sender = sender = self._sender or _Sender(self._settings)
            sender.write(batch)
            for _ in batch:
                if failure := sender.next_outcome():
                    return failure
                self.queue.succeeded()
        except OSError as error:
            self._end_sender()
            if isinstance(error, TimeoutError):
                return Failure("no answer in time; the look-up of its name may hang")
            return Failure(f"the process that sends to it failed: {error.strerror}")
        return None

    def _end_sender(self) -> None:
        sender, self._sender = self._sender, None
        if sender:
            sender.end()


class _Sender:
    def __init__(self, settings: Settings) -> None:
        url = settings.webhook
        assert url
        with ExitStack() as theirs, ExitStack() as unless_started:
            self._socket, far_end = socket.socketpair()
            unless_started.enter_context(self._socket)
            passed = [theirs.enter_context(far_end).fileno()]
            command = [sys.executable, "-P", "-m", _SENDER, str(passed[0])]
            if settings.lab_socket and settings.http_fd is not None:
                # The lab's network reaches nothing. Its API's socket was made in the machine's.
                passed.append(namespace := fcntl.ioctl(settings.http_fd, _SIOCGSKNS))
                theirs.callback(os.close, namespace)
                command = ["nsenter", f"--net=/proc/self/fd/{namespace}", *command]
            self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, pass_fds=passed)
            unless_started.pop_all()
        self._socket.settimeout(settings.webhook_timeout + HUNG_AFTER_S)
        self._heard = b""
        headers = {
            "User-Agent": f"qosrestore/{version('ryu-qosrestore')}",
            "qosrestore-controller": quote(settings.url, safe=":/[]%"),
        }
        # Sent with the first batch. A command line would show the secrets to every user.
        self._unsent = _line(
            {
                "origin": url.origin,
                "path": url.path,
                "headers": headers
                | ({"Authorization": url.authorization} if url.authorization else {}),
                "key": signing_key(settings.webhook_secret or url.written).hex(),
                "ca": settings.webhook_ca and str(settings.webhook_ca),
                "timeout_s": settings.webhook_timeout,
            }
        )

    def write(self, batch: list[Message]) -> None:
        data, self._unsent = self._unsent + _line(batch), b""
        self._socket.sendall(data)

    def next_outcome(self) -> Failure | None:
        while b"\n" not in self._heard:
            eventlet.sleep(GATHER_S)
            if not (more := self._socket.recv(1 << 16)):
                raise OSError(0, "it ended")
            self._heard += more
        line, _, self._heard = self._heard.partition(b"\n")
        fields = json.loads(line)
        return Failure(**fields) if fields else None

    def end(self) -> None:
        self._process.kill()
        self._socket.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(STOP_S)


def _line(value: object) -> bytes:
    return json.dumps(value).encode() + b"\n"
