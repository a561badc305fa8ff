"""The example router, found through the entry point that its own package declares."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ryu_qosrestore.formats.topology import topology_document
from ryu_qosrestore.model.network import Link, Network, Node
from tests.support.served import Served

ROOT = Path(__file__).parents[2]
# The quickest path has two hops, and the built-in routers would take the one that has one.
NETWORK = Network(
    [Node(name, dpid) for dpid, name in enumerate("sat", 1)],
    [
        Link(f"{a}--{b}", a, b, 10_000_000, delay_s)
        for a, b, delay_s in (("s", "t", 0.03), ("s", "a", 0.001), ("a", "t", 0.001))
    ],
)
REQUEST = {"id": "c", "source": "s", "target": "t", "rate": "1Mbit/s", "max_delay": "200ms"}


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    folder = shutil.copytree(ROOT / "examples/plug_in", tmp_path_factory.mktemp("plug") / "in")
    script = "import setuptools; setuptools.setup()"
    subprocess.run([sys.executable, "-c", script, "-q", "egg_info"], cwd=folder, check=True)
    return folder


@pytest.fixture
def installed(package, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(package), str(ROOT)]))


def qosrestore(*arguments):
    command = [sys.executable, "-m", "ryu_qosrestore", *arguments, "--router", "quickest", "--json"]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def test_it_works_in_route(installed, tmp_path):
    (tmp_path / "net.json").write_text(json.dumps(topology_document(NETWORK)))
    (tmp_path / "requests.json").write_text(json.dumps([REQUEST]))
    (result,) = qosrestore("route", tmp_path / "net.json", tmp_path / "requests.json")["results"]
    assert (result["service"]["nodes"], result["optimal"]) == (["s", "a", "t"], False)


def test_it_works_in_the_processes_of_a_simulation(installed):
    point = qosrestore("simulate", "isp18", "--runs=2", "--jobs=2", "--duration=1", "--warm-up=1")
    assert 0 < point["rejected"] < point["offered"] / 2


def test_it_works_in_the_controller(installed, tmp_path):
    with Served(NETWORK, tmp_path, router="quickest") as served:
        body = REQUEST | {"match": {"dst_ip": "10.0.0.3"}}
        status, connection = served.request("POST", "/connections", body)
    assert (status, connection["service"]["nodes"]) == (201, ["s", "a", "t"])


def test_the_manual_shows_it_as_it_is():
    example = (ROOT / "examples/plug_in/quickest.py").read_text()
    assert example in (ROOT / "docs/python.md").read_text("utf-8")
