"""Commands that watch and maintain a running controller."""

import json
from collections.abc import Iterator
from datetime import datetime, timedelta
from enum import StrEnum
from itertools import islice
from typing import Annotated

import typer

from ryu_qosrestore.cli.errors import CommandFailed
from ryu_qosrestore.cli.options import (
    CaFile,
    DateOrder,
    Json,
    TimeZone,
    Token,
    Url,
    text_option,
    window,
)
from ryu_qosrestore.cli.output import counted, print_facts, print_json, print_table, say, some
from ryu_qosrestore.cli.reports import Document, bandwidth_facts, moved, window_text
from ryu_qosrestore.client.rest import DEFAULT_URL, Client, segment
from ryu_qosrestore.model.quantities import format_rate

MOST_LINK_WARNINGS = 5


class Drainable(StrEnum):
    link = "link"
    node = "node"


Name = Annotated[str, typer.Argument(metavar="NAME", help="Its id or name.")]
DrainKind = Annotated[Drainable, typer.Argument(metavar="link|node")]
_DATABASE_STATES = {
    "none": "none, so a restart forgets every connection",
    "unreachable": "unreachable, so changes are refused",
    "behind": "behind the switches (see audit --delete-unknown)",
}


def register(app: typer.Typer) -> None:
    for command in (status, events, drain, undrain, optimise, audit):
        app.command()(command)


def status(
    as_json: Json = False, url: Url = DEFAULT_URL, token: Token = None, ca_file: CaFile = None
) -> None:
    """Sum up the controller's switches, links and connections."""
    client = Client(url, token, ca_file)
    document = client.get("/status")
    if as_json:
        print_json(document)
        return
    # One that has yet to read its database knows no switch, and would refuse.
    knows_some = document["switches"]["known"]
    topology = client.get("/topology") if knows_some else {"nodes": [], "links": []}
    print_facts([("Controller", client.url), *_status_facts(document, topology)])


def _status_facts(status: Document, topology: Document) -> Iterator[tuple[str, object]]:
    uptime = timedelta(seconds=round(status["uptime_s"]))
    yield "Version", f"{status['version']} on {status['runtime']}, up {uptime}"
    yield from _role_facts(status)
    yield "State", "settled" if status["settled"] else "busy" if status["ready"] else "not ready"
    yield "Routing", f"{status['router']}, with {status['costs']} costs"
    nodes, links = topology["nodes"], topology["links"]
    yield "Switches", "{connected} of {known} connected".format_map(status["switches"])
    if absent := [node["name"] for node in nodes if not node["connected"]]:
        yield "", f"not connected: {some(absent)}"
    yield "Links", "{up} of {known} up".format_map(status["links"])
    if down := [link["id"] for link in links if not link["up"]]:
        yield "", f"down: {some(down, 6)}"
    if lossy := [link["id"] for link in links if link.get("loss")]:
        yield "", f"losing packets: {some(lossy, 6)}"
    if drained := [item.get("id") or item["name"] for item in nodes + links if item["drained"]]:
        yield "Drained", some(drained)
    planned = [
        f"{item.get('id') or item['name']} {window_text(times)}"
        for item in nodes + links
        for times in item.get("planned_drains", ())
    ]
    for number, line in enumerate(planned):
        yield "" if number else "Planned drains", line
    counts = "{total}: {protected} protected, {unprotected} unprotected, {down} down"
    if status["connections"].get("scheduled"):
        counts += ", {scheduled} scheduled"
    if "degraded" in status["connections"]:
        counts += "; {degraded} degraded"
    yield "Connections", counts.format_map(status["connections"])
    yield from bandwidth_facts(status["bandwidth"])
    for warning in status.get("warnings", ()):
        yield "Warning", warning
    of_links = [warning for link in links for warning in link.get("warnings", ())]
    for warning in of_links[:MOST_LINK_WARNINGS]:
        yield "Warning", warning
    if more := of_links[MOST_LINK_WARNINGS:]:
        yield "", f"and {len(more)} more, which GET /api/v1/topology lists with their links"


