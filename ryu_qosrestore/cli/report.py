"""`qosrestore report`: each connection's availability in a period."""

import re
import sys
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import Annotated

import typer

from ryu_qosrestore.cli import options
from ryu_qosrestore.cli.options import CaFile, DateOrder, Json, Token, Url, text_option
from ryu_qosrestore.cli.output import note, print_json, print_table, say
from ryu_qosrestore.cli.reports import Document
from ryu_qosrestore.client.rest import DEFAULT_URL, Client
from ryu_qosrestore.model.errors import InputError

_TIMES = ("down_s", "unprotected_s", "degraded_s", "unknown_s", "watched_s")
_COLUMNS = ("id", "availability", *_TIMES, "failovers")
_HEADINGS = (
    *("Id", ">Availability", ">Down", ">Unprotected", ">Degraded", ">Unknown", ">Watched"),
    ">Failovers",
)


def register(app: typer.Typer) -> None:
    app.command()(report)


def report(
    period: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[PERIOD]",
            help="Such as last month, this week, yesterday, 2027-01 or 24h. By default, all.",
        ),
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="WHEN", help="Such as 2027-03-02T02:00Z or 7d.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="WHEN", help="By default, now.")
    ] = None,
    time_zone: Annotated[
        str | None, text_option("ZONE", "Of the period, and of times with no offset. Default: UTC.")
    ] = None,
    date_order: DateOrder = None,
    only: Annotated[
        str | None, typer.Option("--id", metavar="ID", help="Only this connection.")
    ] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write it to a .csv or .json file.")
    ] = None,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    ca_file: CaFile = None,
) -> None:
    """Give each connection's availability, time down and failovers in a period."""
    if as_csv and as_json:
        raise InputError("give --csv or --json, not both")
    options.check_output("--output", output, suffixes=(".csv", ".json"))
    zone = options.time_zone(time_zone) or UTC
    asked = _period(" ".join(period or ()), {"from": start, "to": end}, zone, date_order)
    answer = Client(url, token, ca_file).get("/report", **asked, id=only)
    if output:
        from ryu_qosrestore.formats.writing import document_text, write_file

        is_table = output.suffix.lower() == ".csv"
        text = "\ufeff" + _csv(answer) if is_table else document_text(answer)  # a BOM, for Excel
        write_file(output, text.encode())
        note(f"wrote {output}")
    if as_json:
        print_json(answer)
    elif as_csv:
        sys.stdout.write(_csv(answer))
    elif not output:
        _print(answer, zone)


def _period(
    named: str, given: dict[str, str | None], zone: tzinfo, order: options.Order | None
) -> dict[str, str]:
    from ryu_qosrestore.formats.local_times import written_date
    from ryu_qosrestore.formats.periods import parse_period, time_ago
    from ryu_qosrestore.formats.request_times import Times
    from ryu_qosrestore.formats.text import located
    from ryu_qosrestore.model.window import format_instant

    now = datetime.now(UTC)
    texts = {key: text for key, text in given.items() if text is not None}
    if named:
        if texts:
            raise InputError("give a period or --from and --to, not both")
        return dict(zip(given, map(format_instant, parse_period(named, now, zone)), strict=True))
    times = Times(zone, options.date_order(order))
    for text in texts.values():
        times.learn(written_date(text))
    for key, text in texts.items():
        with located(f"--{key}"):
            if instant := now if text == "now" else time_ago(text, now):
                texts[key] = format_instant(instant)
            elif not re.fullmatch(r"\d{9,10}(\.\d+)?", text):  # as events and the history have it
                texts[key] = times.read(key, text)
    return texts


def _csv(answer: Document) -> str:
    from ryu_qosrestore.formats.table import csv_text

    period = answer["from"], answer["to"]
    rows = ([*(row[key] for key in _COLUMNS), *period] for row in answer["connections"])
    return csv_text((*_COLUMNS, "from", "to"), rows)


def _print(answer: Document, zone: tzinfo) -> None:
    first, last = (datetime.fromisoformat(answer[key]).astimezone(zone) for key in ("from", "to"))
    say(f"From {first:%Y-%m-%d %H:%M:%S} to {last:%Y-%m-%d %H:%M:%S} ({zone})")
    if not (found := answer["connections"]):
        note("the history has no connection in this period")
        return
    print_table(_HEADINGS, map(_cells, found))
    if any(row["unknown_s"] for row in found):
        note("No controller watched in the unknown time, so it counts as neither up nor down.")


def _cells(row: Document) -> tuple[object, ...]:
    times = (_length(row[key]) for key in _TIMES)
    return row["id"], _percent(row["availability"]), *times, row["failovers"]


def _percent(share: float | None) -> str:
    """Rounded down, so that only a connection that was never down has 100%."""
    if share is None:
        return "unknown"
    return "100%" if share == 1 else f"{round(share * 10**9) // 100 / 10**5:.5f}%"


def _length(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.3f} s" if seconds else "0"
    minutes, rest = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    return f"{days} d " * bool(days) + f"{hours}:{minutes:02}:{rest:02}"
