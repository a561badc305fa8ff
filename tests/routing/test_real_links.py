"""Routing on links with framing and real schedulers, and HTB's promises against a simulated HTB."""

from dataclasses import replace
from random import Random

import pytest

from ryu_qosrestore.control.policy import Policy
from ryu_qosrestore.model.check import find_fault
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import Network, Scheduler
from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.routing.costs import unit
from ryu_qosrestore.routing.protocol import Problem
from ryu_qosrestore.routing.registry import find_router
from ryu_qosrestore.routing.repair import backups_for, single_paths
from ryu_qosrestore.routing.route import route
from tests.support.htb_simulator import Leaf, simulate
from tests.support.model_network import sketch

KEPT_HTB, PLAIN_HTB, HFSC = Scheduler("htb", kept=True), Scheduler("htb"), Scheduler("hfsc")
TRIANGLE = "a-z a-b b-z"
CAPACITY_BPS = 4_000_000
SMALL = {"rate_bps": 400_000, "max_packet_bytes": 200, "burst_bytes": 400}
LARGE = {"rate_bps": 200_000, "burst_bytes": 1500} | dict.fromkeys(
    ("min_packet_bytes", "max_packet_bytes"), 1500
)


class Books:
    def __init__(self, scheduler, links=TRIANGLE, framing=None):
        bare = sketch(links, capacity_bps=CAPACITY_BPS)
        framed = [replace(link, framing=(framing or {}).get(link.id, 0)) for link in bare.links]
        schedulers = [scheduler] * 2 * len(framed)
        self.ledger = Ledger(
            Network(bare.nodes, framed, overhead=Policy().overhead, schedulers=schedulers)
        )
        self.pairs = []

    def decide(self, router="exact", explain=True, **fields):
        defaults = {"id": "c", "source": "a", "target": "z", "protection": "dedicated"}
        request = Request(**defaults | {"max_delay_s": 1.0} | fields).labelled(4)
        decision = route(self.ledger, request, find_router(router), unit, explain=explain)
        for one_way, found in zip(request.directions(), decision.found, strict=False):
            assert find_fault(self.ledger, one_way, found.pair) is None
        return decision

    def book(self, **fields):
        pairs = [found.pair for found in self.decide(explain=False, **fields).found]
        for pair in pairs:
            self.ledger.book(pair)
        self.pairs += pairs
        return pairs[0] if pairs else None


def worst_waits(books, chance, scheduler, seconds=2.0):
    """On the link a--z: each class's longest wait over its promise, as all burst together."""
    classes = [pair.service.classes[0] for pair in books.pairs if pair.service.arcs == (0,)]
    classes += [pair.backup.classes[0] for pair in books.pairs if pair.backup.arcs == (0,)]
    chance.shuffle(classes)
    leaves, arrivals, period_s = [], [], chance.choice([0.06, 0.12, 0.25, 0.5, 1])
    for served in classes:
        rate, largest = served.rate_bps / 8, served.packet_bytes
        quantum = served.turn_bytes if scheduler.kept else max(1504, int(rate / 10))
        ceiling = chance.choice([rate, CAPACITY_BPS / 8])  # a shaper's, or a later hop's
        leaves.append(leaf := Leaf(rate, ceiling, served.priority, served.bucket_bytes, quantum))
        gap_s = chance.choice([largest / rate, period_s, period_s])
        least, tokens = chance.choice([min(64, largest), largest, largest]), 0.0
        for step in range(int(seconds / gap_s)):
            tokens += rate * gap_s
            while tokens >= largest - 1e-6:
                tokens -= (size := chance.randint(least, largest))
                arrivals.append((step * gap_s, leaf, size))
    simulate(CAPACITY_BPS / 8, leaves, arrivals, seconds)
    return [leaf.worst_s / served.wait_s for leaf, served in zip(leaves, classes, strict=True)]


def filled(chance, scheduler):
    books = Books(scheduler)
    kinds = [
        {
            "max_packet_bytes": (size := chance.choice([64, 100, 200, 500, 1000, 1500])),
            "min_packet_bytes": size,
            "burst_bytes": size,
            "rate_bps": 1000 * chance.choice([32, 64, 200, 200, 400, 1000, 2000]),
            "max_delay_s": chance.choice([0.02, 0.05, 0.1, 0.3, 1, 1]),
        }
        for _ in range(chance.choice([2, 3, 5, 20]))
    ]
    for _ in range(60):
        books.book(**chance.choice(kinds))
    return books


