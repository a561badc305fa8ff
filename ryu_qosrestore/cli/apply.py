"""``qosrestore apply`` and ``export``: a controller's connections as a file."""

import sys
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from ryu_qosrestore.cli import options
from ryu_qosrestore.cli.apply_batches import Change, carry_out
from ryu_qosrestore.cli.errors import CommandFailed
from ryu_qosrestore.cli.options import CaFile, Token, Url
from ryu_qosrestore.cli.output import counted, note, print_json, print_table, say, some, warn
from ryu_qosrestore.cli.reports import Document
from ryu_qosrestore.client.rest import DEFAULT_URL, Client

TIMEOUT_S = 3600  # one batch may hold the whole file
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
    unchanged = [name for name in wanted if present.get(name) == wanted[name]]
    # Deletions go first and additions last, so that what is freed can be used.
    changes = [Change("delete", name) for name in extra if prune]
    for name, request in wanted.items():
        if present.get(name, request) != request:
            changes.append(Change("modify", name, request, _differing(present[name], request)))
    changes += (Change("add", name, wanted[name]) for name in wanted if name not in present)
    booked = {c["id"] for c in listing}
    for name, fault in faults.items():
        changes.append(Change("modify" if name in booked else "add", name).refuse("invalid", fault))

    try:
        carry_out(Client(url, token, ca_file, TIMEOUT_S), changes, dry_run, atomic)
    finally:  # whatever stops it, say what was done
        _report(changes, unchanged, [] if prune else extra, dry_run, as_json)
    if refused := sum(change.outcome == "refused" for change in changes):
        so = ", so nothing was changed" if atomic else ""
        raise CommandFailed(f"refused: {refused} of {counted(len(changes), 'change')}{so}")


def _differing(before: Document, after: Document) -> tuple[str, ...]:
    gone = (key for key in before if key not in after)
    return (*gone, *(key for key in after if before.get(key) != after[key]))


def _report(
    changes: list[Change], unchanged: list[str], kept: list[str], dry_run: bool, as_json: bool
) -> None:
    if as_json:
        items = [
            {"id": c.id, "action": c.action, "outcome": c.outcome, **c.problem}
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
    return ", ".join(change.fields)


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
