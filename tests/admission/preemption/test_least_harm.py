"""Who is displaced, on networks small enough to see the answer. Links have 10 Mbit/s."""

from dataclasses import replace

import pytest

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.admission.outages import Outages
from ryu_qosrestore.admission.preemption.harm import Fate, fate_of
from ryu_qosrestore.control.policy import Policy
from ryu_qosrestore.model.check import find_fault
from ryu_qosrestore.model.network import Network, Scheduler
from ryu_qosrestore.model.paths import Pair, Path, way_back
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.reservation import Span
from ryu_qosrestore.model.window import instant_at
from tests.support.oracle import network_of

ONE_LINK, TWO_WAYS = "s-t:10", "s-t:10 s-a:10 a-t:10"
THREE_WAYS = f"{TWO_WAYS} s-b:10 b-c:10 c-t:10"
NOON = 1_900_000_800


def hours(start, end):
    return {"start": instant_at(NOON + 3600 * start), "end": instant_at(NOON + 3600 * end)}


# With 200 connections elsewhere the case is not small, and the heuristic has to find the answer.
@pytest.fixture(params=["exhaustive", "heuristic"])
def books(request):
    return lambda links: Books(links, bystanders=201 * (request.param == "heuristic"))


class Books:
    def __init__(self, links, bystanders=0):
        self.network = links if isinstance(links, Network) else network_of(f"{links} x-y:1000")
        self.bookings = Bookings(self.network)
        for number in range(bystanders):
            self.add(number, 1, source="x", target="y")

    def ask(self, name, mbps, priority=None, admission=None, options=None, **fields):
        defaults = {"source": "s", "target": "t", "protection": "none", "max_delay_s": 5.0}
        request = Request(id="", rate_bps=round(mbps * 1e6), priority=priority, **defaults | fields)
        admission = admission or Admission(costs="unit")
        return admission.admit(self.bookings, name, request, explain=False, **options or {})

    def add(self, *arguments, **fields):
        assert self.ask(*arguments, options={"preempt": False}, **fields).found

    def fates(self, *arguments, **fields):
        """Of those that make way for one more connection; None if it is refused."""
        before = dict(self.bookings.reservations)
        decision = self.ask("new", *arguments, **fields)
        if not decision.found:
            assert self.bookings.reservations == before
            return None
        assert not any(map(self.bookings.overbooked, range(len(self.network.tail))))
        return {step.key: fate_of(self.network, step) for step in decision.steps}

    def links(self, name):
        paths = (path for pair in self.bookings.get(name).pairs for path in pair.paths())
        return [" ".join(self.network.links[link].id for link in path.links) for path in paths]


@pytest.mark.parametrize(
    ("mbps", "priority", "victims"),
    [
        (1, 0, []),
        (2.5, 0, ["small"]),
        (4, 0, ["large"]),
        (5.5, 0, ["large", "small"]),  # two of priority 7 before one of priority 3
        (6.5, 0, ["silver", "large"]),
        (6.5, 3, None),
        (9, 0, None),  # the one with no priority stays
        (3, None, None),
    ],
)
def test_the_least_important_and_the_fewest_go(books, mbps, priority, victims):
    link = books(ONE_LINK)
    for booked in (("plain", 2), ("silver", 2.5, 3), ("large", 3, 7), ("small", 1.5, 7)):
        link.add(*booked)
    expected = None if victims is None else dict.fromkeys(victims, Fate.DOWN)
    assert link.fates(mbps, priority) == expected


def test_among_equals_the_lowest_priority_goes(books):
    link = books(ONE_LINK)
    for booked in (("big", 6, 3), ("five", 2, 5), ("seven", 2, 7)):
        link.add(*booked)
    assert link.fates(8, 0) == {"big": Fate.DOWN, "seven": Fate.DOWN}


