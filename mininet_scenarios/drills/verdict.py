"""Whether the promises held. Each check appears only where the drill gave it something to judge."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import median

from mininet_scenarios.drills.measure import AFTERMATH_S
from mininet_scenarios.drills.round import Outcome, RoundResult
from mininet_scenarios.drills.spec import Promises
from mininet_scenarios.drills.stalls import time_within
from mininet_scenarios.drills.transfers import TransferOutcome
from ryu_qosrestore.model.quantities import format_rate
from ryu_qosrestore.model.request import SCHEMES

# The meter's error, and the slack that it allows for jitter, spread over a few seconds.
_POLICER_TOLERANCE = 1.1


@dataclass(frozen=True)
class Check:
    name: str
    promise: str
    measured: str
    held: bool


@dataclass(frozen=True)
class Outages:
    """Statistics over the cuts. A cut's outage is the longest of any connection that it hit."""

    cuts: int
    median_ms: float
    p95_ms: float
    worst_ms: float
    each_ms: list[float]


def outages_by_protection(rounds: Sequence[RoundResult]) -> dict[str, Outages]:
    summary = {}
    for protection in SCHEMES:
        cuts: list[float] = []
        for result in rounds:
            hit = [c for c in result.connections if c.protection == protection and c.conforming]
            by_cut: dict[int, float] = {}
            for outcome in hit:
                for cut, outage_ms in outcome.measured.outages_ms.items():
                    by_cut[cut] = max(by_cut.get(cut, 0), outage_ms)
            cuts += by_cut.values()
        if cuts:
            ordered = sorted(cuts)
            p95 = ordered[math.ceil(0.95 * len(cuts)) - 1]
            summary[protection] = Outages(len(cuts), round(median(cuts), 2), p95, ordered[-1], cuts)
    return summary


def is_spoiled(result: RoundResult, promises: Promises) -> bool:
    """Whether the round broke a promise only because the machine stalled."""
    each_cut = replace(promises, share_of_cuts=1, median_outage_s=None)
    if all(check.held for check in judge([result], each_cut)):
        return False
    if result.false_downs:  # the failovers that follow do harm of their own
        return all(time_within(result.stalls, at - AFTERMATH_S, at) for at, _ in result.false_downs)
    measured = [outcome.measured for outcome in result.connections if outcome.conforming]
    harms, at_stalls = sum(m.harms for m in measured), sum(m.harms_at_stalls for m in measured)
    for transfer in result.transfers:
        for stretch in transfer.stretches:
            if not all(
                c.held for c in _tcp_checks([replace(transfer, stretches=[stretch])], promises)
            ):
                harms += 1
                at_stalls += (
                    time_within(result.stalls, stretch.since - AFTERMATH_S, stretch.until) > 0
                )
    return 0 < harms == at_stalls


def judge(
    rounds: Sequence[RoundResult], promises: Promises, fill: float | None = None
) -> list[Check]:
    outcomes = [outcome for result in rounds for outcome in result.connections]
    conforming = [outcome for outcome in outcomes if outcome.conforming]
    checks = list(_outage_checks(rounds, conforming, promises))
    if conforming:
        checks += [_loss_check(conforming, promises), _delay_check(conforming)]
    if greedy := [outcome for outcome in outcomes if not outcome.conforming]:
        worst = max(greedy, key=lambda outcome: outcome.delivered_bps / outcome.rate_bps)
        got = f"{format_rate(worst.delivered_bps)} of {format_rate(worst.rate_bps)} booked"
        held = worst.delivered_bps <= _POLICER_TOLERANCE * worst.rate_bps
        checks.append(Check("policing", "an over-sender gets only its rate", got, held))
    if transfers := [transfer for result in rounds for transfer in result.transfers]:
        checks += _tcp_checks(transfers, promises)
    if fill:
        least = min(result.booked_share or 0.0 for result in rounds)
        wanted = f"at least {fill:.0%} of the link"
        checks.append(Check("booked", wanted, f"{least:.0%} in the emptiest round", least >= fill))
    for name, most, counts in (
        ("duplicates", promises.duplicates, [c.measured.duplicates for c in conforming]),
        ("reordered", promises.reordered, [c.measured.reordered for c in conforming]),
        ("moves", promises.moves, [c.moves for c in outcomes]),
    ):
        if most is not None:
            seen = max(counts, default=0)
            checks.append(Check(name, f"at most {most} a connection", str(seen), seen <= most))
    if flooded := sum(result.flooded_links for result in rounds):
        filled = sum(result.filled_links for result in rounds)
        seen_full = f"{filled} of {flooded} overflowed"
        checks.append(Check("flood", "it fills each link", seen_full, filled == flooded))
    false_downs = [link for result in rounds for _, link in result.false_downs]
    named = ", ".join(sorted(set(false_downs))[:5])
    seen_down = f"{len(false_downs)} did: {named}" if false_downs else "none did"
    checks.append(Check("false downs", "no working link goes down", seen_down, not false_downs))
    accused = sorted({name for result in rounds for _, name in result.false_alarms})
    seen_accused = ", ".join(accused[:5]) or "none was"
    checks.append(
        Check("false alarms", "no sound place is blamed for loss", seen_accused, not accused)
    )
    return checks


