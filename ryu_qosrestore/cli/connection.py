"""``qosrestore connection``: book, list, show, change and release connections."""

from collections.abc import Iterator
from enum import StrEnum
from typing import Annotated, Any

import typer

from ryu_qosrestore.cli.errors import CommandFailed
from ryu_qosrestore.cli.options import CaFile, DryRun, Json, Router, Token, Url, parsed
from ryu_qosrestore.cli.output import note, print_facts, print_json, print_table, say, warn
from ryu_qosrestore.cli.reports import Document, hops, milliseconds, paths_of
from ryu_qosrestore.client.rest import DEFAULT_URL, Client, Refused, segment
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.quantities import format_rate, format_size
from ryu_qosrestore.model.request import SCHEMES


class State(StrEnum):
    protected = "protected"
    unprotected = "unprotected"
    down = "down"


def _option(metavar: str, about: str) -> Any:
    return typer.Option(metavar=metavar, help=about)


Id = Annotated[str, typer.Argument(metavar="ID", help="The connection.")]
Rate = Annotated[str | None, _option("RATE", "The sustained rate, such as 400kbit/s.")]
MaxDelay = Annotated[str | None, _option("TIME", "The bound on both paths, such as 60ms.")]
Peak = Annotated[str | None, _option("RATE", "The peak rate; by default, no limit.")]
Burst = Annotated[str | None, _option("SIZE", "The bucket's depth; by default, two packets.")]
MaxPacket = Annotated[str | None, _option("SIZE", "The largest frame; by default, 1518B.")]
MinPacket = Annotated[str | None, _option("SIZE", "The smallest frame; by default, 64B.")]
MaxRate = Annotated[str | None, _option("RATE", "The most that a path may reserve.")]
Protection = Annotated[str | None, _option("SCHEME", "shared (1:1; default) or dedicated (1+1).")]
Excess = Annotated[str | None, _option("HOW", "Above the contract: shape (default) or drop.")]
Match = Annotated[
    list[str] | None, _option("KEY=VALUE", "Its packets, such as protocol=udp,dst_port=5001.")
]
Bidirectional = Annotated[
    bool | None, typer.Option("--bidirectional/--one-way", help="Book both directions, or one.")
]


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Book, list, change and release connections.")
    group.command()(add)
    group.command("list")(list_connections)
    group.command()(show)
    group.command()(modify)
    group.command()(delete)
    app.add_typer(group, name="connection")


def add(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="A switch, or a host's address.")],
    target: Annotated[str, typer.Argument(metavar="TARGET", help="A switch, or a host's address.")],
    rate: Rate,
    max_delay: MaxDelay,
    id: Annotated[
        str | None, typer.Option("--id", metavar="ID", help="By default, made up.")
    ] = None,
    protection: Protection = None,
    match: Match = None,
    bidirectional: Bidirectional = None,
    peak: Peak = None,
    burst: Burst = None,
    max_packet: MaxPacket = None,
    min_packet: MinPacket = None,
    max_rate: MaxRate = None,
    excess: Excess = None,
    router: Router = None,
    dry_run: DryRun = False,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    ca_file: CaFile = None,
) -> None:
    """Book a connection. Fails if it is rejected."""
    body = _body(locals())
    _submit(Client(url, token, ca_file), "POST", "/connections", body, dry_run, as_json)


def modify(
    connection_id: Id,
    rate: Rate = None,
    max_delay: MaxDelay = None,
    protection: Protection = None,
    match: Match = None,
    bidirectional: Bidirectional = None,
    peak: Peak = None,
    burst: Burst = None,
    max_packet: MaxPacket = None,
    min_packet: MinPacket = None,
    max_rate: MaxRate = None,
    excess: Excess = None,
    router: Router = None,
    unset: Annotated[
        list[str] | None, _option("KEY", "Restore a default, such as peak or match.dscp.")
    ] = None,
    dry_run: DryRun = False,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    ca_file: CaFile = None,
) -> None:
    """Change a connection without a break. A refusal leaves it as it was."""
    body = _body(locals())
    for key in unset or ():
        outer, _, inner = key.replace("-", "_").partition(".")
        holder = body.setdefault(outer, {}) if inner else body
        if not isinstance(holder, dict) or holder.setdefault(inner or outer, None) is not None:
            raise InputError(f"--unset: {key} is also given a value")
    if not body:
        raise InputError("nothing to change; give an option such as --rate")
    path = f"/connections/{segment(connection_id)}"
    _submit(Client(url, token, ca_file), "PATCH", path, body, dry_run, as_json)


def _body(arguments: Document) -> dict[str, Any]:
    """The request's fields among a command's arguments. The controller checks them."""
    keys = "id source target rate max_delay protection bidirectional peak burst max_packet"
    fields = (*keys.split(), "min_packet", "max_rate", "excess", "router")
    body = {key: arguments[key] for key in fields if arguments.get(key) is not None}
    if arguments["match"]:
        from ryu_qosrestore.formats.request_rows import match_fields

        body["match"] = parsed("--match", ",".join(arguments["match"]), match_fields)
    return body


