"""`qosrestore queue-keeper`: on a switch, make the queues in Open vSwitch's place."""

import os
import shutil
from pathlib import Path
from typing import Annotated

import typer

from ryu_qosrestore.cli.errors import CommandFailed
from ryu_qosrestore.cli.output import counted, note, say


def register(app: typer.Typer) -> None:
    app.command()(queue_keeper)


def queue_keeper(
    socket: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="OVSDB's Unix socket. [default: db.sock in $OVS_RUNDIR or /var/run/openvswitch]",
        ),
    ] = None,
    hand_back: Annotated[
        bool, typer.Option("--hand-back", help="Give the queues back to Open vSwitch, and stop.")
    ] = False,
) -> None:
    """On a switch, make its queues, so that their number does not slow a failover."""
    from ryu_qosrestore.ovsdb.client import OvsdbError
    from ryu_qosrestore.queue_keeper import keeper

    socket = socket or Path(os.environ.get("OVS_RUNDIR", "/var/run/openvswitch"), "db.sock")
    try:
        if hand_back:
            ports = keeper.hand_back(socket)
            if ports:
                note("Open vSwitch has made their qdiscs afresh: add any tc filters again.")
            return say(f"Handed back the queues of {counted(ports, 'port')}.")
        # Checked first: queues that were taken over and cannot be made would be worse than none.
        if not shutil.which("tc"):
            raise CommandFailed("the queue keeper needs tc, of iproute2, on its PATH")
        if os.geteuid():
            raise CommandFailed("the queue keeper needs root: use sudo")
        keeper.keep_queues(socket)
    except (OSError, OvsdbError) as error:
        raise CommandFailed(f"{socket}: {getattr(error, 'strerror', None) or error}") from None
