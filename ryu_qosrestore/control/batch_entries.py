"""A user's batch: what it asks for, and what is said of each entry."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from ryu_qosrestore.control.connection import Plan, Status
from ryu_qosrestore.control.events import UserRequest
from ryu_qosrestore.control.refusal import Refusal

Outcome = Literal["added", "modified", "unchanged", "deleted", "absent", "refused", "not-applied"]


class Result(NamedTuple):
    outcome: Outcome
    shown: Status | Plan | Refusal | None = None  # a plan is a preview


@dataclass(frozen=True, slots=True)
class BatchRequested(UserRequest):
    """The reply's `results` has a `Result` for each of `wanted`, and then for each of `delete`.

    A `Refusal` in `wanted` is an entry that has been refused already. No id stands in it twice,
    except that a dry run may take a connection through several `steps`.
    """

    wanted: tuple[Plan | Refusal, ...]
    delete: tuple[str, ...] = ()
    atomic: bool = False
    dry_run: bool = False
    preempt: bool = True
    make_room: bool | None = None
    steps: frozenset[int] = frozenset()  # places in `wanted`; each is tried once, in its turn
