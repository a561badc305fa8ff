"""Priorities, moves and windows through the Python API, as time passes."""

from dataclasses import replace
from math import inf
from random import Random

import pytest

from ryu_qosrestore import Admitted, InputError, Reservations
from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.timeline import Timeline
from ryu_qosrestore.planning.loads import Loads
from tests.admission.test_calendar import pairs_at
from tests.admission.test_earliest import NOW, between, hour, some_hours
from tests.support import oracle


class Desk:
    """Reservations, with a clock that the test sets."""

    def __init__(self, links="s-t s-t", **options):
        self.hours = 0
        self.booked = Reservations(oracle.network_of(links), clock=self._now, **options)

    def _now(self):
        return NOW + 3600 * self.hours

    def admit(self, name, mbps=3, *, dry_run=False, make_room=None, **fields):
        fields = {"protection": "dedicated", "max_delay_s": 1.0, "peak_bps": None} | fields
        request = oracle.paper_request(id=name, rate_bps=int(mbps * 10**6), **fields)
        return self.booked.admit(request, dry_run=dry_run, make_room=make_room)

    def states(self, hours=None):
        self.hours = self.hours if hours is None else hours
        return {name: (c.state, c.preempted_by) for name, c in self.booked.connections().items()}


def test_a_booking_begins_and_ends_and_the_loads_are_the_peak():
    desk = Desk()
    desk.admit("first", start=hour(1), end=hour(2))
    desk.admit("second", 2, start=hour(2), end=hour(3))
    assert desk.states() == {"first": ("scheduled", None), "second": ("scheduled", None)}
    assert set(desk.booked.reserved_bps().values()) == {(3_000_000, 0)}
    assert desk.states(1)["first"] == ("protected", None)
    assert desk.states(2) == {"second": ("protected", None)}
    assert set(desk.booked.reserved_bps().values()) == {(2_000_000, 0)}
    desk.hours = 3
    assert isinstance(desk.admit("second", 4, start=hour(-1)), Admitted)
    with pytest.raises(InputError, match=r"^end: 2031-03-04T03:00:00Z is in the past"):
        desk.admit("late", end=hour(3))
    assert desk.states(100) == {"second": ("protected", None)}


def test_an_id_that_is_used_again_does_not_end_with_its_first_booking():
    desk = Desk()
    desk.admit("other", 1)
    desk.admit("again", end=hour(1))
    desk.booked.release("again")
    desk.admit("again", end=hour(5))
    assert "again" in desk.states(2) and "again" not in desk.states(5)


def test_displaced_connections_stay_booked_and_return_in_order_of_priority():
    desk = Desk()
    desk.admit("bronze", 2, priority=7)
    desk.admit("silver", 2, priority=3)
    preview = desk.admit("gold", priority=0, dry_run=True)
    assert sorted(preview.preempted) == ["bronze", "silver"] and "gold" not in desk.states()
    assert desk.admit("gold", priority=0) == preview
    assert desk.admit("plain", 1) and desk.states()["bronze"] == ("down", "gold")
    with pytest.raises(InputError, match="already booked"):
        desk.admit("bronze")
    desk.booked.release("gold")
    assert desk.states()["silver"] == ("protected", None)
    bronze = desk.booked.connection("bronze")
    assert (bronze.state, bronze.degraded, bronze.service) == ("down", True, None)
    desk.booked.release("bronze")
    desk.booked.release("plain")
    assert set(desk.booked.reserved_bps().values()) == {(2_000_000, 0)}


def test_a_later_booking_displaces_only_for_its_window():
    desk = Desk()
    paths = desk.admit("bronze", priority=7, bidirectional=True)
    assert desk.admit("gold", priority=0, start=hour(2), end=hour(4)).preempted == ["bronze"]
    bronze = desk.booked.connection("bronze")
    assert (bronze.state, bronze.service, bronze.paths_until) == (
        "protected",
        paths.service,
        hour(2),
    )
    assert desk.states(2)["bronze"] == ("down", "gold")
    assert desk.states(4) == {"bronze": ("protected", None)}


