"""How many of the paper's connections a live lab admits between random switches.

sudo .venv/bin/python benchmarks/admitted.py [--max-delay 50ms 200ms]
"""

import argparse
import random
from contextlib import suppress
from dataclasses import replace

from mininet_scenarios.lab.config import LabConfig
from mininet_scenarios.lab.launch import start_lab
from ryu_qosrestore.cli.output import print_table
from ryu_qosrestore.client.rest import Client, Refused
from ryu_qosrestore.formats.topology import load_topology

TRAFFIC = {"rate": "400kbit/s", "peak": "1Mbit/s", "burst": "1512B", "max_packet": "84B"}
OFFERED = 200
SCHEMES = ("1:1", "1+1")


def admitted(api: Client, switches: list[str], terms: dict[str, str], seed: int) -> int:
    chance, booked = random.Random(seed), []
    for port in range(1, OFFERED + 1):
        source, target = chance.sample(switches, 2)
        request = {"source": source, "target": target, **TRAFFIC, **terms}
        request["match"] = {"protocol": "udp", "dst_port": port}
        with suppress(Refused):
            booked.append(api.call("POST", "/connections", request)["id"])
    for name in booked:
        api.call("DELETE", f"/connections/{name}")
    return len(booked)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-delay", nargs="+", default=["50ms", "200ms"])
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    usual = LabConfig(network=load_topology("isp18"))
    configs = {
        "none": replace(usual, settings={"queues": "false"}),
        "the keeper's": usual,
        "Open vSwitch's": replace(usual, queue_keeper=False),
    }
    rows = []
    for queues, config in configs.items():
        with start_lab(config, 0) as lab:
            api, switches = Client(lab.url), sorted(lab.hosts)
            for bound in arguments.max_delay:
                terms = [{"max_delay": bound, "protection": scheme} for scheme in SCHEMES]
                counts = [admitted(api, switches, each, arguments.seed) for each in terms]
                rows.append([queues, bound, *map(str, counts)])
    print_table(["Queues", "Bound", *(f"{scheme}, of {OFFERED}" for scheme in SCHEMES)], rows)


if __name__ == "__main__":
    main()
