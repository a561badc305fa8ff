"""New paths for a booked connection, which keep its bound, its constraints and its protection."""

from collections.abc import Callable, Collection, Hashable, Iterator
from typing import NamedTuple

from ryu_qosrestore.admission.contest import Contest
from ryu_qosrestore.model.constraints import exposed_risks
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import arcs_of_pairs, way_back
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.reservation import Pairs, Reservation, Step
from ryu_qosrestore.routing.decision import decide
from ryu_qosrestore.routing.protocol import Problem
from ryu_qosrestore.routing.repair import backups_for, single_paths

# Any good pair will do for a connection that moves, and other searches wait for their turn.
STEPS_A_SEARCH, SETTLE_S = 60, 0.001


class Part(NamedTuple):
    """What moves as one: a direction, or both if they are co-routed."""

    request: Request
    pairs: Pairs  # one for each direction
    copies: Pairs  # what switch-only 1+1 sends back up the service paths


def is_movable(contest: Contest, key: Hashable) -> bool:
    """Only pre-emption may end a claim, interrupt a move, or touch a path that misses its bound."""
    was = contest.bookings.get(key)
    if not (was.pairs and contest.may_move(key)):
        return False
    is_late = any(path.late for pair in was.pairs for path in pair.paths())
    return not (was.claimed or was.held or is_late) or contest.may_preempt(key)


def rerouted(
    contest: Contest,
    key: Hashable,
    *,
    off: Collection[int] | None = None,
    avoid: frozenset[int] = frozenset(),
    only_backups: bool = False,
    adjust: Callable[[Problem], Problem] | None = None,
) -> Step | None:
    """A move that fits beside all else that is booked now, or None. It books nothing.

    To move a connection out of a request's way, book the request first: an arc that is overbooked
    even without this connection is closed to it. It raises `OutOfBudget` once the budget is spent.

    off: only the directions that use one of these arcs move; by default, all.
    avoid: more links that the new paths may not take.
    only_backups: the service paths stay.
    adjust: changes what the router sees. It must itself close the arcs that are overbooked.
    """
    if not is_movable(contest, key):
        return None
    bookings, was = contest.bookings, contest.bookings.get(key)
    window = was.span.window
    avoid |= contest.outages.during(window)
    parts = [*parts_of(bookings.ledger.network, was)]
    for index, part in enumerate(parts):
        if off is not None and not any(a in off for a in arcs_of_pairs(part.pairs + part.copies)):
            continue
        limit = contest.budget.part(STEPS_A_SEARCH, SETTLE_S)
        with bookings.supposing(key, _holding(was, parts[:index] + parts[index + 1 :])):
            room = bookings.during(window) if adjust else bookings.room(False, window)
            problem = Problem(room, part.request, contest.problem.costs, avoid, limit)
            pairs = _new_pairs(
                contest, adjust(problem) if adjust else problem, part.pairs, only_backups
            )
        if not pairs:
            return None
        if pairs != part.pairs:
            parts[index] = Part(part.request, pairs, ())
    becomes = _holding(was, parts)
    return None if {*becomes.pairs} == {*was.pairs} else Step(key, was, becomes, is_loss=False)


def parts_of(network: Network, reservation: Reservation) -> Iterator[Part]:
    """Those that have paths, forward first."""
    if reservation.request is None:
        return
    request, own = reservation.request.without_named_paths(), []
    for one_way in request.directions():
        ends = network.find_node(one_way.source), network.find_node(one_way.target)
        for pair in reservation.pairs:
            arcs = pair.service.arcs
            if (network.tail[arcs[0]], network.head[arcs[-1]]) == ends:
                back = way_back(arcs[1:])
                copies = tuple(p for p in reservation.pairs if p.service.arcs == back)
                own.append(Part(one_way, (pair,), copies))
    if request.is_co_routed and len(own) == 2:
        yield Part(request, own[0].pairs + own[1].pairs, own[0].copies + own[1].copies)
    else:
        yield from own


def _holding(was: Reservation, parts: list[Part]) -> Reservation:
    pairs = [pair for part in parts for pair in part.pairs + part.copies]
    return Reservation(tuple(pairs), span=was.span, request=was.request)


def _new_pairs(contest: Contest, problem: Problem, old: Pairs, only_backups: bool) -> Pairs:
    request, network = problem.request, problem.ledger.network
    has_backup = any(pair.backup for pair in old)
    if only_backups:
        new = backups_for(problem, [pair.service for pair in old]) if has_backup else ()
        # The search for a backup takes its service path's room for granted.
        room = problem.ledger.headroom
        if any(room[arc] < pair.service.rate_bps for pair in new for arc in pair.service.arcs):
            return ()
    elif has_backup or request.protection == "none":
        new = tuple(found.pair for found in decide(problem, contest.router).found)
    else:
        new = single_paths(problem)
    if has_backup and request.protection == "partial":
        for before, after in zip(old, new, strict=False):
            if not exposed_risks(network, after) <= exposed_risks(network, before):
                return ()
    return new
