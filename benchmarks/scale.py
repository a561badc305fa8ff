"""The controller at scale: 200 model switches, each with an OVSDB, over real sockets.

    python -m benchmarks.scale [growth] [limit]

`growth` books 10,000 connections, and measures admissions and link failures on the way. `limit`
books 50,000 with a pair of controllers on PostgreSQL, and kills the active. The switches and the
clients run in this process, on the same machine as the controllers.
"""

import argparse
import gc
import json
import statistics
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import islice, takewhile
from pathlib import Path

from benchmarks.scale_load import (
    Cpu,
    admit,
    admit_in_batches,
    gabriel_network,
    peak_memory_mb,
    requests,
    rule_changes,
    rule_count,
    settle,
    with_queues,
)
from ryu_qosrestore.client.rest import Client
from tests.support.postgres import new_database, private_server
from tests.support.served import Served, wait_until
from tests.support.served_pair import ServedPair

HITS = 120  # failovers are compared on links that carry about this many connections
IDLE_S = 5.0  # in which the controller reads each switch's counters once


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
    result["repaired_s"] = max(repairs, default=event["time"]) - cut_at[0]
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


def admission_cpu(served, bodies, count):
    """Milliseconds for each of `count` requests, one at a time, and for a second with none."""
    settle(served)
    cpu = Cpu(served)
    time.sleep(IDLE_S)
    idle_ms, cpu = cpu.ms_each(IDLE_S)["controller"], Cpu(served)
    rate = admit(served, bodies, count, clients=1)
    return {**cpu.ms_each(count), "per_s": round(rate), "controller_in_an_idle_second": idle_ms}


def repair_cpu(served, link):
    """All the CPU from a cut until the controller has settled, for each connection repaired."""

    def protected():
        return settle(served)["connections"]["protected"]

    before, hit, cpu = protected(), users_of(served, link, 1)["total"], Cpu(served)
    served.cut(link)
    time.sleep(0.5)
    repaired = hit - (before - protected())
    figures = {"repaired": repaired, **cpu.ms_each(repaired or 1)}
    assert users_of(served, link, 1)["total"] == 0
    served.mend(link)
    settle(served)
    return figures


def restart(served, connections):
    before = rule_changes(served.net)
    served.kill()
    started = time.perf_counter()
    served.start()
    status = served.wait_until_settled(300)
    assert status["connections"]["total"] == connections, status
    return {"seconds": since(started), "rules_changed": rule_changes(served.net) - before}


def since(started):
    return round(time.perf_counter() - started, 1)


