"""The Hypothesis state machine. `actions.py` has its steps, and `world.py` its checks.

Hypothesis draws one number a step, which picks the action and its arguments. With a rule for
each action, most runs used only two or three of them, and never met a race.
"""

import sys
from collections import Counter
from random import Random
from typing import ClassVar

from hypothesis import HealthCheck, Phase, note, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    rule,
    run_state_machine_as_test,
)

from tests.support.proof import actions, pair_actions, scarcity, scarcity_actions
from tests.support.proof.world import SET_UPS

STEPS_A_RUN = 60
RUNS_A_SEED = 10  # after ten, Hypothesis turns to variations of earlier runs
# Hypothesis would mix in whatever integers it finds in the loaded source, and runs would differ.
numbers = st.binary(min_size=11, max_size=11).map(int.from_bytes)


class Machine(RuleBasedStateMachine):
    tally: ClassVar = Counter()  # over all runs: steps, checks, and the controller's events
    actor, choices, set_ups = actions.Actor, actions.ACTIONS, SET_UPS
    world = None

    @initialize(number=numbers)
    def start(self, number):
        set_up = _draw(Random(number), self.set_ups)
        note(f"world = {self.actor.__name__}(**{set_up})")
        self.world = self.actor(**set_up)

    @rule(number=numbers)
    def step(self, number):
        if not number:
            return  # what Hypothesis pads a run with, and shrinks to
        dice = Random(number)
        action, choices = dice.choice(self.choices)
        arguments = _draw(dice, choices)
        note(f"world.{action}(**{arguments})")
        getattr(self.world, action)(**arguments)
        self.tally["steps"] += 1

    def teardown(self):
        if self.world:
            try:
                if not sys.exception():
                    self.world.wind_up()
            finally:
                self.tally.update(self.world.close())


class PairMachine(Machine):
    actor, choices = pair_actions.PairActor, pair_actions.ACTIONS


class ScarceMachine(Machine):
    """With priorities, moves and windows, on a network that is full."""

    actor, choices = scarcity_actions.ScarceActor, scarcity_actions.ACTIONS
    set_ups = scarcity.SET_UPS


class ScarcePairMachine(ScarceMachine):
    actor, choices = scarcity_actions.ScarcePairActor, scarcity_actions.PAIR_ACTIONS


def taking_only(*names):
    """A `ScarceMachine` with a few kinds of step, which soon comes to a fault in those."""
    choices = [each for each in ScarceMachine.choices if each[0] in names]
    return type("ScarceMachine", (ScarceMachine,), {"choices": choices})


def explore(number, *, machine=Machine, shrink=True, steps=STEPS_A_RUN, runs=RUNS_A_SEED):
    """Runs from one seed. A failure's notes are a script that repeats it."""
    options = settings(
        max_examples=runs,
        stateful_step_count=steps,
        phases=[Phase.generate, Phase.shrink] if shrink else [Phase.generate],
        deadline=None,
        database=None,
        derandomize=False,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(seed(number)(lambda: machine()), settings=options)


def _draw(dice, choices):
    return {name: dice.choice(values) for name, values in choices.items()}
