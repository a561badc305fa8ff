"""Commands that change a running controller's network: ``link``, ``node`` and ``reload``."""

from typing import Annotated

import typer

from ryu_qosrestore.cli.errors import CommandFailed
from ryu_qosrestore.cli.options import CaFile, DryRun, Json, Token, Url, text_option
from ryu_qosrestore.cli.output import (
    counted,
    note,
    print_facts,
    print_json,
    print_table,
    refusal_as_json,
    say,
    some,
    warn,
)
from ryu_qosrestore.cli.reports import Document, milliseconds, moved
from ryu_qosrestore.client.rest import DEFAULT_URL, Client, segment
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.quantities import format_rate

LinkId = Annotated[str, typer.Argument(metavar="ID", help="The link, such as a--b.")]


def register(app: typer.Typer) -> None:
    links = typer.Typer(no_args_is_help=True, help="Change a link, or forget one that is gone.")
    links.command("set")(set_link)
    links.command("forget")(forget_link)
    app.add_typer(links, name="link")
    nodes = typer.Typer(no_args_is_help=True, help="Forget a switch that is gone.")
    nodes.command("forget")(forget_node)
    app.add_typer(nodes, name="node")
    app.command()(reload)


def set_link(
    link_id: LinkId,
    capacity: Annotated[str | None, text_option("RATE", "Of each direction.")] = None,
    delay: Annotated[str | None, text_option("TIME", "Of propagation, such as 2ms.")] = None,
    mtu: Annotated[str | None, text_option("SIZE", "Such as 9000.")] = None,
    risks: Annotated[
        list[str] | None, text_option("NAMES", "All its shared risks, with commas; '' for none.")
    ] = None,
    unset: Annotated[
        list[str] | None, text_option("KEY", "Go back to what the file or the port says.")
    ] = None,
    dry_run: DryRun = False,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    ca_file: CaFile = None,
) -> None:
    """Change a link's capacity, delay, MTU or risks. Fails if that breaks a connection."""
    joined = ",".join(risks) if risks else None
    given = {"capacity": capacity, "delay": delay, "mtu": mtu, "risks": joined}
    body = {key: value for key, value in given.items() if value is not None}
    if twice := body.keys() & set(unset or ()):
        raise InputError(f"--unset: {min(twice)} is also given a value")
    if not (body or unset):
        raise InputError("nothing to change; give --capacity, --delay, --mtu or --risks")
    client, path = Client(url, token, ca_file), f"/links/{segment(link_id)}"
    with refusal_as_json(as_json):
        link = client.call(
            "PATCH", path, dict.fromkeys(unset or ()) | body, dry_run=dry_run or None
        )
    if not as_json:
        print_facts(
            [
                ("Link", link["id"]),
                ("Capacity", format_rate(link["capacity_bps"])),
                ("Delay", _delay(link)),
                ("MTU", link["mtu"]),
                ("Risks", ", ".join(link["risks"]) or "none"),
            ]
        )
    _report_change(link, dry_run, as_json)


def _delay(link: Document) -> str:
    text, measured_ms = milliseconds(link["delay_ms"]), link.get("measured_delay_ms")
    return text if measured_ms is None else f"{text} (probes take {milliseconds(measured_ms)})"


def reload(
    dry_run: DryRun = False,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    ca_file: CaFile = None,
) -> None:
    """Have the controller read its topology file again. Fails if that breaks a connection."""
    with refusal_as_json(as_json):
        answer = Client(url, token, ca_file).call("POST", "/reload", dry_run=dry_run or None)
    if not as_json:
        names = f" ({some(answer['changed'])})" if answer["changed"] else ""
        changed = counted(len(answer["changed"]), "link")
        say(f"{'would change' if dry_run else 'changed'} {changed}{names}")
        for old, new in answer["renamed"].items():
            say(f"{'would rename' if dry_run else 'renamed'} {old} to {new}")
    _report_change(answer, dry_run, as_json)


def _report_change(answer: Document, dry_run: bool, as_json: bool) -> None:
    broken = answer["broken"]
    if as_json:
        print_json(answer)
    else:
        say(moved(answer, dry_run))
        if broken:
            rows = ((c["id"], c["state"], c["detail"]) for c in broken)
            print_table(("Would break" if dry_run else "Broken", "State", "Why"), rows)
        for warning in answer["warnings"]:
            warn(warning)
    if dry_run:
        note("dry run: nothing was changed")
    if broken:
        did = "would break" if dry_run else "was made, and broke"
        names = some([connection["id"] for connection in broken])
        raise CommandFailed(f"the change {did} {counted(len(broken), 'connection')}: {names}")


def forget_link(
    link_id: LinkId,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    ca_file: CaFile = None,
) -> None:
    """Forget a link that is gone for good. Fails while it is up, or a connection needs it."""
    _forget(Client(url, token, ca_file), "link", link_id, as_json)


def forget_node(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The switch.")],
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    ca_file: CaFile = None,
) -> None:
    """Forget a retired switch. Fails while it is connected, or a connection needs it."""
    _forget(Client(url, token, ca_file), "node", name, as_json)


def _forget(client: Client, kind: str, name: str, as_json: bool) -> None:
    with refusal_as_json(as_json):
        client.call("DELETE", f"/{kind}s/{segment(name)}")
    if as_json:
        print_json({"kind": kind, "name": name, "forgotten": True})
    else:
        say(f"forgot {kind} {name}")
