"""`POST /batch`, short of HTTP: many requests and deletions, with a result for each."""

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ryu_qosrestore.control.batch_entries import BatchRequested, Result
from ryu_qosrestore.control.connection import Plan
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.engine.resolve import HostUnknown, resolve
from ryu_qosrestore.engine.service import HOST_SEARCHES_S, Service
from ryu_qosrestore.engine.views import Document, Views
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.window import require_not_over

Paced = Callable[[Iterable[Any]], Iterable[Any]]  # the same items, with pauses for other work
Fault = tuple[str, int, str]  # a list's name, an index in it, and what is wrong there

_NOT_APPLIED = {"reason": "batch-refused", "detail": "another entry was refused"}


class BadEntries(InputError):
    def __init__(self, faults: Sequence[Fault]) -> None:
        (key, index, detail), more = faults[0], len(faults) - 1
        super().__init__(f"{key}[{index}]: {detail}" + (f" (and {more:,} more)" if more else ""))
        self.faults = faults


@dataclass(frozen=True, slots=True)
class BatchAnswer:
    results: Iterator[Document]  # lazy, so that the API can pause in a long list
    refusal: Refusal | None  # of an atomic batch


def run_batch(
    service: Service,
    requests: Sequence[Request],
    delete: Sequence[str] = (),
    *,
    atomic: bool = False,
    dry_run: bool = False,
    preempt: bool = True,
    make_room: bool | None = None,
    steps: bool = False,
    switch_failover: bool = True,
    paced: Paced = iter,
) -> BatchAnswer:
    """The results are those of `requests`, and then those of `delete`."""
    service.require_active(dry_run)
    names = [*(request.id for request in requests), *delete]
    if steps and (atomic or not dry_run):
        raise InputError("steps: only a dry run that is not atomic can have them")
    existing = service.engine.controller.registry.connections if steps else ()
    repeated = _repeated(names, len(requests), existing)
    wanted, views = _resolve_all(service, requests, paced), service.engine.views
    if not switch_failover:
        wanted = tuple(replace(x, takes_copies=False) if isinstance(x, Plan) else x for x in wanted)
    reply, _ = service.ask(
        lambda ticket: BatchRequested(
            ticket, wanted, (*delete,), atomic, dry_run, preempt, make_room, repeated
        )
    )
    results: list[Result] = reply["results"]
    refusal = _first_refusal(names, results) if atomic else None
    documents = (
        _document(name, result, refusal is None, views)
        for name, result in zip(names, results, strict=True)
    )
    return BatchAnswer(documents, refusal)


def _repeated(names: list[str], requests: int, may_repeat: Container[str]) -> frozenset[int]:
    """The places of the requests whose id stands several times."""

    def place(at: int) -> tuple[str, int]:
        return ("connections", at) if at < requests else ("delete", at - requests)

    first: dict[str, int] = {}
    faults = [
        (*place(at), "id: {!r} is also at {}[{}]".format(name, *place(first[name])))
        for at, name in enumerate(names)
        if first.setdefault(name, at) != at and not (at < requests and name in may_repeat)
    ]
    if faults:
        raise BadEntries(faults)
    again = {name for at, name in enumerate(names) if first[name] != at}
    return frozenset(at for at, name in enumerate(names) if name in again)


def _resolve_all(
    service: Service, requests: Sequence[Request], paced: Paced
) -> tuple[Plan | Refusal, ...]:
    """All unknown hosts are asked for together, so that many take no longer than one."""
    found: dict[int, Plan | Refusal] = {}
    faults: list[Fault] = []
    left: Iterable[int] = range(len(requests))
    for pause_s in (*HOST_SEARCHES_S, None):
        for index in paced(left):
            controller, request = service.engine.controller, requests[index]
            existing = controller.registry.connections.get(request.id)
            try:
                require_not_over(request.window, service.engine.wall_clock())
                found[index] = resolve(
                    request, controller, existing.plan.asked if existing else None
                )
            except Refusal as refusal:
                found[index] = refusal.with_traceback(None)
            except InputError as error:
                faults.append(("connections", index, str(error)))
        if faults:
            raise BadEntries(faults)
        unknown = {i: each for i in left if isinstance(each := found[i], HostUnknown)}
        if not unknown or pause_s is None:
            break
        service.search_for({each.address: each for each in unknown.values()}.values(), pause_s)
        left = unknown
    return tuple(found.values())


def _first_refusal(names: list[str], results: list[Result]) -> Refusal | None:
    shown = zip(names, (result.shown for result in results), strict=True)
    refused = [(name, each) for name, each in shown if isinstance(each, Refusal)]
    if not refused:
        return None
    (name, first), more = refused[0], len(refused) - 1
    who = f"{name!r} and {more:,} more were" if more else f"{name!r} was"
    detail = f"nothing was changed, since {who} refused: {first.detail}"
    return Refusal("conflict", first.reason, detail, id=name)


def _document(name: str, result: Result, is_applied: bool, views: Views) -> Document:
    outcome, shown = result
    if isinstance(shown, Refusal):
        why = {"reason": shown.reason, "detail": shown.detail, "hints": {}, **shown.extra}
        return {"id": name, "outcome": outcome, "admitted": False, **why}
    if not (is_applied or outcome in ("unchanged", "absent")):
        return {"id": name, "outcome": "not-applied", "admitted": False, **_NOT_APPLIED}
    return {"id": name, "outcome": outcome, **(views.connection(shown) if shown else {})}
