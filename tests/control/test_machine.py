"""A short run of the state machine, and faults put in on purpose to show that it finds them."""

import pytest

from ryu_qosrestore.control import change_set, controller, rebooking, registry, storage, upkeep
from ryu_qosrestore.control.topology import hosts
from ryu_qosrestore.dataplane import reconciler
from ryu_qosrestore.engine import installer
from ryu_qosrestore.model import network
from tests.support.proof.machine import explore


def nothing(*_):
    pass


def unless_it_removes(self, connection, plan, propose=storage.Storage.propose):
    if plan.legs:
        propose(self, connection, plan)


FAULTS = {
    "ids are never freed": (registry.Registry, "cleared", nothing),
    "old rules stay": (reconciler.Reconciler, "_unwanted", lambda *_: []),
    "displaced backups stay booked": (rebooking.Rebooking, "_lacks_room", nothing),
    "shared risks are ignored": (network.Network, "path_risks", lambda _, p: {a >> 1 for a in p}),
    "barriers are not waited for": (reconciler.Reconciler, "_is_confirmed", lambda *_: True),
    "nothing is repaired": (upkeep.Upkeep, "_queue_repairs", nothing),
    "a latch is ignored": (controller.Controller, "_latched", nothing),
    "a deletion is not stored": (storage.Storage, "propose", unless_it_removes),
    "the store is not waited for": (storage.Storage, "then", lambda _, waiter: waiter(None)),
    "claims are not kept": (registry.Registry, "_claims", lambda *_: ()),
    "a change set is never rolled back": (change_set.ChangeSets, "_roll_back", nothing),
    "a host's move is ignored": (hosts.Hosts, "take_moved", lambda *_: []),
    "hosts need the controller for ARP": (installer, "resolution_rules", lambda *_: []),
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