def test_a_connection_keeps_its_paths_if_the_booking_that_would_take_them_is_released():
    desk = Desk()
    desk.admit("bronze", priority=7)
    before = desk.booked.connection("bronze")
    desk.admit("gold", priority=0, start=hour(2))
    desk.booked.release("gold")
    desk.hours = 3
    assert desk.booked.connection("bronze") == before


def test_a_backup_that_was_taken_comes_back_beside_the_same_service_path():
    desk = Desk()
    service = desk.admit("bronze", priority=7).service
    desk.admit("gold", priority=0, protection="none")
    bronze = desk.booked.connection("bronze")
    assert (bronze.state, bronze.backup, bronze.exposed) == ("unprotected", None, [*service.links])
    desk.booked.release("gold")
    bronze = desk.booked.connection("bronze")
    assert (bronze.state, bronze.service, bronze.degraded) == ("protected", service, False)


def test_a_connection_returns_to_the_path_that_it_names():
    desk, named = Desk(), {"protection": "none", "service_path": ["s-t"]}
    desk.admit("bronze", priority=7, **named)
    assert desk.admit("gold", priority=0, **named).moved == ["bronze"]
    assert desk.booked.connection("bronze").service.links == ("s-t.1",)
    desk.booked.release("gold")
    assert desk.booked.connection("bronze").service.links == ("s-t",)


@pytest.mark.parametrize(("by_default", "asked"), [(True, None), (False, True)])
def test_making_room_changes_the_paths_that_are_read_back(by_default, asked):
    desk = Desk("s-t s-m m-t", make_room=by_default)
    desk.admit("first", protection="none")
    direct = {"protection": "none", "avoid": {"nodes": ["m"]}}
    assert desk.admit("second", make_room=False, **direct).hints["make_room"]
    admitted = desk.admit("second", make_room=asked, **direct)
    assert (admitted.moved, admitted.preempted) == (["first"], [])
    assert desk.booked.connection("first").service.nodes == ("s", "m", "t")


@pytest.mark.parametrize("seed", range(4))
def test_whatever_happens_the_invariant_holds_and_nobody_waits_while_there_is_room(seed):
    dice = Random(seed)
    network, admission = oracle.random_network(dice, most_nodes=5), Admission(steps=300)
    timeline = Timeline(network, admission, NOW)
    for key in range(48):
        asked, (start, end) = oracle.random_request(dice, network), some_hours(dice)
        asked = replace(asked, priority=dice.choice([None, 0, 3, 7, 7]), bidirectional=key % 5 == 0)
        asked = between(asked, key // 8 + start // 3, key // 8 + end) if key % 3 else asked
        timeline.advance(NOW + 3600 * (key // 8))
        timeline.admit(key, asked, explain=False, make_room=dice.random() < 0.3)
        if timeline.entries and dice.random() < 0.15:
            timeline.release(dice.choice(list(timeline.entries)))
        assert_all_is_in_order(timeline, admission)
    for key in [key for key, entry in timeline.entries.items() if entry.window.end == inf]:
        timeline.release(key)
    timeline.advance(NOW + 3600 * 100)
    assert not timeline.entries and not timeline.bookings.reservations


def assert_all_is_in_order(timeline, admission):
    bookings, network = timeline.bookings, timeline.bookings.ledger.network
    held, peak = bookings.reservations.values(), [0] * len(network.tail)
    for instant in {one.span.start for one in held}:
        pairs = [pair for one in held for pair in pairs_at(one.pairs, one.span, instant)]
        steady, diverted = oracle.loads(network, pairs)
        for arc in range(len(peak)):
            most = max((load[arc] for load in diverted.values()), default=0)
            peak[arc] = max(peak[arc], steady[arc] + most)
    assert all(bps <= most for bps, most in zip(peak, network.bookable_bps, strict=True))
    assert [bps for link in Loads(bookings).links() for bps in link["reserved_bps"]] == peak
    for key, entry in timeline.entries.items():
        standing = timeline.standing(key)
        is_whole = all(pair and pair.backup for pair in standing.pairs)
        is_whole &= not (standing.paths_until or standing.backup_until)
        assert is_whole == (entry.preempted_by is None)
        if not (is_whole or entry.request.bidirectional):
            trial = {"dry_run": True, "explain": False, "preempt": False, "window": entry.window}
            assert not admission.admit(bookings, key, entry.request, **trial).found
