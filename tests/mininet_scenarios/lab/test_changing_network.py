"""Links that change, hosts that move and switches that are retired, on real switches."""

import socket
import time

import pytest

from tests.mininet_scenarios.lab.checks import ROOMY, losing_nothing, pings
from tests.support import packets
from tests.support.lab import eventually, network_of, running_lab, udp

pytestmark = pytest.mark.lab


@pytest.fixture(scope="module")
def lab():
    with running_lab(network_of("a-b b-z a-c c-z a-d d-z")) as lab:
        yield lab


def test_a_narrowed_link_is_left_without_loss_and_then_gets_its_new_rate(lab):
    link = lab.book(id="voice", match=udp(5001), **ROOMY)["service"]["links"][0]
    with losing_nothing(lab, {"voice": 5001}):
        changed = lab.api.call("PATCH", f"/links/{link}", {"capacity": "800kbit/s"})
    assert (changed["moved"], changed["broken"]) == (["voice"], [])
    assert link not in lab.show("voice")["service"]["links"]

    def assert_is_shaped():
        classes = lab.run("a", "tc", "class", "show", "dev", f"eth{changed['a_port']}", switch=True)
        assert "800Kbit" in classes

    eventually(assert_is_shaped)
    lab.api.call("PATCH", f"/links/{link}", {"capacity": None})
    lab.api.call("DELETE", "/connections/voice")


def test_a_connection_follows_its_host_but_not_an_impostor_that_floods(lab):
    host = lab.hosts["z"]
    lab.book(id="moving", source=lab.hosts["a"].ipv4, target=host.ipv4, match=udp(5002), **ROOMY)
    mac = bytes.fromhex(host.mac.replace(":", ""))
    claim = packets.arp_frame(host.dpid, host.ipv4).replace(packets.host_mac(host.dpid), mac)
    junk = packets.BROADCAST + packets.CUSTOMER + b"\x88\xb5" + bytes(46)
    raw = (socket.AF_PACKET, socket.SOCK_RAW, 0)
    with lab.open_socket("d", *raw) as impostor, lab.open_socket("z", *raw) as beside_the_host:
        for _ in range(35):
            impostor.sendto(claim, ("eth0", 0))
            for _ in range(100):  # five times what the switch passes to the controller
                beside_the_host.sendto(junk, ("eth0", 0))
            time.sleep(0.1)
    shown = lab.show("moving")
    assert (shown["target"], shown["state"]) == ("z", "protected")

    lab.run("z", "ip", "address", "flush", "dev", "eth0")  # its port stays up, as with VRRP
    lab.run("d", "ip", "link", "set", "eth0", "address", host.mac)
    lab.run("d", "sh", "-c", f"ip address flush dev eth0; ip address add {host.ipv4}/8 dev eth0")
    assert pings(lab, "d", "a")
    lab.wait_for("moving", target="d", state="protected")
    journey = lab.follow("a", "z", 5002)
    assert (journey.hosts, journey.plain) == (["d"], {})


def test_ready_and_audit_are_clean_once_a_dead_switch_is_forgotten(lab):
    def wait_for_status(ready, links_up):
        def check():
            status = lab.api.get("/status")
            assert (status["ready"], status["links"]["up"]) == (ready, links_up)

        eventually(check)

    for connection in lab.api.get("/connections")["connections"]:
        lab.api.call("DELETE", f"/connections/{connection['id']}")
    lab.stop_switch("c")
    wait_for_status(ready=False, links_up=4)
    lab.api.call("DELETE", "/nodes/c")
    wait_for_status(ready=True, links_up=4)
    assert lab.api.call("POST", "/audit")["unreachable"] == []
    lab.start_switch("c")
    wait_for_status(ready=True, links_up=6)
