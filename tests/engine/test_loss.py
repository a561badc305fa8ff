"""Loss is located, traffic leaves a lossy link, and a healthy network raises no alarm."""

import pytest

from ryu_qosrestore.engine.loss import monitor
from tests.support import openflow as of
from tests.support.harness import Harness
from tests.support.model_network import sketch
from tests.support.model_traffic import Traffic
from tests.support.pair import PairedScene

THREE_WAYS = "a-b b-z a-c c-d d-z a-e e-f f-g g-z"
RING = "a-b b-z a-c c-d d-z"
FLOW = ("a", "z", 5001)


def book(harness, name="x", flow=FLOW, **more):
    source, target, port = flow
    match = {"protocol": "udp", "dst_port": port} | more.pop("match", {})
    body = {"rate": "500kbit/s", "max_delay": "500ms", "match": match} | more
    return harness.wait(harness.add(id=name, source=source, target=target, **body))


def network(tmp_path, links=THREE_WAYS, lagging=False, rate=60, settings=None, **request):
    harness = Harness(sketch(links), tmp_path, **settings or {})
    harness.net.announce_hosts()
    traffic = Traffic(harness, lagging)
    book(harness, **request)
    traffic.rates[FLOW] = rate
    return harness, traffic


def stages(harness):
    return [(e["name"], e["stage"]) for e in harness.events if e["type"] == "loss"]


def diagnose(harness, name="x", traffic=None):
    call = harness.ask(harness.service.diagnose, name)
    if traffic:
        traffic.run(5, lambda: call.done)
    return harness.wait(call)


def make_lossy(harness, traffic, link, share=0.2):
    harness.net.cables[link].loss = share
    traffic.run(60, lambda: (link, "lossy") in stages(harness))
    traffic.run(2)


@pytest.mark.parametrize("lagging", [False, True])
@pytest.mark.parametrize("link", ["a--b", "b--z"])
def test_loss_is_located_and_left_and_the_link_is_used_again_once_mended(tmp_path, link, lagging):
    harness, traffic = network(tmp_path, lagging=lagging)
    traffic.run(6)
    harness.net.cables[link].loss = 0.04
    assert traffic.run(60, lambda: harness.show("x")["degraded"]) < 30
    shown = harness.show("x")
    assert (shown["state"], shown["suspects"]) == ("protected", [link])
    assert f"link {link} loses" in shown["detail"]
    found = diagnose(harness, traffic=traffic)
    assert (found["finding"], found["suspects"]) == ("loss", [link])
    hops = found["directions"][0]["paths"][0]["hops"]
    assert [hop["link"] for hop in hops if hop["lost"]] == [link]

    traffic.run(20, lambda: not harness.show("x")["degraded"])
    shown = harness.show("x")
    assert link not in shown["service"]["links"] + shown["backup"]["links"]
    assert (shown["state"], shown["degraded"], shown["suspects"]) == ("protected", False, [])
    assert {"type": "rerouted", "id": "x", "cause": "loss"}.items() <= next(
        e for e in harness.events if e["type"] == "rerouted"
    ).items()
    assert traffic.lost_in(20) == 0
    assert f"moved off link {link}" in diagnose(harness, traffic=traffic)["summary"]

    harness.net.cables[link].loss = 0
    traffic.run(40, lambda: link in harness.show("x")["service"]["links"])
    assert stages(harness) == [(link, stage) for stage in ("suspected", "lossy", "cleared")]
    assert link in harness.show("x")["service"]["links"]
    assert harness.wait(harness.audit())["repaired"] == []


@pytest.mark.parametrize("protection", ["shared", "dedicated"])
def test_on_a_ring_the_lossy_link_is_left_to_the_backup(tmp_path, protection):
    harness, traffic = network(tmp_path, RING, protection=protection)
    make_lossy(harness, traffic, "b--z")
    shown = harness.show("x")
    assert (shown["service"]["nodes"], shown["backup"]["nodes"]) == (list("acdz"), list("abz"))
    assert (shown["degraded"], shown["suspects"]) == (True, ["b--z"])
    assert "its backup crosses link b--z" in shown["detail"]
    moves = sum(event["type"] == "rerouted" for event in harness.events)
    assert traffic.lost_in(15) == 0
    assert sum(event["type"] == "rerouted" for event in harness.events) == moves


