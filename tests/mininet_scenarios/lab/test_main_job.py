"""A protected connection survives a cut on isp18, under Ryu and under os-ken."""

import random

import pytest

from tests.mininet_scenarios.lab.checks import (
    ROOMY,
    assert_nothing_left,
    assert_travels_as_reported,
    holdings,
    pings,
    tcp_copy,
)
from tests.support.lab import running_lab

pytestmark = pytest.mark.lab

ENDS = ("seattle", "new-york")
FULL_SIZE = ("-s1472", "-Mdo")
PAYLOAD = random.Random(1).randbytes(60_000)


@pytest.fixture(scope="module", params=["os-ken", "ryu"])
def runtime(request):
    return request.param


@pytest.fixture(scope="module")
def isp(runtime):
    with running_lab("isp18", runtime=runtime, revert_after="never") as lab:
        yield lab


def test_every_link_is_discovered(isp, runtime):
    links = isp.links()
    assert isp.api.get("/status")["runtime"] == runtime
    assert len(links) == 30 and all(link["up"] for link in links.values())
    assert {link["capacity_bps"] for link in links.values()} == {4_000_000}
    assert isp.hosts["new-york"].ipv4 == "10.0.0.6"


@pytest.mark.parametrize("protection", ["shared", "dedicated"])
def test_traffic_takes_the_service_path_then_the_backup(isp, protection):
    isp.reset()
    before = holdings(isp)
    # Both directions and every protocol, so that no ping or TCP segment travels best effort.
    source, target = (isp.hosts[name].ipv4 for name in ENDS)
    booked = isp.book(
        id="main", source=source, target=target, protection=protection, bidirectional=True, **ROOMY
    )
    assert (booked["state"], booked["enforced"]) == ("protected", True)

    def assert_carries_everything():
        assert_travels_as_reported(isp, "main", 5001)
        assert pings(isp, *ENDS, *FULL_SIZE)
        assert tcp_copy(isp, *ENDS, 5002, PAYLOAD) == PAYLOAD

    assert_carries_everything()
    isp.cut(booked["service"]["links"][2])
    moved = isp.wait_for("main", failovers=1)
    assert moved["service"]["links"] == booked["backup"]["links"]
    assert_carries_everything()

    isp.api.call("DELETE", "/connections/main")
    isp.mend(booked["service"]["links"][2])
    assert_nothing_left(isp, before)