def test_only_the_backups_of_the_risk_that_binds_are_taken(books):
    mesh = books("s-t:10 p-q:10 u-v:10 p-s:10 t-q:10 u-s:10 t-v:10")
    for name, mbps, (a, b) in (("p1", 4, "pq"), ("p2", 4, "pq"), ("u1", 3, "uv")):
        paths = {"service_path": [f"{a}-{b}"], "backup_path": [f"{a}-s", "s-t", f"t-{b}"]}
        avoid = {"nodes": ["u" if a == "p" else "p"]}
        mesh.add(name, mbps, 7, source=a, target=b, protection="shared", avoid=avoid, **paths)
    fates = mesh.fates(7, 0, service_path=["s-t"])
    assert fates == {"p1": Fate.UNPROTECTED, "p2": Fate.UNPROTECTED}


def test_a_move_is_no_loss_even_from_named_paths(books):
    mesh = books(THREE_WAYS)
    mesh.add("bronze", 6, 7, protection="dedicated", service_path=["s-t"])
    assert mesh.fates(6, 0, service_path=["s-a", "a-t"]) == {"bronze": Fate.MOVED}
    assert mesh.links("bronze") == ["s-t", "s-b b-c c-t"]


def test_a_victim_goes_on_along_its_backup(books):
    ring = books(TWO_WAYS)
    ring.add("bronze", 6, 7, protection="shared")
    assert ring.fates(6, 0, service_path=["s-t"]) == {"bronze": Fate.MOVED_UNPROTECTED}
    assert ring.links("bronze") == ["s-a a-t"]


def test_silver_moves_into_the_room_of_bronze(books):
    ring = books(TWO_WAYS)
    ring.add("silver", 6, 3)
    ring.add("bronze", 6, 7)
    fates = ring.fates(6, 0, service_path=["s-t"])
    assert [*fates.items()] == [("bronze", Fate.DOWN), ("silver", Fate.MOVED)]


@pytest.mark.parametrize("make_room", [False, True])
def test_with_make_room_anyone_may_move_into_that_room(books, make_room):
    ring = books(TWO_WAYS)
    ring.add("plain", 6)
    ring.add("bronze", 6, 7)
    fates = ring.fates(6, 0, service_path=["s-t"], options={"make_room": make_room})
    assert fates == ({"bronze": Fate.DOWN, "plain": Fate.MOVED} if make_room else None)


def test_nobody_moves_onto_a_link_that_is_down(books):
    ring = books(TWO_WAYS)
    ring.add("bronze", 6, 7)
    down = frozenset([ring.network.link_index["s-a"]])
    options = {"avoid": down, "outages": Outages(down)}
    assert ring.fates(6, 0, options=options) == {"bronze": Fate.DOWN}


@pytest.mark.parametrize(("co_routed", "left"), [(False, ["s-t"]), (True, [])])
def test_the_way_back_stays_unless_it_is_co_routed(books, co_routed, left):
    link = books(ONE_LINK)
    link.add("bronze", 6, 7, bidirectional=True, co_routed=co_routed)
    assert link.fates(6, 0) == {"bronze": Fate.DOWN}
    assert link.links("bronze") == left


def test_to_give_up_a_claim_is_no_loss(books):
    ring = books(TWO_WAYS)
    ring.add("bronze", 6, 7)
    home = ring.bookings.get("bronze").pairs
    ring.add("bronze", 6, 7, service_path=["s-a", "a-t"])
    ring.bookings.put("bronze", replace(ring.bookings.get("bronze"), claimed=home))
    assert ring.fates(6, 0) == {"bronze": Fate.UNCLAIMED}


