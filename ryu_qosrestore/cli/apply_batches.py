"""Sends the changes that `apply` has worked out, in batches, and notes what became of each."""

import json
from dataclasses import dataclass, field
from typing import Any

from ryu_qosrestore.cli.errors import CommandFailed
from ryu_qosrestore.cli.output import warn, with_progress
from ryu_qosrestore.cli.reports import Document
from ryu_qosrestore.client.rest import Client, Invalid, Refused
from ryu_qosrestore.formats.batch_limits import MOST_BYTES, MOST_ENTRIES, MOST_ENTRY_BYTES
from ryu_qosrestore.model.errors import InputError

CHUNK = 500  # changes in a batch, unless all must be judged together
_ENVELOPE_BYTES = 100
_NO_ROOM = ("no-capacity", "match-overlap")
_LIMITS = f"{MOST_ENTRIES:,} changes and {MOST_BYTES >> 20} MiB"


@dataclass
class Change:
    action: str
    id: str
    body: dict[str, Any] | None = None  # the whole request
    fields: tuple[str, ...] = ()  # those that a modification changes
    # Then "done", "possible" in a dry run, "refused", "not-applied" with --atomic, or "unknown".
    outcome: str = "not-tried"
    problem: Document = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    displaced: Document = field(default_factory=dict)  # `preempted` and `moved`, unless empty

    @property
    def has_priority(self) -> bool:
        return "priority" in (self.body or {})

    def refuse(self, reason: str, detail: str) -> "Change":
        self.outcome, self.problem = "refused", {"reason": reason, "detail": detail}
        return self


@dataclass(frozen=True)
class Manner:
    dry_run: bool
    atomic: bool
    preempt: bool
    make_room: bool | None


def carry_out(client: Client, changes: list[Change], manner: Manner) -> None:
    """Deletions must come first in `changes`. Those that are refused already are not sent."""
    dry_run, atomic = manner.dry_run, manner.atomic
    for change in changes:
        if _size(change) > MOST_ENTRY_BYTES:
            change.refuse("invalid", f"a request may hold at most {MOST_ENTRY_BYTES} bytes")
    waiting = [change for change in changes if change.outcome != "refused"]
    if atomic and len(waiting) < len(changes):
        return
    is_whole = dry_run or atomic
    while waiting:
        batches = _split(waiting, MOST_ENTRIES if is_whole else CHUNK)
        if atomic and batches[1:]:
            raise InputError(f"--atomic: this file's changes pass the limit of {_LIMITS}")
        if dry_run and batches[1:]:
            warn(
                f"a dry run holds at most {_LIMITS}, so this one is tried in {len(batches)} parts, "
                "each on the network as it is"
            )
        for batch in with_progress(batches, "Applying"):
            _send(client, batch, manner)
        # A modification in a later batch may have made room for an earlier change.
        made_room = batches[1:] and any(
            change.action == "modify" and change.outcome == "done" for change in waiting
        )
        waiting = [c for c in waiting if made_room and c.problem.get("reason") in _NO_ROOM]


def _size(change: Change) -> int:
    return len(json.dumps(change.body or change.id))


def _split(changes: list[Change], most: int) -> list[list[Change]]:
    batches: list[list[Change]] = []
    room = 0
    for change in changes:
        size = _size(change) + len(", ")
        if size > room or len(batches[-1]) == most:
            batches.append([])
            room = MOST_BYTES - _ENVELOPE_BYTES
        batches[-1].append(change)
        room -= size
    return batches


def _send(client: Client, batch: list[Change], manner: Manner) -> None:
    dry_run, atomic = manner.dry_run, manner.atomic
    requests, deletions = [c for c in batch if c.body], [c for c in batch if not c.body]
    lists = {"connections": [c.body for c in requests], "delete": [c.id for c in deletions]}
    _mark(batch, "not-tried" if dry_run else "unknown")
    query = {"dry_run": dry_run or None, "make_room": manner.make_room}
    if any(change.has_priority for change in batch):
        query["preempt"] = manner.preempt
    try:
        answer = client.call("POST", "/batch", {**lists, "atomic": atomic}, **query)
    except Invalid as invalid:
        _mark(batch, "not-tried")
        if not (errors := invalid.problem.get("errors")):
            raise
        for error in errors:
            listed = requests if error["list"] == "connections" else deletions
            listed[error["index"]].refuse("invalid", error["detail"])
        if not atomic and (rest := [c for c in batch if c.outcome != "refused"]):
            _send(client, rest, manner)
        return
    except Refused as refusal:
        answer = refusal.problem
        if "results" not in answer:
            if refusal.status != 503:  # after which it may have been made, in a takeover
                _mark(batch, "not-tried")
                batch[0].refuse(answer["reason"], answer["detail"])
            raise
    for change, result in zip(requests + deletions, answer["results"], strict=True):
        change.warnings = result.get("warnings", [])
        change.displaced = {key: result[key] for key in ("preempted", "moved") if result.get(key)}
        if result["outcome"] == "refused":
            change.refuse(result["reason"], result["detail"])
            if hints := result.get("hints"):
                change.problem = {**change.problem, "hints": hints}
        elif result["outcome"] == "not-applied":
            change.outcome = "not-applied"
        else:
            change.outcome = "possible" if dry_run else "done"
    for change in batch:
        if change.problem.get("reason") == "storage-failed":  # the rest would be refused too
            raise CommandFailed(f"storage-failed: {change.problem['detail']}")


def _mark(batch: list[Change], outcome: str) -> None:
    for change in batch:
        change.outcome, change.problem = outcome, {}
