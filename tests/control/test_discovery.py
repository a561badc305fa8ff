"""Links come from probes that hosts cannot forge, and go when their probes do."""

import pytest

from ryu_qosrestore.model.network import Link
from tests.support import packets
from tests.support.model_network import HOST_PORT
from tests.support.model_switch import Port
from tests.support.proof.scenes import MESH, MIDDLE, SHORT


def links_up(scene):
    return {link["id"] for link in scene.engine.views.topology()["links"] if link["up"]}


def probes_heard_by_hosts(scene, seconds):
    """Yields each probe, and the host that it reached, as it arrives."""
    scene.net.records = True
    for _ in range(round(seconds / 0.1)):
        scene.advance(0.1)
        received, scene.net.received = scene.net.received, []
        yield from ((d.node, d.frame) for d in received if d.frame[12:14] == b"\x88\xcc")


def relay(scene, one, other, seconds=6):
    relayed = 0
    for node, frame in probes_heard_by_hosts(scene, seconds):
        if node in (one, other):
            scene.net.send(other if node == one else one, frame)
            relayed += 1
    assert relayed >= 2


def test_parallel_links_are_told_apart(start):
    scene = start("a-z a-z a-z")
    assert links_up(scene) == {"a--z", "a--z.2", "a--z.3"}
    scene.cut("a--z.2")
    assert links_up(scene) == {"a--z", "a--z.3"}
    scene.book("voice")
    scene.check()


@pytest.mark.parametrize("ovsdb", [True, False])
def test_a_parallel_link_added_while_running_is_used(start, ovsdb):
    scene = start("a-z", ovsdb=ovsdb)
    assert scene.wait_for_refusal(scene.ask_for("voice")).reason == "no-disjoint-paths"
    scene.net.add_link(Link("a--z.2", "a", "z", 1, 0.001))
    scene.settle(0.5)
    scene.book("voice")
    scene.check()
    assert scene.link("a--z.2")["capacity_bps"] == 10**10  # its ports' speed


def test_a_switch_added_while_running_protects_what_had_no_backup(start):
    scene = start("a-z a-z")
    scene.book("voice")
    scene.cut("a--z")
    scene.check()
    scene.net.add_switch("s9", 9)
    for name in "az":
        scene.net.add_link(Link(f"{name}--s9", name, "s9", 1, 0.001))
    scene.settle(2)
    scene.check()
    assert scene.paths() == [["a--z.2"], ["a--s9", "z--s9"]]
    scene.restart()
    scene.settle(0.5)
    scene.check()


def test_a_port_that_is_removed_takes_its_link_down(start):
    scene = start()
    scene.book("voice")
    dpid, port = scene.net.cables["b--z"].ends[0]
    scene.net.cables["b--z"].passes = False
    scene.net.switches[dpid].set_port(port, None)
    scene.check()
    assert scene.travels() == MIDDLE
    scene.mend("b--z")
    scene.advance(12)
    scene.check()
    assert scene.travels() == SHORT


def test_a_cable_moved_to_other_ports_is_the_same_link(start):
    scene = start()
    scene.book("voice")
    old = scene.net.cables["b--z"]
    scene.cut("b--z")
    scene.net.add_link(old.link)
    for dpid, port in old.ends:
        del scene.net.cable_at[dpid, port]
        scene.net.switches[dpid].set_port(port, None)
    scene.advance(12)
    scene.check()
    assert scene.travels() == SHORT


@pytest.mark.parametrize(("ovsdb", "within_s"), [(True, 0), (False, 4.5)], ids=["BFD", "LLDP"])
def test_a_silent_cut_is_noticed_and_so_is_its_end(start, ovsdb, within_s):
    scene = start(ovsdb=ovsdb, probe_interval=1)
    scene.book("voice")
    scene.net.cut("b--z", silent=True)
    scene.advance(within_s)
    assert scene.travels() == MIDDLE
    scene.check()
    scene.mend("b--z")
    scene.check()


def test_a_few_lost_probes_and_a_stalled_controller_take_no_link_down(start):
    scene = start(ovsdb=False, probe_interval=1)
    scene.net.cut("b--z", silent=True)
    scene.advance(1.5)
    scene.net.mend("b--z")
    scene.tick(60)
    scene.settle(2)
    assert not scene.told("link", "link")


def test_forged_and_replayed_probes_make_no_link(start):
    scene = start(probe_interval=1)
    heard = dict(probes_heard_by_hosts(scene, 1.1))
    for name in "az":  # as if both had just been plugged in, and had said nothing
        scene.net[name].set_port(HOST_PORT, None)
        scene.net[name].set_port(HOST_PORT, Port())
    scene.run()
    for name, other in ("az", "za"):
        for at in range(14, len(heard[other]) - 2):
            forged = bytearray(heard[other])
            forged[at] ^= 1
            if at >= 54:  # the signed part
                scene.net.send(name, bytes(forged))
    scene.advance(0.6)
    for name, other in ("az", "za", "az"):
        scene.net.send(name, heard[other])
    scene.check()
    assert len(links_up(scene)) == len(MESH.split())


@pytest.mark.parametrize("just_after", ["nothing", "a reconnection", "a restart"])
def test_hosts_that_relay_probes_make_no_link(start, just_after):
    scene = start()
    if just_after == "a reconnection":
        scene.drop_channel("a")
    elif just_after == "a restart":
        scene.restart()
    relay(scene, "a", "z")
    scene.check()


def test_with_declared_links_only_not_even_new_silent_hosts_make_a_link(start):
    scene = start(declared_links_only=True)
    for name in "az":
        scene.net[name].set_port(HOST_PORT, None)
        scene.net[name].set_port(HOST_PORT, Port())
    relay(scene, "a", "z")
    scene.check()


def test_a_replayed_probe_does_not_keep_a_dead_link_alive(start):
    scene = start(ovsdb=False, probe_interval=1)
    scene.net.cut("a--b", silent=True)
    relay(scene, "a", "b")
    assert "a--b" not in links_up(scene)
    scene.check()


def test_a_flood_on_a_link_does_not_crowd_out_its_probes(start):
    scene = start(ovsdb=False, probe_interval=1)
    unknown = packets.ip_frame(1, 99, 9)
    _, port = scene.net.cables["a--b"].ends[1]
    for _ in range(25):
        scene.tick(0.2)
        for _ in range(210 if scene.now % 5 < 0.2 else 25):
            scene.net.send("b", unknown, port=port)
        scene.run()
    assert not scene.told("link", "link")
