"""Restarts and planned changes, under traffic."""

import re
from itertools import product

import pytest

from mininet_scenarios.probe import Flow, Probe
from tests.mininet_scenarios.lab.checks import (
    ROOMY,
    assert_best_effort,
    assert_nothing_left,
    holdings,
    losing_nothing,
)
from tests.support.lab import eventually, network_of, running_lab, udp

pytestmark = pytest.mark.lab
PORTS = {"shared": 5001, "dedicated": 5002}


def book_both_schemes(lab):
    for scheme, port in PORTS.items():
        lab.book(id=scheme, match=udp(port), protection=scheme, **ROOMY)


def test_a_restart_changes_no_rule_and_loses_no_packet(lab):
    book_both_schemes(lab)
    booked = lab.api.get("/connections")["connections"]
    before = holdings(lab)
    with losing_nothing(lab, PORTS):
        lab.kill_controller()
        lab.start_controller()
    assert lab.api.get("/connections")["connections"] == booked
    assert holdings(lab) == before


def test_a_change_of_rate_loses_no_packet(lab):
    book_both_schemes(lab)
    with losing_nothing(lab, PORTS):
        # The second fits only if the connection's own bandwidth is not counted twice.
        for scheme, rate_kbps in product(PORTS, (6000, 8000, 500)):
            changed = lab.api.call("PATCH", f"/connections/{scheme}", {"rate": f"{rate_kbps}kbit"})
            assert changed["state"] == "protected"
            assert changed["service"]["rate_bps"] >= 1000 * rate_kbps
            metered = re.findall(r"rate=(\d+) ", lab.ofctl("a", "dump-meters"))
            assert any(rate_kbps <= int(kbps) <= 1.08 * rate_kbps for kbps in metered)


def test_a_drain_loses_no_packet(lab):
    book_both_schemes(lab)
    with losing_nothing(lab, PORTS):
        for kind, name in (("links", "a--b"), ("nodes", "c"), ("links", "d--e")):
            assert lab.api.call("PUT", f"/drains/{kind}/{name}")["stuck"] == []
            for scheme in PORTS:
                moved = lab.wait_for(scheme, state="protected")
                assert name not in moved["service"][kind] + moved["backup"][kind]
            lab.api.call("DELETE", f"/drains/{kind}/{name}")


def test_reversion_loses_no_packet():
    with running_lab(network_of("a-z a-b b-z"), revert_after="300ms") as lab:

        def assert_service_paths(nodes, state):
            connections = lab.api.get("/connections")["connections"]
            assert [(c["service"]["nodes"], c["state"]) for c in connections] == 2 * [
                (nodes, state)
            ]

        book_both_schemes(lab)
        lab.cut("a--z")
        eventually(lambda: assert_service_paths(["a", "b", "z"], "unprotected"))
        with losing_nothing(lab, PORTS):
            lab.mend("a--z")
            eventually(lambda: assert_service_paths(["a", "z"], "protected"))


def test_traffic_of_a_class_gets_a_connection_until_it_stops(tmp_path):
    classes = tmp_path / "classes.yaml"
    classes.write_text(
        "- {id: voice, rate: 200kbit/s, max_delay: 1s, match: {protocol: udp, dst_port: 5001}}"
    )
    settings = {"classes": classes, "idle_timeout": "1s", "stats_interval": "200ms"}
    with running_lab(network_of("a-z a-b b-z"), **settings) as lab:
        before = holdings(lab)
        assert_best_effort(lab, "a", "z", 5002)

        def assert_carried():
            connections = lab.api.get("/connections")["connections"]
            assert [(c["origin"], c["state"]) for c in connections] == [("traffic", "protected")]
            port = connections[0]["request"]["match"]["src_port"]
            assert lab.follow("a", "z", 5001, src_port=port).labelled == {"a--z": 1}

        def assert_released():
            assert lab.api.get("/connections")["connections"] == []

        with Probe(lab, [Flow(source="a", target="z", port=5001, interval_s=0.02)]):
            eventually(assert_carried)
        eventually(assert_released)
        assert_nothing_left(lab, before)
