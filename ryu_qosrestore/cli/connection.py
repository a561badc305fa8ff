"""``qosrestore connection``: book, list, show, change and release connections."""

from enum import StrEnum
from functools import partial
from typing import Annotated, Any

import typer

from ryu_qosrestore.cli.connection_report import print_connection, print_connections
from ryu_qosrestore.cli.diagnose import diagnose
from ryu_qosrestore.cli.errors import CommandFailed
from ryu_qosrestore.cli.history import history
from ryu_qosrestore.cli.options import (
    CaFile,
    DateOrder,
    DryRun,
    Json,
    MakeRoom,
    Router,
    TimeZone,
    Token,
    Url,
    live_network,
    parsed,
    text_option,
    window,
)
from ryu_qosrestore.cli.output import note, print_json, refusal_as_json, say
from ryu_qosrestore.cli.reports import Document, hint_lines
from ryu_qosrestore.client.rest import DEFAULT_URL, Client, Refused, segment
from ryu_qosrestore.model.errors import InputError

_PLAIN_FIELDS = (
    *("id", "type", "description", "source", "target", "rate", "max_delay", "protection"),
    *("bidirectional", "co_routed", "peak", "burst", "max_packet", "min_packet", "max_rate"),
    *("excess", "router", "priority"),
)


class State(StrEnum):
    protected = "protected"
    unprotected = "unprotected"
    down = "down"
    scheduled = "scheduled"


Id = Annotated[str, typer.Argument(metavar="ID", help="The connection.")]
Rate = Annotated[str | None, text_option("RATE", "The sustained rate, such as 400kbit/s.")]
MaxDelay = Annotated[str | None, text_option("TIME", "The bound on both paths, such as 60ms.")]
Peak = Annotated[str | None, text_option("RATE", "The peak rate; by default, no limit.")]
Burst = Annotated[str | None, text_option("SIZE", "The bucket's depth; by default, two packets.")]
MaxPacket = Annotated[str | None, text_option("SIZE", "The largest frame; by default, 1518B.")]
MinPacket = Annotated[str | None, text_option("SIZE", "The smallest frame; by default, 64B.")]
MaxRate = Annotated[str | None, text_option("RATE", "The most that a path may reserve.")]
Protection = Annotated[
    str | None, text_option("SCHEME", "shared (1:1; default), dedicated (1+1), partial or none.")
]
Excess = Annotated[str | None, text_option("HOW", "Above the contract: shape (default) or drop.")]
Match = Annotated[
    list[str] | None,
    text_option("KEY=VALUE", "Its packets, such as protocol=udp,dst_port=5060,16384-32767."),
]
Bidirectional = Annotated[
    bool | None, typer.Option("--bidirectional/--one-way", help="Book both directions, or one.")
]
Type = Annotated[
    str | None,
    typer.Option("--type", metavar="TYPE", help="ip (default), or ethernet for a circuit."),
]
Description = Annotated[str | None, text_option("TEXT", "For people; it is shown and searched.")]
Avoid = Annotated[
    list[str] | None, text_option("KIND:NAME", "node:hub, link:a--b or risk:duct. May be repeated.")
]
ServicePath = Annotated[str | None, text_option("LINKS", "Book it on these, such as a--b,b--c.")]
BackupPath = Annotated[str | None, text_option("LINKS", "Book its backup on these.")]
CoRouted = Annotated[
    bool | None,
    typer.Option("--co-routed/--no-co-routed", help="Whether the way back takes the same links."),
]
Priority = Annotated[
    str | None, text_option("0-7", "0 is the highest. It may pre-empt those with a larger number.")
]
Start = Annotated[str | None, text_option("WHEN", "Such as 2027-03-02T02:00Z; by default, now.")]
End = Annotated[str | None, text_option("WHEN", "It is deleted then; by default, never.")]


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Book, list, change and release connections.")
    group.command()(add)
    group.command("list")(list_connections)
    group.command()(show)
    group.command()(modify)
    group.command()(delete)
    group.command()(diagnose)
    group.command()(history)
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
    type: Type = None,
    description: Description = None,
    avoid: Avoid = None,
    service_path: ServicePath = None,
    backup_path: BackupPath = None,
    co_routed: CoRouted = None,
    priority: Priority = None,
    start: Start = None,
    end: End = None,
    time_zone: TimeZone = None,
    date_order: DateOrder = None,
    make_room: MakeRoom = None,
    dry_run: DryRun = False,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    ca_file: CaFile = None,
) -> None:
    """Book a connection. Fails if it is rejected."""
    client = Client(url, token, ca_file)
    body = _body(client, locals())
    _submit(client, "POST", "/connections", body, make_room, dry_run, as_json)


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
    type: Type = None,
    description: Description = None,
    avoid: Avoid = None,
    service_path: ServicePath = None,
    backup_path: BackupPath = None,
    co_routed: CoRouted = None,
    priority: Priority = None,
    start: Start = None,
    end: End = None,
    time_zone: TimeZone = None,
    date_order: DateOrder = None,
    make_room: MakeRoom = None,
    unset: Annotated[
        list[str] | None,
        text_option("KEY", "Restore a default, such as peak, end or match.dscp."),
    ] = None,
    dry_run: DryRun = False,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    ca_file: CaFile = None,
) -> None:
    """Change a connection without a break. A refusal leaves it as it was."""
    client = Client(url, token, ca_file)
    body = _body(client, locals())
    for key in unset or ():
        outer, _, inner = key.replace("-", "_").partition(".")
        holder = body.setdefault(outer, {}) if inner else body
        if not isinstance(holder, dict) or holder.setdefault(inner or outer, None) is not None:
            raise InputError(f"--unset: {key} is also given a value")
    if not body:
        raise InputError("nothing to change; give an option such as --rate")
    path = f"/connections/{segment(connection_id)}"
    _submit(client, "PATCH", path, body, make_room, dry_run, as_json)


