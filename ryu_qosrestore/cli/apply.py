"""``qosrestore apply`` and ``export``: a controller's connections as a file."""

import sys
from collections import Counter
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from ryu_qosrestore.cli import options
from ryu_qosrestore.cli.apply_batches import Change, Manner, carry_out
from ryu_qosrestore.cli.errors import CommandFailed
from ryu_qosrestore.cli.options import CaFile, Token, Url
from ryu_qosrestore.cli.output import counted, note, print_json, print_table, say, some, warn
from ryu_qosrestore.cli.reports import Document, displaced_facts
from ryu_qosrestore.client.rest import DEFAULT_URL, Client

TIMEOUT_S = 3600  # one batch may hold the whole file
_FOR_LACK_OF_ROOM = ("no-capacity", "not-found", "timeout")
_DONE = {"delete": "deleted", "modify": "modified", "add": "added"}


def register(app: typer.Typer) -> None:
    app.command()(apply)
    app.command()(export)


def apply(
    file: options.Requests,
    prune: Annotated[
        bool, typer.Option("--prune", help="Also delete connections that the file lacks.")
    ] = False,
    dry_run: options.DryRun = False,
    atomic: Annotated[
        bool, typer.Option("--atomic", help="Change nothing unless every change can be made.")
    ] = False,
    preempt: Annotated[
        bool, typer.Option("--preempt", help="Let rows with a priority displace lower ones.")
    ] = False,
    make_room: options.MakeRoom = None,
    time_zone: options.TimeZone = None,
    date_order: options.DateOrder = None,
    encoding: options.Encoding = None,
    ignored_columns: options.IgnoredColumns = None,
    as_json: options.Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    ca_file: CaFile = None,
) -> None:
    """Bring the controller in line with a file of connections."""
    from ryu_qosrestore.formats.request import parse_request, request_body
    from ryu_qosrestore.formats.requests_file import load_requests

    client = Client(url, token, ca_file)
    faults: dict[str, str] = {}
    requests = load_requests(
        file,
        network=options.live_network(client),
        live=True,
        encoding=encoding,
        ignored_columns=ignored_columns or (),
        time_zone=options.time_zone(time_zone),
        date_order=options.date_order(date_order),
        warn=warn,
        left_out=lambda request, fault: faults.update({request.id: fault}),
    )
    wanted = {request.id: request_body(request) for request in requests}
    listing = client.get("/connections")["connections"]
    present = {
        c["id"]: request_body(parse_request(c["request"], saved=True))
        for c in listing
        if c["id"] in wanted
    }
    # Connections that traffic set up come and go by themselves.
    named = wanted.keys() | faults.keys()
    extra = [c["id"] for c in listing if c["id"] not in named and c["origin"] != "traffic"]
    differing = {
        name: _differing(present[name], wanted[name]) for name in wanted if name in present
    }
    unchanged = [name for name, fields in differing.items() if not fields]
    # Deletions go first and additions last, so that what is freed can be used.
    changes = [Change("delete", name) for name in extra if prune]
    changes += (
        Change("modify", name, wanted[name], keys) for name, keys in differing.items() if keys
    )
    changes += (Change("add", name, wanted[name]) for name in wanted if name not in present)
    booked = {c["id"] for c in listing}
    for name, fault in faults.items():
        changes.append(Change("modify" if name in booked else "add", name).refuse("invalid", fault))

    manner = Manner(dry_run, atomic, preempt, make_room)
    try:
        carry_out(Client(url, token, ca_file, TIMEOUT_S), changes, manner)
    finally:  # whatever stops it, say what was done
        _report(changes, unchanged, [] if prune else extra, dry_run, as_json)
    _advise(changes, preempt)
    if refused := sum(change.outcome == "refused" for change in changes):
        so = ", so nothing was changed" if atomic else ""
        raise CommandFailed(f"refused: {refused} of {counted(len(changes), 'change')}{so}")


def _differing(before: Document, after: Document) -> tuple[str, ...]:
    gone = (key for key in before if key not in after)
    return (*gone, *(key for key in after if _meaning(before, key) != _meaning(after, key)))


def _meaning(request: Document, key: str) -> object:
    """One instant can be written with any offset."""
    value = request.get(key)
    return datetime.fromisoformat(value) if value and key in ("start", "end") else value


def _advise(changes: list[Change], preempt: bool) -> None:
    short = [c for c in changes if c.problem.get("reason") in _FOR_LACK_OF_ROOM]
    if not preempt and (ranked := [c.id for c in short if c.has_priority]):
        note(f"hint: {some(ranked)}: a priority displaces others only with --preempt")
    if helped := [c.id for c in short if c.problem.get("hints", {}).get("make_room")]:
        note(f"hint: {some(helped)}: would fit with --make-room")


def _report(
    changes: list[Change], unchanged: list[str], kept: list[str], dry_run: bool, as_json: bool
) -> None:
    if as_json:
        items = [
            {"id": c.id, "action": c.action, "outcome": c.outcome, **c.problem, **c.displaced}
            | ({"warnings": c.warnings} if c.warnings else {})
            for c in changes
        ]
        print_json({"dry_run": dry_run, "changes": items, "unchanged": unchanged, "kept": kept})
        return
    if tried := [
        change for change in changes if change.outcome not in ("not-tried", "not-applied")
    ]:
        rows = ((c.action, c.id, c.outcome, _remark(c)) for c in tried)
        print_table(("Action", "Id", "Outcome", "Detail"), rows)
    tally = Counter(
        f"to {c.action}"
        if c.outcome == "possible"
        else _DONE[c.action]
        if c.outcome == "done"
        else c.outcome
        for c in changes
    )
    tally["unchanged"] = len(unchanged)
    say(", ".join(f"{number} {what}" for what, number in tally.items()))
    warned: dict[str, list[str]] = {}
    for change in changes:
        for warning in change.warnings:
            warned.setdefault(warning, []).append(change.id)
    for warning, ids in warned.items():
        warn(f"{some(ids, 3)}: {warning}")
    if kept:
        note(f"not in the file, and kept (--prune deletes them): {some(kept)}")
    if dry_run:
        note("dry run: nothing was changed")


def _remark(change: Change) -> str:
    if change.problem:
        return f"{change.problem['reason']}: {change.problem['detail']}"
    others = displaced_facts(change.displaced, change.outcome == "possible")
    parts = (", ".join(change.fields), *(f"{what.lower()} {ids}" for what, ids in others))
    return "; ".join(filter(None, parts))


def export(
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write .json, .yaml or .csv."),
    ] = None,
    as_json: options.Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    ca_file: CaFile = None,
) -> None:
    """Save every connection's request, in a form that apply reads."""
    from ryu_qosrestore.formats.writing import document_text, write_file

    options.check_output("--output", output, suffixes=(".json", ".yaml", ".yml", ".csv"))
    document = Client(url, token, ca_file).get("/export")
    if output:
        is_table = output.suffix.lower() == ".csv"
        data = _as_csv(document) if is_table else document_text(document, output.suffix).encode()
        write_file(output, data)
        note(f"wrote {counted(len(document['connections']), 'connection')} to {output}")
    if as_json:
        print_json(document)
    elif not output:
        sys.stdout.buffer.write(document_text(document).encode())  # UTF-8 in any locale


def _as_csv(export: Document) -> bytes:
    from ryu_qosrestore.formats.request import parse_request
    from ryu_qosrestore.formats.request_table import requests_csv

    return requests_csv([parse_request(each, saved=True) for each in export["connections"]])
