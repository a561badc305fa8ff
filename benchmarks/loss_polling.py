"""What the search for loss costs with 10,000 connections that all send, and how soon it finds some.

    python -m benchmarks.loss_polling [--connections N] [--switches N]

No packets flow. The model switches' counters rise as if each connection sent 80 a second, and each
switch updates its own twice a second, at a time of its own, as separate Open vSwitches do.
"""

import argparse
import asyncio
import gc
import json
import random
import statistics
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from benchmarks.scale_load import (
    Cpu,
    admit_in_batches,
    gabriel_network,
    requests,
    settle,
    with_queues,
)
from ryu_qosrestore.dataplane.rules import layout
from tests.support.model_tables import Packet
from tests.support.served import Served

PACKETS_A_SECOND, PACKET_BYTES = 80, 1000
WARM_UP_S, MEASURED_S = 20, 30
LOSS, TRIALS, PATIENCE_S = 0.02, 5, 120


class Counters:
    def __init__(self, net, connections):
        self._net, self._began = net, time.monotonic()
        self._flows = defaultdict(list)  # by dpid: each flow, and the links before it
        self._losses = {}  # by link: when it began to lose packets, and when it ended
        self.users = defaultdict(int)  # by link
        for each in connections:
            frame = net.frame(each["source"], each["target"], each["match"]["dst_port"])
            for hop in (trace := net.send_from(each["source"], frame)).hops:
                self.users[hop.link] += 1
                self._add_arrival(hop, trace.hops)
        for dpid, switch in net.switches.items():
            flows = switch.tables.flows.values()
            at_ingress = (x for x in flows if x.table in (layout.CLASSIFY, layout.STEER))
            self._flows[dpid] += ((flow, ()) for flow in at_ingress if flow.packets)

    def _add_arrival(self, hop, hops):
        def far_end(hop):
            ends = self._net.cables[hop.link].ends
            return ends[ends[0] == (hop.dpid, hop.port)]

        before = [hop]
        while earlier := [each for each in hops if far_end(each)[0] == before[-1].dpid]:
            before.append(earlier[0])
        dpid, port = far_end(hop)
        flow = self._net.switches[dpid].tables.best_flow(0, Packet(hop.frame, port))
        self._flows[dpid].append((flow, [each.link for each in before]))

    def lose(self, link, share):
        self._net.cables[link].loss, now = share, time.monotonic()
        self._losses[link] = (now, float("inf")) if share else (self._losses[link][0], now)

    async def keep_up(self, dpid):
        await asyncio.sleep(random.uniform(0, 0.5))
        due, period_s = time.monotonic(), random.uniform(0.5, 0.502)
        while True:
            now = time.monotonic()
            lossy_s = {link: min(now, end) - start for link, (start, end) in self._losses.items()}
            for flow, links in self._flows[dpid]:
                lost_s = LOSS * sum(lossy_s.get(link, 0) for link in links) if lossy_s else 0
                flow.packets = int(PACKETS_A_SECOND * (now - self._began - lost_s))
                flow.octets = PACKET_BYTES * flow.packets
            due += period_s
            await asyncio.sleep(due - time.monotonic())


def cpu_share(served):
    time.sleep(WARM_UP_S)
    cpu = Cpu(served)
    time.sleep(MEASURED_S)
    return round(cpu.ms_each(MEASURED_S)["controller"] / 10, 1)


def time_to_locate(served, counters, link):
    counters.lose(link, LOSS)
    began = time.monotonic()
    while f"loss kind='link' name='{link}'" not in served.log.read_text():
        if time.monotonic() > began + PATIENCE_S:
            break
        time.sleep(0.5)
    counters.lose(link, 0)
    return round(time.monotonic() - began, 1)


def run(folder, options):
    network = gabriel_network(options.switches)
    with with_queues(Served(network, folder, max_loss="off"), folder) as served:
        admit_in_batches(served, requests(network, 60_000), options.connections)
        settle(served)
        booked = served.request("GET", "/export")[1]["connections"]
        counters = served.switches.call(Counters, served.net, booked)

        async def start():
            return [asyncio.create_task(counters.keep_up(dpid)) for dpid in served.net.switches]

        tasks = served.switches.run(start())
        for max_loss in ("off", "0.2%"):
            served.kill()
            served.settings["max_loss"] = max_loss
            served.start()
            served.wait_until_settled(300)
            yield f"percent_of_a_core_with_max_loss_{max_loss}", cpu_share(served)
        yield "accused_while_healthy", served.log.read_text().count("stage='suspected'")
        links = random.Random(1).sample(sorted(counters.users), TRIALS)
        times = [time_to_locate(served, counters, link) for link in links]
        yield "located_s", {"each": times, "median": statistics.median(times)}
        yield "accused_in_all", served.log.read_text().count("stage='suspected'")
        for task in tasks:
            served.switches.call(task.cancel)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--switches", type=int, default=200)
    parser.add_argument("--connections", type=int, default=10_000)
    gc.disable()
    with tempfile.TemporaryDirectory() as folder:
        for name, figure in run(Path(folder), parser.parse_args()):
            print(f"{name}: {json.dumps(figure)}", flush=True)


if __name__ == "__main__":
    main()
