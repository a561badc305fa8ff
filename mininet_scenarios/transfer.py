"""A TCP transfer between two of a lab's hosts, which sends all that it can."""

import socket
import struct
import threading
import time
from contextlib import ExitStack, suppress
from typing import Self

from mininet_scenarios.errors import LabError
from mininet_scenarios.lab.client import Lab
from mininet_scenarios.probe import IPV6_EXTRA, Flow

SMALLEST_TCP_FRAME = 200
_HEADER_BYTES = 14 + 20 + 20
_CHUNK = bytes(1 << 16)
_CONNECT_S, _LOOK_S = 10.0, 0.1
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)  # or the kernel would go on sending what it holds

Progress = list[tuple[float, int]]  # when, and the bytes received by then


class Transfer:
    """Runs from entering to leaving. Of the flow it takes the ends, the port and the frame size."""

    def __init__(self, lab: Lab, flow: Flow) -> None:
        self._lab, self._flow = lab, flow
        self._over = threading.Event()
        self.progress: Progress = []

    def __enter__(self) -> Self:
        flow, target = self._flow, self._lab.hosts[self._flow.target]
        kind = socket.AF_INET6 if flow.ipv6 else socket.AF_INET, socket.SOCK_STREAM
        address = target.ipv6 if flow.ipv6 else target.ipv4, flow.port
        with ExitStack() as held:
            listener = held.enter_context(self._lab.open_socket(flow.target, *kind))
            sender = held.enter_context(self._lab.open_socket(flow.source, *kind))
            segment = flow.frame_bytes - _HEADER_BYTES - IPV6_EXTRA * flow.ipv6
            sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, segment)
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind(address)
            listener.listen()
            try:
                for end in (sender, listener):
                    end.settimeout(_CONNECT_S)
                sender.connect(address)
                receiver = held.enter_context(listener.accept()[0])
            except OSError as error:
                raise LabError(f"TCP from {flow.source} to {flow.target}: {error}") from None
            self.progress.append((time.time(), 0))
            for work, end in ((self._send, sender), (self._receive, receiver)):
                end.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
                end.settimeout(_LOOK_S)
                thread = threading.Thread(target=work, args=(end,), daemon=True)
                thread.start()
                held.callback(thread.join)
            self._held = held.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._held.close()

    def _send(self, sender: socket.socket) -> None:
        with suppress(ConnectionError):
            while not self._over.is_set():
                with suppress(TimeoutError):
                    sender.send(_CHUNK)

    def _receive(self, receiver: socket.socket) -> None:
        total = 0
        with suppress(ConnectionError):
            while not self._over.is_set():
                with suppress(TimeoutError):
                    total += len(receiver.recv(1 << 20))
                    self.progress.append((time.time(), total))
