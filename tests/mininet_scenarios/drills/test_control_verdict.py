"""Each check of the controllers can fail."""

from dataclasses import replace

import pytest

from mininet_scenarios.drills.control import Comeback, ControlResult, Takeover
from mininet_scenarios.drills.control_verdict import judge_control
from mininet_scenarios.drills.round import RoundResult
from mininet_scenarios.drills.spec import Promises

GOOD = Takeover(
    fault="kill", time_ms=2500, acknowledged=5, missing=[], surplus=[], rules=9, rules_changed=[]
)
ROUND = RoundResult(
    target="a--z",
    started=0,
    duration_s=1,
    flooded_links=0,
    filled_links=0,
    repairs_ms=[900],
    **{key: [] for key in ("steps", "cut_links", "false_downs", "stalls", "connections")},
)


def broken(result):
    return [each.name for each in judge_control([result], Promises(repair_s=1)) if not each.held]


@pytest.mark.parametrize(
    ("control", "names"),
    [
        (ControlResult([GOOD], [Comeback("thaw controller", [], [])], [503]), []),
        (ControlResult([replace(GOOD, fault="stop")]), ["takeover after stop"]),
        (ControlResult([GOOD, replace(GOOD, missing=["x"])]), ["acknowledged"]),
        (ControlResult([replace(GOOD, surplus=["x"])]), ["retries"]),
        (ControlResult([replace(GOOD, rules_changed=["a: x"])]), ["rules"]),
        (ControlResult(comebacks=[Comeback("thaw controller", [], ["a: x"])]), ["thaw"]),
        (ControlResult(comebacks=[Comeback("start database", ["x"])]), ["standby"]),
        (ControlResult(statuses_without_database=[503, 201]), ["database away"]),
    ],
)
def test_each_fault_breaks_its_own_check(control, names):
    assert broken(replace(ROUND, control=control)) == names


@pytest.mark.parametrize("repairs_ms", [[900, 1100], [None], []])
def test_a_repair_that_is_late_or_never_seen_breaks_the_promise(repairs_ms):
    assert broken(replace(ROUND, repairs_ms=repairs_ms)) == ["repair"]
