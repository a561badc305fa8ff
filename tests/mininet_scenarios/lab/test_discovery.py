"""Parallel links, and what is plugged in while the controller runs."""

import socket

import pytest

from mininet_scenarios.lab.config import CONTROLLER_ADDRESS, OPENFLOW_PORT
from ryu_qosrestore.client.rest import Refused
from tests.mininet_scenarios.lab.checks import assert_travels_as_reported
from tests.support.lab import PATIENCE_S, eventually, network_of, running_lab, udp
from tests.support.packets import LLDP

pytestmark = pytest.mark.lab


@pytest.fixture(scope="module")
def chain():
    """Two parallel links from a to b, and a bridge from b to z."""
    with running_lab(network_of("a-b a-b b-z"), revert_after="never") as lab:
        yield lab


@pytest.fixture
def lab(chain):
    chain.reset()
    return chain


def wait_for_links(lab, count):
    def check():
        assert lab.api.get("/status")["links"] == {"known": count, "up": count}

    eventually(check)
    lab.settle()


def test_parallel_links_protect_each_other(lab):
    booked = lab.book(id="voice", target="b", match=udp(5001))
    assert {*booked["service"]["links"], *booked["backup"]["links"]} == {"a--b", "a--b.2"}
    assert_travels_as_reported(lab, "voice", 5001)
    lab.cut(*booked["service"]["links"])
    moved = lab.wait_for("voice", failovers=1, state="unprotected")
    assert moved["service"]["links"] == booked["backup"]["links"]
    assert_travels_as_reported(lab, "voice", 5001)


def test_a_host_that_replays_a_probe_makes_no_link(lab):
    links = lab.links().keys()
    raw = (socket.AF_PACKET, socket.SOCK_RAW, socket.htons(LLDP))
    with lab.open_socket("a", *raw) as at_a, lab.open_socket("z", *raw) as at_z:
        for listener, sender in ((at_a, at_z), (at_z, at_a)):
            listener.settimeout(PATIENCE_S)
            sender.sendto(listener.recv(1500), ("eth0", 0))
    assert lab.follow("a", "z", 9).hosts == ["z"]
    assert lab.links().keys() == links


def test_a_new_link_is_discovered_and_used(lab):
    with pytest.raises(Refused, match="no-disjoint-paths"):
        lab.book(id="voice", match=udp(5001))
    known = len(lab.links())
    link = lab.connect("a", "z")
    wait_for_links(lab, known + 1)
    booked = lab.book(id="voice", match=udp(5001))
    assert (booked["service"]["links"], booked["enforced"]) == ([link], True)
    assert_travels_as_reported(lab, "voice", 5001)


def test_a_new_switch_is_discovered_and_used(lab):
    known = len(lab.links())
    script = f"""set -e
        ovs-vsctl add-br br1 -- set Bridge br1 datapath_type=netdev fail_mode=secure \
            other_config:datapath-id={99:016x} other_config:disable-in-band=true \
            -- set-controller br1 tcp:{CONTROLLER_ADDRESS}:{OPENFLOW_PORT}
        for n in 1 2; do
            ip link add old$n up type veth peer new$n
            ip link set new$n up
            ovs-vsctl add-port br0 old$n -- add-port br1 new$n
        done"""
    lab.run("b", "sh", "-c", script, switch=True)
    wait_for_links(lab, known + 2)
    [name] = [node["name"] for node in lab.api.get("/topology")["nodes"] if node["dpid"] == 99]
    booked = lab.book(id="new", source="b", target=name, match=udp(5001))
    assert booked["state"] == "protected"
    assert "pop_mpls" in lab.run("b", "ovs-ofctl", "-OOpenFlow13", "dump-flows", "br1", switch=True)
