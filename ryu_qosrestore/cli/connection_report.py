"""Connections as people read them: one in full, or each on a line."""

from collections.abc import Iterator, Sequence

from ryu_qosrestore.cli.output import print_facts, print_table, some, warn
from ryu_qosrestore.cli.reports import Document, displaced_facts, milliseconds, window_text
from ryu_qosrestore.formats.path_text import hops, paths_of
from ryu_qosrestore.model.quantities import format_rate, format_size
from ryu_qosrestore.model.request import SCHEMES

_HEADINGS = ("Id", "State", "Source", "Target", "Scheme", ">Rate", ">Bound", ">Limit", "Enforced")


def print_connections(connections: Sequence[Document]) -> None:
    """The columns that only some connections fill come last, and only if one of them does."""
    extras = [_extras(connection) for connection in connections]
    used = [title for title in extras[0] if any(extra[title] for extra in extras)]
    rows = (
        (*_row(connection), *(extra[title] or ("ip" if title == "Type" else "-") for title in used))
        for connection, extra in zip(connections, extras, strict=True)
    )
    print_table((*_HEADINGS, *used), rows)


def _row(connection: Document) -> tuple[str, ...]:
    request = connection["request"]
    bounds = [path["delay_ms"] for _, path in paths_of(connection) if path]
    return (
        *(connection[key] for key in ("id", "state", "source", "target")),
        SCHEMES[connection["protection"]],
        format_rate(request["rate_bps"]),
        milliseconds(max(bounds)) if bounds else "-",
        milliseconds(request["max_delay_ms"]),
        "yes" if connection["enforced"] else "no",
    )


def _extras(connection: Document) -> dict[str, str]:
    request = connection["request"]
    description = " ".join(request.get("description", "").split())
    return {
        "Type": "ethernet" if request.get("type") == "ethernet" else "",
        "Priority": str(request.get("priority", "")),
        "Start": request.get("start", ""),
        "End": request.get("end", ""),
        "Degraded": "yes" if connection.get("degraded") else "",
        "Pre-empted by": connection.get("preempted_by") or "",
        "Exposed": some(connection.get("exposed", ()), 2),
        "Constraints": ",".join(
            key for key in ("avoid", "service_path", "backup_path", "co_routed") if request.get(key)
        ),
        "Description": description if len(description) <= 60 else f"{description[:57]}...",
    }


def print_connection(connection: Document) -> None:
    print_facts(_facts(connection))
    for warning in connection.get("warnings", ()):
        warn(warning)


def _facts(connection: Document) -> Iterator[tuple[str, object]]:
    request = connection["request"]
    yield "Connection", connection["id"]
    for number, line in enumerate(request.get("description", "").splitlines()):
        yield "" if number else "Description", line.expandtabs()
    yield "State", _state(connection)
    if taker := connection.get("preempted_by"):
        yield "Pre-empted by", taker
    if window := window_text(request):
        yield "Window", window
    if "priority" in request:
        yield "Priority", request["priority"]
    yield "Type", request.get("type", "ip")
    both_ways = ", both ways" if request["bidirectional"] else ""
    yield "Between", f"{connection['source']} > {connection['target']}{both_ways}"
    protection = connection["protection"]
    scheme = SCHEMES[protection]
    yield "Protection", protection if scheme == protection else f"{protection} ({scheme})"
    if exposed := connection.get("exposed"):
        yield "Exposed to", ", ".join(exposed)
    yield from _constraints(request)
    peak = f"peak {format_rate(request['peak_bps'])}" if "peak_bps" in request else "no peak"
    burst, packet = format_size(request["burst_bytes"]), format_size(request["max_packet_bytes"])
    yield (
        "Traffic",
        f"{format_rate(request['rate_bps'])}, {peak}, burst {burst}, packets to {packet}",
    )
    yield "Delay limit", milliseconds(request["max_delay_ms"])
    yield "Match", _packets(connection)
    if (back := (connection.get("reverse") or {}).get("match")) is not None:
        yield "Reverse match", _match_text(back)
    for role, path in paths_of(connection):
        yield role.capitalize(), hops(path) if path else "none"
        if path:
            yield "", _promise(path)
    if enforcement := connection.get("enforcement"):
        ways = ", ".join(way if on else f"not {way}" for way, on in enforcement.items())
        yield "Enforced", "not until it starts" if connection["state"] == "scheduled" else ways
        if protection != "none":
            yield "Failover", f"by the {connection['failover']}; {connection['failovers']} so far"
    yield from displaced_facts(connection, "state" not in connection)


def _state(connection: Document) -> str:
    state: str = connection.get("state", "would be admitted")
    if state == "unprotected" and "degraded" in connection:
        state += ", degraded" if connection["degraded"] else ", as asked"
    elif state in ("scheduled", "protected") and connection.get("degraded"):
        state += ", degraded"
    if not connection.get("confirmed", True):
        state += " (not confirmed since the restart)"
    return f"{state}: {connection['detail']}" if connection.get("detail") else state


def _constraints(request: Document) -> Iterator[tuple[str, str]]:
    if avoid := request.get("avoid"):
        yield "Avoids", ", ".join(f"{key[:-1]}:{name}" for key in avoid for name in avoid[key])
    for role in ("service", "backup"):
        if links := request.get(f"{role}_path"):
            yield f"Named {role}", ",".join(links)
    if "co_routed" in request:
        yield "Co-routed", "yes" if request["co_routed"] else "no"


def _packets(connection: Document) -> str:
    request = connection["request"]
    ends = {"src_ip": "source", "dst_ip": "target"}
    hosts = {key: request[end] for key, end in ends.items() if request[end] != connection[end]}
    if not hosts and "match" not in request:
        if request.get("type") == "ethernet":
            return "none, so it carries no frames (give --match in_port=N,out_port=N)"
        return "none, so it carries no packets (give --match, or hosts' addresses as its ends)"
    return _match_text(hosts | request.get("match", {}))


def _match_text(match: Document) -> str:
    """As --match takes it. Only the way back from a VLAN to a whole port has a null."""
    values = {key: value if isinstance(value, list) else [value] for key, value in match.items()}
    pairs = (
        f"{key}={','.join('none' if item is None else str(item) for item in items)}"
        for key, items in values.items()
    )
    return ",".join(pairs) or "all IP packets"


def _promise(path: Document) -> str:
    terms = path.get("breakdown") or {}
    parts = " + ".join(f"{term.removesuffix('_ms')} {ms:.4g}" for term, ms in terms.items())
    promise = f"{format_rate(path['rate_bps'])}, within {milliseconds(path['delay_ms'])}"
    return f"{promise} ({parts})" if parts else promise
