"""What the benchmarks at scale share: the network, the requests, the clients and the gauges."""

import asyncio
import json
import os
import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from itertools import islice
from pathlib import Path

import topohub

from ryu_qosrestore.model.network import Link, Network, Node, Scheduler
from tests.support.served import wait_until
from tests.support.served_ovsdb import ServedOvsdb

BATCH, BATCHES_AT_ONCE = 500, 2
CLIENTS = 64
POST = (
    b"POST /api/v1/connections HTTP/1.1\r\nHost: localhost\r\n"
    b"Content-Type: application/json\r\nContent-Length: %d\r\n\r\n"
)


def gabriel_network(switches, capacity_bps=2_500_000_000):
    graph = topohub.get(f"gabriel/{switches}/0")
    nodes = [Node(f"n{node['id']}", int(node["id"]) + 1) for node in graph["nodes"]]
    ends = [(f"n{edge['source']}", f"n{edge['target']}") for edge in graph["edges"]]
    return Network(nodes, [Link(f"{a}--{b}", a, b, capacity_bps, 0.001) for a, b in ends])


@contextmanager
def with_queues(served, folder):
    """Enters a `Served` or a `ServedPair`, whose switches each have an OVSDB and a queue keeper.

    Their scheduler is HTB, which costs the controller more than HFSC does.
    """
    ovsdb = ServedOvsdb(served.net, folder, Scheduler("htb", kept=True))
    for each in getattr(served, "controllers", [served]):
        each.settings["ovsdb"] = ovsdb.setting

    def has_every_port():
        made = sum(len(server.database.queues) for server in ovsdb.servers.values())
        return made >= 2 * len(served.net.cables)

    with served:
        served.switches.run(ovsdb.start())
        try:
            wait_until(has_every_port, "the ports' queues")
            served.wait_until_settled()
            yield served
        finally:
            served.switches.call(ovsdb.close)


def requests(network, count):
    """Between any two switches with more than one link; a quarter of them 1+1."""
    rng = random.Random(1)
    names = [n.name for n, arcs in zip(network.nodes, network.out_arcs, strict=True) if arcs[1:]]
    for number in range(count):
        source, target = rng.sample(names, 2)
        yield {
            "id": f"c{number}",
            "source": source,
            "target": target,
            "rate": "1Mbit/s",
            "max_delay": "200ms",
            "protection": "dedicated" if number % 4 == 0 else "shared",
            "match": {"dst_ip": "10.0.0.0/8", "protocol": "udp", "dst_port": 1 + number},
        }


async def post(reader, writer, body):
    """The answer's status. http.client would take a tenth of the two cores."""
    data = json.dumps(body).encode()
    writer.write(POST % len(data) + data)
    head = await reader.readuntil(b"\r\n\r\n")
    answer = await reader.readexactly(int(head.split(b"Content-Length:")[1].split()[0]))
    status = int(head.split()[1])
    assert status in (201, 409), answer
    return status


def admit(served, bodies, count, clients=CLIENTS):
    """Admissions a second, until `count` more are in. Rejections take time and do not count."""
    turns = iter(range(count))

    async def client():
        reader, writer = await asyncio.open_connection("127.0.0.1", served.http_port)
        for _ in turns:
            while await post(reader, writer, next(bodies)) != 201:
                pass
        writer.close()

    async def all_clients():
        await asyncio.gather(*(client() for _ in range(clients)))

    started = time.perf_counter()
    served.switches.run(all_clients())
    return count / (time.perf_counter() - started)


def admit_in_batches(served, bodies, count):
    """As `admit`, through POST /batch."""

    def send(entries):
        with closing(served.client()) as client:
            client.timeout = 600
            status, answer = served.request("POST", "/batch", {"connections": entries}, client)
        assert status == 200, answer
        added = [result for result in answer["results"] if result["outcome"] == "added"]
        assert all(result["enforced"] for result in added), "a connection lacks its queues"
        return len(added)

    started, left = time.perf_counter(), count
    with ThreadPoolExecutor(BATCHES_AT_ONCE) as pool:
        while left:
            entries = list(islice(bodies, left))
            added = sum(pool.map(send, (entries[i : i + BATCH] for i in range(0, left, BATCH))))
            assert added, "the network is full"
            left -= added
    return count / (time.perf_counter() - started)


def settle(served, pause_s=0.25):
    """It asks seldom, since the answers count toward the controller's CPU."""
    deadline = time.monotonic() + 600
    while not served.is_settled(status := served.request("GET", "/status")[1]):
        assert time.monotonic() < deadline, status
        time.sleep(pause_s)
    return status


def children(pid):
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return [int(child) for each in lists for child in each.read_text().split()]


def cpu_s(*pids):
    ticks = 0
    for pid in pids:
        with suppress(FileNotFoundError):
            ticks += sum(
                map(int, Path(f"/proc/{pid}/stat").read_text().split(")")[-1].split()[11:13])
            )
    return ticks / os.sysconf("SC_CLK_TCK")


class Cpu:
    """What each party has used since this was made. This process has the models and the clients."""

    def __init__(self, served):
        self._pid = served.process.pid
        self._before = self._used_s()

    def ms_each(self, count):
        used = self._used_s().items()
        return {name: round(1000 * (s - self._before[name]) / count, 2) for name, s in used}

    def _used_s(self):
        return {
            "controller": cpu_s(self._pid),
            "workers": cpu_s(*children(self._pid)),
            "models": time.process_time(),
            "machine": _busy_s(),
        }


def _busy_s():
    user, nice, system, _, _, *interrupts = map(int, Path("/proc/stat").read_text().split()[1:8])
    return (user + nice + system + sum(interrupts)) / os.sysconf("SC_CLK_TCK")


def peak_memory_mb(served):
    def peak(pid):
        return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) // 1024

    pid = served.process.pid
    return {"controller": peak(pid), "workers": [peak(child) for child in children(pid)]}


def rule_changes(net):
    """The flow-, group- and meter-mods that the switches have been sent."""
    return sum(switch.changes for switch in net.switches.values())


def rule_count(net):
    tables = (switch.tables for switch in net.switches.values())
    return sum(len(each.flows) + len(each.groups) + len(each.meters) for each in tables)
