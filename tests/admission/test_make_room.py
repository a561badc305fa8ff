"""Making room by moving others. The oracle, and not the ledger, judges every step."""

from collections import Counter
from dataclasses import replace
from itertools import count
from math import inf
from random import Random

import pytest

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.admission.outages import Outages
from ryu_qosrestore.control.policy import Policy
from ryu_qosrestore.model.check import find_fault
from ryu_qosrestore.model.network import Network, Scheduler
from ryu_qosrestore.model.paths import way_back
from ryu_qosrestore.model.request import Avoid
from ryu_qosrestore.model.window import ALWAYS, Window
from ryu_qosrestore.routing.decision import decide
from ryu_qosrestore.routing.routers.exact import exact
from tests.support import oracle
from tests.support.oracle import network_of, paper_request

ADMISSION = Admission(costs="unit", steps=500)
TRIANGLE = "s-t:1 s-a:1 a-t:1"


def single(kilobits=1000, **changes):
    fields = {"rate_bps": 1000 * kilobits, "peak_bps": None, "max_delay_s": 1, "protection": "none"}
    return paper_request(**fields | changes)


def booked(links, admission=ADMISSION, **requests):
    bookings = Bookings(network_of(links))
    for key, request in requests.items():
        assert admission.admit(bookings, key, request).found
    return bookings


def links_of(bookings, key):
    links = bookings.ledger.network.links
    return [links[link].id for link in bookings.get(key).pairs[0].service.links]


def direct(kilobits=1000):
    return single(kilobits, service_path=("s-t",))


def moved(bookings, request, **options):
    """The keys that moved, in order, or None if the request is rejected."""
    decision = ADMISSION.admit(bookings, "new", request, make_room=True, **options)
    return [step.key for step in decision.steps] if decision.found else None


def test_one_connection_moves_and_a_dry_run_only_names_it():
    bookings = booked(TRIANGLE, old=single())
    assert moved(bookings, direct(), dry_run=True) == ["old"]
    assert links_of(bookings, "old") == ["s-t"]
    assert moved(bookings, direct()) == ["old"]
    assert links_of(bookings, "old") == ["s-a", "a-t"]


def test_as_few_move_as_will_do():
    sizes = {"a": 100, "b": 100, "c": 500, "d": 100, "e": 200}
    bookings = booked(TRIANGLE, **{key: single(size) for key, size in sizes.items()})
    assert moved(bookings, direct(700)) == ["c", "e"]


def test_a_connection_moves_into_the_room_that_another_has_left():
    bookings = booked(
        TRIANGLE + " a-b:1 b-t:1",
        first=single(source="a", avoid=Avoid(nodes=("s",))),
        second=single(avoid=Avoid(nodes=("b",))),
    )
    assert moved(bookings, direct()) == ["first", "second"]


def test_only_the_backup_moves_if_that_will_do():
    links = "s-t:1 s-a:1 a-t:1 s-b:1 b-c:1 c-t:1"
    bookings = booked(links, old=single(protection="dedicated"))
    assert moved(bookings, single(target="a", service_path=("s-a",))) == ["old"]
    assert links_of(bookings, "old") == ["s-t"]


@pytest.mark.parametrize("obstacle", ["named", "claim", "held", "late", "drain", "unreachable"])
def test_some_connections_are_left_alone(obstacle):
    bookings = booked(TRIANGLE, old=direct() if obstacle == "named" else single())
    was = bookings.get("old")
    late = replace(was.pairs[0], service=replace(was.pairs[0].service, late=True))
    changes = {"claim": {"claimed": was.pairs}, "held": {"held": was.pairs}}
    bookings.put("old", replace(was, **(changes | {"late": {"pairs": (late,)}}).get(obstacle, {})))
    outages = {"drain": Outages(frozenset({1})), "unreachable": Outages(unreachable=frozenset({0}))}
    assert moved(bookings, direct(), outages=outages.get(obstacle, Outages())) is None


