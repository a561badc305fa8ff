"""A short run of the state machine, and faults put in on purpose to show that it finds them."""

import pytest

from ryu_qosrestore.control import controller, rebooking, registry
from ryu_qosrestore.dataplane import reconciler
from ryu_qosrestore.engine import journal
from ryu_qosrestore.engine import resolution as addressed
from ryu_qosrestore.model import network
from tests.support.proof.machine import explore


def nothing(*_):
    pass


FAULTS = {
    "ids are never freed": (registry.Registry, "cleared", nothing),
    "old rules stay": (reconciler.Reconciler, "_unwanted", lambda *_: []),
    "crowded backups stay booked": (rebooking.Rebooking, "_crowds", nothing),
    "shared risks are ignored": (network.Network, "path_risks", lambda _, p: {a >> 1 for a in p}),
    "barriers are not waited for": (reconciler.Reconciler, "_is_confirmed", lambda *_: True),
    "nothing is repaired": (controller.Controller, "_queue_upkeep", nothing),
    "a latch is ignored": (controller.Controller, "latched", nothing),
    "a deletion is not stored": (journal.StoreJournal, "forget", nothing),
    "a host's move is ignored": (controller.Controller, "hosts_moved", lambda *_: []),
    "hosts need the controller for ARP": (addressed, "resolution_rules", lambda *_: []),
    "a state is not kept up": (registry.Registry, "refresh", nothing),
}


@pytest.mark.parametrize("seed", range(4))
def test_the_machine_finds_nothing(seed):
    explore(seed)


@pytest.mark.parametrize("fault", FAULTS)
def test_the_machine_finds_a_seeded_fault(fault, monkeypatch):
    monkeypatch.setattr(*FAULTS[fault])
    with pytest.raises(AssertionError) as raised:
        for seed in range(30):
            explore(seed, shrink=False)
    assert raised.traceback[-1].path.name in ("checker.py", "world.py", "harness.py")
