"""Which of a rejected request's own constraints are in the way, and what protection it can have.

These have a time budget that waiting requests do not shorten, as the answer is part of the cause.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from ryu_qosrestore.model.request import Avoid, Protection, Request
from ryu_qosrestore.routing.budget import Budget
from ryu_qosrestore.routing.explanations.diagnosis import exists, on_empty_network
from ryu_qosrestore.routing.explanations.hints import Hint, admits, extended, hint_budget, listed
from ryu_qosrestore.routing.named_paths import CONSTRAINTS
from ryu_qosrestore.routing.protocol import Problem, Rejected
from ryu_qosrestore.routing.real_links import idealised

_Test = Callable[[Request], bool]

_LIFTED: dict[str, Any] = {"avoid": None, "co_routed": False, "service_path": (), "backup_path": ()}


def with_constraints_named(problem: Problem, rejected: Rejected) -> Rejected:
    budget, request = hint_budget(problem), problem.request
    hints: list[Hint] = []
    # A heuristic that gave up where a pair exists was not stopped by a constraint.
    if (keys := _in_force(request)) and not (
        rejected.reason == "timeout"
        or CONSTRAINTS in rejected.hints
        or (rejected.reason == "not-found" and admits(problem, request, budget))
    ):
        hints += _in_the_way(request, keys, _escapes(problem, rejected, budget), budget)
    if rejected.reason == "no-disjoint-paths":
        hints += _lesser_protection(problem, budget)
    return extended(rejected, hints)


def _in_force(request: Request) -> list[str]:
    given = {key: getattr(request, key) for key in _LIFTED} | {"co_routed": request.is_co_routed}
    return [key for key, value in given.items() if value]


def _escapes(problem: Problem, rejected: Rejected, budget: Budget) -> _Test:
    """Tests whether a changed request is admitted, or at least is rid of this rejection's cause."""

    def test(request: Request) -> bool:
        if rejected.reason not in ("no-disjoint-paths", "delay-unreachable"):
            return admits(problem, request, budget)
        empty = on_empty_network(idealised(replace(problem, request=request)))
        any_rate = 1 if rejected.reason == "no-disjoint-paths" else None
        return not budget.is_spent and bool(exists(empty, budget, any_rate))

    return test


def _in_the_way(
    request: Request, keys: list[str], escapes: _Test, budget: Budget
) -> Iterator[Hint]:
    def without(*lifted: str) -> Request:
        return replace(request, **{key: _LIFTED[key] for key in lifted})

    if alone := [key for key in keys if escapes(without(key))]:
        yield CONSTRAINTS, alone, f"{' or '.join(alone)} is in the way"
        if request.avoid and "avoid" in alone:
            yield from _entries(request, request.avoid, escapes, budget)
    elif len(keys) > 1 and escapes(without(*keys)):
        for key in keys.copy():
            if escapes(without(*(other for other in keys if other != key))):
                keys.remove(key)
        yield CONSTRAINTS, keys, f"{' and '.join(keys)} are in the way"
    elif budget.is_spent:
        yield CONSTRAINTS, keys, f"{' or '.join(keys)} may be in the way"


def _entries(request: Request, avoid: Avoid, escapes: _Test, budget: Budget) -> Iterator[Hint]:
    """The entries of `avoid` of which it is enough to drop one."""
    causes: dict[str, list[str]] = {}
    for kind in ("nodes", "links", "risks"):
        names = getattr(avoid, kind)
        for name in dict.fromkeys(names):
            if budget.is_spent:
                break
            rest = replace(avoid, **{kind: tuple(other for other in names if other != name)})
            if escapes(replace(request, avoid=rest)):
                causes.setdefault(kind, []).append(name)
    if words := [f"{kind[:-1]} {name}" for kind, names in causes.items() for name in names]:
        one = "one of " if len(words) > 1 else ""
        yield "avoid", causes, f"it would help not to avoid {one}{listed(words)}"


def _lesser_protection(problem: Problem, budget: Budget) -> Iterator[Hint]:
    request = problem.request
    lesser: list[Protection] = ["partial"] if request.needs_backup else []
    if request.protection != "none" and not request.backup_path:
        lesser.append("none")
    for protection in lesser:
        wanted = replace(request, protection=protection)
        if admits(problem, wanted, budget):
            yield "protection", protection, f"protection {protection} would be admitted now"
            return