@pytest.mark.parametrize("scheduler", [KEPT_HTB, PLAIN_HTB], ids=["keeper", "open-vswitch"])
def test_no_packet_waits_longer_than_promised_on_a_full_link(scheduler):
    ratios = []
    for seed in range(25):
        chance = Random(seed)
        ratios += worst_waits(filled(chance, scheduler), chance, scheduler)
    assert len(ratios) > 100
    assert 0.5 < max(ratios) <= 1


def test_the_simulator_sees_a_small_packet_wait_behind_many_flows_of_its_own_priority():
    for priority, least_s, most_s in ((1, 0.045, 0.055), (0, 0, 0.007)):
        others = [Leaf(25_000, 500_000, 1, 1568, 2500) for _ in range(16)]
        small = Leaf(50_000, 500_000, priority, 1568, 5000)
        arrivals = [(0.1, leaf, 1500) for leaf in others] + [(0.1001, small, 200)]
        simulate(500_000, [*others, small], arrivals, 0.3)
        assert least_s < small.worst_s < most_s


@pytest.mark.parametrize("scheduler", [KEPT_HTB, PLAIN_HTB], ids=["keeper", "open-vswitch"])
@pytest.mark.parametrize("place", [0, 8, 16])
def test_a_tight_bound_fits_beside_many_flows_whenever_it_comes(scheduler, place):
    books, wanted = Books(scheduler), [LARGE] * 16
    wanted.insert(place, SMALL | {"max_delay_s": 0.03})
    assert all(books.book(**fields) for fields in wanted)
    small = books.pairs[place]
    assert small.service.classes[0].priority < books.pairs[place - 1].service.classes[0].priority
    assert small.backup.delay_s <= 0.03 + 1e-12


def test_where_htb_can_keep_the_papers_bound_a_path_reserves_no_more():
    tight = SMALL | {"max_delay_s": 0.02}
    on_htb, ideal = (Books(scheduler).book(**tight) for scheduler in (KEPT_HTB, None))
    assert on_htb.backup.rate_bps == ideal.backup.rate_bps > 425_000
    assert Books(HFSC).book(**tight) == ideal


@pytest.mark.parametrize("router", ["exact", "lp", "decomposed", "two-step"])
def test_a_crowded_arc_is_routed_round_or_named(router):
    """Each of these holds the link a--z to a wait that one more large packet would overrun."""
    voice = {"rate_bps": 64_000, "peak_bps": 64_000, "max_packet_bytes": 64, "burst_bytes": 64}
    for links, fits in ((TRIANGLE, False), ("a-z a-b b-z a-c c-z a-d d-z", True)):
        books = Books(PLAIN_HTB, links)
        while books.book(**voice, max_delay_s=0.035):
            if fits and len(books.pairs) == 2:
                break
        decision = books.decide(router, **voice, max_delay_s=0.035)
        if fits:
            assert decision.found
            continue
        assert decision.rejected.reason == "no-capacity"
        assert "HTB queues of" in decision.rejected.detail
        assert decision.rejected.hints["crowded_links"]
        assert books.book(**voice, max_delay_s=decision.rejected.hints["max_delay_ms"] / 1000)


def test_releasing_everything_empties_the_counters():
    books = filled(Random(1), KEPT_HTB)
    for pair in books.pairs:
        books.ledger.release(pair)
    wanted = SMALL | {"max_delay_s": 0.02, "protection": "shared"}
    assert books.book(**wanted) == Books(KEPT_HTB).book(**wanted)


def test_each_path_reserves_for_the_framing_of_its_own_links():
    pair = Books(None, framing={"a--b": 24}).book(rate_bps=640_000)
    assert (pair.service.rate_bps, pair.backup.rate_bps) == (680_000, 920_000)
    three_ways = Books(None, "a-z a-b b-z a-c c-z", framing={"a--b": 24})
    assert three_ways.book(rate_bps=640_000).backup.rate_bps == 680_000


