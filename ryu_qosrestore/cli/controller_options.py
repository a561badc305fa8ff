"""The options with which an offline command books as a controller does."""

from collections.abc import Callable, Sequence
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ryu_qosrestore.model.errors import InputError

if TYPE_CHECKING:
    from ryu_qosrestore.model.network import Network


class Queues(StrEnum):
    htb = "htb"
    hfsc = "hfsc"
    htb_without_keeper = "htb-without-keeper"
    hfsc_without_keeper = "hfsc-without-keeper"
    none = "none"


AsController = Annotated[
    bool,
    typer.Option(
        "--as-controller", help="Count all that a controller books: labels, BFD and queues."
    ),
]
ConfigFiles = Annotated[
    list[Path] | None,
    typer.Option(
        "--config-file",
        metavar="FILE",
        help="The controller's settings, for --as-controller. May be repeated.",
    ),
]
SchedulerName = Annotated[
    Queues | None,
    typer.Option(
        "--scheduler",
        metavar="NAME",
        help="The switches' queues, for --as-controller: htb (the default), hfsc, "
        "htb-without-keeper, hfsc-without-keeper or none.",
    ),
]


def controller_view(
    as_controller: bool, files: Sequence[Path] | None = None, queues: Queues | None = None
) -> "Callable[[Network], Network] | None":
    """What turns a topology into the controller's network. None without --as-controller."""
    if not as_controller:
        if files or queues:
            raise InputError(f"{'--config-file' if files else '--scheduler'} needs --as-controller")
        return None
    from ryu_qosrestore.model.network import Scheduler
    from ryu_qosrestore.model.overhead import DEFAULT_BFD_S
    from ryu_qosrestore.planning.as_controller import DEFAULT_SCHEDULER, controller_network

    bfd_s: float | None = DEFAULT_BFD_S
    scheduler: Scheduler | None = DEFAULT_SCHEDULER
    if queues:
        kind, _, without_keeper = queues.partition("-")
        named = Scheduler("htb" if kind == "htb" else "hfsc", kept=not without_keeper)
        scheduler = None if queues is Queues.none else named
    if files:
        from ryu_qosrestore.engine.settings import load_settings

        settings = load_settings(files)
        bfd_s = settings.policy().bfd_interval_s
        if not settings.options().queues:
            if queues and scheduler:
                raise InputError("--scheduler: with these settings the controller makes no queues")
            scheduler = None
    return partial(controller_network, bfd_interval_s=bfd_s, scheduler=scheduler)
