"""More than one failure, and failures while the controller is away."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.mininet_scenarios.lab.checks import (
    assert_nothing_left,
    assert_travels_as_reported,
    holdings,
)
from tests.support.lab import eventually, udp

pytestmark = pytest.mark.lab
both_schemes = pytest.mark.parametrize("protection", ["shared", "dedicated"])


@both_schemes
def test_when_both_paths_fail_service_returns_on_any_that_is_left(lab, protection):
    booked = lab.book(id="voice", match=udp(5001), protection=protection)
    both = [booked["service"]["links"][1], booked["backup"]["links"][0]]
    lab.cut(*both)
    lab.settle(down=both)
    assert lab.wait_for("voice", state="unprotected")["service"]["nodes"] == list("adez")
    assert_travels_as_reported(lab, "voice", 5001)

    lab.cut("d--e")
    lab.wait_for("voice", state="down", service=None)
    lab.settle(down=[*both, "d--e"])
    journey = lab.follow("a", "z", 5001, lost=True)
    assert (journey.labelled, journey.plain, journey.hosts) == ({}, {}, [])

    lab.mend(both[0])
    lab.wait_for("voice", state="unprotected")
    assert_travels_as_reported(lab, "voice", 5001)
    lab.mend(both[1])
    lab.wait_for("voice", state="protected")
    assert_travels_as_reported(lab, "voice", 5001)


@both_schemes
def test_a_delete_during_a_flap_leaves_nothing(lab, protection):
    before = holdings(lab)
    for flaps_before_delete in (1, 4):
        link = lab.book(id="voice", match=udp(5001), protection=protection)["service"]["links"][1]
        with ThreadPoolExecutor(1) as pool:
            for flap in range(1, 7):
                lab.cut(link)
                if flap == flaps_before_delete:
                    deleted = pool.submit(lab.api.call, "DELETE", "/connections/voice")
                lab.api.get("/status")
                lab.mend(link)
            deleted.result()
        assert_nothing_left(lab, before)


@both_schemes
def test_a_link_that_died_while_the_controller_was_away_is_acted_on(lab, protection):
    booked = lab.book(id="voice", match=udp(5001), protection=protection)
    lab.kill_controller()
    lab.cut(booked["service"]["links"][1])
    lab.start_controller()
    moved = lab.wait_for("voice", failovers=1, state="protected")
    assert moved["service"]["links"] == booked["backup"]["links"]
    assert moved["backup"]["nodes"] == list("adez")
    assert_travels_as_reported(lab, "voice", 5001)


def test_a_switch_that_lost_its_rules_is_brought_in_line(lab):
    lab.book(id="voice", match=udp(5001))
    lab.stop_switch("z")
    try:
        lab.wait_for("voice", state="down")
    finally:
        lab.start_switch("z")
    lab.wait_for("voice", state="protected", enforced=True)
    assert_travels_as_reported(lab, "voice", 5001)


def test_without_bfd_lost_probes_reveal_a_silent_cut(lab):
    link = lab.book(id="voice", match=udp(5001))["service"]["links"][0]
    lab.cut(link, silent=True)
    assert "NO-CARRIER" not in lab.run("a", "ip", "link", "show", "up", switch=True)
    lab.settle(down=[link])
    lab.wait_for("voice", failovers=1, state="protected")
    assert_travels_as_reported(lab, "voice", 5001)


def test_an_audit_repairs_drift_and_leaves_the_rules_of_other_apps(lab):
    middle = lab.book(id="voice", match=udp(5001))["service"]["nodes"][1]
    lab.ofctl("a", "add-flow", "cookie=7,priority=500,udp,tp_dst=53,actions=drop")
    lab.ofctl("a", "add-group", "group_id=7,type=all,bucket=output:1")
    lab.ofctl("a", "add-meter", "meter=7,kbps,band=type=drop,rate=100")
    before = holdings(lab, ["a", middle, "z"])
    assert lab.api.call("POST", "/audit")["repaired"] == []

    lab.ofctl(middle, "del-groups")
    lab.ofctl("z", "mod-flows", "table=15,actions=drop")
    lab.ofctl("a", "add-flow", "cookie=0x5152000000000000,table=10,priority=9,ip,actions=drop")
    lab.ofctl("a", "mod-meter", "meter=32769,pktps,band=type=drop,rate=1")
    assert lab.follow("a", "z", 5001, lost=True).hosts == []
    repaired = {repair["node"]: repair for repair in lab.api.call("POST", "/audit")["repaired"]}
    assert repaired.keys() == before.keys()
    assert (repaired["a"]["wrong"], repaired["a"]["stale"]) == (1, 1)

    def check():
        assert holdings(lab, before) == before

    eventually(check)
    assert_travels_as_reported(lab, "voice", 5001)
