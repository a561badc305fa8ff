"""What the tests on real switches assert again and again."""

import os
import socket
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from mininet_scenarios.probe import Flow, Probe
from tests.support.lab import PATIENCE_S, eventually

QOSRESTORE = (sys.executable, "-Pm", "ryu_qosrestore")
# A bucket so deep that the policer forgives a switch that a busy machine has stalled.
ROOMY = {"burst": "100000B", "max_delay": "5s"}


def qosrestore(*arguments, **options):
    options = {"capture_output": True, "text": True, "timeout": 4 * PATIENCE_S, **options}
    return subprocess.run([*QOSRESTORE, *map(str, arguments)], **options)


def processes_in(namespace):
    found = []
    for entry in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            is_zombie = "State:\tZ" in (entry / "status").read_text()
            if os.readlink(entry / "ns/pid") == namespace and not is_zombie:
                found.append((entry / "comm").read_text().strip())
    return found


def assert_travels_as_reported(lab, connection_id, port, *, reverse=False, **headers):
    """One copy is delivered, by the service path. In 1+1, one more crosses the backup."""

    def check():
        connection = lab.show(connection_id)
        paths = connection["reverse"] if reverse else connection
        assert paths["service"], connection
        links = Counter(paths["service"]["links"])
        if connection["protection"] == "dedicated" and paths["backup"]:
            links.update(paths["backup"]["links"])
        source, *_, target = paths["service"]["nodes"]
        journey = lab.follow(source, target, port, **headers)
        assert (journey.labelled, journey.plain, journey.hosts) == (links, {}, [target])
        return journey

    return eventually(check)


def assert_best_effort(lab, source, target, port, **headers):
    journey = lab.follow(source, target, port, **headers)
    assert journey.plain and (journey.labelled, journey.hosts) == ({}, [target])


def holdings(lab, switches=None):
    switches = list(switches or lab.hosts)
    with ThreadPoolExecutor(4) as pool:
        return dict(zip(switches, pool.map(lab.holdings, switches), strict=True))


def assert_nothing_left(lab, before):
    def check():
        assert holdings(lab, before) == before

    assert lab.api.get("/connections")["connections"] == []
    lab.settle()
    assert all(link["reserved_bps"] == [0, 0] for link in lab.links().values())
    eventually(check)


def pings(lab, source, target, *options):
    address = lab.hosts[target].ipv6 if "-6" in options else lab.hosts[target].ipv4
    # It ends at the first answer, or else at the deadline.
    command = ("ping", "-n", "-c1", "-i0.2", "-w20", *options, address)
    return lab.run(source, *command, check=False) is not None


def tcp_copy(lab, source, target, port, data):
    """What arrives of `data`."""
    address = (lab.hosts[target].ipv4, port)
    kind = (socket.AF_INET, socket.SOCK_STREAM)
    with lab.open_socket(target, *kind) as server, lab.open_socket(source, *kind) as client:
        server.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        server.bind(address)
        server.listen()
        client.settimeout(PATIENCE_S)
        client.connect(address)
        with (
            server.accept()[0] as peer,
            peer.makefile("rb") as stream,
            ThreadPoolExecutor() as pool,
        ):
            peer.settimeout(PATIENCE_S)
            arrived = pool.submit(stream.read, len(data))
            client.sendall(data)
            return arrived.result()


@contextmanager
def losing_nothing(lab, ports):
    """`ports` gives each connection's UDP port. All that a sends to z meanwhile arrives, once."""
    lab.pin_neighbours()
    flows = [Flow(source="a", target="z", port=port, interval_s=0.003) for port in ports.values()]
    with Probe(lab, flows) as probe:
        for connection_id, port in ports.items():
            assert_travels_as_reported(lab, connection_id, port)
        yield
        lab.settle()
        finished = time.time()
        for connection_id, port in ports.items():
            assert_travels_as_reported(lab, connection_id, port)  # behind all that count
    for connection_id, trace in zip(ports, probe.traces, strict=True):
        counted = [number for number, sent_at in enumerate(trace.sent_at) if sent_at < finished]
        arrivals = Counter(trace.numbers)
        assert counted
        assert {n: arrivals[n] for n in counted if arrivals[n] != 1} == {}, connection_id
