"""Whether loss on a link was located and left in time."""

from collections.abc import Iterator, Sequence

from mininet_scenarios.drills.losses import LossOutcome
from mininet_scenarios.drills.round import RoundResult
from mininet_scenarios.drills.spec import Promises
from mininet_scenarios.drills.verdict import Check


def judge_losses(rounds: Sequence[RoundResult], promises: Promises) -> Iterator[Check]:
    awaited = [loss for result in rounds for loss in result.losses if loss.awaited]
    if not awaited:
        return
    promise = f"the lossy link alone is named within {promises.locate_s:g} s"
    times = [loss.located_s for loss in awaited]
    yield _time_check("locate", promise, awaited, times, promises.locate_s)
    if left := [loss for loss in awaited if "move" in loss.awaited]:
        promise = f"traffic is off it within {promises.leave_s:g} s"
        yield _time_check("leave", promise, left, [loss.moved_s for loss in left], promises.leave_s)
        if any(loss.sent_before for loss in left):  # TCP has no numbered packets
            yield _afterwards_check(left, promises)


def _time_check(
    name: str, promise: str, losses: list[LossOutcome], times: list[float | None], most_s: float
) -> Check:
    if unused := [loss.place for loss in losses if not loss.connections]:
        return Check(name, promise, f"no service path crossed {unused[0]}", False)
    known = [seconds for seconds in times if seconds is not None]
    if missing := len(times) - len(known):
        return Check(name, promise, f"not in {missing} of {len(times)}", False)
    measured = f"{max(known):.1f} s" + (f", the worst of {len(known)}" if len(known) > 1 else "")
    return Check(name, promise, measured, max(known) <= most_s)


def _afterwards_check(losses: list[LossOutcome], promises: Promises) -> Check:
    lost, sent = sum(each.lost_after for each in losses), sum(each.sent_after for each in losses)
    before = sum(each.lost_before for each in losses), sum(each.sent_before for each in losses)
    after = f"{lost:,} of {sent:,} packets" if sent else "no packet was sent after one"
    most = f"at most {100 * promises.loss:g}%" if promises.loss else "none"
    measured = f"{after}; before it, {before[0]:,} of {before[1]:,}"
    return Check("loss after the move", most, measured, bool(sent) and lost <= promises.loss * sent)
