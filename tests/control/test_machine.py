"""A short run of the state machine, and faults put in on purpose to show that it finds them."""

import pytest

from ryu_qosrestore.control import (
    booking_watch,
    change_set,
    connection,
    controller,
    lifecycle,
    pipeline,
    rebooking,
    registry,
    replanning,
    reserving,
    restore,
    schedule,
    storage,
    upkeep,
)
from ryu_qosrestore.control.topology import host_moves, hosts
from ryu_qosrestore.dataplane import reconciler
from ryu_qosrestore.dataplane.rules import edge_rules
from ryu_qosrestore.engine import installer
from ryu_qosrestore.model import constraints, network
from tests.support.proof.machine import (
    PairMachine,
    ScarceMachine,
    ScarcePairMachine,
    explore,
    taking_only,
)


def nothing(*_, **__):
    pass


def unless_it_removes(self, connection, plan, propose=storage.Storage.propose):
    if plan.legs:
        propose(self, connection, plan)


FAULTS = {
    "ids are never freed": (registry.Registry, "cleared", nothing),
    "old rules stay": (reconciler.Reconciler, "_unwanted", lambda *_: []),
    "displaced backups stay booked": (rebooking, "lacks_room", nothing),
    "shared risks are ignored": (network.Network, "path_risks", lambda _, p: {a >> 1 for a in p}),
    "barriers are not waited for": (reconciler.Reconciler, "_is_confirmed", lambda *_: True),
    "nothing is repaired": (upkeep.Upkeep, "_queue_repairs", nothing),
    "a latch is ignored": (controller.Controller, "_latched", nothing),
    "a deletion is not stored": (storage.Storage, "propose", unless_it_removes),
    "the store is not waited for": (storage.Storage, "then", lambda _, waiter: waiter(None)),
    "claims are not kept": (reserving, "_claims", lambda *_: ()),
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
SCARCITY_FAULTS = {
    "those displaced are not named": (pipeline, "displaced_by", lambda _: connection.NOBODY),
    "none waits for another to make way": (pipeline, "needing_room", lambda _: set()),
    "nothing ends": (lifecycle.Lifecycle, "end", nothing),
    "an expiry is ignored": (schedule.Schedule, "_see_to_expiry", nothing),
    "a step back of the clock is ignored": (schedule.Schedule, "_wait_for_its_start", nothing),
    "a booking is not flagged": (booking_watch.BookingWatch, "follow_outages", nothing),
}
# A seed to try first, and the kinds of step to take.
SCARCITY_FOUND_BY = {
    "those displaced are not named": (3, "contest"),
    "none waits for another to make way": (2, "contest"),
    "nothing ends": (0, "cross_the_marks"),
    "an expiry is ignored": (4, "reach_an_expiry"),
    "a step back of the clock is ignored": (4, "step_the_clock", "settle"),
    "a booking is not flagged": (0, "plan_a_drain", "cut_a_service_path", "settle"),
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


@pytest.mark.parametrize("machine", [ScarceMachine, ScarcePairMachine])
def test_the_machine_finds_nothing_where_bandwidth_is_scarce(machine):
    explore(0, machine=machine, steps=25, runs=2)


@pytest.mark.parametrize("fault", SCARCITY_FAULTS)
def test_the_machine_finds_a_seeded_fault_where_bandwidth_is_scarce(fault, monkeypatch):
    monkeypatch.setattr(*SCARCITY_FAULTS[fault])
    first, *kinds = SCARCITY_FOUND_BY[fault]
    with pytest.raises(AssertionError) as raised:
        for seed in (first, *range(60)):
            explore(seed, machine=taking_only(*kinds), shrink=False, steps=8, runs=2)
    assert "support" in raised.traceback[-1].path.parts


def test_the_machine_finds_nothing_with_two_controllers():
    explore(0, machine=PairMachine)


def test_the_machine_finds_a_standby_that_keeps_old_bookings(monkeypatch):
    monkeypatch.setattr(restore.Restore, "_let_go", nothing)
    with pytest.raises(AssertionError):
        explore(0, machine=PairMachine, shrink=False)