def test_a_lossy_link_is_better_than_none(tmp_path):
    harness, traffic = network(tmp_path, RING)
    make_lossy(harness, traffic, "b--z")
    assert book(harness, "new", ("a", "z", 5002))["admitted"]
    traffic.run(3)
    assert harness.show("new")["service"]["nodes"] == list("acdz")
    harness.net.cut("c--d")
    traffic.run(3)
    for name in ("x", "new"):
        shown = harness.show(name)
        assert (shown["state"], shown["suspects"]) == ("unprotected", ["b--z"])


def test_new_paths_and_idle_ones_keep_off_a_lossy_link_even_after_a_restart(tmp_path):
    harness, traffic = network(tmp_path)
    book(harness, "idle", ("z", "a", 5002))
    make_lossy(harness, traffic, "b--z")
    harness.restart()
    traffic.run(25)
    book(harness, "new", ("a", "z", 5003))
    assert all("b" not in each["service"]["nodes"] for each in harness.connections().values())
    assert [x["id"] for x in harness.service.topology()["links"] if x["lossy"]] == ["b--z"]
    harness.net.cables["b--z"].loss = 0
    traffic.run(30, lambda: "b" in harness.show("x")["service"]["nodes"])
    assert stages(harness)[-1] == ("b--z", "cleared")


def test_a_standby_knows_of_a_lossy_link_and_clears_it_after_a_takeover(tmp_path):
    first = PairedScene(sketch(RING), tmp_path)
    traffic, second = Traffic(first), first.other
    book(first)
    traffic.rates[FLOW] = 60
    make_lossy(first, traffic, "b--z")
    assert second.show("x")["suspects"] == ["b--z"]
    first.net.cables["b--z"].loss = 0
    first.terminate()
    Traffic(second).run(40, lambda: stages(second))
    assert stages(second) == [("b--z", "cleared")]


def test_loss_on_the_copy_of_a_dedicated_backup_is_found(tmp_path):
    harness, traffic = network(tmp_path, protection="dedicated")
    make_lossy(harness, traffic, "a--c")
    assert harness.show("x")["backup"]["nodes"] == list("aefgz")
    assert traffic.sent == traffic.delivered


def test_a_new_dedicated_backup_is_not_blamed_for_what_the_old_one_carried(tmp_path):
    harness, traffic = network(tmp_path, protection="dedicated")
    traffic.run(8)
    harness.net.cut("c--d")
    traffic.run(12)
    for _ in range(2):
        found = diagnose(harness, traffic=traffic)
        hops = found["directions"][0]["paths"][1]["hops"]
        assert (found["finding"], hops[0]["link"], hops[0]["lost"]) == ("healthy", "a--e", 0)
        assert "missing" not in found["summary"]
        traffic.rates.clear()


def test_a_link_that_loses_everything_is_found(tmp_path):
    harness, traffic = network(tmp_path, rate=10)
    make_lossy(harness, traffic, "a--b", share=1)
    assert traffic.lost_in(3) == 0


def test_a_short_transfer_is_diagnosed_after_it_has_ended(tmp_path):
    harness, traffic = network(tmp_path, lagging=True, rate=100)
    harness.net.cables["b--z"].loss = 0.1
    lost = traffic.lost_in(3)
    traffic.rates.clear()
    traffic.run(0.6)
    found = diagnose(harness, traffic=traffic)
    assert found["suspects"] == ["b--z"]
    assert f"has lost {lost} of its last {traffic.sent[FLOW]} packets" in found["summary"]
    traffic.run(20, lambda: ("b--z", "lossy") in stages(harness))
    assert stages(harness) == [("b--z", "suspected"), ("b--z", "lossy")]


def test_one_burst_of_loss_moves_and_bursts_of_traffic_accuse_nobody(tmp_path):
    harness, traffic = network(tmp_path, lagging=True)
    traffic.run(7)
    harness.net.cables["b--z"].loss = 1
    traffic.run(0.5)
    harness.net.cables["b--z"].loss = 0
    for rate in (0, 5, 150, 20, 0, 100, 0):
        traffic.rates[FLOW] = rate
        traffic.run(11)
        harness.wait(harness.patch("x", rate=f"{500 + rate}kbit/s")) if rate == 20 else None
    traffic.run(10)
    assert stages(harness) == []
    assert not any(event.get("degraded") for event in harness.events)


def test_a_switch_that_has_lost_a_rule_is_named_and_put_right(tmp_path):
    harness, traffic = network(tmp_path)
    traffic.run(6)
    tables = harness.net["b"].tables
    for key in [
        key for key, flow in tables.flows.items() if key[1] == 40_000 and flow.packets > 99
    ]:
        tables.delete_flow(key)
    traffic.run(6, lambda: harness.show("x")["degraded"])
    assert harness.show("x")["suspects"] == ["b"]
    traffic.run(20)
    assert stages(harness) == [("b", "suspected"), ("b", "cleared")]
    assert traffic.lost_in(1) == 0


