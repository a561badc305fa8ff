"""How fast a lab starts and is discovered, and how much memory its controller holds.

sudo .venv/bin/python benchmarks/lab.py [--topology isp18] [--runs 5]
"""

import argparse
import random
import subprocess
import time
from contextlib import suppress
from statistics import median

from mininet_scenarios.lab.client import Lab
from mininet_scenarios.lab.config import LabConfig
from mininet_scenarios.lab.launch import start_lab
from ryu_qosrestore.cli.output import print_table
from ryu_qosrestore.client.rest import Client, Refused
from ryu_qosrestore.formats.topology import load_topology
from ryu_qosrestore.model.network import Network

CONNECTIONS = 100
COLUMNS = ("Start, s", "Discovery, s", "Controller and worker, MB", "The same after `lp`, MB")


def discovery_s(api: Client, network: Network) -> float:
    """From the first switch's connecting until the last link is up."""
    first_switch, links = None, set()
    for event in api.events(history=5000):
        if event["type"] == "switch":
            first_switch = first_switch or event["time"]
        elif event["type"] == "link" and event["up"]:
            links.add(event["link"])
            if len(links) == len(network.links):
                break
    return event["time"] - first_switch


def resident_mb(lab: Lab) -> float:
    """The sum of both processes' resident sets, which counts the pages that they share twice."""
    table = lab.spawn_beside(["ps", "-eo", "rss=,args=", "-ww"], stdout=subprocess.PIPE, text=True)
    rows = table.communicate()[0].splitlines()
    sizes = [int(row.split()[0]) for row in rows if "lab.conf" in row or "runtime.worker" in row]
    assert len(sizes) == 2, rows
    return sum(sizes) * 1024 / 1e6


def measure(network: Network, runtime: str) -> tuple[float, ...]:
    began = time.monotonic()
    with start_lab(LabConfig(network=network, runtime=runtime), 0) as lab:
        start_s = time.monotonic() - began
        api, chance = Client(lab.url), random.Random(1)

        def book(port: int, router: str) -> None:
            source, target = chance.sample(list(lab.hosts), 2)
            request = {"source": source, "target": target, "router": router}
            request |= {"rate": "20kbit/s", "max_packet": "100B", "max_delay": "1s"}
            match = {"protocol": "udp", "dst_port": port}
            with suppress(Refused):
                api.call("POST", "/connections", request | {"match": match})

        for port in range(1, CONNECTIONS + 1):
            book(port, "exact")
        usual_mb = resident_mb(lab)
        book(CONNECTIONS + 1, "lp")
        return start_s, discovery_s(api, network), usual_mb, resident_mb(lab)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--topology", default="isp18")
    parser.add_argument("--runs", type=int, default=5)
    arguments = parser.parse_args()
    network = load_topology(arguments.topology)
    rows = []
    for runtime in ("os-ken", "ryu"):
        runs = [measure(network, runtime) for _ in range(arguments.runs)]
        columns = zip(*runs, strict=True)
        rows.append([runtime, *(f"{median(values):.1f} / {max(values):.1f}" for values in columns)])
    print_table(["Median / worst", *COLUMNS], rows)


if __name__ == "__main__":
    main()