def _outage_checks(
    rounds: Sequence[RoundResult], conforming: list[Outcome], promises: Promises
) -> Iterator[Check]:
    limit_ms = 1000 * promises.outage_s
    outages = outages_by_protection(rounds)
    for protection, seen in outages.items():
        scheme = SCHEMES[protection]
        within = sum(outage < limit_ms for outage in seen.each_ms)
        share = (
            "every cut" if promises.share_of_cuts == 1 else f"{promises.share_of_cuts:.0%} of cuts"
        )
        yield Check(
            f"{scheme} outage",
            f"under {limit_ms:g} ms in {share}",
            f"in {within} of {seen.cuts}; median {seen.median_ms:.1f} ms, "
            f"worst {seen.worst_ms:.1f} ms",
            within >= promises.share_of_cuts * seen.cuts - 1e-9,
        )
        if promises.median_outage_s is not None and protection == "shared":
            most_ms = 1000 * promises.median_outage_s
            promise, measured = f"under {most_ms:g} ms", f"{seen.median_ms:.1f} ms"
            yield Check(f"{scheme} median outage", promise, measured, seen.median_ms < most_ms)
    if any(result.cut_links for result in rounds):
        fates = [c.measured.recovered for c in conforming]
        fates += [transfer.recovered for result in rounds for transfer in result.transfers]
        hit = [recovered for recovered in fates if recovered is not None]
        exposed = [c.protection for c in conforming if c.hit]
        exposed += [transfer.protection for result in rounds for transfer in result.transfers]
        if not hit and exposed and {"none", "partial"}.issuperset(exposed):
            return  # they asked for no protection against these failures
        back = sum(hit)
        measured = f"{back} of {len(hit)} did" if hit else "no protected connection was hit"
        promise = "protected connections survive"
        yield Check("recovery", promise, measured, bool(hit) and back == len(hit))


def _tcp_checks(transfers: list[TransferOutcome], promises: Promises) -> Iterator[Check]:
    shares = [(s.bps / t.rate_bps, t.id) for t in transfers for s in t.stretches]
    if shares:
        (least, name), most = min(shares), max(t.mean_bps / t.rate_bps for t in transfers)
        yield Check(
            "tcp rate",
            f"{promises.tcp_share:.0%} to {_POLICER_TOLERANCE:.0%} of its rate",
            f"least {least:.0%} ({name}), most {most:.0%}",
            promises.tcp_share <= least and most <= _POLICER_TOLERANCE,
        )
    # A path that reserves more than the rate cannot be the shaper, and leaves that to the meter.
    loose = [t for t in transfers if t.reserved_bps <= _POLICER_TOLERANCE * t.rate_bps]
    pauses = [stretch.pause_ms for transfer in loose for stretch in transfer.stretches]
    if pauses and promises.tcp_pause_s is not None:
        most_ms = 1000 * promises.tcp_pause_s
        promise = f"under {most_ms:g} ms on a loose bound"
        yield Check("tcp pause", promise, f"longest {max(pauses):.0f} ms", max(pauses) < most_ms)


def _loss_check(conforming: list[Outcome], promises: Promises) -> Check:
    """Check each connection under test separately, and the background ones as one group."""
    sent: dict[str | None, int] = {}
    lost: dict[str | None, int] = {}
    for outcome in conforming:
        group = None if outcome.in_background else outcome.id
        sent[group] = sent.get(group, 0) + outcome.measured.sent
        lost[group] = lost.get(group, 0) + outcome.measured.lost_otherwise
    most = f"at most {100 * promises.loss:g}%" if promises.loss else "none"
    return Check(
        "loss",
        f"{most}, but for a failure on its path",
        f"{sum(lost.values()):,} of {sum(sent.values()):,} packets",
        all(lost[group] <= promises.loss * sent[group] for group in sent),
    )


def _delay_check(conforming: list[Outcome]) -> Check:
    late = sum(outcome.measured.late for outcome in conforming)
    nearest = max((outcome.measured for outcome in conforming), key=lambda m: m.nearest_to_bound)
    worst = f"{nearest.nearest_to_bound * nearest.bound_ms:.1f} ms of {nearest.bound_ms:.1f} ms"
    return Check("delay", "within the reported bound", f"{late:,} late; nearest {worst}", not late)