def test_one_that_alone_loses_packets_does_not_condemn_the_link(tmp_path):
    harness, traffic = network(tmp_path)
    book(harness, "other", ("a", "z", 5002), service_path=["a--b", "b--z"])
    traffic.rates["a", "z", 5002] = 60
    cable = harness.net.cables["b--z"]
    cable.loss, cable.loses = 0.2, lambda frame: (5001).to_bytes(2) in frame[38:42]
    traffic.run(45)
    assert [each["suspects"] for each in harness.connections().values()] == [["b--z"], []]
    assert stages(harness) == [("b--z", "suspected")]
    cable.loss = 0
    traffic.run(25)
    assert not harness.show("x")["degraded"]


def test_a_link_that_traffic_cannot_leave_is_cleared_soon_after_it_is_mended(tmp_path):
    harness, traffic = network(tmp_path, "a-b b-z", protection="none")
    make_lossy(harness, traffic, "b--z")
    assert "It stays there until another path fits" in diagnose(harness, traffic=traffic)["summary"]
    harness.net.cables["b--z"].loss = 0
    assert traffic.run(60, lambda: not harness.show("x")["degraded"]) < 30
    found = diagnose(harness, traffic=traffic)
    lost = traffic.sent[FLOW] - traffic.delivered[FLOW]
    assert (found["finding"], found["suspects"]) == ("healthy", [])
    assert f"about {lost} on link b--z" in found["summary"]


def test_loss_within_max_loss_is_left_alone(tmp_path):
    harness, traffic = network(tmp_path, settings={"max_loss": "20%"})
    harness.net.cables["b--z"].loss = 0.05
    assert traffic.lost_in(30) > 50
    assert stages(harness) == []


def test_the_diagnosis_says_what_is_wrong(tmp_path):
    harness, traffic = network(tmp_path, rate=0)
    book(harness, "stranger", ("a", "z", 5002), match={"dst_ip": "10.9.9.9"})
    book(harness, "later", ("a", "z", 5003), start=harness.at(3600))
    findings = {name: diagnose(harness, name) for name in ("x", "stranger", "later")}
    assert [each["finding"] for each in findings.values()] == [
        *("no-match", "host-unknown", "scheduled")
    ]
    assert "host 10.9.9.9 is unknown" in findings["stranger"]["summary"].lower()
    traffic.rates[FLOW] = 50
    found = diagnose(harness, traffic=traffic)
    assert (found["finding"], found["suspects"]) == ("healthy", [])
    service, backup = found["directions"][0]["paths"]
    assert len({hop["packets"] for hop in service["hops"]}) == 1 and service["hops"][0]["packets"]
    assert {hop["packets"] for hop in backup["hops"]} == {0}
    harness.wait(harness.patch("x", rate="10kbit/s"))
    traffic.run(11)
    assert diagnose(harness, traffic=traffic)["finding"] == "over-contract"
    harness.wait(harness.patch("x", rate="500kbit/s"))
    harness.away.add(harness.net.dpids["b"])
    harness.drop_channel("b")
    assert diagnose(harness)["summary"] == "The counters of b could not be read."
    for link in ("a--b", "a--c", "a--e"):
        harness.net.cut(link)
    assert diagnose(harness)["finding"] == "down"


def test_few_of_many_connections_are_read_and_loss_is_still_found(tmp_path):
    harness, traffic = network(tmp_path, rate=100)
    count = 4 * monitor.ALL_UP_TO
    for port in range(6000, 6000 + count):
        match = {"protocol": "udp", "dst_port": port}
        body = {"rate": "4kbit/s", "max_delay": "60s", "max_packet": "100B", "match": match}
        harness.add(id=str(port), source="a", target="z", protection="none", **body)
        harness.settle() if port % 100 == 0 else None
        traffic.rates["a", "z", port] = 0.25
    harness.settle()
    assert len(harness.connections()) == count + 1
    traffic.run(10)
    switch, asked = harness.net["b"], []
    receive = switch.receive
    switch.receive = lambda message, line: (asked.append(message), receive(message, line))
    traffic.run(10)
    of_flows = [m for m in asked if m[1] == of.MULTIPART_REQUEST and m[9] == 1]
    assert 0 < len(of_flows) / 2 < count / 2
    harness.net.cables["b--z"].loss = 0.05
    traffic.run(30, lambda: stages(harness))
    assert stages(harness) == [("b--z", "suspected")]
