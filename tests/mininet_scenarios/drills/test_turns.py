"""The drills in which connections make way, and in which they start and end on time.

On real switches their promises are looser than the named drills', so that a busy machine cannot
break them.
"""

import pytest
import yaml

from mininet_scenarios.drills.runner import LAB_SETTINGS
from mininet_scenarios.drills.spec import NAMED, load_drill, parse_drill
from mininet_scenarios.drills.targets import adapt
from mininet_scenarios.drills.windows import Due, measure_windows
from mininet_scenarios.probe import Trace
from ryu_qosrestore.formats.topology import load_topology
from ryu_qosrestore.model.errors import InputError
from tests.support.lab import running_lab

DEEP_BUCKET = {"burst": "50kB", "max_delay": "10s"}  # which makes the bound long
WINDOW = """
targets: a--z
connections: [{id: w, source: a, target: z, rate: 64kbit/s, max_packet: 100B, burst: 5kB,
               max_delay: 1s, windows: [[1s, 1.2s]]}]
steps: [until 2s]
"""


def named(name, changes):
    """Its network, and its document with these changes to each connection."""
    drill, document = load_drill(name), yaml.safe_load(NAMED[name].read_text())
    document["connections"] = [connection | changes for connection in document["connections"]]
    return adapt(load_topology(drill.topology), drill), document


@pytest.mark.lab
@pytest.mark.timed
def test_those_that_make_way_lose_nothing_and_the_preempted_returns(play):
    network, drill = named("displacement", DEEP_BUCKET)
    drill["promises"] = {"return": "30s", "on_time": "400ms"}
    with running_lab(network, **LAB_SETTINGS | drill["settings"]) as lab:
        result, broken = play(lab, network, yaml.safe_dump(drill))
        assert not broken
        assert lab.api.get("/connections")["connections"] == []
        # Best effort carries the packets outside the window here, and the drill must see that.
        assert {"window", "end"} <= play(lab, network, WINDOW)[1]
    assert {"making way", "pre-emption", "return"} <= {check.name for check in result.checks}
    [played] = result.rounds
    displaced = [(each.id, sorted(each.moved), each.preempted) for each in played.displacements]
    assert displaced == [("video", ["dedicated", "shared"], []), ("gold", ["silver"], ["bronze"])]
    outcomes = {outcome.id: outcome for outcome in played.connections}
    for moved in (outcomes["shared"], outcomes["dedicated"], outcomes["silver"]):
        assert moved.path != moved.path_after
        assert moved.measured.delivered == moved.measured.sent > 0
    assert outcomes["bronze"].measured.sent < outcomes["plain"].measured.sent


@pytest.mark.lab
@pytest.mark.timed
def test_a_scheduled_connection_carries_traffic_in_its_window_alone(play):
    # A high rate keeps the bound short, since packets that are under way at an end are excused.
    network, drill = named("calendar", {"rate": "1Mbit/s", "burst": "50kB", "max_delay": "1s"})
    windows = [["2s", "4s"], ["4s", "6s"]], [["2s", "12s"]], [["12s", "3600s"]]
    for connection, own in zip(drill["connections"], windows, strict=True):
        connection |= {"windows": own, "send": 0.05}
    drill["steps"] = ["until 7.5s", "kill controller", "start controller", "until 12s", "wait 2s"]
    drill["promises"] = {"on_time": "1s"}
    with running_lab(network, **LAB_SETTINGS | drill["settings"]) as lab:
        result, broken = play(lab, network, yaml.safe_dump(drill))
        assert not broken
        assert lab.api.get("/connections")["connections"] == []
    [played] = result.rounds
    assert [(each.id, each.end_ms is not None) for each in played.windows] == [
        *(("replica.1", False), ("replica.2", True), ("evening.1", True), ("night.1", False))
    ]
    assert all(outcome.measured.sent for outcome in played.connections)


def outcomes_of(arriving, *windows):
    """Of a packet every 10 ms for 10 s, of which those arrive that were sent in these spans."""
    trace = Trace()
    for number in range(1000):
        trace.sent_at.append(sent := number / 100)
        if any(since <= sent < until for since, until in arriving):
            trace.numbers.append(number)
            trace.arrived_at.append(sent + 0.001)
    due = {str(w): tuple(Due(t, t, t + 0.2) for t in w) for w in windows}
    return [(w.early, w.start_ms, w.end_ms) for w in measure_windows(trace, due, ())]


@pytest.mark.parametrize(
    ("arriving", "expected"),
    [
        ([(2, 6)], [(0, 0, None), (0, 0, 0)]),
        ([(1.9, 6.5)], [(10, 0, None), (0, 0, 490)]),
        ([(2.5, 4.02), (4.1, 6)], [(0, 500, None), (0, 100, 0)]),
        ([(2, 4.1)], [(0, 0, None), (0, None, 0)]),
    ],
)
def test_a_trace_shows_when_each_window_began_and_ended(arriving, expected):
    assert outcomes_of(arriving, (2, 4), (4, 6)) == expected


@pytest.mark.parametrize(
    ("fields", "steps", "message"),
    [
        ({"later": True}, [], "none books 'c'"),
        ({}, ["book c"], "step 2: 'c' is not a connection with `later: true`"),
        ({"later": True}, ["release c"], "step 2: 'c' is not booked"),
        ({"later": True}, ["book c", "book c"], "step 3: 'c' is already booked"),
        ({"later": True}, ["book"], "'book' needs the id"),
        ({"make_room": True}, [], "needs `later: true`"),
        ({"later": True, "tcp": True}, ["book c"], "no `tcp`"),
        ({"start": "2031-03-04T02:00:00Z"}, [], "give `windows`"),
        ({"windows": ["1s", "2s"]}, [], "windows: expected starts and ends"),
        ({"windows": [["1s", "3s"], ["2s", "4s"]]}, [], "windows: they must be in order"),
        ({"windows": [["1s", "2s"]], "later": True}, ["book c"], "either `later` or `windows`"),
        ({"windows": [["1s", "2s"]]}, ["cut"], "cannot cut"),
    ],
)
def test_a_drill_that_cannot_be_played_is_refused(fields, steps, message):
    connection = {"id": "c", "source": "a", "target": "z", "rate": "1Mbit/s", "max_delay": "1s"}
    with pytest.raises(InputError, match=message):
        parse_drill({"connections": [connection | fields], "steps": ["wait 3s", *steps]}, "test")
