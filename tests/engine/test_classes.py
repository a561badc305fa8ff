"""Requests from traffic."""

import pytest

from ryu_qosrestore.engine.classes import REQUESTS_PER_S, load_classes
from ryu_qosrestore.model.errors import InputError
from tests.support.harness import Harness
from tests.support.model_network import sketch

VOICE = "- {id: voice, rate: %s, max_delay: 1s, match: {protocol: udp, dscp: 46}}\n"


def network_with_voice(folder, rate="80kbit/s", more=""):
    (folder / "classes.yaml").write_text(VOICE % (rate + more))
    mesh = sketch("a-b b-z a-c c-z")
    harness = Harness(mesh, folder, classes=folder / "classes.yaml", idle_timeout="10s")
    harness.net.announce_hosts()
    harness.settle(1.0)
    return harness


def send(harness, port=5004, dscp=46):
    """Whether the frame crossed its links under a label, or None if the switches kept it."""
    trace = harness.net.send("a", harness.net.frame("a", "z", port, dscp=dscp))
    harness.run()
    return trace.hops[0].frame[12:14] == b"\x88\x47" if trace.delivered else None


def test_a_flow_gets_a_connection_until_it_falls_idle(tmp_path):
    harness = network_with_voice(tmp_path)
    harness.net.records = True
    send(harness)
    assert [delivery.node for delivery in harness.net.received] == ["z"]  # the first is not lost
    (connection,) = harness.connections().values()
    assert (connection["origin"], connection["state"]) == ("traffic", "protected")
    for _ in range(10):
        harness.advance(3.0)
        assert send(harness) is True
    harness.settle(16.0)
    assert not harness.connections()
    send(harness)
    assert len(harness.connections()) == 1


@pytest.mark.parametrize("end", ["a", "z"])
def test_a_flow_at_a_switch_that_its_class_avoids_runs_as_best_effort(tmp_path, end):
    harness = network_with_voice(tmp_path, more=f", avoid: {{nodes: [{end}]}}")
    send(harness)
    harness.settle()
    assert (send(harness), harness.connections()) == (False, {})


def test_other_traffic_asks_for_nothing(tmp_path):
    harness = network_with_voice(tmp_path)
    assert send(harness, dscp=0) is False
    assert not harness.connections()


def test_a_rejected_flow_runs_as_best_effort_and_asks_again_later(tmp_path):
    harness = network_with_voice(tmp_path, rate="1Gbit/s")

    def rejections():
        return sum(event["type"] == "rejected" for event in harness.events)

    send(harness)
    assert [send(harness) for _ in range(20)] == [False] * 20
    assert rejections() == 1
    harness.advance(6.0)
    send(harness)
    assert rejections() == 2


def test_a_flood_of_flows_is_rate_limited(tmp_path):
    harness = network_with_voice(tmp_path)
    for port in range(1, 100):
        send(harness, port)
    assert len(harness.connections()) == REQUESTS_PER_S


def test_a_flow_that_has_a_connection_gets_no_second(tmp_path):
    harness = network_with_voice(tmp_path)
    ends = {"source": "a", "target": "z", "rate": "1Mbit/s", "max_delay": "1s"}
    harness.wait(harness.add(id="mine", match={"protocol": "udp"}, **ends))
    assert send(harness) is True
    harness.settle(20.0)
    assert list(harness.connections()) == ["mine"]


def test_an_idle_connection_is_released_after_a_restart_too(tmp_path):
    harness = network_with_voice(tmp_path)
    send(harness)
    harness.restart()
    harness.settle(1.0)
    assert len(harness.connections()) == 1
    harness.settle(20.0)
    assert not harness.connections()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id: voice", "expected a list"),
        ("- {id: a, rate: 1kbit/s, max_delay: 1s}", "class 1: it needs a match"),
        (VOICE % "80", "class 1: rate"),
        (VOICE % "1kbit/s, source: a", "without source and target"),
        (VOICE % "1kbit/s, end: 2057-01-01T00:00Z", "cannot have a start or an end"),
        (2 * (VOICE % "1kbit/s"), "class 2: class 'voice' already takes"),
    ],
)
def test_a_bad_class_is_refused_with_its_place(tmp_path, text, cause):
    (tmp_path / "classes.yaml").write_text(text)
    with pytest.raises(InputError, match=f"classes.yaml: .*{cause}"):
        load_classes(tmp_path / "classes.yaml")
