"""Real switches and ports that die, come back, or change their names and numbers."""

import pytest

from tests.mininet_scenarios.lab.checks import assert_travels_as_reported
from tests.support.lab import eventually, network_of, running_lab, udp
from tests.support.queues import vsctl

pytestmark = pytest.mark.lab

RING = network_of("a-b b-z a-c c-d d-z")
BY_B, BY_C = ["a--b", "b--z"], ["a--c", "c--d", "d--z"]


@pytest.fixture
def lab(request):
    with running_lab(RING, bfd=getattr(request, "param", "off"), costs="unit") as lab:
        assert lab.book(id="voice", match=udp(5001))["service"]["links"] == BY_B
        yield lab


def await_log(lab, words):
    def check():
        assert words in lab.log()

    eventually(check)


def assert_routed_round_b(lab):
    lab.wait_for("voice", state="unprotected")
    assert lab.show("voice")["service"]["links"] == BY_C
    assert lab.follow("a", "z", 5001).hosts == ["z"]


def test_a_switch_that_dies_with_its_carriers_up_is_routed_round(lab):
    lab.run("b", "sh", "-c", 'kill -9 "$(cat "$OVS_RUNDIR/ovs-vswitchd.pid")"', switch=True)
    assert_routed_round_b(lab)


def test_so_is_one_that_is_back_under_another_dpid(lab):
    vsctl(lab, "b", "set Bridge br0 other_config:datapath-id=00000000000000ee")
    await_log(lab, "dpid ee is not in the topology file")

    def avoids_the_old_name():
        voice = lab.show("voice")
        paths = filter(None, (voice["service"], voice["backup"]))
        assert voice["service"] and all("b" not in path["nodes"] for path in paths)
        assert lab.follow("a", "z", 5001, lost=True).hosts == ["z"]

    eventually(avoids_the_old_name)


@pytest.mark.parametrize("lab", ["2s"], indirect=True)
def test_links_come_back_under_other_port_numbers(lab):
    lab.stop_switch("b")
    swap = "set Interface eth2 ofport_request=3 -- set Interface eth3 ofport_request=2"
    vsctl(lab, "b", f"--no-wait {swap}")
    lab.start_switch("b")
    lab.settle()
    assert lab.links()["a--b"]["b_port"] == 3
    lab.wait_for("voice", state="protected", enforced=True)
    lab.cut("c--d")
    lab.settle(down=["c--d"])
    assert lab.follow("a", "z", 5001).hosts == ["z"]


@pytest.mark.parametrize("lab", ["2s"], indirect=True)
def test_a_port_that_is_added_again_comes_back_and_leaks_nothing(lab):
    def rows():
        tables = (vsctl(lab, "b", f"--bare --columns=_uuid list {t}") for t in ("QoS", "Queue"))
        return [len(table.split()) for table in tables]

    counts = []
    for _ in range(2):
        vsctl(lab, "b", "del-port eth3")
        lab.settle(down=["b--z"])
        vsctl(lab, "b", "add-port br0 eth3 -- set Interface eth3 ofport_request=3")
        lab.settle()
        lab.wait_for("voice", state="protected", enforced=True)
        assert_travels_as_reported(lab, "voice", 5001)
        lab.settle()
        counts.append(rows())
    assert counts[0] == counts[1]
    assert counts[0][1] == 2 * 3 + 1


def test_a_second_switch_with_the_same_dpid_is_named_and_ignored(lab):
    controller = vsctl(lab, "z", "get-controller br0")
    settings = "datapath_type=netdev fail_mode=secure other_config:datapath-id=0000000000000002"
    vsctl(
        lab,
        "z",
        f"add-br clone -- set Bridge clone {settings} -- set-controller clone {controller}",
    )
    await_log(lab, "two switches have the same dpid 2")
    assert "connected=False" not in lab.log()
    assert lab.book(id="more", match=udp(5002))["service"]["links"] == BY_B
    assert_travels_as_reported(lab, "more", 5002)
