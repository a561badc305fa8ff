"""A connection carries its own packets, unchanged, and no others; and it warns of the rest."""

import pytest

from tests.support import packets
from tests.support.model_network import HOST_PORT
from tests.support.proof import checker
from tests.support.proof.scenes import SHORT

PORT_5001 = {"protocol": "udp", "dst_port": 5001}


def carried(scene, frame, source="a"):
    trace = scene.net.send(source, frame, dry=True)
    return [(d.node, d.frame) for d in checker.labelled_deliveries(trace)]


def warnings_of(scene, name="voice"):
    return " | ".join(scene.show(name)["warnings"])


@pytest.mark.parametrize("failed", [None, *SHORT])
@pytest.mark.parametrize("tpid", [packets.VLAN, packets.PROVIDER_VLAN])
def test_tags_cross_as_they_were_sent(start, tpid, failed):
    scene = start()
    scene.book("voice", match={"vlan": 7})
    plain = [scene.net.frame("a", "z", 9, version=version) for version in (4, 6)]
    inner = [*plain, packets.with_tag(plain[0], 300, 2)]
    with scene.net.supposing_cut([failed] if failed else []):
        for frame in (packets.with_tag(each, 7, 5, tpid) for each in inner):
            assert carried(scene, frame) == [("z", frame)]


def test_no_tag_takes_a_host_into_a_path(start):
    scene = start()
    scene.book("voice", match={"vlan": 7})
    [leg] = scene.controller.registry.connections["voice"].plan.legs
    for label in leg.service.ids:
        frame = packets.with_tag(scene.net.frame("a", "c", 9), label)
        trace = scene.net.send("a", frame, dry=True)
        assert [(d.node, d.frame) for d in trace.delivered] == [("c", frame)]


def test_one_match_to_two_targets_takes_each_ones_own_packets(start):
    scene = start()
    for target in "zg":
        scene.book(f"to-{target}", "a", target, match=PORT_5001)
    for target in "zg":
        frame = scene.net.frame("a", target, 5001)
        assert carried(scene, frame) == [(target, frame)]
    trace = scene.net.send("a", scene.net.frame("a", "d", 5001), dry=True)
    assert [d.node for d in trace.delivered] == ["d"]
    assert not checker.labelled_deliveries(trace)


@pytest.mark.parametrize("first", [True, False])
def test_a_match_with_an_out_port_takes_packets_for_any_host(start, first):
    scene = start()
    matches = {"z": PORT_5001 | {"out_port": HOST_PORT}, "g": PORT_5001}
    booked, refused = "zg" if first else "gz"
    scene.book("voice", "a", booked, match=matches[booked])
    call = scene.ask_for("other", "a", refused, match=matches[refused])
    assert scene.wait_for_refusal(call).reason == "match-overlap"
    frame = scene.net.frame("a", "d", 5001)
    assert carried(scene, frame) == ([("z", frame)] if first else [])


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"match": {"protocol": "udp"}}, None),
        ({"match": None}, "carries no packets"),
        ({"match": PORT_5001}, "fragments"),
        ({"match": {"dst_ip": "10.0.0.3"}}, "10.0.0.3 is a host at c, not at z"),
        ({"match": {}, "rate_kbps": 100, "max_delay_ms": 10}, "times its rate"),
    ],
)
def test_an_owner_is_warned_in_the_preview_too(start, fields, words):
    scene = start()
    preview = scene.wait(scene.ask_for("voice", dry_run=True, **fields))
    assert preview["warnings"] == scene.book("voice", **fields)["warnings"]
    assert words in warnings_of(scene) if words else not preview["warnings"]


@pytest.mark.parametrize(("excess", "is_warned"), [("shape", True), ("drop", False)])
def test_without_queues_it_is_policed_and_says_what_that_means_for_tcp(start, excess, is_warned):
    scene = start(ovsdb=False)
    booked = scene.book("voice", excess=excess)
    assert booked["enforcement"] == {"policed": True, "queued": False}
    assert ("TCP gets much less" in warnings_of(scene)) == is_warned


@pytest.mark.parametrize(
    ("settings", "excess", "ceilings"),
    [({}, "shape", 2), ({}, "drop", 0), ({"meters": False}, "shape", 0)],
)
def test_the_first_hop_of_each_path_is_the_shaper(start, settings, excess, ceilings):
    scene = start(**settings)
    scene.book("voice", excess=excess)
    shapers = [d for d, queues in scene.queues.items() for q in queues.values() if q.ceiling_bps]
    assert shapers == ceilings * [scene.net.dpids["a"]]


def test_changing_excess_changes_the_queues(start):
    scene = start()
    scene.book("voice")
    assert scene.wait(scene.patch("voice", excess="drop"))["request"]["excess"] == "drop"
    scene.check()
    assert not any(q.ceiling_bps for queues in scene.queues.values() for q in queues.values())
