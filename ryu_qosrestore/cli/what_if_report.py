"""Prints the answers of ``what-if``, and lays them out for CSV."""

from ryu_qosrestore.cli.output import counted, print_table, say, some
from ryu_qosrestore.cli.reports import Document
from ryu_qosrestore.model.quantities import format_rate

Table = tuple[list[str], list[list[object]]]

_FIRST = ("id", "role", "outcome", "contended", "depends_on_order", "crank_back_hops")
_AFTER = ("state", "degraded", "detail", "depends_on_order")
_CASE = ("down", "down_bps", "no_room", "switched")
_CASE_AFTER = ("down", "down_bps", "degraded")


def print_forecast(answer: Document) -> None:
    """An older controller says nothing of the repair."""
    hit, after = answer["connections"], answer.get("after_repair")
    rows = [*hit, *answer.get("displaced", ())]
    if rows:
        headings = ("Id", "Uses it as", "Outcome", *["After repair"] * bool(after), "")
        cells = (
            (
                *(row["id"], row.get("role", "-"), row.get("outcome", "unharmed")),
                *([row["after_repair"]["state"]] if after else []),
                "; ".join(_remarks(row)),
            )
            for row in rows
        )
        print_table(headings, cells)
    down = sum(row["outcome"] == "down" for row in hit)
    what = _named(answer.get("failures", [answer]))
    say(f"{what}: {counted(len(hit), 'connection')} affected, {down} would go down")
    if full := answer.get("full_links"):
        say(f"no room for all the backups on: {some(full)}")
    if after and rows:
        say(
            "after repair: {down} down, {unprotected} unprotected, {protected} protected".format(
                **after
            )
        )
    if most := answer.get("down_in_one_order"):
        _print_most_down(most, down, after["down"] if after else None)


def _print_most_down(most: Document, at_first: int, after_repair: int | None) -> None:
    if (most["first_instant"], most["after_repair"]) != (at_first, after_repair):
        later = "" if after_repair is None else f", and {most['after_repair']} after repair"
        say(
            "each is shown at its worst; in any one order of the failures, at most "
            f"{most['first_instant']} would be down at first{later}"
        )


def _remarks(row: Document) -> list[str]:
    after, remarks = row.get("after_repair") or {}, []
    if row.get("contended"):
        is_lost = row["outcome"] == "down"
        remarks.append("its backup lacks room" if is_lost else "its backup is crowded at first")
    if after.get("detail"):
        remarks.append(after["detail"])
    if row.get("depends_on_order") or after.get("depends_on_order"):
        remarks.append("in another order it fares better")
    return remarks


def connections_table(answer: Document) -> Table:
    header = [*_FIRST, *(f"after_repair_{key}" for key in _AFTER)]
    rows = [
        [*map(row.get, _FIRST), *map((row.get("after_repair") or {}).get, _AFTER)]
        for row in (*answer["connections"], *answer.get("displaced", ()))
    ]
    return header, rows


def print_survey(answer: Document, most: int) -> None:
    cases = answer["cases"]
    repaired = [case["after_repair"] for case in cases if case["after_repair"]]
    listed = [case for case in cases if _is_harmful(case)][:most]
    if listed:
        headings = ["Fails", ">Down", ">Rate", ">Lacking room", ">Switched"]
        headings += [">Down after repair", ">Degraded"] * bool(repaired)
        print_table(headings, (_case_cells(case)[: len(headings)] for case in listed))
    harmful = sum(bool(case["down"]) for case in cases)
    say(
        f"{counted(len(cases), 'case')} with {counted(answer['connections'], 'connection')}: "
        f"in {harmful:,} something is down at the first instant"
    )
    if repaired:
        down, degraded = (sum(bool(each[key]) for each in repaired) for key in ("down", "degraded"))
        part = "" if len(repaired) == len(cases) else f" of the worst {len(repaired):,}"
        say(f"after repair{part}: in {down:,} something is down, and in {degraded:,} degraded")


def _is_harmful(case: Document) -> bool:
    return bool(case["down"] or (case["after_repair"] and case["after_repair"]["degraded"]))


def _case_cells(case: Document) -> list[object]:
    after = case["after_repair"] or {}
    first = case["down"], format_rate(case["down_bps"]), case["no_room"], case["switched"]
    return [_named(case["failures"]), *first, after.get("down", "-"), after.get("degraded", "-")]


def survey_table(answer: Document) -> Table:
    header = ["kind", "name", "second_kind", "second_name", *_CASE, "down_ids"]
    header += (f"after_repair_{key}" for key in (*_CASE_AFTER, "down_ids"))
    rows: list[list[object]] = []
    for case in answer["cases"]:
        failures: list[Document] = [*case["failures"], {}][:2]
        after = case["after_repair"] or {}
        rows.append(
            [
                *(failure.get(key) for failure in failures for key in ("kind", "name")),
                *(*map(case.get, _CASE), "; ".join(case["down_ids"])),
                *(*map(after.get, _CASE_AFTER), "; ".join(after.get("down_ids", ()))),
            ]
        )
    return header, rows


def _named(failures: list[Document]) -> str:
    return ", ".join(f"{failure['kind']} {failure['name']}" for failure in failures)
