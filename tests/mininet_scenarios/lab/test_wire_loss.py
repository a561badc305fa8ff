"""`lab cut --loss`, and what the lab says of a cut or mend that cannot do what was meant."""

import json
import time

import pytest

from mininet_scenarios.lab import wire_loss
from mininet_scenarios.probe import Flow, Probe
from ryu_qosrestore.cli.main import main
from ryu_qosrestore.client.errors import Invalid, Refused
from ryu_qosrestore.dataplane.rules import layout
from tests.support.lab import network_of, running_lab, udp

# With no way round, and counters that are never read again, connections stay on the lossy link.
LINE = network_of("a-z b-z")
TRAFFIC = {"protection": "none", "rate": "1Mbit/s", "burst": "50kB", "max_delay": "10s"}
EVERY = {"interval_s": 0.004}


def test_the_lab_knows_the_controllers_tags_for_best_effort():
    assert wire_loss.BEST_EFFORT_VLAN == layout.BEST_EFFORT_TAG
    assert wire_loss.BEST_EFFORT_PRIORITY == layout.REPEATING_PCP


@pytest.fixture(scope="module")
def lab():
    with running_lab(LINE, delay_links=True, stats_interval="1h") as lab:
        lab.pin_neighbours()
        yield lab


@pytest.fixture
def command(lab, capsys):
    def command(*words):
        with pytest.raises(SystemExit) as stop:
            main(["lab", *words, "--url", lab.url])
        printed = capsys.readouterr()
        return stop.value.code or 0, (printed.out + printed.err).strip()

    yield command
    lab.start_switch("b")
    lab.reset()


def lost_shares(lab, flows, packets):
    """Of about so many packets in each flow."""
    with Probe(lab, flows) as probe:
        time.sleep(packets * EVERY["interval_s"])
    return [len(trace.lost()) / len(trace.sent_at) for trace in probe.traces]


@pytest.mark.lab
def test_labelled_packets_are_lost_both_ways_on_the_wire_and_others_are_not(lab, command):
    lab.book(match=udp(5001), **TRAFFIC)
    lab.book(match=udp(5002), source="z", target="a", **TRAFFIC)
    lab.book(match={"in_port": 1, "out_port": 1, "vlan": 7}, type="ethernet", **TRAFFIC)
    flows = [
        Flow(source="a", target="z", port=5001, **EVERY),
        Flow(source="z", target="a", port=5002, **EVERY),
        Flow(source="a", target="z", port=5003, raw=True, vlan=7, **EVERY),
        Flow(source="a", target="z", port=5004, **EVERY),
        Flow(source="z", target="a", port=5005, raw=True, vlan=8, **EVERY),
    ]
    assert command("cut", "a--z", "--loss", "100%") == (0, "")
    assert lost_shares(lab, flows, 50) == [1, 1, 1, 0, 0]

    lab.api.call("POST", "/lab/cut", {"link": "a--z", "loss": "30%"})
    assert lost_shares(lab, flows[:3], 500) == pytest.approx(3 * [0.3], abs=0.15)
    for switch in "az":
        counters = lab.run(switch, "tc", "-s", "-j", "qdisc", switch=True)
        assert {qdisc["drops"] for qdisc in json.loads(counters)} == {0}
    assert lab.links()["a--z"]["up"]

    assert command("mend", "a--z") == (0, "")
    assert lost_shares(lab, flows, 50) == 5 * [0]


@pytest.mark.lab
def test_loss_outlasts_a_stopped_switch_and_a_mend_ends_it_with_any_cut(lab, command):
    def state():
        listed = lab.api.get("/lab/links")
        assert json.loads(command("links", "--json")[1]) == listed
        return [tuple(link.values()) for link in listed["links"]]

    lab.book(id="x", source="b", match=udp(5001), **TRAFFIC)
    flows = [Flow(source="b", target="z", port=5001, **EVERY)]
    lab.cut("b--z", "b--z", loss="100%")
    lab.stop_switch("b")
    assert state() == [("b--z", None, 1, ["b"])]
    lab.start_switch("b")
    lab.settle()
    lab.wait_for("x", state="unprotected")
    assert lost_shares(lab, flows, 50) == [1]

    lab.cut("b--z", silent=True)
    assert state() == [("b--z", "silent", 1, [])]
    lab.cut("b--z")
    assert command("links")[1].split()[-4:] == ["b--z", "carrier", "100%", "-"]
    lab.mend("b--z")
    assert state() == []
    lab.settle()
    lab.wait_for("x", state="unprotected")
    assert lost_shares(lab, flows, 50) == [0]


@pytest.mark.lab
def test_a_command_that_cannot_do_what_was_meant_says_why(lab, command):
    assert command("mend", "a--z") == (0, "a--z was not cut")
    lab.cut("a--z")
    assert command("cut", "a--z", "--silent") == (0, "a--z is already cut, and has no carrier")
    status, said = command("cut", "b--z", "a--z", "--loss", "1%")
    assert (status, said.endswith("no packets to lose; mend it first")) == (1, True)
    assert [link["id"] for link in lab.faults()] == ["a--z"]
    assert command("cut", "b--z", "--loss", "1%", "--silent")[0] == 2
    with pytest.raises(Invalid, match="loss: '10' needs a percent sign"):
        lab.api.call("POST", "/lab/cut", {"link": "b--z", "loss": "10"})

    lab.stop_switch("b")
    with pytest.raises(Refused, match="switch b is stopped") as refused:
        lab.api.call("POST", "/lab/cut", {"link": "b--z", "loss": "1%"})
    assert refused.value.status == 409
    assert command("mend", "b--z") == (0, "b--z stays down, because switch b is stopped")
    lab.mend("a--z")
    assert lab.faults() == [{"id": "b--z", "cut": None, "loss": 0, "dead_ends": ["b"]}]
