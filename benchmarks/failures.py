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


def against_monte_carlo(events=1_000_000):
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
        said = {row["id"]: 1 - row["availability"] for row in rows}
        no_room = sum(row["no_room_s_per_year"] for row in rows) / YEAR_S / sum(said.values())
        print(f"{name}: {len(rows)} connections, {no_room:.0%} of the downtime for lack of room")
        for keeps in (True, False):
            measured = simulate(bookings, [part[1:] for part in parts], seconds, 1, keeps)
            ratios = [said[key] / down for key, (down, _) in measured.items()]
            close = sum(
                abs(said[key] - down) <= 3 * error for key, (down, error) in measured.items()
            )
            total = sum(said.values()) / sum(down for down, _ in measured.values())
            print(
                f"  {'backups keep their room' if keeps else 'room is shared out afresh'}: "
                f"computed over measured {total:.3f}, from {min(ratios):.3f} to {max(ratios):.3f}; "
                f"{close} within 3 standard errors",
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