def test_nobody_moves_onto_the_paths_that_the_request_has_yet_to_leave():
    bookings = booked(TRIANGLE, old=single(), new=single())
    assert moved(bookings, direct()) is None


def test_a_rejection_says_when_making_room_would_help():
    bookings = booked(TRIANGLE, old=single())
    rejected = ADMISSION.admit(bookings, "new", direct()).rejected
    assert rejected.hints["make_room"] is True
    assert "make_room would admit it" in rejected.detail
    assert ADMISSION.admit(bookings, "other", single()).found
    assert "make_room" not in ADMISSION.admit(bookings, "new", direct()).rejected.hints


def test_a_full_cut_ends_the_search_at_once():
    protected = single(40, protection="shared")
    bookings = booked(TRIANGLE + " s-b:1 b-t:1", **{f"c{n}": protected for n in range(50)})
    searches = []

    def search(problem):
        searches.append(problem)
        return decide(problem, exact)

    assert moved(bookings, protected, search=search, explain=False) is None
    assert len(searches) == 2  # as things are, and as if there were room


def test_the_time_limit_ends_the_search_and_its_time_is_reported():
    bookings = booked(TRIANGLE, **{f"c{n}": single(20) for n in range(50)})
    before, ticks = dict(bookings.reservations), count()
    hurried = Admission(clock=lambda: next(ticks) / 1000, time_limit_s=0.1)
    decision = hurried.admit(bookings, "new", direct(), make_room=True, explain=False)
    assert decision.rejected
    assert 100 <= decision.compute_ms <= 120
    assert bookings.reservations == before
    assert len(moved(bookings, direct())) == 50


def test_the_first_search_counts_against_the_time_limit():
    bookings = booked(TRIANGLE, **{f"c{n}": single(20) for n in range(50)})
    ticks = count()
    hurried = Admission(clock=lambda: next(ticks) / 1000, time_limit_s=0.1)

    def slow(problem):
        return replace(decide(problem, exact), compute_ms=80)

    decision = hurried.admit(bookings, "new", direct(), make_room=True, explain=False, search=slow)
    assert 100 <= decision.compute_ms <= 120


def test_a_router_is_not_ended_for_needing_more_than_what_a_search_for_room_has_left():
    ticks, allowed = count(), set()
    watched = Admission(clock=lambda: next(ticks) / 1e5, watchdog=allowed.add)
    bookings = booked(TRIANGLE, old=single())
    assert watched.admit(bookings, "new", direct(), make_room=True).steps
    assert allowed == {0.25, None}


def test_a_slow_router_is_not_run_again_for_the_hint():
    bookings = booked(TRIANGLE, old=single())

    def slow(problem):
        return replace(decide(problem, exact), compute_ms=1000)

    assert "make_room" not in ADMISSION.admit(bookings, "new", direct(), search=slow).rejected.hints


def test_those_that_move_take_the_router_that_is_set_for_them():
    bookings = booked("s-t:1 s-a:0.6 a-t:0.6", old=single(500, peak_bps=1_000_000))
    options = {"key": "new", "request": single(800), "make_room": True, "dry_run": True}
    baseline = Admission(router="static", static_rate_bps=700_000)
    assert baseline.admit(bookings, **options).steps
    assert replace(baseline, move_router="static").admit(bookings, **options).rejected


def varied_request(rng, network):
    request = oracle.random_request(rng, network)
    both_ways = rng.random() < 0.25
    return replace(
        request,
        max_delay_s=rng.choice([request.max_delay_s, 0.2]),
        protection=rng.choice([request.protection] * 3 + ["partial", "none"]),
        bidirectional=both_ways,
        co_routed=both_ways and rng.random() < 0.5,
        avoid=Avoid(links=(rng.choice(network.links).id,)) if rng.random() < 0.15 else None,
    )


def assert_fits_at_every_instant(network, reservations):
    for instant in {each.span.start for each in reservations}:
        present = [each for each in reservations if each.span.start <= instant < each.span.end]
        legs = [zip(each.request.directions(), each.pairs, strict=True) for each in present]
        oracle.assert_invariant(network, [leg for each in legs for leg in each])


