"""The earliest start at which a request that was refused would fit, with nobody displaced.

A later window can be better only if something has ended by its start, so only ends are tried. Most
are ruled out together: by `Openings`, or because their windows contain one that has no room.
"""

from bisect import bisect_left
from contextlib import suppress
from dataclasses import replace
from math import floor, inf

from ryu_qosrestore.admission.contest import Contest
from ryu_qosrestore.admission.openings import Openings
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.window import Window, format_instant, instant_at, parse_instant
from ryu_qosrestore.routing.budget import OutOfBudget
from ryu_qosrestore.routing.explanations.hints import admits, extended, hint_budget
from ryu_qosrestore.routing.protocol import Problem, Rejected
from ryu_qosrestore.routing.real_links import SHALLOW_LINKS


def with_earliest_start(contest: Contest, rejected: Rejected, now: float) -> Rejected:
    """It adds nothing if its own budget ends before it knows the earliest."""
    outages, (start, end) = contest.outages, contest.window
    lacks_room = rejected.reason == "no-capacity" and contest.bookings.has_calendar
    meets_drain = outages.during(contest.window) != outages.open_ended
    if not (lacks_room or meets_drain) or SHALLOW_LINKS in rejected.hints:
        return rejected
    if contest.window.has_begun and end < inf:
        if now == -inf:
            return rejected
        length_s: float = max(1, floor(end - now))
    else:
        length_s = round(end - start, 6)
    with suppress(OutOfBudget):
        if window := _Search(contest, max(start, now), length_s).earliest():
            return _with_window(rejected, contest.problem.request, window)
    return rejected


def _with_window(rejected: Rejected, request: Request, window: Window) -> Rejected:
    given, times = request.start or request.end, {}
    for key, seconds in zip(("start", "end"), window, strict=True):
        if seconds < inf:
            try:
                instant = instant_at(seconds)
                instant = parse_instant(instant.astimezone(given.tzinfo) if given else instant)
            except (InputError, OverflowError, ValueError):  # no request could name that year
                return rejected
            times[key] = format_instant(instant)
    words = "at the earliest, it would be admitted from " + " until ".join(times.values())
    rejected = extended(rejected, [("start", times["start"], words)])
    return replace(rejected, hints=rejected.hints | times)


class _Search:
    def __init__(self, contest: Contest, after: float, length_s: float) -> None:
        self._contest, self._budget = contest, hint_budget(contest.problem)
        self._budget.settle()
        outages = contest.outages
        ends = {*contest.bookings.ends(), *(drain.end for drain, _ in outages.planned)}
        self._starts = sorted(end for end in ends if after < end < inf)
        self._length_s = length_s
        self._avoid = (contest.problem.avoid - outages.during(contest.window)) | outages.open_ended

    def earliest(self) -> Window | None:
        contest, starts = self._contest, self._starts
        problem = replace(contest.problem, avoid=self._avoid)
        openings = Openings(contest.bookings, problem, contest.borrow, starts, self._length_s)
        number = self._first_after(contest.window, 0)
        while (number := openings.first_from(number, self._budget)) < len(starts):
            # Times are given to the microsecond, and this is what the one offered will be read as.
            window = Window(starts[number], round(starts[number] + self._length_s, 6))
            problem = self._problem(window, contest.outages.during(window))
            if not self._has_room(problem):
                openings.learn_from(problem.ledger, self._budget)
                number = self._first_after(window, number + 1)
            elif contest.search(replace(problem, limit=self._budget.part())).found:
                return window
            else:
                number += 1  # the request's own router missed the paths
        return None

    def _first_after(self, refused: Window, number: int) -> int:
        """The first start, from this one, at which what is left of a refused window has room.

        The window of any start before it contains a part that has none.
        """
        outages, starts = self._contest.outages, self._starts
        if outages.planned and self._contest.problem.request.protection == "partial":
            return number  # a drain can spare it a backup, so that a longer window fits

        def has_room(start: float) -> bool:
            rest = Window(start, refused.end)
            # With no end, the drains of one start do not bind a request with another.
            drained = outages.during(rest) if refused.end < inf else frozenset()
            return self._has_room(self._problem(rest, drained))

        beyond = max(number, bisect_left(starts, refused.end))
        if beyond == number or not has_room(starts[beyond - 1]):
            return beyond
        return bisect_left(starts, True, number, beyond - 1, key=has_room)

    def _problem(self, window: Window, drained: frozenset[int]) -> Problem:
        contest = self._contest
        room = contest.bookings.room(contest.borrow, window)
        return replace(contest.problem, ledger=room, avoid=self._avoid | drained)

    def _has_room(self, problem: Problem) -> bool:
        if admits(problem, problem.request, self._budget):
            return True
        self._budget.spend()  # a search that ran out has proved nothing
        return False
