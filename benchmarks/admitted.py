"""How many of the paper's connections a live lab admits between random switches.

sudo .venv/bin/python benchmarks/admitted.py [--max-delay 50ms 200ms] [--no-queue-keeper]
"""

import argparse
import random
from contextlib import suppress

from mininet_scenarios.lab.launch import start_lab
from mininet_scenarios.lab.plan import Plan
from ryu_qosrestore.cli.client import Client, Refused
from ryu_qosrestore.cli.output import print_table
from ryu_qosrestore.formats.topology import load_topology

TRAFFIC = {"rate": "400kbit/s", "peak": "1Mbit/s", "burst": "1512B", "max_packet": "84B"}
OFFERED = 200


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
    parser.add_argument("--no-queue-keeper", action="store_true")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    plan = Plan(network=load_topology("isp18"), queue_keeper=not arguments.no_queue_keeper)
    rows = []
    with start_lab(plan, 0) as lab:
        api, switches = Client(lab.url), sorted(lab.hosts)
        for bound in arguments.max_delay:
            counts = [
                admitted(api, switches, {"max_delay": bound, "protection": scheme}, arguments.seed)
                for scheme in ("1:1", "1+1")
            ]
            rows.append([bound, *map(str, counts)])
    print_table([f"Of {OFFERED}, with a bound of", "1:1", "1+1"], rows)


if __name__ == "__main__":
    main()