def assert_keeps_its_terms(network, step, outages):
    was, becomes, request = step.was, step.becomes, step.was.request
    assert (becomes.span, becomes.request, step.is_loss) == (was.span, request, False)
    banned = set(request.avoid.links if request.avoid else ())
    banned |= {network.links[link].id for link in outages.during(was.span.window)}
    for old, new in zip(was.pairs, becomes.pairs, strict=True):
        assert (new.shared, bool(new.backup)) == (old.shared, bool(old.backup))
        assert not banned & {network.links[n].id for path in new.paths() for n in path.links}
        if old.backup:
            risks = [oracle.risks_of(network, path.arcs) for path in old.paths() + new.paths()]
            assert risks[2] & risks[3] <= risks[0] & risks[1]
    if request.is_co_routed:
        there, back = ([path.arcs for path in pair.paths()] for pair in becomes.pairs)
        assert back == [*map(way_back, there)]


@pytest.mark.parametrize("has_windows", [False, True])
def test_every_step_keeps_the_invariant_and_every_promise(has_windows):
    moves = Counter()
    for seed in range(15):
        rng = Random(seed)
        network = oracle.random_network(rng, fewest_nodes=6)
        bookings = Bookings(network)
        outages = Outages(planned=((Window(2, 3), frozenset({0})),))
        for _ in range(70 if has_windows else 45):
            key, start = rng.randrange(70), rng.choice([-inf, 0, 1, 2, 3])
            window = Window(start, max(start, 0) + rng.choice([1, 2, inf]))
            window = window if has_windows else ALWAYS
            state = dict(bookings.reservations)
            decision = ADMISSION.admit(
                bookings,
                key,
                varied_request(rng, network),
                explain=False,
                make_room=True,
                window=window,
                avoid=outages.during(window),
                outages=outages,
            )
            # Traffic is on a connection's old paths or on its new ones, so both states must fit.
            for step in decision.steps:
                assert state[step.key] is step.was
                assert_keeps_its_terms(network, step, outages)
                state[step.key] = step.becomes
                assert_fits_at_every_instant(network, state.values())
            assert len({step.key for step in decision.steps} - {key}) == len(decision.steps)
            assert bookings.reservations == state | (
                {key: bookings.get(key)} if decision.found else {}
            )
            if decision.steps:
                assert_fits_at_every_instant(network, bookings.reservations.values())
                moves[min(2, len(decision.steps))] += 1
    assert moves[1] >= 10
    assert moves[2] >= 3


@pytest.mark.parametrize(("kept", "requests"), [(True, 50), (False, 28)])
def test_on_htb_links_every_step_passes_the_controllers_check(kept, requests):
    rng, moves = Random(1), 0
    bare = network_of("a-b b-c c-d d-e e-f f-a a-d b-e c-f")
    schedulers = [Scheduler("htb", kept=kept)] * len(bare.tail)
    bookings = Bookings(
        Network(bare.nodes, bare.links, overhead=Policy().overhead, schedulers=schedulers)
    )
    for key in range(requests):
        source, target = rng.sample("abcdef", 2)
        protection, bound = rng.choice(["shared", "dedicated"]), rng.choice([0.05, 0.2])
        request = paper_request(source=source, target=target, protection=protection)
        request, real = replace(request, max_delay_s=bound).labelled(4), bookings.copied()
        decision = ADMISSION.admit(bookings, key, request, explain=False, make_room=True)
        for each in [step.key for step in decision.steps] + [key] * bool(decision.found):
            new = bookings.get(each)
            standing = [path for pair in real.get(each).pairs for path in pair.paths()]
            real.release(each)
            assert find_fault(real.room(), new.request, new.pairs[0], standing=standing) is None
            real.put(each, new)
        assert not any(map(bookings.ledger.is_overbooked, range(len(bare.tail))))
        moves += len(decision.steps)
    assert moves >= 2
