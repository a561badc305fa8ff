"""Queues and BFD in a real OVSDB, which others change too and which can go away."""

import pytest

from mininet_scenarios.lab.config import RUN_DIR
from tests.support.lab import eventually, network_of, running_lab, udp
from tests.support.queues import await_rates, door, queue_rates, vsctl

pytestmark = pytest.mark.lab

TRIANGLE = network_of("a-z a-b b-z")


@pytest.fixture(scope="module", params=[False, True], ids=["open-vswitch", "queue-keeper"])
def triangle(request):
    ovsdb = f"unix:{RUN_DIR}/{{dpid}}/door.sock"
    with running_lab(TRIANGLE, queue_keeper=request.param, bfd="2s", ovsdb=ovsdb) as lab:
        for switch in "abz":
            door(lab, switch, "add")

        def has_bfd():
            assert all(link["bfd"] for link in lab.links().values())

        eventually(has_bfd)
        lab.settle()
        yield lab


@pytest.fixture
def lab(triangle):
    yield triangle
    triangle.reset()


def test_each_hop_of_both_paths_has_a_queue_at_the_reserved_rate(lab):
    booked = lab.book(id="voice", rate="640kbit/s", match=udp(5001))
    assert booked["enforced"]
    assert booked["service"]["rate_bps"] == 680_000  # 4 bytes of label on every 64
    hops = [("a", "eth2"), ("a", "eth3"), ("b", "eth3")]
    assert [queue_rates(lab, *hop) for hop in hops] == 3 * [[680]]
    assert queue_rates(lab, "z", "eth2") == []
    assert vsctl(lab, "a", "get Interface eth2 bfd:min_rx") == '"2000"'

    lab.api.call("PATCH", "/connections/voice", {"rate": "320kbit/s"})
    lab.settle()
    assert [queue_rates(lab, *hop) for hop in hops] == 3 * [[340]]
    lab.reset()
    assert [queue_rates(lab, *hop) for hop in hops] == 3 * [[]]


def test_an_audit_restores_our_queues_and_leaves_other_peoples(lab):
    lab.book(id="voice", rate="640kbit/s", match=udp(5001))
    qos = vsctl(lab, "a", "get Port eth2 qos")
    theirs = "-- --id=@q create Queue other_config:min-rate=55000"
    vsctl(lab, "a", f"set QoS {qos} queues=9999=@q {theirs}")
    await_rates(lab, "a", "eth2", [55])
    lab.api.call("POST", "/audit", {})
    await_rates(lab, "a", "eth2", [55, 680])
    vsctl(lab, "a", f"remove QoS {qos} queues 9999")
    await_rates(lab, "a", "eth2", [680])


def test_without_a_switchs_ovsdb_a_connection_works_and_says_it_is_not_enforced(lab):
    lab.book(id="before", match=udp(5001))
    door(lab, "b", "remove")
    after = lab.book(id="after", match=udp(5002))
    assert after["state"] == "protected"
    assert after["enforcement"] == {"policed": True, "queued": False}
    assert lab.follow("a", "z", 5002).hosts == ["z"]
    lab.wait_for("before", enforced=False)

    door(lab, "b", "add")
    lab.wait_for("after", enforced=True)
    assert len(queue_rates(lab, "b", "eth3")) == 2
