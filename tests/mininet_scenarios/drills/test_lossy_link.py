"""Loss on a link, on real switches. The named drill shows how soon it is located."""

import pytest

from mininet_scenarios.drills.runner import LAB_SETTINGS
from tests.support.lab import MESH, running_lab

pytestmark = [pytest.mark.lab, pytest.mark.timed]

TRAFFIC = "rate: 400kbit/s, max_packet: 100B, burst: 50kB, max_delay: 20s, send: 0.4"
DRILL = f"""
targets: b--z
connections:
  - {{id: shared, source: a, target: z, avoid: {{nodes: [c]}}, {TRAFFIC}}}
  - {{id: circuit, source: b, target: z, type: ethernet, {TRAFFIC}}}
  - {{id: bystander, source: a, target: b, {TRAFFIC}}}
steps: [wait 500ms, lose 20%, await move, wait 1s]
promises: {{locate: PATIENCE, leave: PATIENCE, on_time: 700ms}}
"""


@pytest.fixture(scope="module")
def lab():
    with running_lab(MESH, costs="unit", stats_interval="2s", **LAB_SETTINGS) as lab:
        yield lab


def test_the_drill_fails_if_the_controller_is_given_no_time(lab, play):
    result, broken = play(lab, MESH, DRILL.replace("PATIENCE", "1ms"))
    assert broken == {"locate", "leave", "loss after the move"}
    assert result.rounds[0].losses[0].lost_before
    assert lab.faults() == []


def test_loss_is_located_and_the_traffic_leaves_it(lab, play):
    result, broken = play(lab, MESH, DRILL.replace("PATIENCE", "200s"))
    assert not broken, result.checks
    [loss] = result.rounds[0].losses
    assert loss.connections == ["shared", "circuit"]
    assert loss.located_s <= loss.moved_s
    assert loss.lost_before / loss.sent_before == pytest.approx(0.2, abs=0.1)
    outcomes = {outcome.id: outcome for outcome in result.rounds[0].connections}
    assert outcomes["shared"].path_after == ["a", "d", "e", "z"]
    assert outcomes["bystander"].measured.delivered == outcomes["bystander"].measured.sent
