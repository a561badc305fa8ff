"""`qosrestore queue-keeper`, started by hand on switch a of a lab that has none of its own."""

import re
import subprocess
import sys
from contextlib import contextmanager

import pytest

from mininet_scenarios.lab.config import RUN_DIR
from mininet_scenarios.probe import Flow, Probe
from tests.support.lab import eventually, network_of, running_lab, udp
from tests.support.queues import await_rates, door, queue_rates, tc, vsctl

pytestmark = pytest.mark.lab

TRIANGLE = network_of("a-z a-b b-z")
KEEPER = (sys.executable, "-m", "ryu_qosrestore", "queue-keeper")
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
ODD_QUEUES = [
    "min-rate=1",
    "min-rate=4000000 other_config:max-rate=5000000 other_config:priority=3",
    "min-rate=50000000 other_config:burst=80000 other_config:priority=99",
    "min-rate=800000 other_config:max-rate=8000",
    "min-rate=fast",
]


@pytest.fixture(scope="module")
def triangle():
    with running_lab(TRIANGLE, queue_keeper=False) as lab:
        yield lab


@pytest.fixture
def lab(triangle):
    yield triangle
    triangle.run("a", *KEEPER, "--hand-back", switch=True)
    triangle.stop_switch("a")  # the lab puts its filters back when a switch starts
    triangle.start_switch("a")
    triangle.reset()


@contextmanager
def keeper(lab, *options, inside="a"):
    """Of a's database. It ends as if by a crash."""
    with lab.spawn(inside, [*KEEPER, *options], switch=True, **PIPES) as process:
        try:
            await_keeper(lab)
            yield process
        finally:
            process.kill()


def await_keeper(lab):
    def has_caught_up():
        root = vsctl(lab, "a", "--bare --columns=next_cfg,external_ids list Open_vSwitch").split()
        assert f"qosrestore-kept-cfg={root[0]}" in root

    eventually(has_caught_up)


def await_enforced(lab, name):
    lab.wait_for(name, enforced=True)
    lab.settle()


def qos_types(lab):
    return vsctl(lab, "a", "--bare --columns=type list QoS").split()


def classes(lab):
    """Of a's link to z: each one's settings, and apart from them its two buckets in bytes."""
    bucket = re.compile(r"burst (\d+)(K?)b")
    lines = re.sub(r" leaf \w+:", "", tc(lab, "a", "-d class show dev eth2")).splitlines()
    return {
        bucket.sub("", line): [int(size) << 10 * len(kilo) for size, kilo in bucket.findall(line)]
        for line in lines
    }


def test_it_makes_the_classes_that_open_vswitch_makes(lab):
    lab.book(id="voice", rate="640kbit/s", excess="drop", match=udp(5001))
    lab.kill_controller()  # which would size the classes anew for a keeper
    qos = vsctl(lab, "a", "get Port eth2 qos")
    path = vsctl(lab, "a", f"get QoS {qos} queues:4095")
    # Open vSwitch ignores this key, and a keeper would obey it.
    vsctl(lab, "a", f"remove Queue {path} other_config qosrestore-quantum")
    for number, settings in enumerate(ODD_QUEUES, 9000):
        queue = f"--id=@q create Queue other_config:{settings}"
        vsctl(lab, "a", f"add QoS {qos} queues {number}=@q -- {queue}")
    theirs = classes(lab)
    assert len(theirs) == 5 + len(ODD_QUEUES)

    tc(lab, "a", "qdisc delete dev eth2 root")  # as a reboot does
    with keeper(lab):
        assert qos_types(lab) == 2 * ["linux-noop"]
        ours = classes(lab)
        assert "default 0x1 " in tc(lab, "a", "qdisc show dev eth2")
        vsctl(lab, "a", f"remove QoS {qos} queues 9000 9001 9002 9003 9004")
        await_rates(lab, "a", "eth2", [680])
    # Open vSwitch and tc round a bucket's size differently.
    assert ours == {line: pytest.approx(sizes, rel=0.01) for line, sizes in theirs.items()}


def test_taking_over_and_restarting_lose_no_packet_and_no_filter(lab):
    lab.book(id="voice", match=udp(5001))
    lab.pin_neighbours()

    def surroundings():
        qdiscs = re.findall(r"qdisc \S+ \w+: (?:root|parent 1:[123] )", tc(lab, "a", "qdisc show"))
        return tc(lab, "a", "filter show dev eth2"), sorted(qdiscs)

    before = surroundings()
    flow = Flow(source="a", target="z", port=5001, frame_bytes=100, interval_s=0.005)
    with Probe(lab, [flow]) as probe:
        for _ in range(2):
            vsctl(lab, "a", "remove Open_vSwitch . external_ids qosrestore-kept-cfg")
            with keeper(lab):
                assert surroundings() == before
    [trace] = probe.traces
    assert len(trace.numbers) == len(trace.sent_at) > 0


