"""Whether the promises about the controllers held."""

from collections.abc import Iterator, Sequence

from mininet_scenarios.drills.control import Comeback, Takeover
from mininet_scenarios.drills.round import RoundResult
from mininet_scenarios.drills.spec import Promises
from mininet_scenarios.drills.verdict import Check


def judge_control(rounds: Sequence[RoundResult], promises: Promises) -> Iterator[Check]:
    if takeovers := [each for result in rounds for each in result.control.takeovers]:
        yield from _takeover_checks(takeovers, promises)
    if comebacks := [each for result in rounds for each in result.control.comebacks]:
        yield from _comeback_checks(comebacks)
    if statuses := [each for result in rounds for each in result.control.statuses_without_database]:
        seen = ", ".join(str(status or "no answer") for status in sorted(set(statuses)))
        yield Check("database away", "a write gets 503", seen, set(statuses) == {503})
    measured = [outcome.measured for result in rounds for outcome in result.connections]
    if waits := [wait for each in measured for wait in each.takeover_outages_ms]:
        is_brief = all(outage <= allowed for outage, allowed in waits)
        promise = f"under {max(allowed for _, allowed in waits):g} ms"
        seen = f"worst {max(outage for outage, _ in waits):.0f} ms"
        yield Check("1+1 outage in a takeover", promise, seen, is_brief)
    if promises.repair_s is not None:
        repairs = [each for result in rounds for each in result.repairs_ms]
        most_ms = 1000 * promises.repair_s
        seen = ", ".join("none" if ms is None else f"{ms:.0f} ms" for ms in repairs[:8])
        held = bool(repairs) and all(ms is not None and ms <= most_ms for ms in repairs)
        yield Check("repair", f"within {most_ms:g} ms of a cut", seen or "no cut settled", held)


def _takeover_checks(takeovers: list[Takeover], promises: Promises) -> Iterator[Check]:
    for fault, most_s in promises.takeover_s.items():
        if times := [each.time_ms for each in takeovers if each.fault == fault]:
            promise = f"writes are taken within {1000 * most_s:g} ms"
            seen = ", ".join(f"{ms:.0f} ms" for ms in sorted(times)[-8:])
            yield Check(f"takeover after {fault}", promise, seen, max(times) <= 1000 * most_s)
    writes = f"in {sum(each.acknowledged for each in takeovers):,} writes"
    missing = [name for each in takeovers for name in each.missing]
    yield _none_of("acknowledged", "no booking is missing", missing, writes)
    surplus = [name for each in takeovers for name in each.surplus]
    yield _none_of("retries", "each takes effect once", surplus, writes)
    if rules := sum(each.rules for each in takeovers):
        changed = [rule for each in takeovers for rule in each.rules_changed]
        yield _none_of("rules", "a takeover changes none", changed, f"of {rules:,}")


def _comeback_checks(comebacks: list[Comeback]) -> Iterator[Check]:
    if thaws := [each.changed for each in comebacks if each.changed is not None]:
        changed = [change for each in thaws for change in each]
        yield _none_of("thaw", "it changes nothing", changed, "in switches or database")
    behind = [f"{each.step}: {what}" for each in comebacks for what in each.differences]
    yield _none_of("standby", "it catches up", behind, f"in {len(comebacks)} returns")


def _none_of(name: str, promise: str, faults: list[str], among: str) -> Check:
    example = f", such as {faults[0][:120]}" if faults else ""
    return Check(name, promise, f"{len(faults)} wrong {among}{example}", not faults)
