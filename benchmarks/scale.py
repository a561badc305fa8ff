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
from itertools import islice, takewhile
from pathlib import Path

import topohub

from ryu_qosrestore.client.rest import Client
from ryu_qosrestore.model.network import Link, Network, Node
from tests.support.served import Served, wait_until

CLIENTS = 64
POST = (
    b"POST /api/v1/connections HTTP/1.1\r\nHost: localhost\r\n"
    b"Content-Type: application/json\r\nContent-Length: %d\r\n\r\n"
)
HITS = 120  # failovers are compared on links that carry about this many connections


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


def users_of(served, link, limit=1000):
    return served.request("GET", f"/connections?link={link}&limit={limit}")[1]


def links_carrying(served, connections, count):
    """The links with a service path on them whose number of connections is the nearest."""
    loads = {link: users_of(served, link, 1)["total"] for link in served.net.cables}
    nearest = sorted(loads, key=lambda link: abs(loads[link] - connections))
    return list(islice((link for link in nearest if served_by(served, link)), count))


def served_by(served, link):
    users = users_of(served, link)["connections"]
    return {c["id"] for c in users if link in c["service"]["links"] and c["state"] == "protected"}


def failover(served, link):
    """Times from the cut: until every move is confirmed, and until all repair has ended."""
    hit, moving = users_of(served, link, 1)["total"], served_by(served, link)
    result = {"on_the_link": hit, "moved": len(moving)}
    events, cut_at = Client(served.url, None).events(), []
    threading.Timer(0.3, lambda: (cut_at.append(time.time()), served.cut(link))).start()
    assert moving
    while moving:
        event = next(events)
        if event["type"] == "failover-confirmed" and cut_at and event["time"] > cut_at[0]:
            moving.discard(event["id"])
    result["ms"] = 1000 * (event["time"] - cut_at[0])
    result["ms_per_connection"] = result["ms"] / hit
    served.wait_until_settled(300)
    served.mend(link)
    # Not until it is settled, since that also waits for an `lp` solve that is under way.
    until_mended = takewhile(lambda event: not (event["type"] == "link" and event["up"]), events)
    repairs = [event["time"] for event in until_mended if event["type"] in ("rerouted", "state")]
    result["repaired_s"] = max(repairs) - cut_at[0]
    events.close()
    served.wait_until_settled(300)
    return result


def medians(results):
    return {key: round(statistics.median(r[key] for r in results), 2) for key in results[0]}


def failover_during_lp(served, bodies, link):
    body = {**next(bodies), "protection": "shared", "router": "lp"}
    with ThreadPoolExecutor(1) as pool:
        pool.submit(served.request, "POST", "/connections?dry_run=true", body)
        time.sleep(1.5)
        assert not served.request("GET", "/status")[1]["settled"], "the solve has ended already"
        return failover(served, link)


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


def measure(served, connections, admissions_only):
    bodies = requests(served.net.declared, 60_000)
    tenth = connections // 10
    started = time.perf_counter()
    admit(served, bodies, tenth // 2)
    yield f"admissions_per_s_up_to_{tenth}", round(admit(served, bodies, tenth // 2))
    spent = time.perf_counter() - started
    links = links_carrying(served, HITS, 5)
    yield f"failover_at_{tenth}", medians([failover(served, link) for link in links])
    started = time.perf_counter()
    admit(served, bodies, connections - tenth - tenth // 2)
    yield f"admissions_per_s_up_to_{connections}", round(admit(served, bodies, tenth // 2))
    yield "admissions_per_s_overall", round(connections / (spent + time.perf_counter() - started))
    if admissions_only:
        return
    wait_until(lambda: served.request("GET", "/status")[1]["settled"], "the last rules")
    yield "rules", sum(len(switch.tables.flows) for switch in served.net.switches.values())
    yield "peak_mb_controller_and_worker", peak_memory_mb(served.process.pid)
    links = links_carrying(served, HITS, 10)
    yield f"failover_at_{connections}", medians([failover(served, link) for link in links[::2]])
    during = [failover_during_lp(served, bodies, link) for link in links[1::2]]
    yield "failover_during_an_lp_solve", medians(during)
    links = links_carrying(served, 5 * HITS, 1)
    yield "failover_of_a_busier_link", medians([failover(served, link) for link in links])
    yield "restart", restart(served, connections)
    yield "peak_mb_after_restart", peak_memory_mb(served.process.pid)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--switches", type=int, default=200)
    parser.add_argument("--connections", type=int, default=10_000)
    parser.add_argument("--admissions-only", action="store_true")
    options = parser.parse_args()
    # The switches must answer as promptly as this one process allows.
    gc.disable()
    network = gabriel_network(options.switches)
    with (
        tempfile.TemporaryDirectory() as folder,
        Served(network, Path(folder), revert_after="never") as served,
    ):
        for name, figure in measure(served, options.connections, options.admissions_only):
            print(f"{name}: {json.dumps(figure)}", flush=True)


if __name__ == "__main__":
    main()
