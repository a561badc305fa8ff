"""``qosrestore apply`` and ``export``: a controller's connections as a file."""

import sys
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from ryu_qosrestore.cli import options, request_options
from ryu_qosrestore.cli.apply_batches import Change, Manner
from ryu_qosrestore.cli.errors import CommandFailed
from ryu_qosrestore.cli.options import CaFile, Token, Url
from ryu_qosrestore.cli.output import counted, note, print_json, print_table, say, some, warn
from ryu_qosrestore.cli.reports import Document, displaced_facts
from ryu_qosrestore.client.rest import DEFAULT_URL, Client

TIMEOUT_S = 3600  # one batch may hold the whole file
_FOR_LACK_OF_ROOM = ("no-capacity", "not-found", "timeout")
_DONE = {"delete": "deleted", "modify": "modified", "add": "added", "detour": "detoured"}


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
    max_delay: request_options.MaxDelay = None,
    protection: request_options.Protection = None,
    both_ways: request_options.BothWays = False,
    unit: options.Unit = None,
    time_zone: options.TimeZone = None,
    date_order: options.DateOrder = None,
    encoding: options.Encoding = None,
    ignored_columns: options.IgnoredColumns = None,
    as_json: options.Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    ca_file: CaFile = None,
) -> None:
    """Bring the controller in line with a file of connections, or with a plan."""
    from ryu_qosrestore.cli.apply_changes import Changes

    client = Client(url, token, ca_file)
    faults: dict[str, str] = {}
    requests = request_options.open_requests(
        file,
        options.live_network(client),
        live=True,
        encoding=encoding,
        ignored_columns=ignored_columns,
        time_zone=time_zone,
        date_order=date_order,
        unit=unit,
        max_delay=max_delay,
        protection=protection,
        both_ways=both_ways,
        left_out=lambda request, fault: faults.update({request.id: fault}),
    )
    found = Changes(client, requests, faults, prune)
    try:
        found.make(
            Client(url, token, ca_file, TIMEOUT_S), Manner(dry_run, atomic, preempt, make_room)
        )
    finally:  # whatever stops it, say what was done
        _report(found.in_order, found.unchanged, found.kept, dry_run, as_json)
    changes = found.in_order
    _advise(changes, preempt, found.hints)
    if refused := sum(change.outcome == "refused" for change in changes):
        so = ", so nothing was changed" if atomic else ""
        if atomic and (left := [change.id for change in changes if change.outcome == "done"]):
            so = f", and the changes to {some(left)} could not be taken back"
        raise CommandFailed(f"refused: {refused} of {counted(len(changes), 'change')}{so}")


def _advise(changes: list[Change], preempt: bool, hints: list[str]) -> None:
    for hint in hints:
        note(f"hint: {hint}")
    short = [c for c in changes if c.problem.get("reason") in _FOR_LACK_OF_ROOM]
    if crowded := [c.id for c in short if c.problem.get("hints", {}).get("crowded_links")]:
        note(
            f"hint: {some(crowded)}: with tight bounds, what HTB admits depends on what came "
            "before; more capacity on those links, or a looser bound, helps"
        )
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
            | _detour(c)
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
    ends = {c.id: c.action for c in changes if c.outcome == "done"}
    if stranded := [name for name, action in ends.items() if action == "detour"]:
        warn(f"{some(stranded)}: left on temporary paths; apply the file again")
    if kept:
        note(f"not in the file, and kept (--prune deletes them): {some(kept)}")
    if dry_run:
        note("dry run: nothing was changed")


def _detour(change: Change) -> dict[str, list[str]]:
    body = change.body if change.body and change.action == "detour" else {}
    return {key: body[key] for key in ("service_path", "backup_path") if key in body}


def _remark(change: Change) -> str:
    if change.problem:
        return f"{change.problem['reason']}: {change.problem['detail']}"
    others = displaced_facts(change.displaced, change.outcome == "possible")
    paths = (f"{key} {', '.join(links)}" for key, links in _detour(change).items())
    parts = (", ".join(change.fields), *paths, *(f"{what.lower()} {ids}" for what, ids in others))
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
