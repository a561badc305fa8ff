"""`enforced` on ports that others have set up, with and without the queue keeper."""

import re

import pytest

from tests.support.lab import eventually, network_of, running_lab, udp
from tests.support.queues import await_rates, tc, vsctl

pytestmark = pytest.mark.lab

TRIANGLE = "a-z a-b b-z"
EITHER_WAY = pytest.mark.parametrize("kept", [False, True], ids=["open-vswitch", "queue-keeper"])


def await_warning(lab, name, words):
    def check():
        connection = lab.show(name)
        assert any(words in warning for warning in connection["warnings"]), connection
        return connection

    return eventually(check)


@EITHER_WAY
def test_someone_elses_limit_is_kept_and_named(kept):
    with running_lab(network_of(TRIANGLE), queue_keeper=kept) as lab:
        lab.book(id="voice", rate="640kbit/s", match=udp(5001))
        # As Mininet's TCLink does, once the switch has started.
        tc(lab, "a", "qdisc replace dev eth2 root handle 5: htb default 1")
        tc(lab, "a", "class add dev eth2 parent 5: classid 5:1 htb rate 3Mbit")
        words = "runs at 3 Mbit/s" if kept else "has queues in OVSDB that the switch does not find"
        voice = await_warning(lab, "voice", f"port eth2 of a {words}")
        assert voice["enforced"] == kept
        lab.book(id="more", rate="320kbit/s", match=udp(5002))
        assert "htb 5:1 root" in tc(lab, "a", "class show dev eth2")
        if kept:
            await_rates(lab, "a", "eth2", [340, 680])
        assert lab.show("more")["enforced"] == kept
        assert lab.follow("a", "z", 5002).hosts == ["z"]


@EITHER_WAY
def test_a_qos_row_on_two_ports_becomes_one_for_each(kept):
    with running_lab(network_of(TRIANGLE), queue_keeper=kept) as lab:
        vsctl(lab, "a", f"set Port eth3 qos={vsctl(lab, 'a', 'get Port eth2 qos')}")
        lab.book(id="voice", rate="640kbit/s", max_rate="680kbit/s")
        lab.book(id="other", target="b", rate="320kbit/s", protection="dedicated")
        for port in ("eth2", "eth3"):
            await_rates(lab, "a", port, [340, 680])
        assert vsctl(lab, "a", "get Port eth2 qos") != vsctl(lab, "a", "get Port eth3 qos")
        lab.wait_for("voice", enforced=True)


@EITHER_WAY
def test_a_link_of_40_gbit_is_shaped_at_40_or_not_called_enforced(kept):
    with running_lab(network_of(TRIANGLE, 40 * 10**9), queue_keeper=kept) as lab:
        booked = lab.book(id="voice")
        [gbit] = re.findall(
            r"1:fffe root .*?(?:rate|m2) (\d+)([MG])bit", tc(lab, "a", "class show dev eth2")
        )
        assert booked["enforced"] == (gbit == ("40", "G"))
        assert booked["enforced"] or not kept
        assert booked["enforced"] or gbit == ("34359", "M")


def test_a_link_over_a_patch_port_is_not_enforced():
    with running_lab(network_of(TRIANGLE)) as lab:
        lab.book(id="voice", match=udp(5001))
        steps = (
            "del-port eth2 -- add-br wire -- set Bridge wire datapath_type=netdev",
            "add-port wire eth2 -- add-port wire in -- set Interface in type=patch",
            "add-port br0 out -- set Interface out type=patch ofport_request=2",
            "set Interface in options:peer=out -- set Interface out options:peer=in",
        )
        vsctl(lab, "a", " -- ".join(steps))
        for rule in ("in_port=eth2,actions=output:in", "in_port=in,actions=output:eth2"):
            lab.run("a", "ovs-ofctl", "add-flow", "wire", rule, switch=True)
        assert not await_warning(lab, "voice", "port out of a is a patch port")["enforced"]
        lab.wait_for("voice", state="protected")


@EITHER_WAY
def test_no_value_in_ovsdb_ends_the_agent(kept):
    with running_lab(network_of(TRIANGLE), queue_keeper=kept, bfd="2s") as lab:
        lab.book(id="voice", rate="640kbit/s")
        qos = vsctl(lab, "a", "get Port eth2 qos")
        queues = re.findall(r"=([\w-]+)", vsctl(lab, "a", f"get QoS {qos} queues"))
        for odd in ("fast", "-1", "1e9", "²", "9" * 5000, '""'):
            steps = [f"set Queue {queue} other_config:min-rate={odd}" for queue in queues]
            steps += [
                f"set QoS {qos} other_config:max-rate={odd}",
                f"set QoS {qos} external_ids:qosrestore-kept-report={odd}",
                f"set Open_vSwitch . external_ids:qosrestore-kept-cfg={odd}",
                f"set Interface eth2 bfd:decay_min_rx={odd}",
            ]
            vsctl(lab, "a", " -- ".join(steps))
            lab.api.call("POST", "/audit", {})
            await_rates(lab, "a", "eth2", [680])
        lab.book(id="more", rate="320kbit/s")
        lab.wait_for("more", enforced=True)
        assert "OVSDB fails" not in lab.log()


def test_in_band_control_is_switched_off_where_it_cannot_be_in_use():
    with running_lab(network_of(TRIANGLE)) as lab:
        vsctl(lab, "a", "remove Bridge br0 other_config disable-in-band")

        def is_off_again():
            assert 'disable-in-band="true"' in vsctl(lab, "a", "get Bridge br0 other_config")

        eventually(is_off_again)
