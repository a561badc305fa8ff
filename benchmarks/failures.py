"""`what-if` against a real controller, `availability` against Monte Carlo, and their speed.

python -m benchmarks.failures what-if [CASES] | availability [EVENTS] | speed
"""

import logging
import random
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from importlib.resources import files
from itertools import combinations
from pathlib import Path

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.timeline import Timeline
from ryu_qosrestore.formats.requests_file import load_requests
from ryu_qosrestore.formats.topology import load_topology
from ryu_qosrestore.model.network import Network, arcs_of
from ryu_qosrestore.planning.deployment import on_paths
from ryu_qosrestore.planning.failures.availability import YEAR_S, availability_of
from ryu_qosrestore.planning.failures.booked import snapshot_of
from ryu_qosrestore.planning.failures.components import Rates, components_of
from ryu_qosrestore.planning.failures.ranking import Survey, worst_failures
from ryu_qosrestore.planning.failures.what_if import what_if
from tests.support.failure_process import simulate
from tests.support.what_if_cases import Case, compare, random_bookings

HOUR, DAY = 3600, 86_400
AMPLE_BPS = 10**11


def sndlib(name, tight=True):
    """Its demands with 1:1 protection. Tight links have just what their busier direction needs."""
    path = str(files("topohub") / "data" / "sndlib" / f"{name}.json")
    network = load_topology(path, capacity_bps=AMPLE_BPS, warn=lambda _: None)
    ample = Timeline(network, Admission(costs="unit"))
    requests = load_requests(path, network=network, warn=lambda _: None)
    plan = [on_paths(network, r, ample.admit(r.id, r).found[0].pair) for r in requests]
    if not tight:
        return ample.bookings
    free = ample.bookings.ledger.headroom
    links = [
        replace(link, capacity_bps=max(10**6, *(AMPLE_BPS - free[arc] for arc in arcs_of(n))))
        for n, link in enumerate(network.links)
    ]
    timeline = Timeline(Network(network.nodes, links), Admission())
    assert all(timeline.admit(request.id, request).found for request in plan)
    return timeline.bookings


def against_a_controller(cases=400):
    logging.disable(logging.WARNING)
    tally = Counter()
    for seed in range(cases):
        with tempfile.TemporaryDirectory() as folder:
            is_scarce = seed % 4 > 0
            case = Case(seed, Path(folder), is_scarce, "hfsc" if seed % 3 else "htb")
            failures = case.random_failures()
            answers = {"offline": case.offline(failures), "live": case.live(failures)}
            happened = case.cut(links := answers["live"]["links"])
            case.scene.kill()
        size = "1 or 2 links" if len(links) <= 2 else "more links"
        for how, answer in answers.items():
            for stage, name, verdict in compare(answer, *happened):
                tally["scarce" if is_scarce else "ample", size, how, stage, verdict] += 1
                if verdict == "safer":
                    print(f"seed {seed}, {how}: {name}, with warnings {answer['warnings']}")
    for key, count in sorted(tally.items()):
        print(*key, count, sep=", ")


def against_monte_carlo(events=2_000_000):
    mixed = random_bookings(random.Random(1), load_topology("isp18"), 40)
    unreliable, usual = Rates(100 * HOUR, 4 * HOUR), Rates(180 * DAY, 12 * HOUR)
    for name, bookings, rates in (
        ("isp18, 100h/4h", mixed, unreliable),
        ("polska, 100h/4h", sndlib("polska"), unreliable),
        ("polska, 180d/12h", sndlib("polska"), usual),
        ("germany50, 180d/12h", sndlib("germany50"), usual),
    ):
        parts = components_of(bookings.ledger.network, rates)
        rows = availability_of(bookings, parts)["connections"]
        seconds = events * (rates.mtbf_s + rates.mttr_s) / (2 * len(parts))
        measured = simulate(bookings, [part[1:] for part in parts], seconds, seed=1)
        said, seen = sum(1 - r["availability"] for r in rows), sum(d for d, _ in measured.values())
        errors = [(1 - r["availability"] - (m := measured[r["id"]])[0]) / m[1] for r in rows]
        print(
            f"{name}: {len(rows)} connections, of whose downtime "
            f"{sum(r['no_room_s_per_year'] for r in rows) / YEAR_S / said:.0%} is for lack of room; "
            f"computed over measured downtime {said / seen:.4f}; "
            f"{sum(abs(error) <= 3 for error in errors)} within 3 standard errors, "
            f"from {min(errors):+.1f} to {max(errors):+.1f}",
            flush=True,
        )


def speed():
    def timed(what, work, *arguments):
        began = time.process_time()
        work(*arguments)
        print(f"  {what}: {time.process_time() - began:.1f} s of CPU", flush=True)

    for tight in (False, True):
        print("germany50,", "tight" if tight else "ample")
        bookings = sndlib("germany50", tight)
        survey = Survey(snapshot_of(bookings))
        worst = worst_failures(bookings)["double"][0]["failures"]
        parts = components_of(bookings.ledger.network, Rates(180 * DAY, 12 * HOUR))
        timed("availability", availability_of, bookings, parts)
        timed("the worst pair, with repair", what_if, bookings, [(*f.values(),) for f in worst])
        timed("every pair", list, map(survey.row, combinations(survey.failures, 2)))


if __name__ == "__main__":
    parts = {"what-if": against_a_controller, "availability": against_monte_carlo, "speed": speed}
    parts[sys.argv[1]](*map(int, sys.argv[2:]))
