"""The controller at scale: 200 model switches over real sockets, and 10,000 connections.

    python -m benchmarks.scale

The switches and the clients run in this process, on the same machine as the controller.
"""

import argparse
import asyncio
import gc
import json
import random
import statistics
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import topohub

from ryu_qosrestore.cli.client import Client
from ryu_qosrestore.model.network import Link, Network, Node
from tests.support.served import Served, wait_until

CLIENTS = 64
POST = (
    b"POST /api/v1/connections HTTP/1.1\r\nHost: localhost\r\n"
    b"Content-Type: application/json\r\nContent-Length: %d\r\n\r\n"
)
HITS = 40  # failovers are compared on links that carry about this many connections


def gabriel_network(switches):
    graph = topohub.get(f"gabriel/{switches}/0")
    nodes = [Node(f"n{node['id']}", int(node["id"]) + 1) for node in graph["nodes"]]
    ends = [(f"n{edge['source']}", f"n{edge['target']}") for edge in graph["edges"]]
    return Network(nodes, [Link(f"{a}--{b}", a, b, 2_500_000_000, 0.001) for a, b in ends])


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


def admit(served, bodies, count):
    """Admissions a second, until `count` more are in. Rejections take time and do not count."""
    turns = iter(range(count))

    async def client():
        reader, writer = await asyncio.open_connection("127.0.0.1", served.http_port)
        for _ in turns:
            while await post(reader, writer, next(bodies)) != 201:
                pass
        writer.close()

    async def clients():
        await asyncio.gather(*(client() for _ in range(CLIENTS)))

    started = time.perf_counter()
    served.switches.run(clients())
    return count / (time.perf_counter() - started)


def users_of(served, link):
    return served.request("GET", f"/what-if?link={link}")[1]["connections"]


def failover_ms(served, link):
    """From the cut until the ingress and egress of every connection that moves have confirmed."""
    moving = {c["id"] for c in users_of(served, link) if c["outcome"] == "switches-to-backup"}
    events = Client(served.url, None).events()
    threading.Timer(0.3, lambda: (cut_at.append(time.time()), served.cut(link))).start()
    cut_at = []
    for event in events:
        if event["type"] == "failover-confirmed" and cut_at and event["time"] > cut_at[0]:
            moving.discard(event["id"])
            if not moving:
                return 1000 * (event["time"] - cut_at[0])
    raise AssertionError("the events ended")


def failovers(served, links):
    """The median time of a failover, and of the connections hit, over these links."""
    times, hits = [], []
    for link in links:
        hits.append(len(users_of(served, link)))
        times.append(failover_ms(served, link))
        served.mend(link)
        served.wait_until_settled(300)
    return {"connections_hit": statistics.median(hits), "ms": round(statistics.median(times), 1)}


def links_carrying(served, connections, count):
    loads = {link: users_of(served, link) for link in served.net.cables}
    useful = [link for link, users in loads.items() if any(u["role"] == "service" for u in users)]
    return sorted(useful, key=lambda link: abs(len(loads[link]) - connections))[:count]


def failover_during_lp(served, bodies, link):
    body = {**next(bodies), "protection": "shared", "router": "lp"}
    with ThreadPoolExecutor(1) as pool:
        solve = pool.submit(served.request, "POST", "/connections?dry_run=true", body)
        result = {"connections_hit": len(users_of(served, link))}
        time.sleep(1.5)
        result["ms"] = round(failover_ms(served, link), 1)
        assert not solve.done(), "the solve ended before the failover"
    served.mend(link)
    served.wait_until_settled(300)
    return result


def peak_memory_mb(pid):
    """The controller's and its worker's."""
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    statuses = (Path(f"/proc/{each}/status").read_text() for each in (pid, *children))
    return [int(status.split("VmHWM:")[1].split()[0]) // 1024 for status in statuses]


def restart(served, connections):
    def changes():
        return sum(switch.changes for switch in served.net.switches.values())

    before = changes()
    served.kill()
    started = time.perf_counter()
    served.start()
    status = served.wait_until_settled(300)
    assert status["connections"]["total"] == connections, status
    return {"seconds": round(time.perf_counter() - started, 1), "rules_changed": changes() - before}


def measure(served, connections):
    bodies = requests(served.net.declared, 60_000)
    tenth = connections // 10
    started = time.perf_counter()
    admit(served, bodies, tenth // 2)
    yield f"admissions_per_s_up_to_{tenth}", round(admit(served, bodies, tenth // 2))
    spent = time.perf_counter() - started
    yield f"failover_at_{tenth}", failovers(served, links_carrying(served, HITS, 5))
    started = time.perf_counter()
    admit(served, bodies, connections - tenth - tenth // 2)
    yield f"admissions_per_s_up_to_{connections}", round(admit(served, bodies, tenth // 2))
    yield "admissions_per_s_overall", round(connections / (spent + time.perf_counter() - started))
    wait_until(lambda: served.request("GET", "/status")[1]["settled"], "the last rules")
    yield "rules", sum(len(switch.tables.flows) for switch in served.net.switches.values())
    yield "peak_mb_controller_and_worker", peak_memory_mb(served.process.pid)
    links = links_carrying(served, HITS, 6)
    yield f"failover_at_{connections}", failovers(served, links[1:])
    yield "failover_of_a_busier_link", failovers(served, links_carrying(served, 10 * HITS, 1))
    yield "failover_during_an_lp_solve", failover_during_lp(served, bodies, links[0])
    yield "restart", restart(served, connections)
    yield "peak_mb_after_restart", peak_memory_mb(served.process.pid)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--switches", type=int, default=200)
    parser.add_argument("--connections", type=int, default=10_000)
    options = parser.parse_args()
    # The switches must answer as promptly as this one process allows.
    gc.disable()
    network = gabriel_network(options.switches)
    with (
        tempfile.TemporaryDirectory() as folder,
        Served(network, Path(folder), revert_after="never") as served,
    ):
        for name, figure in measure(served, options.connections):
            print(f"{name}: {json.dumps(figure)}", flush=True)


if __name__ == "__main__":
    main()
