"""Real worker processes that freeze or overrun."""

import os
import signal
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.host.test_process import CALM, MESH, book, has_ended, listed
from tests.support.served import Served, wait_until

ROUTER = """
import os, pathlib, time

def stuck(problem):
    pathlib.Path(__file__).with_name("pid").write_text(str(os.getpid()))
    time.sleep(600)
"""


@pytest.fixture
def served(tmp_path, monkeypatch):
    """With a plug-in router that never answers."""
    (tmp_path / "stuck.py").write_text(ROUTER)
    (info := tmp_path / "stuck-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: stuck\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[ryu_qosrestore.routers]\nstuck = stuck:stuck\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with Served(MESH, tmp_path, time_limit="4s", **CALM) as served:
        yield served


def is_repaired(served):
    connection = listed(served)["c1"]
    return connection["failovers"] and connection["state"] == "protected"


def test_a_frozen_worker_is_replaced(served):
    _, first = book(served, 1)
    children = Path(f"/proc/{served.process.pid}/task/{served.process.pid}/children")
    workers = list(map(int, children.read_text().split()))
    for worker in workers:
        os.kill(worker, signal.SIGSTOP)
    served.cut(first["service"]["links"][0])
    wait_until(lambda: is_repaired(served), "the repair", timeout_s=30)
    assert book(served, 2)[0] == 201
    assert all(map(has_ended, workers))
    assert "is frozen" in served.log.read_text()


def test_a_search_that_overruns_is_ended_and_holds_up_nothing(served, tmp_path):
    _, first = book(served, 1)
    with ThreadPoolExecutor(1) as pool:
        stuck = pool.submit(book, served, 2, router="stuck")
        mark = tmp_path / "pid"
        pid = int(wait_until(lambda: mark.exists() and mark.read_text(), "the search"))
        served.cut(first["service"]["links"][0])
        wait_until(lambda: is_repaired(served), "the repair")
        with urllib.request.urlopen(f"{served.url}/healthz") as health:
            assert health.status == 200
        assert not stuck.done()
        status, problem = stuck.result()
    assert (status, problem["reason"]) == (409, "timeout")
    assert has_ended(pid)
    assert book(served, 2)[0] == 201