@pytest.mark.parametrize("wanted", ["s-t", "t-a"])
def test_upstream_copies_go_with_the_backup(books, wanted):
    ring = books("s-a:10 t-a:10 s-t:10")
    ring.add("bronze", 6, 7, protection="dedicated", service_path=["s-a", "t-a"])
    was = ring.bookings.get("bronze")
    copies = Pair(Path(way_back(was.pairs[0].service.arcs[1:]), 6_000_000, 0.0), None, False)
    ring.bookings.put("bronze", replace(was, pairs=(*was.pairs, copies)))
    source, target = wanted.split("-")
    fate = ring.fates(6, 0, source=source, target=target, service_path=[wanted])["bronze"]
    # To serve on the backup is a move, and that path has no hop for copies to go back over.
    assert (
        ring.links("bronze")
        == {Fate.UNPROTECTED: ["s-a t-a"], Fate.MOVED: ["s-t", "s-a t-a"]}[fate]
    )


def test_a_window_cuts_short_only_those_that_overlap_where_room_is_lacking(books):
    link = books(ONE_LINK)
    link.add("running", 3, 7)
    link.add("before", 7, 7, **hours(0, 2))
    link.add("harmless", 1, 7, **hours(2, 3))
    link.add("inside", 7, 7, **hours(3, 5))
    link.add("after", 7, 7, **hours(5, 6))
    assert link.fates(8, 0, **hours(2, 4)) == {"running": Fate.DOWN, "inside": Fate.DOWN}
    assert link.bookings.get("running").span == Span(end=NOON + 2 * 3600)
    assert link.links("running") == ["s-t"] and link.links("inside") == []


def test_a_running_backup_is_kept_until_the_window_starts(books):
    ring = books(TWO_WAYS)
    ring.add("bronze", 6, 7, protection="shared")
    assert ring.fates(6, 0, **hours(2, 4)) == {"bronze": Fate.UNPROTECTED}
    assert ring.bookings.get("bronze").span == Span(backups_end=NOON + 2 * 3600)
    assert len(ring.links("bronze")) == 2


def test_a_move_fits_beside_the_old_paths_of_a_request_that_changes(books):
    ring = books(TWO_WAYS)
    ring.add("new", 6, 0)
    ring.add("bronze", 6, 7)
    assert ring.fates(6, 0, service_path=["s-a", "a-t"]) == {"bronze": Fate.DOWN}


@pytest.mark.parametrize("router", ["lp", "two-step", "decomposed"])
def test_the_request_keeps_its_own_router(router):
    ring = Books(TWO_WAYS)
    ring.add("bronze", 6, 7, protection="dedicated")
    assert ring.fates(6, 0, protection="dedicated", router=router) == {"bronze": Fate.DOWN}


@pytest.mark.parametrize("kept", [False, True])
def test_queues_that_are_full_are_cleared_although_bandwidth_is_free(kept):
    bare = network_of(ONE_LINK)
    schedulers = 2 * [Scheduler("htb", kept)]
    link = Books(Network(bare.nodes, bare.links, overhead=Policy().overhead, schedulers=schedulers))
    tight = {"max_delay_s": 0.012, "burst_bytes": 1518, "min_packet_bytes": 1518}
    tight |= {"peak_bps": 1_500_000}
    while link.ask(len(link.bookings.reservations), 1.5, 7, **tight).found:
        pass
    assert link.bookings.ledger.headroom[0] > 1_500_000
    decision = link.ask("new", 1.5, 0, options={"dry_run": True}, **tight)
    [step] = decision.steps
    link.bookings.put(step.key, step.becomes)
    assert find_fault(link.bookings.ledger, step.was.request, decision.found[0].pair) is None


@pytest.mark.parametrize("steps", [20, 300])
def test_hundreds_go_for_one_large_request_however_small_the_budget(steps):
    ring = Books(TWO_WAYS)
    for number in range(1000):
        ring.add(number, 0.01, 5 + 2 * (number % 2), protection="shared", service_path=["s-t"])
    fates = ring.fates(4, 0, Admission(steps=steps), protection="dedicated")
    assert len(fates) == 400 and set(fates.values()) == {Fate.DOWN}
    assert all(number % 2 for number in fates)
