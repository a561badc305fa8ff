"""The calendar, against a count from first principles at every instant."""

from collections import Counter
from dataclasses import replace
from itertools import product
from math import inf
from random import Random

import pytest

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.bookings import NOTHING, Bookings, Reservation
from ryu_qosrestore.model.check import find_fault
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import Network, Scheduler
from ryu_qosrestore.model.reservation import Span
from ryu_qosrestore.model.window import ALWAYS, Window
from tests.admission.test_bookings import NETWORK, request, some_pairs
from tests.support import oracle
from tests.support.model_network import sketch

INSTANTS = (-inf, *range(10))  # nothing starts or ends at any other


def some_window(dice):
    start, end = sorted(dice.sample(INSTANTS[1:], 2))
    return Window(-inf if dice.random() < 0.2 else start, inf if dice.random() < 0.2 else end)


def some_span(dice):
    if dice.random() < 0.2:
        return Span()
    return Span(*some_window(dice), dice.choice(INSTANTS[1:]) if dice.random() < 0.2 else inf)


def instants_of(window):
    return [instant for instant in INSTANTS if window.start <= instant < window.end]


def pairs_at(pairs, span, instant):
    if not span.start <= instant < span.end:
        return []
    return [pair if instant < span.backups_end else replace(pair, backup=None) for pair in pairs]


def loads_at(bookings, instant, claims):
    """By arc and risk, the load while that risk is down. `None` is for no failure."""
    network, sums = bookings.ledger.network, Counter()
    for one in bookings.reservations.values():
        most = Counter()
        sets = [(one.pairs, one.span), (one.held, one.held_span), (one.claimed, one.span)]
        for pairs, span in sets[: 2 + claims]:
            load, risks = Counter(), (None, *range(network.risk_count))
            for pair in pairs_at(pairs, span, instant):
                cut_by = network.path_risks(pair.service.arcs) if pair.shared else risks
                for path, under in zip(pair.paths(), (risks, cut_by), strict=False):
                    load.update(dict.fromkeys(product(path.arcs, under), path.rate_bps))
            most |= load
        sums.update(most)
    return sums


def assert_shows(view, loads, arcs, dice):
    risks = range(view.network.risk_count)
    rate = dice.choice([1, 10**6, 2 * 10**6, 10**8])
    rows = list(view.demand) if dice.random() < 0.3 else view.demand
    for arc in arcs:
        steady, total = loads[arc, None], max(loads[arc, risk] for risk in risks)
        demand = {risk: loads[arc, risk] - steady for risk in risks if loads[arc, risk] > steady}
        assert view.headroom[arc] == view.network.bookable_bps[arc] - total
        assert (view.shared[arc], rows[arc]) == (total - steady, demand)
        for risk in dice.sample(risks, 4):
            free = total - loads[arc, risk]
            assert view.sharable(arc, [risk]) == free
            assert min(view.sharable(arc, [risk], rate), rate) == min(free, rate)
            assert view.diverted[risk].get(arc) == demand.get(risk)
            for found in view.scarce(risk, rate).get(arc), view.rivals(arc, [risk], rate).get(risk):
                assert found == demand.get(risk) or (found is None and free >= rate)


@pytest.mark.parametrize("seed", range(12))
def test_a_view_has_the_highest_load_of_its_window_under_each_risk(seed):
    dice, bookings, network = Random(seed), Bookings(NETWORK), NETWORK
    stock = [some_pairs(dice) for _ in range(16)]

    def change(books):
        sets = (dice.choice(stock) if dice.random() < chance else () for chance in (0.8, 0.2, 0.1))
        books.put(dice.randrange(10), Reservation(*sets, some_span(dice), some_span(dice)))

    for step in range(30):
        for _ in range(dice.choice([1, 1, 2, 5])):
            change(bookings)
            bookings.overbooked(dice.randrange(len(network.tail)))
        if step == 20:
            network = Network(NETWORK.nodes, (*NETWORK.links, *sketch("b-e:y").links))
            bookings.grow(network)
        if dice.random() < 0.2:
            bookings, other = dice.sample([bookings, bookings.copied()], 2)
            change(other)
            other.during(ALWAYS)
        window, borrow, loads = some_window(dice), dice.random() < 0.5, Counter()
        for instant in instants_of(window):
            loads |= loads_at(bookings, instant, claims=not borrow)
        some = dice.sample(range(len(network.tail)), 3) if dice.random() < 0.5 else None
        view = bookings.during(window, borrow, some)
        assert_shows(view, loads, some or range(len(network.tail)), dice)
        if not some and (pairs := dice.choice(stock)):
            alone = Bookings(network)
            alone.put("", Reservation(pairs[:1]))
            view.book(pairs[0])
            assert_shows(view, loads + loads_at(alone, 0, False), pairs[0].backup.arcs, dice)
            view.release(pairs[0])
            assert_shows(view, loads, pairs[0].backup.arcs, dice)


@pytest.mark.parametrize("seed", range(4))
def test_an_arc_is_overbooked_at_just_the_instants_when_it_is_and_is_closed_for_those(seed):
    dice, bookings = Random(seed), Bookings(NETWORK)
    for _ in range(25):
        for _ in range(3):
            bookings.put(dice.randrange(25), Reservation(some_pairs(dice), span=some_span(dice)))
        over = {
            (arc, instant)
            for instant in INSTANTS
            for (arc, _), bps in loads_at(bookings, instant, claims=False).items()
            if bps > NETWORK.bookable_bps[arc]
        }
        for arc in dice.sample(range(len(NETWORK.tail)), 8):
            found = [instant for one in bookings.overbooked(arc) for instant in instants_of(one)]
            assert found == [instant for instant in INSTANTS if (arc, instant) in over]
    room = bookings.room(window=Window(2, 8))
    closed = {arc for arc, instant in over if 2 <= instant < 8}
    assert closed
    for arc in closed:
        assert (room.headroom[arc], room.sharable(arc, [0]), room.demand[arc]) == (0, 0, {})
        assert not any(arc in room.scarce(risk, 10**9) for risk in range(NETWORK.risk_count))


