"""Tells the user why connections could not move to their named paths, and what would help."""

from collections.abc import Mapping, Sequence

from ryu_qosrestore.cli.apply_batches import Change
from ryu_qosrestore.cli.output import some
from ryu_qosrestore.model.quantities import format_rate
from ryu_qosrestore.planning.migration.books import Books, Placement
from ryu_qosrestore.planning.migration.waits import Wait, capacity_that_helps, find_waits

_MOST_NAMES = 5


def explain_waits(
    books: Books, stuck: Sequence[Placement], changes: Sequence[Change], kept: Sequence[str]
) -> list[str]:
    """Rewrites the refusals of the stuck moves, and returns hints. `kept` are not in the file."""
    refused = {
        change.id: change
        for change in changes
        if change.action == "modify" and change.problem.get("reason") == "no-capacity"
    }
    for move in stuck:
        if move.id not in refused:  # room came from a change that the books do not know
            books.put(move)
    stuck = [move for move in stuck if move.id in refused]
    waits = find_waits(books, stuck)
    if not waits:
        return []
    more_bps = capacity_that_helps(books, [move for move in stuck if move.id in waits])
    for name, wait in waits.items():
        problem = refused[name].problem
        hints = {
            "lacking_bps": wait.lacking_bps,
            "waits_for": wait.waits_for,
            "in_the_way": wait.in_the_way,
            "lacking_at_end_bps": wait.lacking_at_end_bps,
        }
        hints = {**problem.get("hints", {}), **hints}
        refused[name].problem = {**problem, "detail": _sentence(wait), "hints": hints}
    advice = []
    if blocked := [name for name, wait in waits.items() if not wait.lacking_at_end_bps]:
        advice.append(
            f"{some(blocked)}: no order without loss was found, even with temporary paths. "
            "To delete one and apply the file again may free the others, but interrupts that one"
        )
    network = books.network
    links = (network.links[network.find_link(name)] for name in more_bps)
    sizes = ", ".join(f"{link.id} to {_rounded_up(link.capacity_bps)}" for link in links)
    advice.append(f"all could move if `link set` raised {sizes}")
    in_the_way = {name for wait in waits.values() for name in wait.in_the_way}
    if strangers := [name for name in kept if name in in_the_way]:
        advice.append(f"{some(strangers)}: in the way and not in the file; --prune deletes those")
    return advice


def _sentence(wait: Wait) -> str:
    if wait.lacking_at_end_bps:
        others = some([*wait.in_the_way, *wait.waits_for], _MOST_NAMES)
        beside = f", beside {others}" if others else ""
        return f"in any order it lacks {_amounts(wait.lacking_at_end_bps)}{beside}"
    return (
        f"it lacks {_amounts(wait.lacking_bps)}, and waits for {some(wait.waits_for, _MOST_NAMES)}"
    )


def _amounts(bps_by_link: Mapping[str, int]) -> str:
    return some([f"{_rounded_up(bps)} on {link}" for link, bps in bps_by_link.items()], _MOST_NAMES)


def _rounded_up(bps: int) -> str:
    """To the four digits that are shown, so that the amount is enough."""
    step = 10 ** max(0, len(str(bps)) - 4)
    return format_rate(-(-bps // step) * step)
