"""A real `qosrestore serve` on free loopback ports, with model switches connected over TCP."""

import asyncio
import http.client
import json
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress

from tests.support import openflow as of
from tests.support.model_network import ModelNetwork

RECONNECT_S = 0.05


def free_ports(count):
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [listener.getsockname()[1] for listener in sockets]
    for listener in sockets:
        listener.close()
    return ports


def wait_until(condition, what, timeout_s=60.0):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.05)
    return result


class Switches:
    """Keeps a model network's switches connected to some ports, from a thread of its own."""

    def __init__(self, net, *ports, tls=None):
        self._faults = []
        self._loop = asyncio.new_event_loop()
        self._loop.set_exception_handler(lambda _, about: self._faults.append(about))
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._tasks = self.call(
            lambda: [
                asyncio.create_task(_serve(switch, port, tls))
                for switch in net.switches.values()
                for port in ports
            ]
        )

    def call(self, function, *arguments, **options):
        """Whatever touches the network must run in its thread."""

        async def in_thread():
            return function(*arguments, **options)

        return self.run(in_thread())

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    def close(self):
        async def end():
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)

        self.run(end())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        assert not self._faults


async def _serve(switch, port, tls):
    connect = asyncio.get_running_loop().create_connection
    while True:
        with suppress(OSError):
            transport, line = await connect(lambda: _Line(switch, port), "127.0.0.1", port, ssl=tls)
            try:
                await line.ended.wait()
            finally:
                transport.abort()
        await asyncio.sleep(RECONNECT_S)


class _Line(asyncio.BufferedProtocol):
    """Lean, since the benchmark's switches share two cores with the controller."""

    def __init__(self, switch, port):
        self._switch, self._port = switch, port
        self._buffer = memoryview(bytearray(1 << 16))
        self._rest = b""
        self._answers = None
        self.ended = asyncio.Event()

    def connection_made(self, transport):
        self._transport = transport
        self._line = self._switch.connect(self._send)
        self._line.port = self._port  # tells the controllers apart
        self._send(of.message(of.HELLO, 0))

    def connection_lost(self, error):
        self._line.close()
        self.ended.set()

    def get_buffer(self, size):
        return self._buffer

    def buffer_updated(self, size):
        messages, self._rest = of.split_messages(self._rest + self._buffer[:size])
        self._answers = []
        for message in messages:
            self._line.receive(message)
        answers, self._answers = self._answers, None
        self._send(b"".join(answers))

    def _send(self, message):
        if self._answers is not None:
            self._answers.append(message)
        elif not self._transport.is_closing():
            self._transport.write(message)


class Served:
    """Use it in a `with`. It is entered once every link is up."""

    def __init__(
        self, network, folder, *, abilities=None, switch_tls=None, http_tls=None, **settings
    ):
        """`settings` are the controller's, as text. The two for TLS are clients' contexts."""
        self.net = ModelNetwork(network, abilities)
        self.openflow_port, self.http_port = free_ports(2)
        self.url = f"http{'s' if http_tls else ''}://127.0.0.1:{self.http_port}"
        self.log = folder / "controller.log"
        self.settings = {
            "topology": self.net.write_topology(folder / "topology.json"),
            "database": folder / "state.db",
            "openflow_port": self.openflow_port,
            "http_port": self.http_port,
            "openflow_tls": bool(switch_tls),
            "http_tls": bool(http_tls),
            **settings,
        }
        self.process = None
        self._switch_tls, self._http_tls = switch_tls, http_tls

    def __enter__(self):
        self.switches = Switches(self.net, self.openflow_port, tls=self._switch_tls)
        try:
            self.start()
            self.wait_until_settled()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.kill()
        self.switches.close()

    def command(self):
        options = [f"--set={key}={value}" for key, value in self.settings.items()]
        return [sys.executable, "-m", "ryu_qosrestore", "serve", *options]

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(self.command(), stdout=log, stderr=log)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def wait_until_settled(self, timeout_s=60.0):
        """Returns the status, once the controller sees the network as it is and has no work."""

        def settled_status():
            assert self.process.poll() is None, self.log.read_text()
            try:
                _, status = self.request("GET", "/status")
            except OSError:
                return None
            return status if self.is_settled(status) else None

        return wait_until(settled_status, "the controller to settle", timeout_s)

    def is_settled(self, status):
        up = sum(cable.passes for cable in self.net.cables.values())
        seen = (status["switches"]["connected"], status["links"]["up"])
        return status["settled"] and seen == (len(self.net.switches), up)

    def client(self):
        if self._http_tls:
            return http.client.HTTPSConnection(
                "127.0.0.1", self.http_port, timeout=60, context=self._http_tls
            )
        return http.client.HTTPConnection("127.0.0.1", self.http_port, timeout=60)

    def request(self, method, path, body=None, client=None):
        """The status and document for a path under /api/v1. A `client` is kept alive."""
        headers = {} if body is None else {"Content-Type": "application/json"}
        if token := self.settings.get("token"):
            headers["Authorization"] = f"Bearer {token}"
        connection = client or self.client()
        try:
            data = None if body is None else json.dumps(body).encode()
            connection.request(method, f"/api/v1{path}", data, headers)
            response = connection.getresponse()
            return response.status, json.loads(response.read() or "null")
        finally:
            if client is None:
                connection.close()

    def cut(self, link_id, silent=False):
        self.switches.call(self.net.cut, link_id, silent)

    def mend(self, link_id):
        self.switches.call(self.net.mend, link_id)

    def trace(self, source, target, port, **headers):
        frame = self.net.frame(source, target, port, **headers)
        return self.switches.call(self.net.send, source, frame)
