"""Results for people, the same whether they come from the controller or from ``route``."""

from collections.abc import Iterator, Mapping
from typing import Any

from ryu_qosrestore.cli.output import counted, some
from ryu_qosrestore.model.quantities import format_rate, format_time

Document = Mapping[str, Any]


def milliseconds(amount: float) -> str:
    return format_time(amount / 1000)


def moved(answer: Document, dry_run: bool = False) -> str:
    names = f" ({some(answer['moved'])})" if answer["moved"] else ""
    count = counted(len(answer["moved"]), "connection")
    return f"{'would move' if dry_run else 'moved'} {count}{names}"


def window_text(times: Document) -> str:
    """Of a request or a drain. Empty if it has neither a start nor an end."""
    words = (("from", times.get("start")), ("until", times.get("end")))
    return " ".join(f"{word} {time}" for word, time in words if time)


def displaced_facts(result: Document, dry_run: bool) -> Iterator[tuple[str, str]]:
    """Every id, since whoever reads it must tell their owners."""
    if preempted := result.get("preempted"):
        yield "Would pre-empt" if dry_run else "Pre-empted", ", ".join(preempted)
    if others := result.get("moved"):
        yield "Would move" if dry_run else "Moved", ", ".join(others)


def hint_lines(hints: Document) -> Iterator[str]:
    """The options that a rejection's hints stand for."""
    if hints.get("make_room"):
        yield "it fits with --make-room"
    if "start" in hints:
        yield "it fits with " + " ".join(
            f"--{k} {hints[k]}" for k in ("start", "end") if k in hints
        )


def bandwidth_facts(bandwidth: Document) -> Iterator[tuple[str, str]]:
    backup, saved = bandwidth["backup_bps"], bandwidth["saved_by_sharing_bps"]
    service = format_rate(bandwidth["service_bps"])
    yield "Reserved", f"{service} for service and {format_rate(backup)} for backup, over all links"
    share = f" ({saved / (backup + saved):.0%} of what the backups would need)" if saved > 0 else ""
    yield "Saved by sharing", format_rate(saved) + share
