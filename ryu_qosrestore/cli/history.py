"""`qosrestore connection history`."""

from datetime import datetime, tzinfo
from typing import Annotated

import typer

from ryu_qosrestore.cli import options
from ryu_qosrestore.cli.options import CaFile, Json, Token, Url, text_option
from ryu_qosrestore.cli.output import note, print_json, print_table
from ryu_qosrestore.cli.reports import Document, milliseconds
from ryu_qosrestore.client.rest import DEFAULT_URL, Client, segment

_PAGE = 1000


def history(
    connection_id: Annotated[str, typer.Argument(metavar="ID", help="It may have been released.")],
    limit: Annotated[
        int, typer.Option(min=1, max=10**9, metavar="N", help="Only the last so many entries.")
    ] = _PAGE,
    time_zone: Annotated[
        str | None, text_option("ZONE", "To show times in. By default, this machine's.")
    ] = None,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    ca_file: CaFile = None,
) -> None:
    """List a connection's changes of state and their causes, oldest first."""
    zone, client = options.time_zone(time_zone), Client(url, token, ca_file)
    path = f"/connections/{segment(connection_id)}/history"
    answer = client.get(path, limit=min(limit, _PAGE))
    while answer["earlier"] and (wanted := limit - len(answer["history"])):
        page = client.get(path, limit=min(wanted, _PAGE), before=answer["earlier"])
        answer = page | {"history": page["history"] + answer["history"]}
    if as_json:
        print_json(answer)
        return
    if not answer["history"]:
        note("nothing has been recorded of it yet")
        return
    if answer["earlier"]:
        note(f"these are the last {limit:,} entries; a higher --limit shows older ones")
    print_table(("Time", "State", "Cause"), (_line(entry, zone) for entry in answer["history"]))


def _line(entry: Document, zone: tzinfo | None) -> tuple[str, str, str]:
    time = datetime.fromtimestamp(entry["time"]).astimezone(zone).isoformat(" ", "milliseconds")
    state, cause = entry["state"], entry["cause"]
    if entry["degraded"] and state in ("protected", "scheduled"):
        state += ", degraded"
    if entry.get("direction") in ("forward", "reverse"):
        state += f" ({entry['direction']})"
    if entry.get("outage_ms") is not None:
        cause += f" (an outage of up to {milliseconds(entry['outage_ms'])})"
    elif "silent_for_ms" in entry:
        cause += f" (up to {milliseconds(entry['silent_for_ms'])} earlier)"
    return time, state, cause
