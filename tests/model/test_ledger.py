import itertools
import random
from dataclasses import replace

import pytest

from ryu_qosrestore.model.check import find_fault
from ryu_qosrestore.model.excess import excess
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import Link, Network, Node
from ryu_qosrestore.model.paths import Pair, Path, make_path
from ryu_qosrestore.model.request import Avoid
from tests.routing.constrained import constrained_problems
from tests.routing.problems import loaded_problems, market_of
from tests.support.oracle import loads, network_of, paper_request


def sums(ledger):
    parts = "service", "dedicated", "shared", "headroom", "demand", "diverted"
    return [getattr(ledger, part) for part in parts]


def pair_on(network, service, backup, shared=True):
    paths = (make_path(network, paper_request(), arcs) for arcs in (service, backup))
    return Pair(*paths, shared)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("problems", [loaded_problems, constrained_problems])
def test_the_ledger_equals_a_recount_and_returns_to_zero(problems, seed):
    for problem, pairs in problems(seed, 30):
        ledger, market = problem.ledger, market_of(problem, pairs)
        assert (ledger.headroom, ledger.shared) == (market.room, market.held)
    random.Random(seed).shuffle(pairs)
    for pair in pairs:
        ledger.release(pair)
    assert sums(ledger) == sums(Ledger(ledger.network))


@pytest.mark.parametrize(("risk", "held"), [("", 400_000), (":duct", 800_000)])
def test_backups_share_unless_their_service_paths_can_fail_together(risk, held):
    network = network_of(f"s-t:4{risk} s-t:4{risk} s-t")
    ledger = Ledger(network)
    ledger.book(pair_on(network, [0], [4]))
    ledger.book(pair_on(network, [2], [4]))
    ledger.book(pair_on(network, [2], [4], shared=False))
    assert (ledger.shared[4], ledger.dedicated[4]) == (held, 400_000)
    assert ledger.headroom[4:] == [3_600_000 - held, 4_000_000]


def test_a_partial_backup_takes_over_its_service_paths_rate_on_a_stub():
    network = network_of("s-a:1 a-t a-b b-t")
    ledger = Ledger(network)
    pair = Pair(Path((0, 2), 700_000, 0.0), Path((0, 4, 6), 900_000, 0.0), shared=True)
    ledger.book(pair)
    assert (ledger.headroom[0], ledger.demand[0], ledger.demand[4]) == (
        100_000,
        {1: 200_000},
        {1: 900_000},
    )
    assert ledger.has_room_for_backup(pair)
    ledger.book(Pair(Path((0,), 100_001, 0.0), None, shared=True))
    assert not ledger.has_room_for_backup(pair)


def test_an_excess_leaves_room_for_either_pair_under_every_risk():
    for seed in range(10):
        *_, (problem, pairs) = constrained_problems(seed, 15)
        network = problem.ledger.network
        for first, other in itertools.pairwise(pairs):
            ledger, beyond = Ledger(network), excess(network, [first], [[other]])
            ledger.book(first)
            ledger.add_excess(beyond, 1)
            counted = [loads(network, [pair]) for pair in (first, other)]
            for arc, free in enumerate(ledger.headroom):
                most = max(
                    steady[arc] + max((load[arc] for load in diverted.values()), default=0)
                    for steady, diverted in counted
                )
                assert network.bookable_bps[arc] - free == most
            ledger.add_excess(beyond, -1)
            ledger.release(first)
            assert sums(ledger) == sums(Ledger(network))


def test_bookings_survive_the_growth_of_the_network():
    for seed in range(10):
        *_, (problem, pairs) = loaded_problems(seed, 15)
        old = problem.ledger.network
        link = Link("new", "n0", "new", 1000, 0.0, risks=("pole", "duct"))
        network = Network([*old.nodes, Node("new", 99)], [*old.links, link], protect=old.protect)
        afresh = Ledger(network)
        for pair in pairs:
            afresh.book(pair)
        assert sums(problem.ledger.grown(network)) == sums(afresh)


def test_scarce_misses_no_arc_as_bookings_come_and_go():
    rng = random.Random(1)
    ledger, pairs, left_out = Ledger(network_of("s-t " * 100)), [], 0
    for _ in range(600):
        if len(pairs) > 60 and rng.random() < 0.5:
            ledger.release(pairs.pop(rng.randrange(len(pairs))))
        else:  # the ledger only adds up, so these need not be real paths
            service = Path((2 * rng.randrange(4),), 1, 0.0)
            backup = Path(tuple(rng.sample(range(8, 200), 30)), rng.randint(1, 9), 0.0)
            pairs.append(Pair(service, backup, shared=True))
            ledger.book(pairs[-1])
        risk, rate = rng.randrange(4), rng.choice([1, 2, 3, 3, 3, 3, 3, 20])
        listed = {a: ledger.shared[a] - taken for a, taken in ledger.scarce(risk, rate).items()}
        free = {arc: ledger.sharable(arc, [risk]) for arc in ledger.diverted[risk]}
        assert {(a, s) for a, s in free.items() if s < rate} <= listed.items() <= free.items()
        left_out += len(free) - len(listed)
    assert left_out


DIAMOND = "s-a a-t s-b b-t a-b"  # arcs 0, 2, 4, 6 and 8 run as written


def wrong_backup(**changes):
    return lambda pair: replace(pair, backup=replace(pair.backup, **changes))


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda pair: pair, None),
        (lambda pair: replace(pair, shared=False), "wrong kind of protection"),
        (lambda pair: replace(pair, backup=pair.service), "both paths depend on s-a"),
        (wrong_backup(arcs=()), "is empty"),
        (wrong_backup(arcs=(4, 99)), "does not exist"),
        (wrong_backup(arcs=(4, 2)), "has a gap"),
        (wrong_backup(arcs=(4,)), "does not join"),
        (wrong_backup(arcs=(4, 9, 8, 6)), "has a loop"),
        (wrong_backup(rate_bps=399_999), "has a rate"),
        (wrong_backup(rate_bps=1_000_001), "has a rate"),
        (wrong_backup(delay_s=0.001), "misstates its delay"),
    ],
)
def test_the_check_names_what_is_wrong_with_a_pair(spoil, fault):
    network = network_of(DIAMOND)
    found = find_fault(Ledger(network), paper_request(), spoil(pair_on(network, [0, 2], [4, 6])))
    assert found is None if fault is None else fault in found


@pytest.mark.parametrize(
    ("links", "changes", "avoid", "fault"),
    [
        ("s-a:0.399999 a-t s-b b-t", {}, (), "service path does not fit on s-a"),
        ("s-a a-t s-b b-t:0.399999", {}, (), "backup path does not fit on b-t"),
        ("s-a:4:duct a-t s-b b-t:4:duct", {}, (), "both paths depend on duct"),
        (DIAMOND, {"avoid": Avoid(nodes=["b"])}, (), "crosses s-b, which avoid rules out"),
        (DIAMOND, {}, (3,), "cannot use b-t"),
        (DIAMOND, {"max_packet_bytes": 1519, "burst_bytes": 1519}, (), "cannot use s-a"),
        (DIAMOND, {"max_delay_s": 0.0415}, (), "misses the delay bound"),
    ],
)
def test_the_check_holds_a_pair_against_the_network(links, changes, avoid, fault):
    network, loose = network_of(links), paper_request(max_delay_s=0.2)
    pair = Pair(make_path(network, loose, [0, 2]), make_path(network, loose, [4, 6]), shared=True)
    assert fault in find_fault(Ledger(network), replace(loose, **changes), pair, avoid)