def _body(client: Client, arguments: Document) -> dict[str, Any]:
    """The request's fields among a command's arguments. The controller checks them."""
    body = {key: arguments[key] for key in _PLAIN_FIELDS if arguments.get(key) is not None}
    body |= window(*(arguments[key] for key in ("start", "end", "time_zone", "date_order")))
    if arguments["match"]:
        from ryu_qosrestore.formats.request_keys import match_fields

        body["match"] = parsed("--match", ",".join(arguments["match"]), match_fields)
    paths = {k: arguments[k] for k in ("service_path", "backup_path") if arguments[k] is not None}
    if paths or arguments["avoid"]:
        from ryu_qosrestore.formats.constraint_text import avoid_lists, path_links
        from ryu_qosrestore.formats.names import Names
        from ryu_qosrestore.formats.text import located

        names = Names(network=live_network(client))
        for key, text in paths.items():
            body[key] = parsed(f"--{key.replace('_', '-')}", text, partial(path_links, names=names))
        if arguments["avoid"]:
            with located("--avoid"):
                body["avoid"] = avoid_lists(arguments["avoid"], names) or None
    return body


def _submit(
    client: Client,
    method: str,
    path: str,
    body: Document,
    make_room: bool | None,
    dry_run: bool,
    as_json: bool,
) -> None:
    try:
        with refusal_as_json(as_json):
            connection = client.call(
                method, path, body, dry_run=dry_run or None, make_room=make_room
            )
    except Refused as refusal:
        hints = (f"hint: {line}" for line in hint_lines(refusal.problem.get("hints", {})))
        raise CommandFailed("\n".join([str(refusal), *hints])) from None
    if as_json:
        print_json(connection)
    else:
        print_connection(connection)
    if dry_run:
        note("dry run: nothing was changed")


def list_connections(
    state: Annotated[State | None, typer.Option(help="Only those in this state.")] = None,
    link: Annotated[str | None, text_option("ID", "Only those with a path over this link.")] = None,
    search: Annotated[str | None, text_option("TEXT", "A name, address or description.")] = None,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    ca_file: CaFile = None,
    node: Annotated[str | None, text_option("NAME", "Only those through this switch.")] = None,
    degraded: Annotated[bool, typer.Option("--degraded", help="Only degraded ones.")] = False,
    stuck: Annotated[bool, typer.Option("--stuck", help="Only those a drain cannot move.")] = False,
) -> None:
    """List connections, oldest first."""
    filters = {"state": state, "link": link, "search": search, "node": node}
    filters |= {key: "true" for key, is_on in (("degraded", degraded), ("stuck", stuck)) if is_on}
    listing = Client(url, token, ca_file).get("/connections", **filters)
    if as_json:
        print_json(listing)
    elif listing["connections"]:
        print_connections(listing["connections"])
    else:
        note("no connections")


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
        print_connection(connection)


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
