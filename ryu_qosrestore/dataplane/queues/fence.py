"""Keeps a deposed controller from writing to a switch's OVSDB.

An OVSDB lock cannot: it goes back to its old owner when the thief disconnects. So the active's
epoch is in the Bridge row, and each transaction that writes begins by checking it.
"""

from contextlib import suppress

from ryu_qosrestore.dataplane.authority import Authority
from ryu_qosrestore.ovsdb import marks
from ryu_qosrestore.ovsdb.client import (
    Json,
    OvsdbClient,
    WaitFailed,
    as_map,
    on_row,
    read_map,
    wait_for,
)

_MOST_EPOCH_DIGITS = 9


class Paused(Exception):
    """This controller may not write just now. Nothing is wrong with the database."""


def is_claimed(bridge: Json, authority: Authority) -> bool:
    """Whether the Bridge row, as it was read, lets this controller write."""
    if authority.stage == "sole":
        return True
    authority.saw_epoch(epoch := _epoch(bridge))
    check(authority)
    return epoch == authority.epoch


def claim(client: OvsdbClient, bridge: Json, authority: Authority) -> None:
    """Compare and set. The caller reads the row again, to see who has it."""
    if not authority.has_lease:
        raise ConnectionRefusedError("this controller had not claimed it when its lease ran out")
    unchanged = wait_for("Bridge", *([key, "==", bridge[key]] for key in ("_uuid", "external_ids")))
    mutations = marks.marking(marks.EPOCH, str(authority.epoch))
    with suppress(WaitFailed):
        client.transact(
            [unchanged, on_row("mutate", "Bridge", bridge["_uuid"], mutations=mutations)]
        )


def guard(bridge: Json, authority: Authority) -> list[Json]:
    """What a transaction begins with. It then ends in `WaitFailed` if the epoch is not ours."""
    check(authority)
    if authority.stage == "sole":
        return []
    has_our_epoch = ["external_ids", "includes", as_map({marks.EPOCH: str(authority.epoch)})]
    return [wait_for("Bridge", ["_uuid", "==", bridge["_uuid"]], has_our_epoch)]


def check(authority: Authority) -> None:
    if not authority.may_write:
        raise Paused


def _epoch(bridge: Json) -> int:
    text = read_map(bridge["external_ids"]).get(marks.EPOCH, "")
    is_ours = text.isascii() and text.isdecimal() and not text.startswith("0")
    return int(text) if is_ours and len(text) <= _MOST_EPOCH_DIGITS else 0
