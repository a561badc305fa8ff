"""A short run of the state machine, and faults put in on purpose to show that it finds them."""

import pytest

from ryu_qosrestore.control import (
    change_set,
    connection,
    controller,
    rebooking,
    registry,
    replanning,
    restore,
    storage,
    upkeep,
)
from ryu_qosrestore.control.topology import host_moves, hosts
from ryu_qosrestore.dataplane import reconciler
from ryu_qosrestore.dataplane.rules import edge_rules
from ryu_qosrestore.engine import installer
from ryu_qosrestore.model import constraints, network
from tests.support.proof.machine import PairMachine, explore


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
    "avoid is ignored": (constraints, "_avoided_links", lambda *_: frozenset()),
    "co-routed legs move alone": (connection.Plan, "in_step", lambda plan: plan),
    "circuits have no guards": (edge_rules, "_circuits", lambda *_: {}),
    "an impostor is believed": (host_moves.HostMoves, "_disputes_place", nothing),
    "a displaced path stays": (replanning.Replanning, "_give_up", replanning.Replanning._end),
}
# A seed to try first, which saves time for as long as the machine's steps stay as they are.
FOUND_BY = {
    "displaced backups stay booked": 2,
    "barriers are not waited for": 7,
    "a latch is ignored": 14,
    "hosts need the controller for ARP": 2,
    "a host's move is ignored": 10,
    "an impostor is believed": 13,
}


@pytest.mark.parametrize("seed", range(4))
def test_the_machine_finds_nothing(seed):
    explore(seed)


@pytest.mark.parametrize("fault", FAULTS)
def test_the_machine_finds_a_seeded_fault(fault, monkeypatch):
    monkeypatch.setattr(*FAULTS[fault])
    with pytest.raises(AssertionError) as raised:
        for seed in (FOUND_BY.get(fault, 0), *range(60)):
            explore(seed, shrink=False)
    assert "support" in raised.traceback[-1].path.parts


def test_the_machine_finds_nothing_with_two_controllers():
    explore(0, machine=PairMachine)


def test_the_machine_finds_a_standby_that_keeps_old_bookings(monkeypatch):
    monkeypatch.setattr(restore.Restore, "_let_go", nothing)
    with pytest.raises(AssertionError):
        explore(0, machine=PairMachine, shrink=False)
