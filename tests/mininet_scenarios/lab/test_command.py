"""`qosrestore lab` and `doctor`, as people and scripts run them."""

import json
import os
import signal
import socket
import subprocess
import sys
from importlib.resources import files
from itertools import combinations
from pathlib import Path

import pytest

from ryu_qosrestore.formats.topology import topology_document
from tests.mininet_scenarios.lab.checks import (
    QOSRESTORE,
    assert_travels_as_reported,
    processes_in,
    qosrestore,
)
from tests.support.lab import CALM, PATIENCE_S, Bench, eventually, network_of, udp

CALM_OPTIONS = ["--port=0", *(f"--set={key}={value}" for key, value in CALM.items())]


@pytest.fixture
def triangle(tmp_path):
    path = tmp_path / "a triangle.json"
    path.write_text(json.dumps(topology_document(network_of("a-z a-b b-z"))))
    return path


def start(topology, *options):
    """`lab up`, once its command has begun, and that command's process namespace."""
    script = "echo $QOSRESTORE_URL $(readlink /proc/self/ns/pid); sleep 600 & read line"
    process = subprocess.Popen(
        [*QOSRESTORE, "lab", "up", topology, *CALM_OPTIONS, *options, "--", "sh", "-c", script],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    url, namespace = process.stdout.readline().split()
    return process, Bench(int(url.rpartition(":")[2])), namespace


@pytest.mark.lab
def test_a_script_drives_the_lab_and_its_status_is_returned(triangle):
    script = """set -e
        qosrestore connection add a z --id v --rate 1Mbit/s --max-delay 1s --bidirectional \
            --match protocol=icmp,dst_ip=10.0.0.3
        qosrestore lab controller kill
        qosrestore lab exec a -- ip neighbour replace 10.0.0.3 lladdr 02:00:0a:00:00:03 dev eth0
        qosrestore lab exec z -- ip neighbour replace 10.0.0.1 lladdr 02:00:0a:00:00:01 dev eth0
        qosrestore lab cut z--a
        qosrestore lab exec a -- ping -c1 -i0.2 -w30 10.0.0.3
        qosrestore lab controller start
        qosrestore lab controller freeze
        curl -s --noproxy '*' --max-time 0.2 $QOSRESTORE_URL || test $? = 28
        qosrestore lab controller thaw
        qosrestore lab mend a--z
        qosrestore lab cut b--z --silent
        qosrestore lab exec b --switch -- nft list tables
        qosrestore lab cut a--x || echo status $?
        echo $QOSRESTORE_URL
        qosrestore lab exec z -- sh -c 'exit 7'"""
    done = qosrestore("lab", "up", triangle, *CALM_OPTIONS, "--", "sh", "-c", script)
    assert done.returncode == 7, done.stdout + done.stderr
    *_, table, status, url = done.stdout.splitlines()
    assert table.startswith("table netdev") and status == "status 2"
    assert f"Map and API: {url}\n" in done.stderr
    assert "unknown link 'a--x'; did you mean" in done.stderr


@pytest.mark.lab
def test_a_reload_reads_the_file_that_the_lab_was_started_with(triangle):
    file = json.loads(triangle.read_text())
    process, lab, _ = start(triangle)
    with process:
        triangle.write_text("{")
        refused = qosrestore("reload", "--url", lab.url)
        file["links"][0]["mtu"] = 1400
        triangle.write_text(json.dumps(file))
        reloaded = lab.api.call("POST", "/reload")
        process.stdin.close()
    assert (refused.returncode, str(triangle) in refused.stderr) == (2, True)
    assert (reloaded["changed"], reloaded["warnings"]) == (["a--z"], [])


@pytest.mark.lab
def test_the_prompt_is_mininets(triangle):
    typed = "pingall\ncut a--z a--b\na ping -c1 -w1 z\ncut nowhere\nsh echo $QOSRESTORE_URL\n"
    typed += "cut b--z --loss 5%\ncut --loss=5 b--z\nmend b--z\nmend b--z\nexit\n"
    done = qosrestore("lab", "up", triangle, *CALM_OPTIONS, input=typed)
    assert done.returncode == 0, done.stderr
    for expected in ("(6/6 received)", " 0 received", "unknown link 'nowhere'", "http://127.0.0.1"):
        assert expected in done.stdout
    assert done.stdout.count("needs a percent sign") == done.stdout.count("b--z was not cut") == 1


@pytest.mark.lab
def test_labs_run_side_by_side_and_leave_nothing_however_they_end(triangle):
    interfaces = socket.if_nameindex()
    ends = {signal.SIGINT: os.killpg, signal.SIGKILL: os.kill}  # Ctrl-C goes to the whole group
    labs = [start(triangle) for _ in ends]
    assert socket.if_nameindex() == interfaces
    unchosen = qosrestore("lab", "cut", "a--z", env=os.environ | {"QOSRESTORE_URL": ""})
    assert unchosen.returncode == 2 and "choose a lab" in unchosen.stderr

    for (process, lab, namespace), (number, send) in zip(labs, ends.items(), strict=True):
        assert processes_in(namespace).count("ovs-vswitchd") == 3
        lab.settle()
        lab.cut("a--z")  # the next lab must not notice
        with process:
            send(process.pid, number)
            assert process.wait(PATIENCE_S) in (128 + number, -number)

            def assert_gone(namespace=namespace):
                assert processes_in(namespace) == []

            eventually(assert_gone)
        socket.create_server(("127.0.0.1", lab.port)).close()
        assert "no lab is running" in qosrestore("lab", "log", "--url", lab.url).stderr


@pytest.mark.lab
def test_a_connection_survives_a_cut_on_a_topology_from_the_zoo():
    process, lab, _ = start(str(files("topohub") / "data/topozoo/AttMpls.json"))
    with process:
        booked = lab.book(id="coast", source="NY54", target="SNFN", match=udp(5001))
        assert_travels_as_reported(lab, "coast", 5001)
        lab.cut(booked["service"]["links"][-1])
        moved = lab.wait_for("coast", failovers=1, state="protected")
        assert moved["service"]["links"] == booked["backup"]["links"]
        assert_travels_as_reported(lab, "coast", 5001)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["isp81"], "did you mean 'isp18'"),
        (["--set", "bdf=off"], "did you mean 'bfd'"),
        (["--set", "bfd"], "KEY=VALUE"),
        (["--set", "http_port=80"], "the lab chooses this setting itself"),
        (["--standby", "--set", "database=x.db"], "the lab chooses this setting itself"),
        (["--log", "/no/such/folder/log"], "No such file"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(arguments, cause):
    done = qosrestore("lab", "up", *arguments, "--", "echo", "started")
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr and "Traceback" not in done.stderr


@pytest.mark.lab
def test_doctor_finds_this_machine_ready():
    done = qosrestore("doctor", "--json")
    report = json.loads(done.stdout)
    assert (done.returncode, report["ready"]) == (0, True)
    assert [check["need"] for check in report["for_standby"]] == ["PostgreSQL", "psycopg"]
    assert {"root", "Open vSwitch", "silent cuts"} <= {check["need"] for check in report["checks"]}


def run_deprived(deprivation, *arguments):
    command = [*deprivation, *QOSRESTORE, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)


# In a user namespace with no mapping, a process is nobody but can still read the checkout.
NOBODY = ("unshare", "--user")
WITHOUT_OVS = (
    *("unshare", "--mount", "sh", "-c"),
    'mount --bind /dev/null "$(command -v ovs-vsctl)" && exec "$@"',
    "sh",
)


@pytest.mark.lab
@pytest.mark.parametrize(
    ("deprivation", "advice"),
    [(NOBODY, "root: sudo "), (WITHOUT_OVS, "Open vSwitch: sudo apt-get install openvswitch")],
    ids=["root", "ovs"],
)
def test_what_is_missing_is_named_with_its_remedy(deprivation, advice):
    refused = run_deprived(deprivation, "lab", "up")
    assert refused.returncode == 1 and advice in refused.stderr, refused.stderr
    examined = run_deprived(deprivation, "doctor")
    assert examined.returncode == 1 and f"missing  {advice}" in examined.stdout


@pytest.mark.lab
def test_the_wheel_holds_all_that_the_lab_needs(triangle, tmp_path):
    """The dependencies are borrowed from this environment, to save installing them again."""
    checkout, source, venv = Path(__file__).parents[3], tmp_path / "source", tmp_path / "venv"
    source.mkdir()
    parts = ["setup.cfg", "pyproject.toml", "README.md", "ryu_qosrestore", "mininet_scenarios"]
    subprocess.run(["cp", "-r", *parts, source], cwd=checkout, check=True)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", venv], check=True)
    install = ["-m", "pip", "--python", venv / "bin/python", "install", "-q", "--no-deps", source]
    environment = os.environ | {"PYTHONPATH": "", "PATH": f"{venv}/bin:{os.environ['PATH']}"}
    subprocess.run([sys.executable, *install], env=environment, check=True)
    [packages] = venv.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(str(Path(pytest.__file__).parents[1]))

    script = """set -e
        qosrestore topology isp18
        qosrestore drill --list
        curl -sf --noproxy '*' $QOSRESTORE_URL | grep -q '<title>'
        qosrestore lab exec a -- ping -c1 -w30 10.0.0.3
        qosrestore lab topos"""
    done = subprocess.run(
        [venv / "bin/qosrestore", "lab", "up", triangle, *CALM_OPTIONS, "--", "sh", "-c", script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.endswith(f"{packages}/mininet_scenarios/topos.py\n")


@pytest.mark.lab
@pytest.mark.parametrize("runtime", ["os-ken", "ryu"])
def test_the_example_app_books_in_the_lab(tmp_path, runtime):
    cities = ("seattle", "denver", "new-york")
    links = [{"a": a, "b": b} for a, b in combinations(cities, 2)]
    defaults, nodes = {"capacity": "10Mbit/s", "delay": "1ms"}, [{"name": n} for n in cities]
    document = {"defaults": defaults, "nodes": nodes, "links": links}
    (tmp_path / "three.json").write_text(json.dumps(document))
    example = Path(__file__).parents[3] / "examples" / "hotline.py"
    process, lab, _ = start(tmp_path / "three.json", "--app", example, "--runtime", runtime)
    with process:

        def assert_booked():
            assert "hotline is booked" in lab.log()

        eventually(assert_booked)
        assert lab.wait_for("hotline", state="protected")
        assert_travels_as_reported(lab, "hotline", 5060)
