"""Today's code beside the last release. They take turns, since the machine's speed drifts.

    python -m benchmarks.release [routing] [admission] [batch] [outage]

`outage` runs drills, and so needs root.
"""

import argparse
import gc
import json
import signal
import subprocess
import sys
import tempfile
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median

from benchmarks import scale
from benchmarks.scale_load import (
    Cpu,
    admit,
    admit_in_batches,
    gabriel_network,
    requests,
    with_queues,
)
from tests.release.versions import ROOT, TODAY, ServedVersion, Version
from tests.support.postgres import new_database, private_server
from tests.support.served import wait_until

ROUTING = ("-m", "benchmarks.routing", "isp18", "germany50", "--costs", "balanced", "--beside")
ADMISSIONS_A_TURN, ADMISSIONS_IN_BATCHES = 250, 1000


def in_turns(versions, turns):
    """Each goes first as often as the other."""
    for turn in range(turns):
        yield from sorted(versions.items(), reverse=bool(turn % 2))


def routing(versions, turns):
    """The geometric mean of the cases' median times for `exact`, in milliseconds."""
    times = defaultdict(list)
    for name, version in in_turns(versions, turns):
        rows = map(str.split, version.python(*ROUTING).splitlines())
        times[name].append(geometric_mean(float(row[5]) for row in rows if row[4] == "exact"))
    return {name: {"ms": round(median(each), 3)} for name, each in times.items()}


@contextmanager
def awake(served):
    """The other controller is stopped meanwhile, so that its probes take no time from this one."""
    served.process.send_signal(signal.SIGCONT)
    served.wait_until_settled(300)
    yield
    served.wait_until_settled(300)
    served.process.send_signal(signal.SIGSTOP)


def admission(versions, turns):
    """Without queues: admissions a second, and then the work after a link failure."""
    gc.disable()
    network, controllers, bodies = gabriel_network(200), {}, {}
    rates, failures = defaultdict(list), defaultdict(list)
    with ExitStack() as stack:
        for name, version in versions.items():
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            controllers[name] = stack.enter_context(ServedVersion(version, network, folder))
            controllers[name].process.send_signal(signal.SIGSTOP)
            bodies[name] = requests(network, 60_000)
        for name, served in in_turns(controllers, 4 * turns):
            with awake(served):
                rates[name].append(admit(served, bodies[name], ADMISSIONS_A_TURN))
        for name, served in in_turns(controllers, 2 * turns):
            with awake(served):
                (link,) = scale.links_carrying(served, scale.HITS, 1)
                failures[name].append(scale.failover(served, link))
    return {
        name: {"admissions_per_s": round(median(rates[name])), **scale.medians(failures[name])}
        for name in versions
    }


def takes_requests(served, body):
    return served.request("POST", "/connections?dry_run=true", body)[0] == 200


def batch(versions, turns):
    """Admissions a second through POST /batch with queues, against the release's without them.

    Beside each rate is the CPU of an admission, in milliseconds.
    """
    gc.disable()
    network, controllers, figures = gabriel_network(200), {}, defaultdict(list)
    with ExitStack() as stack:
        server = stack.enter_context(private_server())
        stores = {"release": {}, "SQLite": {}, "PostgreSQL": {"database": new_database(server)}}
        for name, store in stores.items():
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            served = ServedVersion(versions.get(name, TODAY), network, folder, **store)
            stack.enter_context(served if name == "release" else with_queues(served, folder))
            controllers[name] = served, requests(network, 60_000)
            admit(*controllers[name], 20)  # which starts the worker
            served.process.send_signal(signal.SIGSTOP)
        for name, (served, bodies) in in_turns(controllers, turns):
            with awake(served):
                wait_until(partial(takes_requests, served, next(bodies)), "its lease")
                cpu, send = Cpu(served), admit if name == "release" else admit_in_batches
                rate = send(served, bodies, ADMISSIONS_IN_BATCHES)
                figures[name].append({"per_s": rate, **cpu.ms_each(ADMISSIONS_IN_BATCHES)})
    medians = {name: scale.medians(each) for name, each in figures.items()}
    base = medians["release"]["per_s"]
    return {name: {"times": round(m["per_s"] / base, 2), **m} for name, m in medians.items()}


def outage(versions, turns):
    """The drill `every-link` with 100 connections installed, ten cuts a turn."""
    outages = defaultdict(lambda: defaultdict(list))
    for name, version in in_turns(versions, turns):
        command = [sys.executable, "-P", "-m", "ryu_qosrestore", "drill", "every-link"]
        printed = subprocess.run(
            [*command, "--rounds=10", "--json"],
            env=version.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        ).stdout
        for scheme, figures in json.loads(printed)["drills"][0]["outages"].items():
            outages[name][scheme] += figures["each_ms"]
    return {
        name: {
            scheme: {"median_ms": median(ms), "worst_ms": max(ms)} for scheme, ms in each.items()
        }
        for name, each in outages.items()
    }


def main():
    parts = {part.__name__: part for part in (routing, admission, batch, outage)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--turns", type=int, default=4)
    options = parser.parse_args()
    unpacked = subprocess.check_output([ROOT / "scripts/last-release"], text=True).strip()
    versions = {"release": Version(ROOT / unpacked), "today": TODAY}
    for part in options.parts:
        for name, figures in sorted(parts[part](versions, options.turns).items()):
            print(f"{part}, {name}: {json.dumps(figures)}", flush=True)


if __name__ == "__main__":
    main()
