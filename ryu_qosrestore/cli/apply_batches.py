"""Sends the changes that `apply` has worked out, in batches, and notes what became of each."""

import json
from dataclasses import dataclass, field, replace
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
    action: str  # "delete", "modify", "add", or "detour" for a move to temporary paths
    id: str
    body: dict[str, Any] | None = None  # the whole request
    fields: tuple[str, ...] = ()  # those that a modification changes
    # Then "done", "possible" in a dry run, "refused", "not-applied" with --atomic, or "unknown".
    outcome: str = "not-tried"
    problem: Document = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    displaced: Document = field(default_factory=dict)  # `preempted` and `moved`, unless empty
    undo: list[Document] = field(default_factory=list)  # requests that take it back, in turn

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
    switch_failover: bool = True


def carry_out(client: Client, changes: list[Change], manner: Manner) -> None:
    """Deletions must come first in `changes`. Those that are refused already are not sent."""
    dry_run, atomic = manner.dry_run, manner.atomic
    for change in changes:
        if _size(change) > MOST_ENTRY_BYTES:
            change.refuse("invalid", f"a request may hold at most {MOST_ENTRY_BYTES} bytes")
    waiting = [change for change in changes if change.outcome != "refused"]
    if atomic and len(waiting) < len(changes):
        return
    if atomic and _has_detours(waiting):
        _carry_out_in_parts(client, waiting, manner)
        return
    is_whole = dry_run or atomic
    while waiting:
        batches = _split(waiting, MOST_ENTRIES if is_whole else CHUNK, may_repeat=dry_run)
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
        short = (c for c in waiting if c.problem.get("reason") in _NO_ROOM)
        waiting = [change for change in short if made_room and change.action != "detour"]


def _carry_out_in_parts(client: Client, changes: list[Change], manner: Manner) -> None:
    """An atomic batch moves a connection only once. So the whole is tried first, and if a part is
    refused all the same, the parts before it are taken back.
    """
    carry_out(client, changes, replace(manner, dry_run=True, atomic=False))
    is_refused = any(change.outcome == "refused" for change in changes)
    if not (is_refused or manner.dry_run):
        _mark(changes, "not-tried")
        for batch in with_progress(_split(changes, MOST_ENTRIES), "Applying"):
            try:
                _send(client, batch, manner)
            finally:
                if is_refused := any(change.outcome == "refused" for change in batch):
                    _take_back(client, changes, manner)
            if is_refused:
                break
    if is_refused:
        _mark([c for c in changes if c.outcome in ("possible", "not-tried")], "not-applied")


def _take_back(client: Client, changes: list[Change], manner: Manner) -> None:
    for change in reversed([change for change in changes if change.outcome == "done"]):
        steps = [Change("modify", change.id, dict(body)) for body in change.undo]
        for step in steps:
            _send(client, [step], replace(manner, preempt=False, make_room=False))
        if steps and steps[-1].outcome == "done":
            change.outcome = "not-applied"


def _has_detours(changes: list[Change]) -> bool:
    return any(change.action == "detour" for change in changes)


def _size(change: Change) -> int:
    return len(json.dumps(change.body or change.id))


def _split(changes: list[Change], most: int, may_repeat: bool = False) -> list[list[Change]]:
    batches: list[list[Change]] = []
    room, ids = 0, set[str]()
    for change in changes:
        size = _size(change) + len(", ")
        if size > room or len(batches[-1]) == most or (change.id in ids and not may_repeat):
            batches.append([])
            room, ids = MOST_BYTES - _ENVELOPE_BYTES, set()
        ids.add(change.id)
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
    if dry_run and _has_detours(batch):
        query["steps"] = True
    if not manner.switch_failover:
        query["switch_failover"] = False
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
