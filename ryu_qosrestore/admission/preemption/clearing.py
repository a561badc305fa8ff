"""Takes and moves what is in the way of given paths of the request."""

from collections.abc import Collection, Hashable
from dataclasses import replace
from functools import partial

from ryu_qosrestore.admission.preemption.cover import cover
from ryu_qosrestore.admission.preemption.draft import Draft, Rival
from ryu_qosrestore.admission.preemption.harm import NO_LOSS, Fate, fate_of, has_backup_at
from ryu_qosrestore.admission.preemption.relaxation import Relaxation
from ryu_qosrestore.admission.rerouting import rerouted
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.paths import arcs_of_pairs
from ryu_qosrestore.model.reservation import Pairs, Step
from ryu_qosrestore.model.window import Window
from ryu_qosrestore.routing.protocol import CostPolicy

_MOST_STUCK = 12  # once so many have found no other paths, no more are tried


def clear_by_losses(draft: Draft, arcs: list[int], window: Window, level: int) -> bool:
    """Take bandwidth until these arcs have enough for what is booked."""
    fates = cover(draft, arcs, window, level)
    for key, fate in (fates or {}).items():
        draft.impose(key, fate)
    return fates is not None


def clear_by_moves(draft: Draft, pairs: Pairs, level: int) -> bool:
    """The same for the request, with a move in place of a loss wherever one is found.

    It supposes that everyone can move, and chooses again whenever some cannot. If that is not
    enough, one that may not lose moves into the room of those who may.
    """
    arcs, window = draft.blocked(pairs), draft.contest.window
    stuck, moves, moves_into = set[Hashable](), dict[Hashable, Step](), NO_LOSS

    def may_move(rival: Rival) -> bool:
        return rival.key not in stuck and (len(stuck) < _MOST_STUCK or rival.key in moves)

    while True:
        draft.become({})
        if (fates := cover(draft, arcs, window, level, may_move)) is None:
            if moves_into == level or not stuck:
                return False
            stuck, moves_into = {key for key in stuck if draft.rival(key).may_lose(level)}, level
            continue
        for key, fate in fates.items():
            draft.impose(key, fate)
        movers = [draft.rival(key) for key, fate in fates.items() if fate is Fate.MOVED]
        failed = set[Hashable]()
        for rival in sorted(movers, key=lambda rival: rival.priority):
            if known := moves.get(rival.key):
                draft.take(known)
                if draft.fits(known):
                    continue
            if move(draft, rival, pairs, NO_LOSS if rival.may_lose(level) else moves_into):
                if step := draft.steps.get(rival.key):
                    moves[rival.key] = step
                continue
            draft.impose(rival.key, Fate.MOVED)
            failed.add(rival.key)
            if len(stuck) + len(failed) >= _MOST_STUCK:
                break
        if not (failed := failed or {*draft.in_order()[1]}):
            return True
        stuck |= failed


def move(
    draft: Draft, rival: Rival, pairs: Pairs, level: int, *, unprotected: bool = False
) -> bool:
    """Get it out of the way of the request's pairs, if need be by losses at this level.

    If it fails, the rival is left on its old paths.
    """
    contest, key, was = draft.contest, rival.key, rival.was
    draft.spare(key)
    if unprotected:
        draft.impose(key, Fate.UNPROTECTED)
    now = draft.bookings.get(key)
    off = {*draft.blocked(pairs)}.intersection(arcs_of_pairs(now.pairs + now.claimed + now.held))
    # If it is not in the request's way, another may have moved into its room.
    if not (off := off or {*draft.overbooked(now.pairs, was.span.window, contest.borrow)}):
        return True
    is_backup = all(off.isdisjoint(pair.service.arcs) for pair in now.pairs)
    step = rerouted(contest, key, off=off, only_backups=True) if is_backup else None
    step = step or rerouted(contest, key, off=off)
    if not step and level != NO_LOSS:
        step = _move_by_losses(draft, key, off, level)
    if step:
        draft.take(Step(key, was, step.becomes, is_loss=unprotected))
    return bool(step)


def _move_by_losses(draft: Draft, key: Hashable, off: Collection[int], level: int) -> Step | None:
    contest, now = draft.contest, draft.bookings.get(key)
    window, before, found = now.span.window, draft.steps.copy(), list[Step]()

    def search(ledger: Ledger, costs: CostPolicy) -> Pairs:
        with draft.bookings.supposing(key, now):
            step = rerouted(
                contest, key, off=off, adjust=partial(replace, ledger=ledger, costs=costs)
            )
        found[:] = [step] if step else []
        return step.becomes.pairs if step else ()

    draft.impose(key, Fate.MOVED)
    relaxation = Relaxation(draft, window, now.pairs[0].service.rate_bps, level)
    relaxation.count(off)
    if pairs := relaxation.paths(search, now.span):
        draft.take(step := found[0]._replace(was=draft.rival(key).was))
        is_clear = clear_by_losses(draft, draft.overbooked(pairs, window), window, level)
        if is_clear and draft.fits(step):
            return step
    draft.become(before)
    return None


def take_queues(draft: Draft, arcs: list[int], level: int, most: int) -> bool:
    """Take classes from these HTB arcs: claims, then backups, then service paths, and the least
    important first. False if there is nothing left to take.
    """
    window, options = draft.contest.window, {}
    for arc in arcs:
        for rival, _ in draft.users(arc):
            step, now = draft.steps.get(rival.key), rival.was
            if rival.priority < 0 or not (now.held or now.span.window.overlaps(window)):
                continue
            if not step and arc in arcs_of_pairs(now.claimed + now.held):
                fate = Fate.UNCLAIMED
            elif not rival.may_lose(level) or (step and fate_of(draft.network, step) is Fate.DOWN):
                continue
            elif any(arc in pair.service.arcs for pair in now.pairs):
                fate = Fate.DOWN
            elif has_backup_at(now, draft.start):
                fate = Fate.UNPROTECTED
            else:
                continue
            options[rival.key] = fate, -rival.priority
    for key in sorted(options, key=options.__getitem__)[:most]:
        draft.impose(key, options[key][0])
    return bool(options)
