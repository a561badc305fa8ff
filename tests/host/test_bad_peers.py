"""Peers that send garbage, or send too slowly, to a real controller."""

import random
import resource
import socket
import ssl
from contextlib import ExitStack, closing, suppress
from struct import pack

import pytest

from tests.support import openflow as of
from tests.support.certificates import certificate
from tests.support.fuzz.messages import random_message
from tests.support.model_network import sketch
from tests.support.runtimes import RUNTIMES, ServedWithApps
from tests.support.served import Served

MESH = sketch("a-b b-z a-c c-z")
CALM = {"switch_timeout": "30s"}
HELLO = of.message(of.HELLO, 0)
FILES = 256  # which leaves 32 slots for each kind of peer
BOOKING = {
    "source": "a",
    "target": "z",
    "rate": "100kbit/s",
    "max_delay": "1s",
    "match": {"protocol": "udp", "dst_port": 1},
}


def connect(port):
    return socket.create_connection(("127.0.0.1", port), timeout=60)


def handshake(dpid):
    features = of.message(of.FEATURES_REPLY, 0, pack("!QIBB2xII", dpid, 0, 254, 0, 0x4F, 0))
    return HELLO + features + of.message(of.MULTIPART_REPLY, 0, pack("!HH4x", 13, 0))


def say_and_wait_for_the_end(port, data):
    with connect(port) as peer, suppress(ConnectionError):
        peer.sendall(data)
        peer.shutdown(socket.SHUT_WR)
        while peer.recv(1 << 16):
            pass


def assert_books(served):
    status, booked = served.request("POST", "/connections", BOOKING)
    assert (status, booked["state"]) == (201, "protected")


def limit_files(served):
    resource.prlimit(served.process.pid, resource.RLIMIT_NOFILE, (FILES, FILES))


@pytest.mark.parametrize("runtime", RUNTIMES)
def test_no_peer_on_the_openflow_port_stops_the_controller(tmp_path, runtime):
    rng = random.Random(1)
    streams = [
        of.message(of.HELLO, 0, bytes(4)),  # an element of length 0
        HELLO + of.message(23, 0, bytes(24)),  # a queue of length 0
        b"GET / HTTP/1.1\r\n\r\n",
        bytes(64),
        HELLO[:5],
        HELLO + rng.randbytes(4000),
    ]
    for start in (b"", HELLO, handshake(0x99)) * 30:
        streams.append(start + b"".join(random_message(rng) for _ in range(10)))
    with ServedWithApps(runtime, MESH, tmp_path, **CALM) as served, ExitStack() as held:
        resource.prlimit(served.process.pid, resource.RLIMIT_AS, (3 << 30, 3 << 30))
        for stream in streams:
            say_and_wait_for_the_end(served.openflow_port, stream)
        served.wait_until_settled()

        limit_files(served)
        for _ in range(FILES + 50):
            assert held.enter_context(connect(served.openflow_port)).recv(8)  # and says nothing
        assert_books(served)
        assert "node='a' connected=False" not in served.log.read_text()


@pytest.mark.parametrize(
    "start",
    [
        b"",
        b"GET /healthz HTTP/1.1\r\nX-Slow: ",
        b"POST /api/v1/connections HTTP/1.1\r\nHost: localhost\r\nContent-Length: 999\r\n"
        b"Content-Type: application/json\r\n\r\n{",
    ],
    ids=["silent", "header", "body"],
)
def test_clients_that_drip_bytes_lock_nobody_out(tmp_path, start):
    with Served(MESH, tmp_path, **CALM) as served, ExitStack() as held:
        limit_files(served)
        slow = []
        for number in range(2 * FILES):
            slow.append(held.enter_context(connect(served.http_port)))
            slow[-1].sendall(start)
            if number % 64 == 0:
                for client in slow if start else ():
                    with suppress(OSError):
                        client.send(b" ")
                with closing(served.client()) as prompt:
                    prompt.timeout = 8  # sooner than any slow client is timed out
                    assert served.request("GET", "/status", client=prompt)[0] == 200
        assert_books(served)
        assert "cannot accept" not in served.log.read_text()
        assert "Traceback" not in served.log.read_text()


def test_clients_that_stall_in_the_tls_handshake_lock_nobody_out(tmp_path):
    cert, key = certificate(tmp_path, "us")
    tls = {"http_tls": ssl.create_default_context(cafile=cert), "tls_cert": cert, "tls_key": key}
    with Served(MESH, tmp_path, **tls, **CALM) as served, ExitStack() as held:
        limit_files(served)
        for _ in range(FILES + 50):
            held.enter_context(connect(served.http_port)).sendall(b"\x16\x03")
        assert_books(served)
        assert "cannot accept" not in served.log.read_text()
