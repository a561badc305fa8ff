"""Traffic classes: their files, and what a simulation does with them."""

from collections import Counter
from dataclasses import replace

import pytest

from ryu_qosrestore.formats.topology import load_topology
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.planning.simulation.classes import TrafficClass
from ryu_qosrestore.planning.simulation.classes_file import load_classes
from ryu_qosrestore.planning.simulation.paper import TRAFFIC
from ryu_qosrestore.planning.simulation.run import Scenario, arrivals, simulate
from tests.support.oracle import network_of

RING = network_of("a-b b-c c-d d-a")
GOLD = TrafficClass("gold", 0.25, {"priority": 0, "protection": "shared", "max_delay_s": 0.08})
BULK = TrafficClass("bulk", 0.75, {"rate_bps": 2_000_000, "peak_bps": None, "source": "a"}, 1.5)
# Two links in each direction, with room for ten connections.
TRUNK = network_of("s-t s-t")
BUSY = Scenario(traffic=replace(TRAFFIC, protection="dedicated"), load=24, duration=12, warm_up=2)


def loaded(tmp_path, text, name="classes.csv"):
    (path := tmp_path / name).write_text(text)
    return load_classes(path, TRAFFIC, RING)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "classes.csv",
            "Mix\nClass;Share;Priority;Protection;Max delay (ms);Rate;Peak;From;Book ahead\n"
            "gold;25 %;0;1:1;80;;;;\nbulk;75 %;;;;2 Mbit/s;none;A;1,5\nTotal;100 %\n",
        ),
        (
            "classes.yaml",
            "classes:\n"
            "- {id: gold, share: 0.25, priority: 0, protection: shared, max_delay: 80ms}\n"
            "- {id: bulk, share: 0.75, rate: 2Mbps, peak: none, source: a, book_ahead: 1.5}\n",
        ),
    ],
)
def test_a_class_has_only_the_fields_that_it_gives(tmp_path, name, text):
    assert loaded(tmp_path, text, name) == (GOLD, BULK)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,share\n", "no class with a share"),
        ("id,priority\na,1", "line 2: share is missing"),
        ("share,priority\n1,1", "line 2: id is missing"),
        ("id,share\na,1\na,1", "line 3: an earlier class has the id 'a'"),
        ("id,share\na,-1", "line 2: share: expected a number"),
        ('id,share\na,"1,000"', "ambiguous"),
        ("id,share\na,20\nb,80%", "add up to 2080%"),
        ("id,share,priority\na,1,High", "line 2: priority"),
        ("id,share,book_ahead\na,1,2 h", "line 2: book_ahead: expected a number"),
        ("id,share,book_ahed\na,1,2", "did you mean 'book_ahead'"),
        ("id,share,start\na,1,2037-01-01T00:00Z", "give book_ahead"),
        ("id,share,rate\na,1,2 Mbit/s", "peak must be at least rate"),
        ("id,share,target\na,1,z", "line 2: target: unknown"),
        ("id,share,service_path\na,1,a-b", "must name its source and its target"),
        ("id,share,router\na,1,exakt", "did you mean 'exact'"),
        ("gold and bronze", "is a header"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=r"classes\.csv") as error:
        loaded(tmp_path, text)
    assert message in str(error.value)


def test_classes_take_their_shares_of_the_same_arrivals(tmp_path):
    classes = loaded(tmp_path, "id,share,target,avoid_nodes\nx,1,b,\noff,0,,\ny,3,,c")
    plain = list(arrivals(RING, replace(BUSY, load=100)))
    mixed = list(arrivals(RING, replace(BUSY, load=100, classes=classes)))
    assert [each[:2] for each in mixed] == [each[:2] for each in plain]
    shares = {kind: n / len(mixed) for kind, n in Counter(each.kind for each in mixed).items()}
    assert shares == pytest.approx({0: 0.25, 2: 0.75}, abs=0.03)
    ends = {(each.kind, each.request.source + each.request.target) for each in mixed}
    assert {pair for kind, pair in ends if kind == 0} == {"ab", "cb", "db"}
    assert {pair for kind, pair in ends if kind == 2} == {"ab", "ba", "ad", "da", "bd", "db"}


def test_the_highest_priority_fares_as_if_it_were_alone():
    classes = tuple(TrafficClass(str(rank), 1, {"priority": rank}) for rank in (0, 7))
    scenario = replace(BUSY, load=30, duration=6, classes=classes)
    ends, rejected = {"s": [], "t": []}, 0
    for time, end, request, kind in arrivals(TRUNK, scenario):
        present = ends[request.source] = [each for each in ends[request.source] if each > time]
        if kind == 0 and len(present) < 10:
            present.append(end)
        else:
            rejected += kind == 0 and time >= scenario.warm_up
    high, low = simulate(TRUNK, scenario).classes
    assert (high.rejected, high.preempted) == (rejected, 0)
    assert 0 < low.preempted <= low.offered - low.rejected


def test_booking_ahead_changes_nothing_if_all_do_it_and_favours_those_who_alone_do():
    def outcome(*leads):
        classes = tuple(TrafficClass(str(lead), book_ahead=lead) for lead in leads)
        return simulate(TRUNK, replace(BUSY, classes=classes))

    assert outcome(3)[:3] == simulate(TRUNK, BUSY)[:3]
    late, early = outcome(0, 3).classes
    assert early.ratio < late.ratio / 3


def test_a_seed_gives_the_same_moves_on_any_machine():
    scenario = replace(BUSY, load=55, duration=4, make_room=True)
    assert simulate(load_topology("isp18"), scenario)[:4] == (198, 10, 0, 3)
