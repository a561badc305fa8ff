"""Events are all that a controller goes by: the same events give the same effects."""

import pickle
from collections import Counter
from dataclasses import replace
from random import Random

import pytest

from ryu_qosrestore.control import effects, events
from ryu_qosrestore.control.controller import Controller
from ryu_qosrestore.engine import engine
from tests.support.proof.actions import ACTIONS, Actor
from tests.support.proof.world import SET_UPS


@pytest.fixture
def recordings(monkeypatch):
    """For each controller that an engine starts: its arguments, then each event and its effects."""
    recordings = []

    class Recorded(Controller):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self._recording = [pickle.dumps(arguments)]
            recordings.append(self._recording)

        def handle(self, event):
            said = pickle.dumps(event)  # so that the replay shares no object with this run
            self._recording.append((said, caused := super().handle(event)))
            return caused

    monkeypatch.setattr(engine, "Controller", Recorded)
    return recordings


def comparable(effect):
    if isinstance(effect, effects.Solve) and (network := effect.update.network):
        by_value = (network.nodes, network.links, network.schedulers)
        return replace(effect, update=replace(effect.update, network=by_value))
    return effect


def test_a_recorded_run_replays_into_a_fresh_controller(recordings):
    for seed in range(3):
        dice = Random(seed)
        world = Actor(**{name: dice.choice(values) for name, values in SET_UPS.items()})
        for _ in range(150):
            action, choices = dice.choice(ACTIONS)
            getattr(world, action)(
                **{name: dice.choice(values) for name, values in choices.items()}
            )
        world.close()
    seen = Counter()
    for arguments, *steps in recordings:
        controller = Controller(*pickle.loads(arguments))
        for said, caused in steps:
            replayed = controller.handle(event := pickle.loads(said))
            assert list(map(comparable, replayed)) == list(map(comparable, caused))
            seen.update(type(each).__name__ for each in (event, *caused))
    assert len(recordings) > 3, "no run was restarted"
    usual = (events.Solved, events.NotPersisted, events.Stalled, effects.Persist, effects.Adopt)
    assert all(seen[kind.__name__] for kind in usual)