def admissions_and_repairs(served, bodies, connections):
    step, tenth = connections // 20, connections // 10
    admit(served, bodies, step // 10, clients=1)  # which starts the worker
    yield "admission_cpu_ms_at_first", (first := admission_cpu(served, bodies, step))
    yield f"admissions_per_s_up_to_{tenth}", round(admit(served, bodies, tenth - step - step // 10))
    links = links_carrying(served, HITS, 5)
    yield f"failover_at_{tenth}", medians([failover(served, link) for link in links])
    admit_in_batches(served, bodies, 2 * tenth)
    repairs = [repair_cpu(served, link) for link in links_carrying(served, connections, 3)]
    yield f"repair_cpu_ms_at_{3 * tenth}", medians(repairs)
    rate = admit_in_batches(served, bodies, connections - 3 * tenth - 2 * step)
    yield "admissions_per_s_in_batches", round(rate)
    yield f"admissions_per_s_up_to_{connections - step}", round(admit(served, bodies, step))
    yield f"admission_cpu_ms_at_{connections}", (last := admission_cpu(served, bodies, step))
    yield "admission_cpu_last_to_first", round(last["controller"] / first["controller"], 2)


def failures_and_restart(served, bodies, connections):
    settle(served)
    yield "flows", sum(len(switch.tables.flows) for switch in served.net.switches.values())
    yield "peak_mb", peak_memory_mb(served)
    links = links_carrying(served, HITS, 10)
    yield f"failover_at_{connections}", medians([failover(served, link) for link in links[::2]])
    during = [failover_during_lp(served, bodies, link) for link in links[1::2]]
    yield "failover_during_an_lp_solve", medians(during)
    links = links_carrying(served, 5 * HITS, 1)
    yield "failover_of_a_busier_link", medians([failover(served, link) for link in links])
    yield "restart", restart(served, connections)
    yield "peak_mb_after_restart", peak_memory_mb(served)


def growth(folder, options):
    network, connections = gabriel_network(options.switches), options.connections or 10_000
    bodies = requests(network, 60_000)
    with with_queues(Served(network, folder, revert_after="never"), folder) as served:
        yield from admissions_and_repairs(served, bodies, connections)
        if not options.admissions_only:
            yield from failures_and_restart(served, bodies, connections)


def takeover(active, standby, body):
    """Seconds from kill -9 until the standby has admitted a request, and has read each switch."""

    def until_admitted():
        wait_until(
            lambda: standby.request("POST", "/connections", body)[0] in (200, 201),
            "an admission",
            300,
        )
        return since(started)

    def has_every_switch():
        time.sleep(0.1)
        status = standby.request("GET", "/status")[1]
        return status["role"] == "active" and status["ready"] and standby.is_settled(status)

    net = active.net
    changes, rules, started = rule_changes(net), rule_count(net), time.perf_counter()
    active.process.kill()
    with ThreadPoolExecutor(1) as pool:
        admitted = pool.submit(until_admitted)
        wait_until(has_every_switch, "the takeover", 300)
        figures = {"every_switch_read_s": since(started), "admitted_s": admitted.result()}
    settle(standby)
    added = rule_count(net) - rules  # for the new connection
    return {**figures, "rules_changed": rule_changes(net) - changes - added}


def has_caught_up(standby, connections):
    time.sleep(0.5)
    assert standby.process.poll() is None, standby.log.read_text()[-3000:]
    try:
        status = standby.request("GET", "/status")[1]
    except OSError:
        return False
    assert status["role"] == "standby", status
    return status["ready"] and status["connections"]["total"] == connections


def limit(folder, options):
    # The last connection is the one that the standby admits.
    connections = (options.connections or 50_000) - 1
    network = gabriel_network(options.switches, 10_000_000_000)
    bodies = requests(network, 60_000)
    with private_server() as server:
        pair = ServedPair(network, folder, new_database(server), revert_after="never")
        for switch in pair.net.switches.values():
            switch.on_write = None
        with with_queues(pair, folder):
            active, standby = pair.wait_until_settled()
            standby.kill()  # on two cores, following would double the time that booking takes
            yield (
                "admissions_per_s_in_batches",
                round(admit_in_batches(active, bodies, connections)),
            )
            settle(active)
            started = time.perf_counter()
            standby.start()
            wait_until(lambda: has_caught_up(standby, connections), "the standby", 600)
            yield "standby_ready_s", since(started)
            time.sleep(4 * IDLE_S)  # its worker takes in the reservations
            yield "rules", rule_count(pair.net)
            yield "peak_mb_active", peak_memory_mb(active)
            yield "peak_mb_standby", peak_memory_mb(standby)
            yield "takeover", takeover(active, standby, next(bodies))
            yield "peak_mb_after_takeover", peak_memory_mb(standby)


def main():
    parts = {part.__name__: part for part in (growth, limit)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--switches", type=int, default=200)
    parser.add_argument("--connections", type=int)
    parser.add_argument("--admissions-only", action="store_true", help="end `growth` early")
    options = parser.parse_args()
    # The switches must answer as promptly as this one process allows.
    gc.disable()
    for part in options.parts:
        with tempfile.TemporaryDirectory() as folder:
            for name, figure in parts[part](Path(folder), options):
                print(f"{part}, {name}: {json.dumps(figure)}", flush=True)


if __name__ == "__main__":
    main()
