"""Arrivals whose ends are drawn from a traffic matrix."""

from collections import Counter
from dataclasses import replace

import pytest

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.request import Avoid
from ryu_qosrestore.planning.simulation.classes import TrafficClass
from ryu_qosrestore.planning.simulation.matrix import Entry, matrix_of
from ryu_qosrestore.planning.simulation.paper import TRAFFIC
from ryu_qosrestore.planning.simulation.run import Outcome, Scenario, arrivals
from ryu_qosrestore.planning.simulation.sweep import Point
from tests.support.oracle import network_of

RING = network_of("a-b b-c c-d d-a")
MATRIX = (Entry("a", "b", 6), Entry("a", "c", 3), Entry("d", "c", 1))
SCENARIO = Scenario(traffic=TRAFFIC, load=200, matrix=MATRIX)


def shares(scenario):
    drawn = Counter(one.request.source + one.request.target for one in arrivals(RING, scenario))
    return {ends: count / drawn.total() for ends, count in drawn.items()}


def test_a_matrix_sums_each_direction_in_any_order():
    requests = [
        replace(TRAFFIC, source="b", target="a", rate_bps=5),
        replace(TRAFFIC, source="a", target="b", rate_bps=2, bidirectional=True),
    ]
    assert matrix_of(requests) == matrix_of(requests[::-1]) == (("a", "b", 2), ("b", "a", 7))


def test_ends_are_drawn_in_proportion():
    assert shares(SCENARIO) == pytest.approx({"ab": 0.6, "ac": 0.3, "dc": 0.1}, abs=0.025)


def test_a_matrix_changes_only_the_ends():
    uniform = arrivals(RING, replace(SCENARIO, matrix=()))
    for one, other in zip(arrivals(RING, SCENARIO), uniform, strict=True):
        assert (one.time, one.end) == (other.time, other.end)
        assert one.request.rate_bps == TRAFFIC.rate_bps


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"source": "a"}, {"ab": 2 / 3, "ac": 1 / 3}),
        ({"target": "c"}, {"ac": 0.75, "dc": 0.25}),
        ({"avoid": Avoid(nodes=("a",))}, {"dc": 1}),
        ({"source": "b", "target": "d"}, {"bd": 1}),
    ],
)
def test_a_class_draws_from_the_pairs_that_it_may_have(fields, expected):
    scenario = replace(SCENARIO, classes=(TrafficClass("one", 1, fields),))
    assert shares(scenario) == pytest.approx(expected, abs=0.025)


def test_a_class_needs_some_traffic():
    with pytest.raises(InputError, match="class idle: the matrix has no traffic"):
        replace(SCENARIO, classes=(TrafficClass("idle", 1, {"source": "b"}),))


def test_a_run_without_a_class_is_not_in_its_interval():
    runs = [Outcome(n, r, 0, classes=(Outcome(n, r, 0),)) for n, r in ((10, 1), (0, 0), (10, 3))]
    ((name, own),) = Point(replace(SCENARIO, classes=(TrafficClass("rare"),)), runs).by_class()
    assert (name, own.total.ratio, own.margin) == ("rare", 0.2, pytest.approx(1.2706))
