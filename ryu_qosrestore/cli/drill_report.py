"""A drill's result as a table, as JSON, and as one self-contained web page."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mininet_scenarios.drills.fill import FILL_PREFIX
from mininet_scenarios.drills.round import Outcome
from mininet_scenarios.drills.runner import DrillResult
from mininet_scenarios.drills.transfers import TransferOutcome
from ryu_qosrestore.cli.output import counted, print_table, say
from ryu_qosrestore.model.quantities import format_rate
from ryu_qosrestore.model.request import SCHEMES

_HEADINGS = (
    *("Connection", "Scheme", ">Sent", ">Lost", ">Duplicates", ">Reordered", ">Worst outage"),
    *(">Worst delay", ">Bound"),
)
_TCP_HEADINGS = (
    *("Transfer", "Scheme", ">Booked", ">Reserved", ">TCP got", ">Slowest", ">Longest pause"),
)


def results_document(results: Sequence[DrillResult]) -> dict[str, Any]:
    return {"held": all(result.held for result in results), "drills": list(map(asdict, results))}


def print_result(result: DrillResult) -> None:
    say(f"{result.name}: {result.about}".removesuffix(": "))
    say(_setting(result))
    say()
    for headings, rows in _tables(result):
        print_table(headings, rows)
        say()
    checks = [(_word(c.held), c.name, c.promise, c.measured) for c in result.checks]
    print_table(("Result", "Check", "Promise", "Measured"), checks)
    say()


def html_report(results: Sequence[DrillResult]) -> str:
    from jinja2 import Environment, StrictUndefined

    source = Path(__file__).with_name("drill_report.html").read_text(encoding="utf-8")
    templates = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    return templates.from_string(source).render(
        results=results,
        tables=_tables,
        setting=_setting,
        word=_word,
        schemes=SCHEMES,
    )


def _word(held: bool) -> str:
    return "held" if held else "BROKEN"


def _setting(result: DrillResult) -> str:
    where = result.rounds[0].target if len(result.rounds) == 1 else f"{len(result.rounds)} rounds"
    installed = counted(result.installed, "connection")
    setting = f"{result.topology} under {result.runtime}, {installed}, {where}"
    played = (*result.rounds, *result.spoiled_rounds)
    if stalls := [until - since for each in played for since, until in each.stalls]:
        setting += (
            f". The machine stalled {counted(len(stalls), 'time')}, for up to "
            f"{1000 * max(stalls):.0f} ms; {counted(len(result.spoiled_rounds), 'round')} repeated"
        )
    return setting


def _tables(result: DrillResult) -> list[tuple[Sequence[str], list[list[str]]]]:
    transfers: dict[str, list[TransferOutcome]] = {}
    for transfer in (transfer for each in result.rounds for transfer in each.transfers):
        transfers.setdefault(transfer.id, []).append(transfer)
    both = (_HEADINGS, _rows(result)), (_TCP_HEADINGS, list(map(_tcp_row, transfers.values())))
    return [(headings, rows) for headings, rows in both if rows]


def _tcp_row(outcomes: list[TransferOutcome]) -> list[str]:
    first, stretches = outcomes[0], [s for outcome in outcomes for s in outcome.stretches]
    rates = (
        first.rate_bps,
        max(outcome.reserved_bps for outcome in outcomes),
        min(outcome.mean_bps for outcome in outcomes),
    )
    return [
        *(first.id, SCHEMES[first.protection], *map(format_rate, rates)),
        format_rate(min(s.bps for s in stretches)) if stretches else "-",
        f"{max(s.pause_ms for s in stretches):.0f} ms" if stretches else "-",
    ]


def _rows(result: DrillResult) -> list[list[str]]:
    groups: dict[str, list[Outcome]] = {}
    background: dict[str, list[Outcome]] = {"others, hit": [], "others, not hit": []}
    for outcome in (outcome for each in result.rounds for outcome in each.connections):
        if outcome.in_background:
            background["others, hit" if outcome.hit else "others, not hit"].append(outcome)
        elif outcome.id.startswith(FILL_PREFIX) and result.rounds[0].seed is not None:
            groups.setdefault(f"random, {SCHEMES[outcome.protection]}", []).append(outcome)
        else:
            groups.setdefault(outcome.id, []).append(outcome)
    return [_row(name, group) for name, group in [*groups.items(), *background.items()] if group]


def _row(name: str, outcomes: list[Outcome]) -> list[str]:
    measured = [outcome.measured for outcome in outcomes]
    outages = [outage for each in measured for outage in each.outages_ms.values()]
    nearest = max(measured, key=lambda each: each.nearest_to_bound)
    return [
        name,
        " ".join(sorted({SCHEMES[outcome.protection] for outcome in outcomes}, reverse=True)),
        f"{sum(each.sent for each in measured):,}",
        f"{sum(each.sent - each.delivered for each in measured):,}",
        f"{sum(each.duplicates for each in measured):,}",
        f"{sum(each.reordered for each in measured):,}",
        f"{max(outages):.1f} ms" if outages and outcomes[0].conforming else "-",
        f"{nearest.nearest_to_bound * nearest.bound_ms:.1f} ms" if nearest.worst_delay_ms else "-",
        f"{nearest.bound_ms:.1f} ms" if outcomes[0].conforming else "none",
    ]