def _submit(
    client: Client, method: str, path: str, body: Document, dry_run: bool, as_json: bool
) -> None:
    try:
        connection = client.call(method, path, body, dry_run=dry_run or None)
    except Refused as refusal:
        if as_json:
            print_json(refusal.problem)
        raise
    if as_json:
        print_json(connection)
    else:
        _show(connection)
    if dry_run:
        note("dry run: nothing was changed")


def list_connections(
    state: Annotated[State | None, typer.Option(help="Only those in this state.")] = None,
    link: Annotated[str | None, _option("ID", "Only those with a path over this link.")] = None,
    search: Annotated[str | None, _option("TEXT", "Part of an id, source or target.")] = None,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    ca_file: CaFile = None,
) -> None:
    """List connections, oldest first."""
    listing = Client(url, token, ca_file).get("/connections", state=state, link=link, search=search)
    if as_json:
        print_json(listing)
    elif listing["connections"]:
        headings = (
            "Id",
            "State",
            "Source",
            "Target",
            "Scheme",
            ">Rate",
            ">Bound",
            ">Limit",
            "Enforced",
        )
        print_table(headings, map(_row, listing["connections"]))
    else:
        note("no connections")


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


def show(
    connection_id: Id,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    ca_file: CaFile = None,
) -> None:
    """Show a connection's paths, rates and bounds."""
    connection = Client(url, token, ca_file).get(f"/connections/{segment(connection_id)}")
    if as_json:
        print_json(connection)
    else:
        _show(connection)


def _show(connection: Document) -> None:
    print_facts(_facts(connection))
    for warning in connection.get("warnings", ()):
        warn(warning)


def _facts(connection: Document) -> Iterator[tuple[str, object]]:
    request = connection["request"]
    yield "Connection", connection["id"]
    state = connection.get("state", "would be admitted")
    if not connection.get("confirmed", True):
        state += " (not confirmed since the restart)"
    yield "State", f"{state}: {connection['detail']}" if connection.get("detail") else state
    both_ways = ", both ways" if request["bidirectional"] else ""
    yield "Between", f"{connection['source']} > {connection['target']}{both_ways}"
    yield "Protection", f"{connection['protection']} ({SCHEMES[connection['protection']]})"
    peak = f"peak {format_rate(request['peak_bps'])}" if "peak_bps" in request else "no peak"
    burst, packet = format_size(request["burst_bytes"]), format_size(request["max_packet_bytes"])
    yield (
        "Traffic",
        f"{format_rate(request['rate_bps'])}, {peak}, burst {burst}, packets to {packet}",
    )
    yield "Delay limit", milliseconds(request["max_delay_ms"])
    yield "Match", _packets(connection)
    for role, path in paths_of(connection):
        yield role.capitalize(), hops(path) if path else "none"
        if path:
            yield "", _promise(path)
    if enforcement := connection.get("enforcement"):
        yield "Enforced", ", ".join(way if on else f"not {way}" for way, on in enforcement.items())
        yield "Failover", f"by the {connection['failover']}; {connection['failovers']} so far"


def _packets(connection: Document) -> str:
    request = connection["request"]
    ends = {"src_ip": "source", "dst_ip": "target"}
    hosts = {key: request[end] for key, end in ends.items() if request[end] != connection[end]}
    if not hosts and "match" not in request:
        return "none, so it carries no packets (give --match, or hosts' addresses as its ends)"
    match = hosts | request.get("match", {})
    return ",".join(f"{key}={value}" for key, value in match.items()) or "all IP packets"


def _promise(path: Document) -> str:
    terms = path.get("breakdown") or {}
    parts = " + ".join(f"{term.removesuffix('_ms')} {ms:.4g}" for term, ms in terms.items())
    promise = f"{format_rate(path['rate_bps'])}, within {milliseconds(path['delay_ms'])}"
    return f"{promise} ({parts})" if parts else promise


def delete(
    ids: Annotated[list[str], typer.Argument(metavar="ID...", help="The connections.")],
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    ca_file: CaFile = None,
) -> None:
    """Release connections. One that cannot be released does not stop the others."""
    client = Client(url, token, ca_file)
    deleted, failures = [], []
    for connection_id, part in {name: segment(name) for name in ids}.items():
        try:
            client.call("DELETE", f"/connections/{part}")
        except Refused as refusal:
            failures.append(str(refusal))
        else:
            deleted.append(connection_id)
            if not as_json:
                say(f"deleted {connection_id}")
    if as_json:
        print_json({"deleted": deleted})
    if failures:
        raise CommandFailed("\n".join(dict.fromkeys(failures)))
