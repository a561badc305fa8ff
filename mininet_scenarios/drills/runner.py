"""Running a drill on a lab."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from types import TracebackType
from typing import Any, Self

from mininet_scenarios.drills.booking import Bookings
from mininet_scenarios.drills.round import Round, RoundResult
from mininet_scenarios.drills.spec import Drill
from mininet_scenarios.drills.targets import rounds_of
from mininet_scenarios.drills.verdict import Check, Outages, judge, outages_by_protection
from mininet_scenarios.lab.client import Lab
from ryu_qosrestore.cli.client import Client
from ryu_qosrestore.cli.errors import CommandFailed
from ryu_qosrestore.model.network import Network

# A return to the first path, some rounds later, would move traffic that the round calls unaffected.
LAB_SETTINGS = {"revert_after": "never"}

Progress = Callable[[int, int, str], None]  # rounds done, rounds in all, what happens now


@dataclass(frozen=True, kw_only=True)
class DrillResult:
    name: str
    about: str
    topology: str
    runtime: str
    installed: int
    held: bool
    checks: list[Check]
    outages: dict[str, Outages]
    rounds: list[RoundResult]


def run_drill(
    lab: Lab, api: Client, network: Network, drill: Drill, progress: Progress = lambda *_: None
) -> DrillResult:
    """`network` is the lab's, from `targets.adapt`. The lab is left as it was found."""
    targets = rounds_of(network, drill)
    progress(0, len(targets), "booking")
    lab.pin_neighbours()
    bookings = Bookings(lab, api, network)
    for subject in drill.subjects:
        if not subject.placed:
            bookings.add(subject)
    if drill.installed > len(drill.subjects):
        bookings.add_background(drill.installed - len(drill.subjects))
    rounds = []
    with _LinkWatch(api) as watch:
        for done, target in enumerate(targets):
            for subject in drill.subjects:
                if subject.placed:
                    bookings.add_across(subject, target)
            progress(done, len(targets), target.name)
            rounds.append(Round(lab, api, network, drill, bookings.all).run(target))
            bookings.release(placed_only=done < len(targets) - 1)
    checks = judge(rounds, drill.promises, watch.false_downs(rounds))
    return DrillResult(
        name=drill.name,
        about=drill.about,
        topology=network.name,
        runtime=api.get("/status")["runtime"],
        installed=max(drill.installed, len(drill.subjects)),
        held=all(check.held for check in checks),
        checks=checks,
        outages=outages_by_protection(rounds),
        rounds=rounds,
    )


class _LinkWatch:
    """Notes each link that the controller calls down, across the controller's restarts."""

    def __init__(self, api: Client) -> None:
        self._api = api
        self._downs: set[tuple[float, str]] = set()
        self._over = threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._listen, daemon=True).start()
        return self

    def __exit__(self, kind: object, error: object, _: TracebackType | None) -> None:
        self._over.set()

    def false_downs(self, rounds: list[RoundResult]) -> list[str]:
        return [
            link
            for moment, link in list(self._downs)
            for result in rounds
            if 0 <= moment - result.started <= result.duration_s and link not in result.cut_links
        ]

    def _listen(self) -> None:
        while not self._over.is_set():
            with suppress(CommandFailed):
                for event in self._api.events(history=1000):
                    if self._over.is_set():
                        return
                    self._note(event)
            time.sleep(0.2)

    def _note(self, event: dict[str, Any]) -> None:
        if event["type"] == "link" and not event["up"]:
            self._downs.add((event["time"], event["link"]))