def fits_throughout(network, booked, asked, window):
    """Whether one pair fits at every instant. `booked` has windows, requests and pairs."""
    prices = [[1.0] * len(network.tail)] * 2
    markets = [
        oracle.Market(network, [p for w, _, p in booked if w.start <= at < w.end], asked, prices)
        for at in instants_of(window)
    ]
    return any(
        set.intersection(*(set(one.backups(oracle.risks_of(network, service))) for one in markets))
        for service in set.intersection(*(set(one.services()) for one in markets))
    )


@pytest.mark.parametrize("seed", range(16))
def test_a_request_is_refused_only_if_no_pair_fits_at_every_instant(seed):
    dice = Random(seed)
    network = oracle.random_network(dice, most_nodes=5)
    admission, bookings, booked = Admission(), Bookings(network), {}
    for key in range(60):
        asked, window = oracle.random_request(dice, network), some_window(dice)
        found = admission.admit(bookings, key, asked, window=window, explain=False).found
        assert bool(found) == fits_throughout(network, booked.values(), asked, window)
        if found:
            booked[key] = window, asked, found[0].pair
            for at in instants_of(window):
                now = [(one, pair) for w, one, pair in booked.values() if w.start <= at < w.end]
                oracle.assert_invariant(network, now)
        if booked and dice.random() < 0.15:
            bookings.release(gone := dice.choice(list(booked)))
            del booked[gone]


def test_a_booking_that_ends_as_another_starts_does_not_overlap_it():
    bookings, admission = Bookings(sketch("a-d a-d")), Admission()

    def is_admitted(*window):
        whole = request(mbps=10, protection="dedicated")
        return bool(admission.admit(bookings, window, whole, window=Window(*window)).found)

    assert is_admitted(10, 20) and is_admitted(20, 30) and is_admitted(-inf, 10)
    assert not is_admitted(29.999, 40) and not is_admitted()
    assert is_admitted(30, inf)


def test_a_calendar_that_has_missed_many_changes_starts_afresh():
    dice, bookings = Random(1), Bookings(NETWORK)
    bookings.put("timed", Reservation(some_pairs(dice), span=Span(1, 2)))
    bookings.during(ALWAYS)
    for key in range(40):
        bookings.put(key, Reservation(some_pairs(dice)))
    arcs = range(len(NETWORK.tail))
    assert_shows(bookings.during(Window(1, 2)), loads_at(bookings, 1, False), arcs, dice)


def ledger_at(bookings, instant):
    ledger = Ledger(bookings.ledger.network)
    for one in bookings.reservations.values():
        for pair in pairs_at(one.pairs, one.span, instant):
            ledger.book(pair)
    return ledger


def on_htb(network):
    schedulers = [Scheduler("htb", kept=True)] * len(network.tail)
    return Network(network.nodes, network.links, schedulers=schedulers)


@pytest.mark.parametrize("seed", range(4))
def test_htb_keeps_its_promises_at_every_instant_and_says_exactly_when_it_does_not(seed):
    dice, network = Random(seed), on_htb(sketch("a-b b-c a-c c-d a-d", capacity_bps=4_000_000))
    admission, bookings, arcs = Admission(), Bookings(network), range(len(network.tail))
    for key in range(50):
        source, target = dice.sample("abcd", 2)
        asked = oracle.paper_request(
            source=source,
            target=target,
            max_delay_s=dice.choice([0.03, 0.05, 0.2]),
            protection=dice.choice(["shared", "dedicated"]),
            bidirectional=dice.random() < 0.2,
        )
        window = some_window(dice)
        found = admission.admit(bookings, key, asked, window=window, explain=False).found
        for instant in instants_of(window) if found else ():
            ledger = ledger_at(bookings, instant)
            assert not any(map(ledger.is_overbooked, arcs))
            ledger.release(found[0].pair)
            assert find_fault(ledger, asked.forward(), found[0].pair) is None
        if dice.random() < 0.1:
            bookings.put(dice.randrange(key + 1), NOTHING)
    assert not any(map(bookings.overbooked, arcs))
    for key, one in list(bookings.reservations.items()):
        bookings.put(("again", key), replace(one, span=some_span(dice)))
    ledgers = {instant: ledger_at(bookings, instant) for instant in INSTANTS}
    for arc in arcs:
        found = [instant for one in bookings.overbooked(arc) for instant in instants_of(one)]
        assert found == [instant for instant in INSTANTS if ledgers[instant].is_overbooked(arc)]
    only_htb = (
        at.is_overbooked(a) and at.headroom[a] >= 0 for at in ledgers.values() for a in arcs
    )
    assert any(only_htb)


def test_htb_has_all_its_room_again_in_the_next_window():
    network, admission = on_htb(sketch("s-t s-t", capacity_bps=4_000_000)), Admission()
    bookings, asked = Bookings(network), oracle.paper_request(max_delay_s=0.02)

    def how_many_fit(window):
        decisions = (admission.admit(bookings, (window, n), asked, window=window) for n in range(9))
        return sum(bool(decision.found) for decision in decisions)

    counts = [how_many_fit(Window(*window)) for window in ((-inf, 1), (2, 3), (1, 2), (3, inf))]
    assert 0 < counts[0] < 9 and counts == counts[:1] * 4