def _role_facts(status: Document) -> Iterator[tuple[str, object]]:
    if "role" not in status:  # an older controller
        return
    yield "Role", status["role"]
    if status["role"] == "standby":
        yield "Active", status["active_url"] or "none at present"
    yield "Database", _DATABASE_STATES.get(status["database"], status["database"])


def events(
    history: Annotated[
        int, typer.Option(min=0, metavar="N", help="Start with this many recent events.")
    ] = 0,
    count: Annotated[
        int | None, typer.Option(min=1, max=10**9, metavar="N", help="Stop after this many.")
    ] = None,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    ca_file: CaFile = None,
) -> None:
    """Follow what happens, one line an event."""
    seen = 0
    for event in islice(Client(url, token, ca_file).events(history), count):
        seen += 1
        say(json.dumps(event) if as_json else _event_line(event))
    if seen != count:
        raise CommandFailed("the controller has gone")


def _event_line(event: Document) -> str:
    clock = datetime.fromtimestamp(event["time"]).time().isoformat("milliseconds")
    fields = (
        f"{key}={value if isinstance(value, str) else json.dumps(value)}"
        for key, value in event.items()
        if key not in ("type", "time")
    )
    return f"{clock}  {event['type']:<18}  {' '.join(fields)}".rstrip()


def drain(
    kind: DrainKind,
    name: Name,
    start: Annotated[
        str | None, text_option("WHEN", "Such as 2027-03-02T02:00Z; by default, now.")
    ] = None,
    end: Annotated[str | None, text_option("WHEN", "By default, at undrain.")] = None,
    time_zone: TimeZone = None,
    date_order: DateOrder = None,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    ca_file: CaFile = None,
) -> None:
    """Move paths off a link or switch for maintenance. Fails if some must stay."""
    # In the query, since an older controller would pass over a body and drain at once.
    times = window(start, end, time_zone, date_order)
    path = f"/drains/{kind}s/{segment(name)}"
    answer = Client(url, token, ca_file).call("PUT", path, None, **times)
    if as_json:
        print_json(answer)
    else:
        what = f"is drained {window_text(times)}" if times else "takes no new paths"
        say(f"{kind} {answer['name']} {what}; {moved(answer)}")
        if answer["stuck"]:
            print_table(("Still on it", "Why"), ((c["id"], c["detail"]) for c in answer["stuck"]))
    if answer["stuck"]:
        raise CommandFailed(f"{counted(len(answer['stuck']), 'connection')} could not be moved")


def undrain(
    kind: DrainKind,
    name: Name,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    ca_file: CaFile = None,
) -> None:
    """Put a drained link or switch back into use, and cancel its planned drains."""
    Client(url, token, ca_file).call("DELETE", f"/drains/{kind}s/{segment(name)}")
    if as_json:
        print_json({"kind": kind, "name": name, "drained": False})
    else:
        say(f"{kind} {name} is no longer drained")


def optimise(
    service_paths: Annotated[
        bool, typer.Option("--service-paths", help="Also move service paths, without loss.")
    ] = False,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    ca_file: CaFile = None,
) -> None:
    """Re-route idle shared backups where that frees capacity."""
    answer = Client(url, token, ca_file).call(
        "POST", "/optimise", service_paths=service_paths or None
    )
    if as_json:
        print_json(answer)
    else:
        say(f"freed {format_rate(answer['freed_bps'])}; {moved(answer)}")


def audit(
    delete_unknown: Annotated[
        bool,
        typer.Option(
            "--delete-unknown",
            help="Also delete rules that were kept because the database is behind the switches.",
        ),
    ] = False,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    ca_file: CaFile = None,
) -> None:
    """Check every switch's rules and repair them. Fails if a switch is unreachable."""
    client = Client(url, token, ca_file)
    answer = client.call("POST", "/audit", delete_unknown=delete_unknown or None)
    if as_json:
        print_json(answer)
    else:
        if repaired := answer["repaired"]:
            rows = ([r[key] for key in ("node", "missing", "wrong", "stale")] for r in repaired)
            print_table(("Switch", ">Missing", ">Wrong", ">Stale"), rows)
        say(f"switches checked: {answer['switches']}; repaired: {len(repaired)}")
    if answer["unreachable"]:
        raise CommandFailed(f"not reachable, so not checked: {some(answer['unreachable'])}")
