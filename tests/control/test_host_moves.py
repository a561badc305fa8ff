"""A connection that is booked by address follows its host, and nobody who only says that it is."""

import pytest

from tests.support import packets
from tests.support.harness import WORKER
from tests.support.model_network import ROAMER
from tests.support.model_switch import Port
from tests.support.proof.scenes import MESH, at_every_step


def booked(start, version=4, **fields):
    scene = start(f"{MESH} b-d")
    scene.net.move_roamer("z")
    scene.settle(1.0)
    scene.book("voice", *(scene.net.address(host, version) for host in ("a", "roamer")), **fields)
    return scene


def take_over(scene, node):
    """As VRRP does: the old port stays up, and no longer answers for the address."""
    scene.net[node].set_port(ROAMER, Port())
    scene.net.hosts["roamer"] = (node, ROAMER)
    scene.net.announce("roamer")


def arrives_at(scene):
    return scene.show("voice")["target"], [d.node for d in scene.send_on().delivered]


@pytest.mark.parametrize("version", [4, 6])
@pytest.mark.parametrize("how", ["replugged", "taken over", "its switch died"])
def test_it_follows_the_same_mac_once_the_old_place_is_silent(start, version, how):
    scene = booked(start, version, bidirectional=True)
    if how == "its switch died":
        scene.keep_away("z")
        scene.cut("b--z", "d--z", "g--z")
    scene.net.move_roamer("d") if how == "replugged" else take_over(scene, "d")
    scene.settle(3)
    assert (scene.state(), arrives_at(scene)) == ("protected", ("d", ["d"])), scene.show("voice")[
        "detail"
    ]
    assert "host-moved" in scene.told("rerouted", "cause")
    scene.restart()
    scene.let_back()
    scene.check()
    assert arrives_at(scene) == ("d", ["d"])


@pytest.mark.parametrize("vlan", [None, 7])
@pytest.mark.parametrize("uses_its_mac", [True, False])
def test_an_impostor_gets_nothing_even_while_it_floods_the_controller(start, uses_its_mac, vlan):
    scene = booked(start, match={"protocol": "udp", "dst_port": 5001, "vlan": vlan})
    net, claim = scene.net, packets.question(ROAMER, "10.0.0.250")
    claim = claim if uses_its_mac else claim.replace(packets.host_mac(ROAMER), packets.CUSTOMER)
    net.send_from("d", claim)
    for _ in range(12):
        for _ in range(250):  # on the victim's own port, so that nothing of it is heard
            net.send_from("roamer", packets.BROADCAST + b"\x01" * 54)
        net.send_from("d", claim)
        scene.advance(0.3, tick_s=0.3)
        assert (scene.state(), arrives_at(scene)) == ("protected", ("z", ["z"]))
    assert scene.engine.punts.dropped
    scene.check()


@pytest.mark.parametrize("version", [4, 6])
def test_it_follows_a_vrrp_address_that_routers_announce_from_their_own_macs(start, version):
    scene, virtual = start(), bytes.fromhex("00005e000107")
    address = packets.host_ip(77, version)

    def announce(router):
        frame = packets.answer(77, packets.question(0, address))
        inside = frame[12:].replace(packets.host_mac(77), virtual)
        scene.net.send_from(
            router, packets.BROADCAST + packets.host_mac(scene.net.numbers[router]) + inside
        )
        scene.settle(3)

    announce("z")
    scene.book("voice", scene.net.address("a", version), address)
    announce("d")
    assert (scene.state(), scene.show("voice")["target"]) == ("protected", "d")


def test_a_switch_that_has_only_lost_its_channel_keeps_its_host(start):
    scene = booked(start)
    scene.keep_away("z")
    scene.net.send_from("d", packets.question(ROAMER, "10.0.0.250"))
    scene.settle(10)
    assert arrives_at(scene) == ("z", ["z"])
    scene.let_back()
    scene.settle(3)
    assert arrives_at(scene) == ("z", ["z"])


def test_it_does_not_follow_another_mac_until_it_is_told_to(start):
    scene = booked(start)
    scene.net.move_roamer(None)
    scene.restart()
    scene.settle(1)
    claim = packets.question(ROAMER, "10.0.0.250").replace(
        packets.host_mac(ROAMER), packets.CUSTOMER
    )
    scene.net.send_from("d", claim)
    scene.settle(3)
    shown = scene.show("voice")
    assert (shown["state"], shown["target"]) == ("down", "z")
    assert "is not the MAC that it was booked for" in shown["detail"]
    assert scene.wait(scene.patch("voice", description="a new server"))["target"] == "d"


@pytest.mark.parametrize("protection", ["shared", "dedicated"])
def test_it_follows_onto_one_path_where_there_are_not_two(start, protection):
    scene = booked(start, protection=protection, bidirectional=True)
    scene.cut("f--g")
    scene.net.move_roamer("g")
    scene.settle(3)
    assert (scene.state(), arrives_at(scene)) == ("unprotected", ("g", ["g"]))
    scene.mend("f--g")
    scene.check()
    assert scene.state() == "protected"


def test_it_follows_as_soon_as_there_is_room(start):
    scene = booked(start, rate_kbps=6000, protection="none")
    scene.book("bulk", "b", "d", rate_kbps=6000, protection="none", service_path=["b--d"])
    scene.book("more", "z", "d", rate_kbps=6000, protection="none", service_path=["d--z"])
    scene.book("rest", "c", "d", rate_kbps=6000, protection="none", service_path=["c--d"])
    scene.net.move_roamer("d")
    scene.settle(3)
    assert (scene.state(), "it cannot follow" in scene.show("voice")["detail"]) == ("down", True)
    scene.wait(scene.delete("bulk"))
    scene.settle(2)
    assert arrives_at(scene) == ("d", ["d"])


@pytest.mark.parametrize(("cuts", "has_detour"), [(False, False), (True, False), (True, True)])
def test_a_host_may_move_at_any_step_of_its_admission(start, cuts, has_detour):
    def begin():
        scene = start("a-b b-z a-d" + has_detour * " a-c c-e e-z")
        scene.net.move_roamer("z")
        scene.settle(1.0)
        ends = (scene.net.address(host, 4) for host in ("a", "roamer"))
        scene.ask_for("voice", *ends, protection="none")
        return scene

    for scene in at_every_step(begin):
        scene.paused |= {WORKER, ("from", scene.net.dpids["b"])}
        scene.net.move_roamer("d")
        scene.advance(0.3)
        if cuts:  # so the admission starts again
            scene.cut("b--z")
        scene.advance(0.1)
        scene.paused.clear()
        scene.settle(3)
        scene.check()
        if has_detour or not cuts:
            assert arrives_at(scene) == ("d", ["d"])