def test_neither_a_cut_nor_an_admission_rewrites_other_queues(lab):
    def plant_a_stray_rate():
        tc(lab, "a", "class change dev eth2 parent 1:fffe classid 1:3 htb rate 77kbit")

    def has_the_stray_rate():
        return "rate 77Kbit" in tc(lab, "a", "class show dev eth2")

    def cut_and_admit(name):
        lab.cut("a--b")
        lab.settle(down=["a--b"])
        lab.reset()
        assert lab.book(id=name)["enforced"]

    plant_a_stray_rate()
    cut_and_admit("first")
    assert not has_the_stray_rate()
    with keeper(lab):
        plant_a_stray_rate()
        cut_and_admit("second")
        assert has_the_stray_rate()


def test_connections_are_not_called_enforced_while_it_is_away(lab):
    with keeper(lab):
        assert lab.book(id="old", rate="320kbit/s")["enforced"]
        assert lab.book(id="gone", rate="160kbit/s")["enforced"]
    lab.wait_for("old", enforced=False)
    assert "queue-keeper`, which has stopped" in lab.log()
    lab.api.call("DELETE", "/connections/gone")
    new = lab.book(id="new", rate="640kbit/s", match=udp(5001))
    assert new["enforcement"] == {"policed": True, "queued": False}
    assert lab.follow("a", "z", 5001).hosts == ["z"]
    assert queue_rates(lab, "a", "eth2") == [170, 340]

    with keeper(lab):
        await_enforced(lab, "new")
        assert queue_rates(lab, "a", "eth2") == [340, 680]


def test_nor_while_the_kernel_refuses_a_change(lab):
    with keeper(lab) as process:
        lab.book(id="pinned", rate="320kbit/s")
        [pinned] = re.findall(r"htb (\S+) .* rate 340Kbit", tc(lab, "a", "class show dev eth2"))
        # Linux does not delete a class that a filter points to.
        pin = ["bpf", "bytecode", "1,6 0 0 0", "classid", pinned]
        lab.run("a", "tc", "filter", "add", "dev", "eth2", "prio", "9", *pin, switch=True)
        lab.api.call("DELETE", "/connections/pinned")
        assert not lab.book(id="new", rate="640kbit/s")["enforced"]
        assert any("eth2 has not got its queues" in line for line in process.stdout)

        tc(lab, "a", "filter delete dev eth2 prio 9")
        await_enforced(lab, "new")
        assert queue_rates(lab, "a", "eth2") == [680]


def test_it_connects_again_after_losing_its_database(lab):
    door(lab, "a", "add")
    with keeper(lab, "--socket", f"{RUN_DIR}/1/door.sock"):
        lab.book(id="voice", rate="320kbit/s")
        door(lab, "a", "remove")
        lab.api.call("PATCH", "/connections/voice", {"rate": "640kbit/s"})
        lab.wait_for("voice", enforced=False)
        door(lab, "a", "add")
        await_enforced(lab, "voice")
        assert queue_rates(lab, "a", "eth2") == [680]


def test_it_leaves_other_peoples_qos_alone_and_clears_a_port_that_loses_ours(lab):
    theirs = "--id=@qos create QoS type=linux-htb other_config:max-rate=9000000"
    vsctl(lab, "a", f"set Port eth1 qos=@qos -- {theirs}")
    with keeper(lab):
        assert sorted(qos_types(lab)) == ["linux-htb", "linux-noop", "linux-noop"]
        ours = vsctl(lab, "a", "get Port eth2 qos")
        lab.freeze_controller()  # which would give the port its queues again
        try:
            vsctl(lab, "a", "clear Port eth2 qos")
            await_keeper(lab)
            assert "htb" not in tc(lab, "a", "qdisc show dev eth2")
            vsctl(lab, "a", f"set Port eth2 qos={ours}")
        finally:
            lab.thaw_controller()
    qos = vsctl(lab, "a", "get Port eth1 qos")
    vsctl(lab, "a", f"clear Port eth1 qos -- destroy QoS {qos}")


def test_one_keeper_at_a_time_and_then_open_vswitch_again(lab):
    lab.book(id="voice", rate="640kbit/s")
    with keeper(lab):
        for options in ([], ["--hand-back"]):
            with lab.spawn("a", [*KEEPER, *options], switch=True, **PIPES) as second:
                assert "a queue keeper is running there" in second.communicate()[0]
            assert second.returncode == 1
    assert "2 ports" in lab.run("a", *KEEPER, "--hand-back", switch=True)
    assert qos_types(lab) == 2 * ["linux-htb"]
    await_enforced(lab, "voice")
    assert lab.book(id="more", rate="320kbit/s")["enforced"]
    assert queue_rates(lab, "a", "eth2") == [340, 680]


def test_in_another_namespace_it_takes_nothing_over(lab):
    with keeper(lab, "--socket", f"{RUN_DIR}/1/db.sock", inside="b"):
        assert qos_types(lab) == 2 * ["linux-htb"]


def test_a_missing_socket_is_named(tmp_path):
    done = subprocess.run([*KEEPER, "--socket", tmp_path / "db.sock"], **PIPES)
    assert done.returncode == 1
    assert done.stdout == f"error: {tmp_path}/db.sock: No such file or directory\n"
