"""The rules for port ranges and for partial protection, on model switches."""

import pytest

from ryu_qosrestore.dataplane.rules import layout
from tests.support.model_network import sketch
from tests.support.model_switch import Abilities
from tests.support.proof.scenes import RING, Scene

EACH_KIND = pytest.mark.parametrize(
    "abilities", [Abilities(), Abilities(open_vswitch=False)], ids=["ovs", "plain"]
)


@EACH_KIND
def test_a_range_takes_just_its_ports_under_one_meter(tmp_path, abilities):
    scene = Scene(sketch(RING), tmp_path, abilities={"a": abilities})
    scene.book("voice", match={"protocol": "udp", "dst_port": ["5003-5020", 5030]})
    traces = {p: scene.net.send("a", scene.net.frame("a", "z", p)) for p in range(4990, 5040)}
    metered = {port: trace.meters for port, trace in traces.items() if trace.meters}
    assert list(metered) == [*range(5003, 5021), 5030]
    assert len(set().union(*metered.values())) == 1
    shapes = (key[2] for key in scene.net["a"].tables.flows if key[0] == layout.CLASSIFY)
    has_masks = any(dict(shape).get("udp_dst", -1) != -1 for shape in shapes)
    assert has_masks == abilities.open_vswitch


@EACH_KIND
def test_a_backup_may_share_the_first_link_and_the_last(tmp_path, abilities):
    scene = Scene(sketch(f"s-a {RING} z-t"), tmp_path, abilities={"s": abilities})
    booked = scene.book("voice", "s", "t", protection="partial")
    frame, backup = scene.net.frame("s", "t", 5001), booked["backup"]["links"]
    for link in booked["service"]["links"]:
        with scene.net.supposing_cut([link]):
            delivered = scene.net.send("s", frame, dry=True).delivered
        arrivals = [(d.node, d.frame, d.links[-len(backup) :]) for d in delivered]
        assert arrivals == ([] if link in backup else [("t", frame, backup)])
