"""The client's time limit holds while a real ovsdb-server sends it notifications."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from threading import Event

import pytest

from ryu_qosrestore.ovsdb import marks
from ryu_qosrestore.ovsdb.client import OvsdbClient
from tests.support.ovsdb_server import ovsdb_server

pytestmark = pytest.mark.lab

PROBING_S = 20.0


@pytest.fixture
def keeper(tmp_path):
    """The lock's owner. The server tells it "locked" again whenever the controller probes."""
    done = Event()

    def probe(controller):
        deadline = time.monotonic() + PROBING_S
        while not done.wait(0.02) and time.monotonic() < deadline:
            assert not controller.try_lock(marks.KEEPER_LOCK)

    with (
        ovsdb_server(tmp_path) as address,
        closing(OvsdbClient(address)) as keeper,
        closing(OvsdbClient(address)) as controller,
        ThreadPoolExecutor() as pool,
    ):
        assert keeper.try_lock(marks.KEEPER_LOCK)
        probing = pool.submit(probe, controller)
        yield keeper
        done.set()
        probing.result()


def test_the_wait_for_updates_ends_in_time(keeper):
    started = time.monotonic()
    assert keeper.updates(0.5) == []
    assert 0.5 <= time.monotonic() - started < PROBING_S / 2