def test_a_rate_that_fits_only_without_framing_is_refused_with_one_that_fits():
    books = Books(None, framing=dict.fromkeys(("a--z", "a--b", "b--z"), 24))
    rejected = books.decide(rate_bps=3_000_000).rejected
    assert (rejected.reason, rejected.hints["rate_bps"]) == ("no-capacity", 2_750_000)


def test_a_burst_must_fit_the_queues():
    burst = {"rate_bps": 1_000_000, "max_delay_s": 1000, "min_packet_bytes": 200}
    assert Books(HFSC).book(**burst, burst_bytes=200_000)
    rejected = Books(HFSC).decide(**burst, burst_bytes=600_000).rejected
    assert "3,000 packets of min_packet, and a queue holds 1,000" in rejected.detail
    assert "queue-keeper" in rejected.detail
    assert Books(KEPT_HTB).book(**burst, burst_bytes=600_000)
    rejected = Books(KEPT_HTB).decide(**burst, burst_bytes=60_000_000).rejected
    assert "a queue holds 250,000" in rejected.detail


STUB, RING = "a-h h-z h-b b-z", "a-h h-z a-c c-b b-z"


@pytest.mark.parametrize("scheduler", [KEPT_HTB, PLAIN_HTB], ids=["keeper", "open-vswitch"])
@pytest.mark.parametrize("fields", [LARGE, SMALL | {"max_delay_s": 0.05}], ids=["loose", "tight"])
def test_a_stub_takes_as_many_partial_connections_as_a_ring_takes_protected_ones(scheduler, fields):
    stub, ring = Books(scheduler, STUB), Books(scheduler, RING)
    for books, protection in ((stub, "partial"), (ring, "shared")):
        while books.book(protection=protection, **fields):
            pass
    assert len(stub.pairs) >= len(ring.pairs) >= (16 if fields is LARGE else 1)
    assert all(map(stub.ledger.has_room_for_backup, stub.pairs))


@pytest.mark.parametrize("scheduler", [KEPT_HTB, PLAIN_HTB], ids=["keeper", "open-vswitch"])
def test_constrained_pairs_keep_their_promises_after_any_failure_and_leave_nothing(scheduler):
    moved = 0
    for seed in range(6):
        chance, books = Random(seed), Books(scheduler, f"{STUB} h-c c-d d-z z-y")
        for _ in range(30):
            source, target = chance.sample("ahzy", 2)
            books.book(
                source=source,
                target=target,
                protection=chance.choice(["partial", "partial", "none"]),
                type=chance.choice(["ip", "ethernet"]),
                max_delay_s=chance.choice([0.05, 0.1, 0.3, 1]),
                **chance.choice([SMALL, LARGE]),
            )
        network = books.ledger.network
        for link in range(len(network.links)):
            after = Ledger(network)
            for pair in books.pairs:
                paths = filter(None, (pair.service, pair.backup))
                if path := next((path for path in paths if link not in path.links), None):
                    after.book(Pair(path, None, True))
                    moved += path is pair.backup
            assert not any(map(after.is_overbooked, range(len(network.tail))))
        for pair in books.pairs:
            books.ledger.release(pair)
        assert books.ledger.headroom == network.bookable_bps
        wanted = SMALL | {"max_delay_s": 0.05, "protection": "partial"}
        assert books.book(**wanted) == Books(scheduler, f"{STUB} h-c c-d d-z z-y").book(**wanted)
    assert moved > 25


def test_a_co_routed_repair_keeps_both_service_paths_as_they_are():
    books = Books(KEPT_HTB, STUB)
    books.book(source="z", target="a", protection="none", **SMALL)
    request = Request(
        id="c",
        source="a",
        target="z",
        max_delay_s=0.3,
        type="ethernet",
        protection="partial",
        **LARGE,
    ).labelled(4)
    problem = Problem(books.ledger, request, unit)
    services = [replace(pair.service, late=True) for pair in single_paths(problem)]
    pairs = backups_for(problem, services)
    assert [pair.service for pair in pairs] == services and len(services) == 2
    for one_way, pair in zip(request.directions(), pairs, strict=True):
        assert all(pair.backup.classes)
        assert find_fault(books.ledger, one_way, pair, standing=services) is None
        books.ledger.book(pair)
