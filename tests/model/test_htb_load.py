import pickle
import random
from math import inf

import pytest

from ryu_qosrestore.model.htb import PRIORITIES, HtbClass
from ryu_qosrestore.model.htb_load import HtbLoads
from ryu_qosrestore.model.paths import Path
from tests.support.model_network import sketch

NETWORK = sketch("a-b", capacity_bps=100_000_000)
RISKS = range(12)


def some_class(chance):
    sizes = (chance.randint(64, 1500) for _ in range(3))
    times = (chance.uniform(0.003, 0.01) for _ in range(2))
    return HtbClass(chance.randrange(PRIORITIES), *times, chance.randint(1, 3_000_000), *sizes)


def fresh_wait_s(booked, joining, risks):
    loads = HtbLoads(NETWORK)
    for served, its_risks in booked:
        loads.add([0], [served], its_risks, 1)
    return loads.wait_s(0, joining, risks)


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_over_all_risks_decides_as_each_risk_would(seed):
    chance, loads, booked, verdicts = random.Random(seed), HtbLoads(NETWORK), [], set()
    for _ in range(300):
        served, risks = some_class(chance), chance.sample(RISKS, chance.choice([0, 1, 2, 3]))
        fits = fresh_wait_s(booked, served, risks) <= served.wait_s
        assert loads.admits(0, served, risks) == fits
        verdicts.add(fits)
        if fits:
            booked.append((served, risks))
            loads.add([0], [served], risks, 1)
        elif chance.random() < 0.5:
            served, risks = booked.pop(chance.randrange(len(booked)))
            loads.add([0], [served], risks, -1)
        assert not loads.is_overloaded(0)
    assert verdicts == {True, False}


def test_sums_of_the_largest_quantities_stay_apart():
    loads, small = HtbLoads(NETWORK), HtbClass(0, 1.0, 1.0, 1000, 100, 100, 100)
    alone_s = loads.wait_s(0, small, ())
    vast = HtbClass(1, inf, inf, 10**15, 10**12, 10**21, 10**21)
    loads.add([0] * 1000, [vast] * 1000, (), 1)
    assert loads.wait_s(0, small, ()) == alone_s


def test_paths_from_a_worker_share_their_classes_and_arcs():
    served = some_class(random.Random(0))
    path = Path((1000, 1002), 5, 0.1, 4, (served, None), late=True)
    one, other = (pickle.loads(pickle.dumps(path)) for _ in range(2))
    assert one == path
    assert one.classes[0] is other.classes[0]
    assert one.arcs[0] is other.arcs[0]


def test_a_backup_binds_under_every_risk_though_another_time_has_the_same_short_wait():
    patient = HtbClass(0, 0.002, 0.002, 4_000_000, 200, 12_000, 20_000)
    hasty = HtbClass(0, 0.0005, 0.0005, 3_000_000, 200, 1800, 2600)
    now, later = HtbLoads(NETWORK), HtbLoads(NETWORK)
    now.add([0], [patient], [1], 1)
    later.add([0], [hasty], [2], 1)
    assert not now.admits(0, hasty, [3]) and later.admits(0, hasty, [3])
    assert not HtbLoads(NETWORK, {0: now.load(0).plus(later.load(0))}).admits(0, hasty, [3])
