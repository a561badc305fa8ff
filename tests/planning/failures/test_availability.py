"""Availability against hand arithmetic, and against a Monte Carlo run."""

import random
from dataclasses import replace
from itertools import combinations

import pytest

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.timeline import Timeline
from ryu_qosrestore.formats.topology import load_topology
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.planning.as_controller import controller_network, on_links
from ryu_qosrestore.planning.failures.availability import availability_of
from ryu_qosrestore.planning.failures.booked import snapshot_of
from ryu_qosrestore.planning.failures.components import Component, Rates, components_of
from ryu_qosrestore.planning.failures.contention import Contention
from ryu_qosrestore.planning.failures.states import States
from ryu_qosrestore.planning.failures.what_if import what_if
from tests.support.failure_process import simulate
from tests.support.model_network import sketch
from tests.support.what_if_cases import SHARED_BACKUP, random_bookings, random_network, two_rivals

HOUR = 3600.0


def by_id(bookings, components, key="availability"):
    return {row["id"]: row[key] for row in availability_of(bookings, components)["connections"]}


def booked(network, requests):
    timeline = Timeline(network, Admission(costs="unit"))
    for request in requests:
        timeline.admit(request.id, request, explain=False)
    return timeline.bookings


def test_each_kind_of_protection_on_a_triangle():
    network = sketch("a-z a-b b-z z-stub")
    ask = {"source": "a", "rate_bps": 1_000_000, "max_delay_s": 1.0}
    kinds = {"none": "z", "dedicated": "z", "shared": "z", "partial": "stub"}
    requests = [Request(id=kind, target=to, protection=kind, **ask) for kind, to in kinds.items()]
    up = 0.9
    either = 1 - (1 - up) * (1 - up * up)
    assert by_id(booked(network, requests), components_of(network, Rates(9, 1))) == pytest.approx(
        {"none": up, "dedicated": either, "shared": either, "partial": either * up}, abs=1e-12
    )


def test_the_one_whose_link_failed_first_has_the_shared_backup():
    bookings = two_rivals()
    network = bookings.ledger.network
    figures = {"a--b": (90, 10), "c--d": (10, 2.5)}
    links = [
        replace(link, mtbf_s=figures[link.id][0], mttr_s=figures[link.id][1])
        if link.id in figures
        else link
        for link in network.links
    ]
    components = components_of(Network(network.nodes, links), Rates(1, 0))
    # Both are down for 2% of the time, and a--b, whose repairs take four times as long, is older.
    assert by_id(bookings, components) == pytest.approx({"one": 1 - 0.004, "two": 1 - 0.016})
    assert by_id(two_rivals(capacity_bps=20_000_000), components) == {"one": 1, "two": 1}


def test_shared_risks_and_switches_fail_only_with_figures_of_their_own():
    network = sketch("a-b:duct b-z a-z:duct")
    request = Request(id="x", source="a", target="z", rate_bps=1000, max_delay_s=9)
    bookings, never = booked(network, [replace(request, protection="partial")]), Rates(1, 0)
    answer = availability_of(bookings, components_of(network, never))
    assert answer["connections"][0]["availability"] == 1
    assert "shared risks" in answer["not_counted"][-1]
    both = components_of(network, never, risks=Rates(9, 1), nodes=Rates(4, 1))
    assert by_id(bookings, both) == pytest.approx({"x": 0.9 * 0.8 * 0.8})


def test_listed_and_sampled_states_have_the_right_probabilities():
    parts = [Component("link", (n,), 10.0 + n, 1.0 + 2 * n) for n in range(5)]
    states = States(parts, most_listed=25)
    chances = {
        state: chance
        for size in range(6)
        for down in combinations(range(5), size)
        for state, chance in states.in_each_order(down)
    }
    more = {state: chance for state, chance in chances.items() if len(state) > 2}
    assert (states.depth, sum(chances.values())) == (2, pytest.approx(1))
    assert states.unlisted == pytest.approx(sum(more.values()))
    without = sum(chance for state, chance in more.items() if 4 not in state)
    assert states.unlisted_with_all_up([4]) == pytest.approx(without)
    sample = list(states.sample_of_unlisted(20_000, seed=3))
    for first in range(5):
        expected = sum(chance for state, chance in more.items() if state[0] == first)
        seen = sum(state[0] == first for state in sample) / len(sample)
        assert seen == pytest.approx(expected / states.unlisted, abs=0.012)


@pytest.mark.parametrize("seed", ["isp18", 1, 2])
def test_it_agrees_with_a_monte_carlo_run(seed):
    rng = random.Random(seed)
    if seed == "isp18":  # thirty unreliable links, of which three are often down together
        network, count = load_topology("isp18"), 30
    else:
        network, count = random_network(rng, [6_000_000]), 25
    bookings = random_bookings(rng, network, count)
    components = components_of(network, Rates(100 * HOUR, 4 * HOUR), Rates(400 * HOUR, 12 * HOUR))
    rows = availability_of(bookings, components)["connections"]
    seconds = 100_000 * 50 * HOUR / len(components)
    measured = simulate(bookings, [part[1:] for part in components], seconds, seed=1)
    for row in rows:
        down, error = measured[row["id"]]
        assert 1 - row["availability"] == pytest.approx(down, abs=4 * error + 0.01 * down)
        assert row["availability_at_least"] <= row["availability"] <= row["availability_at_most"]
    # The contest for room is a part that the comparison would notice.
    assert any(r["no_room_s_per_year"] / 31_536_000 > 6 * measured[r["id"]][1] for r in rows)


def test_htb_queues_that_are_full_refuse_a_backup_as_the_controller_does():
    """With small packets and tight bounds, a queue is full long before its link is."""
    network = controller_network(sketch(SHARED_BACKUP))
    ask = {"rate_bps": 200_000, "max_delay_s": 0.012, "max_packet_bytes": 200, "burst_bytes": 400}
    paths = {"a": ("a--b",), "c": ("c--d",)}
    backups = {"a": ("a--x", "x--y", "y--b"), "c": ("c--x", "x--y", "y--d")}
    requests = [
        Request(
            id=f"{s}{n}", source=s, target=t, service_path=paths[s], backup_path=backups[s], **ask
        )
        for n in range(8)
        for s, t in ("ab", "cd")
    ]
    bookings = booked(network, map(on_links, requests))
    contention = Contention(snapshot_of(bookings))
    cuts = [contention.cut([network.find_link(name)]) for name in ("a--b", "c--d")]
    full = contention.full_arcs(cuts)
    refused = contention.without_room(cuts, full) | contention.without_room(cuts[::-1], full)
    answer = what_if(bookings, [("link", "a--b"), ("link", "c--d")], repair=False)
    down = {row["id"] for row in answer["connections"] if row["outcome"] == "down"}
    assert {contention.connections[place].id for place in refused} == down != set()
    rates = [held.pairs[0].backup.rate_bps for held in bookings.reservations.values()]
    assert sum(rates) < network.bookable_bps[0]
