"""Whether the promises about displaced and scheduled connections held."""

from collections.abc import Iterator, Sequence

from mininet_scenarios.drills.round import RoundResult
from mininet_scenarios.drills.spec import Promises
from mininet_scenarios.drills.turns import Displacement
from mininet_scenarios.drills.verdict import Check
from mininet_scenarios.drills.windows import WindowOutcome


def judge_turns(rounds: Sequence[RoundResult], promises: Promises) -> Iterator[Check]:
    if any(result.displacements for result in rounds):
        yield _move_check(rounds)
    displacements = [each for result in rounds for each in result.displacements]
    if any(each.preempted for each in displacements):
        yield from _preemption_checks(displacements, promises)
    if windows := [each for result in rounds for each in result.windows]:
        yield from _window_checks(windows, promises)


def _move_check(rounds: Sequence[RoundResult]) -> Check:
    """A drill whose `book` steps displace nobody would show nothing."""
    measured, is_shown = [], False
    for result in rounds:
        moved = {name for each in result.displacements for name in each.moved}
        measured += [c.measured for c in result.connections if c.id in moved and c.conforming]
        is_shown |= any(each.moved or each.preempted for each in result.displacements)
    lost, sent = sum(m.lost_otherwise for m in measured), sum(m.sent for m in measured)
    seen = f"{len(measured)} moved, and lost {lost:,} of {sent:,} packets"
    promise = "a connection that is moved loses nothing"
    return Check("making way", promise, seen if is_shown else "nobody did", is_shown and not lost)


def _preemption_checks(displacements: list[Displacement], promises: Promises) -> Iterator[Check]:
    victims = sum(len(each.preempted) for each in displacements)
    informed = victims - sum(len(each.uninformed) for each in displacements)
    seen = f"{informed} of {victims} did"
    yield Check("pre-emption", "each victim says who displaced it", seen, informed == victims)
    if returns := [ms for each in displacements for ms in each.returns_ms]:
        promise = f"within {1000 * promises.return_s:g} ms of the release"
        yield Check("return", promise, _worst(returns), None not in returns)


def _window_checks(windows: list[WindowOutcome], promises: Promises) -> Iterator[Check]:
    most_ms, early = 1000 * promises.on_time_s, sum(each.early for each in windows)
    seen = f"{early:,} packets before a start, {sum(each.carried for each in windows):,} within"
    yield Check("window", "no traffic before it starts", seen, not early)
    starts = [each.start_ms for each in windows]
    is_ready = all(ms is not None and ms <= most_ms for ms in starts)
    yield Check("start", f"traffic flows within {most_ms:g} ms", _worst(starts), is_ready)
    ends = [each.end_ms for each in windows if each.end_ms is not None]
    overdue = [each.id for each in windows if each.is_overdue]
    if ends or overdue:
        seen = f"{overdue[0]} was still booked" if overdue else _worst(ends)
        is_gone = not overdue and max(ends) <= most_ms
        yield Check("end", f"it is gone within {most_ms:g} ms", seen, is_gone)


def _worst(times_ms: Sequence[float | None]) -> str:
    known = [ms for ms in times_ms if ms is not None]
    if missing := len(times_ms) - len(known):
        return f"{missing} of {len(times_ms)} never did"
    return f"worst {max(known):.0f} ms of {len(known)}"
