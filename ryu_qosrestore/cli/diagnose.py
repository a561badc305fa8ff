"""``qosrestore connection diagnose``: a connection's counters, hop by hop."""

from collections.abc import Iterator
from typing import Annotated

import typer

from ryu_qosrestore.cli.options import CaFile, Json, Token, Url
from ryu_qosrestore.cli.output import print_json, print_table, say
from ryu_qosrestore.cli.reports import Document
from ryu_qosrestore.client.rest import DEFAULT_URL, Client, segment

_HEADINGS = ("Path", "Switch", ">Packets", ">Bytes", ">Queue drops", "Next link", ">Lost")


def diagnose(
    connection_id: Annotated[str, typer.Argument(metavar="ID", help="The connection.")],
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    ca_file: CaFile = None,
) -> None:
    """Say what is wrong with a connection's traffic, and show each hop's counters."""
    client = Client(url, token, ca_file)
    diagnosis = client.get(f"/connections/{segment(connection_id)}/diagnosis")
    if as_json:
        print_json(diagnosis)
        return
    say(diagnosis["summary"])
    for direction in (each for each in diagnosis["directions"] if each["paths"]):
        offered, dropped = _count(direction["offered"]), _count(direction["policer_drops"])
        say()
        say(
            f"{direction['source']} to {direction['target']}: {offered} packets offered, "
            f"{dropped} dropped as over the contract"
        )
        print_table(_HEADINGS, _rows(direction))


def _rows(direction: Document) -> Iterator[tuple[str, ...]]:
    for path in direction["paths"]:
        for hop in path["hops"]:
            counts = (_count(hop[key]) for key in ("packets", "bytes", "queue_drops"))
            yield path["role"], hop["node"], *counts, hop["link"] or "-", _count(hop["lost"])


def _count(count: int | None) -> str:
    return "-" if count is None else f"{count:,}"
