"""What `qosrestore plan` reserves, its gap, its time and its memory.

python -m benchmarks.planning sndlib [SEED...]    polska and germany50, for 60 s each
python -m benchmarks.planning large [TIME...]     500 nodes and 10,000 demands
python -m benchmarks.planning bound               the bound against an LP solver, up to 20 nodes
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import topohub

from benchmarks.routing_networks import network_named
from ryu_qosrestore.formats.requests_file import load_requests
from ryu_qosrestore.formats.topology import load_topology, topology_document
from tests.support.plan_oracle import linear_relaxation

SNDLIB = Path(topohub.__file__).with_name("data") / "sndlib"
AMPLE = "1000Tbit/s"
# With the most hops of the paths that the solver is given. Fewer paths can only raise its value.
SMALL = {"pdh": 3, "di-yuan": 3, "polska": 11, "nobel-us": 7, "atlanta": 7, "nobel-germany": 8}


def planned(*arguments):
    command = [Path(sys.executable).with_name("qosrestore"), "plan", *arguments, "--json"]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        output = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    seconds = time.perf_counter() - start
    return json.loads(output) | {"wall_s": seconds, "megabytes": usage.ru_maxrss / 1024}


def show(name, plan):
    amounts = {"reserved": plan["reserved_bps"], "bound": plan["lower_bound_bps"]}
    amounts |= {key: plan["savings"][f"{key}_bps"] for key in ("arrival_order", "dedicated")}
    print(
        f"{name}: {plan['admitted']} admitted, {plan['rejected']} not;",
        *(f"{key} {bps / 1e6:,.0f}" for key, bps in amounts.items() if bps),
        f"Mbit/s; gap {plan['gap']:.1%}; {plan['wall_s']:.1f} s, {plan['megabytes']:.0f} MB",
        flush=True,
    )


def sndlib(*seeds):
    for name in ("polska", "germany50"):
        for seed in seeds or "0":
            options = "--capacity", AMPLE, "--costs", "unit", "--time-limit", "60s", "--seed", seed
            show(f"{name}, seed {seed}", planned(SNDLIB / f"{name}.json", *options))


def large(*limits):
    network, dice = network_named("gabriel500", 10**12), Random(1)
    ends = (dice.sample(network.nodes, 2) for _ in range(10_000))
    rows = (f"{a.name},{b.name},{dice.randint(1, 100)}Mbit/s\n" for a, b in ends)
    with TemporaryDirectory() as folder:
        topology, demands = Path(folder, "net.json"), Path(folder, "demands.csv")
        topology.write_text(json.dumps(topology_document(network)))
        demands.write_text("source,target,rate\n" + "".join(rows))
        for limit in limits or ("60s", "default"):
            options = () if limit == "default" else ("--time-limit", limit)
            show(limit, planned(topology, demands, *options))


def bound():
    for name, most_hops in SMALL.items():
        file = SNDLIB / f"{name}.json"
        plan = planned(file, "--capacity", AMPLE, "--time-limit", "10s")
        network = load_topology(file, capacity_bps=10**15)
        admitted = {result["id"] for result in plan["results"] if result["admitted"]}
        requests = [each for each in load_requests(file, network=network) if each.id in admitted]
        relaxed = linear_relaxation(network, requests, most_hops)
        share = plan["lower_bound_bps"] / relaxed
        print(
            f"{name}, {len(network.nodes)} nodes: {share:.2%} of {relaxed / 1e6:,.0f} Mbit/s",
            flush=True,
        )


if __name__ == "__main__":
    {"sndlib": sndlib, "large": large, "bound": bound}[sys.argv[1]](*sys.argv[2:])
