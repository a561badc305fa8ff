"""Chooses whose bandwidth makes up for what given paths lack.

That is a covering problem with one constraint for each arc, instant and risk. Few of them bind, so
it is solved for the worst ones, and those that are then still violated are added.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from heapq import heapify, heappop, heappush
from itertools import chain, count

from ryu_qosrestore.admission.preemption.draft import Draft, Rival
from ryu_qosrestore.admission.preemption.harm import Fate
from ryu_qosrestore.admission.preemption.loads import Load, Place, shortfalls
from ryu_qosrestore.model.window import Window

_PLACES_A_ROUND = 8  # on each arc
_FRESH_ROUNDS = 5  # later rounds only add to what has been chosen


class _User:
    """One that may be touched, and what each fate would free at each place."""

    __slots__ = ("frees", "light", "loads", "rival", "worst")

    def __init__(self, rival: Rival, light: int, worst: int) -> None:
        self.rival, self.worst = rival, worst
        self.light = light  # the fate that is no loss
        self.loads: dict[int, list[Load]] = {}
        self.frees: dict[int, list[int]] = {}  # by place, then by fate

    def note(self, number: int, place: Place) -> None:
        for load in self.loads[place.arc]:
            if place.bears(load):
                freed = self.frees.setdefault(number, [0, 0, 0, 0])
                for fate in range(load.ended_by, len(freed)):
                    freed[fate] += load.bps

    def at_most(self, fate: int) -> int:
        """The fate that frees most, and does no more harm than this one."""
        return self.light if self.light == Fate.MOVED else min(fate, self.worst)


def cover(
    draft: Draft,
    arcs: Sequence[int],
    window: Window,
    level: int,
    may_move: Callable[[Rival], bool] | None = None,
) -> dict[Hashable, Fate] | None:
    """Fates after which these arcs have bandwidth for all that is booked, or None.

    It takes for granted that whoever `may_move` will find other paths.
    """
    users: dict[Hashable, _User] = {}
    on: dict[int, list[_User]] = {arc: [] for arc in arcs}
    loads: dict[int, list[Load]] = {arc: [] for arc in arcs}
    for arc in arcs:
        for rival, own in draft.users(arc):
            loads[arc] += own
            if not (user := users.get(rival.key)):
                moves, worst = (
                    may_move and rival.is_movable and may_move(rival),
                    rival.worst_fate(level),
                )
                if not moves and worst < 0:
                    continue
                user = users[rival.key] = _User(
                    rival, Fate.MOVED if moves else Fate.UNCLAIMED, worst
                )
            user.loads[arc] = own
            on[arc].append(user)
    lacking: list[int] = []
    chosen: dict[_User, int] = {}
    for round_number in count(1):
        known = len(lacking)
        for arc in arcs:
            left = chain(loads[arc], _given_up(chosen, arc))
            for bps, place in shortfalls(draft.network, arc, left, window)[:_PLACES_A_ROUND]:
                for user in on[arc]:
                    user.note(len(lacking), place)
                given = (u.frees.get(len(lacking), (0,) * 4)[fate] for u, fate in chosen.items())
                lacking.append(bps + sum(given))
        if len(lacking) == known:
            break
        useful = [user for user in users.values() if user.frees]
        found = _choose(useful, lacking, chosen if round_number > _FRESH_ROUNDS else {})
        if found is None:
            return None
        chosen = found
    return {user.rival.key: _mildest(user, fate) for user, fate in chosen.items()}


def _given_up(chosen: dict[_User, int], arc: int) -> Iterator[Load]:
    for user, fate in chosen.items():
        for start, end, risks, bps, ended_by in user.loads.get(arc, ()):
            if ended_by <= fate:
                yield Load(start, end, risks, -bps, ended_by)


def _mildest(user: _User, fate: int) -> Fate:
    only_claims = all(x.ended_by is Fate.UNCLAIMED for own in user.loads.values() for x in own)
    return Fate.UNCLAIMED if only_claims else Fate(fate)


def _choose(
    users: list[_User], lacking: list[int], settled: dict[_User, int]
) -> dict[_User, int] | None:
    """First as few as can be are taken down, as if all the others gave what costs less. Then the
    same for backups, and then for moves.
    """
    chosen = settled.copy()
    for fate in (Fate.DOWN, Fate.UNPROTECTED, Fate.UNCLAIMED):
        left, gains = lacking.copy(), {}
        for user in users:
            given = chosen.get(user, -1)
            if fate is not Fate.UNCLAIMED:
                given = max(given, user.at_most(fate - 1))
            most, gain = user.at_most(fate), {}
            for place, freed in user.frees.items():
                before = freed[given] if given >= 0 else 0
                left[place] -= before
                if most > given and freed[most] > before:
                    gain[place] = freed[most] - before
            if gain:
                gains[user] = gain
        if (fewest := _fewest(gains, left)) is None:
            return None
        chosen.update((user, user.at_most(fate)) for user in fewest)
    return chosen


def _fewest(gains: dict[_User, dict[int, int]], lacking: list[int]) -> list[_User] | None:
    """Greedily, and then without those that turn out not to be needed."""
    if max(lacking) <= 0:
        return []
    left, users, taken = lacking.copy(), [*gains], []

    def rank(index: int) -> tuple[float, int, int, int]:
        user, use, size = users[index], 0.0, 0
        for place, bps in gains[user].items():
            size += bps
            if left[place] > 0:
                use += min(bps, left[place]) / lacking[place]
        request = user.rival.was.request
        return -use, -request.seniority if request else 0, size, index

    heap = [*map(rank, range(len(users)))]
    heapify(heap)
    while max(left) > 0:
        if not heap:
            return None
        # A user's use only falls as others are taken, so an old rank is a bound.
        now = rank(heappop(heap)[-1])
        if heap and now > heap[0]:
            heappush(heap, now)
        elif now[0]:
            taken.append(user := users[now[-1]])
            for place, bps in gains[user].items():
                left[place] -= bps
    needed = []
    for user in sorted(taken, key=lambda user: -user.rival.priority)[::-1]:
        if any(left[place] + bps > 0 for place, bps in gains[user].items()):
            needed.append(user)
            continue
        for place, bps in gains[user].items():
            left[place] += bps
    return needed
