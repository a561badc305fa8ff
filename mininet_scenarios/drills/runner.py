"""Running a drill on a lab."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from mininet_scenarios.drills.booking import Bookings
from mininet_scenarios.drills.control_verdict import judge_control
from mininet_scenarios.drills.fill import booked_share
from mininet_scenarios.drills.link_watch import LinkWatch
from mininet_scenarios.drills.losses_verdict import judge_losses
from mininet_scenarios.drills.round import Round, RoundResult
from mininet_scenarios.drills.spec import Drill
from mininet_scenarios.drills.stage import Stage
from mininet_scenarios.drills.stalls import StallWatch
from mininet_scenarios.drills.targets import Target, rounds_of
from mininet_scenarios.drills.turns_verdict import judge_turns
from mininet_scenarios.drills.verdict import (
    Check,
    Outages,
    is_spoiled,
    judge,
    outages_by_protection,
)
from mininet_scenarios.errors import LabError
from mininet_scenarios.lab.client import Lab
from ryu_qosrestore.client.rest import Client
from ryu_qosrestore.model.network import Network

# A reversion, some rounds later, would move traffic that the round counts as unaffected.
LAB_SETTINGS = {"revert_after": "never"}
MOST_REPEATS = 3
LONGEST_REPEATED_S = 60
_EVENT_LAG_S = 0.1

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
    spoiled_rounds: list[RoundResult]  # those repeated because the machine stalled


def run_drill(
    lab: Lab, api: Client, network: Network, drill: Drill, progress: Progress = lambda *_: None
) -> DrillResult:
    """`network` is the lab's, from `targets.adapt`. The lab is left as it was found."""
    targets = rounds_of(network, drill)
    progress(0, len(targets), "booking")
    lab.pin_neighbours()
    bookings = Bookings(lab, api, network, drill.subjects)
    rounds, spoiled, installed = [], [], 0
    with LinkWatch(api.at(lab.urls)) as links, StallWatch(lab) as stalls:
        stage = Stage(lab, api, network, links, stalls)
        bookings.add_background(drill.installed - len(drill.subjects))
        for done, target in enumerate(targets):
            for repeat in range(MOST_REPEATS + 1):
                again = ", again: the machine stalled" if repeat else ""
                progress(done, len(targets), target.name + again)
                _book_undisturbed(stage, bookings, drill, target, seed := drill.seed + done)
                share = booked_share(api, target) if drill.fill else None
                result = Round(stage, drill, bookings.all).run(target)
                result = replace(result, seed=seed if drill.fill else None, booked_share=share)
                installed = max(installed, len(bookings.all))
                bookings.release(background_too=False)
                may_repeat = repeat < MOST_REPEATS and result.duration_s < LONGEST_REPEATED_S
                if not (may_repeat and is_spoiled(result, drill.promises)):
                    break
                spoiled.append(result)
            rounds.append(result)
    bookings.release(background_too=True)
    checks = [*judge_control(rounds, drill.promises), *judge_turns(rounds, drill.promises)]
    checks += judge_losses(rounds, drill.promises)
    checks += judge(rounds, drill.promises, drill.fill)
    return DrillResult(
        name=drill.name,
        about=drill.about,
        topology=network.name,
        runtime=api.get("/status")["runtime"],
        installed=installed,
        held=all(check.held for check in checks),
        checks=checks,
        outages=outages_by_protection(rounds),
        rounds=rounds,
        spoiled_rounds=spoiled,
    )


def _book_undisturbed(
    stage: Stage, bookings: Bookings, drill: Drill, target: Target, seed: int
) -> None:
    """Book the connections, and again if a stall took links down while paths were chosen."""
    for repeat in range(MOST_REPEATS + 1):
        stage.settle()
        if any(step.action == "lose" for step in drill.steps):
            stage.await_cleared()
        since, refusal = time.time(), None
        try:
            for subject in drill.subjects:
                bookings.add(subject, target)
            if drill.fill:
                bookings.fill(target, seed, drill.fill)
        except LabError as error:
            refusal = error
        time.sleep(_EVENT_LAG_S)
        if repeat == MOST_REPEATS or not stage.links.during(since, time.time()):
            break
        bookings.release(background_too=False)
    if refusal:
        raise refusal
