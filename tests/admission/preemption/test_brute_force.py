"""Answers on small random networks, against every fate of every connection."""

import pytest

from ryu_qosrestore.admission.admit import Admission
from tests.support.harm_cases import Case, verdict


@pytest.mark.parametrize("seed", range(50))
def test_the_invariant_holds_throughout_and_no_answer_does_less_harm(seed):
    _, milder = verdict(Case(seed, connections=4))
    assert milder is None


@pytest.mark.parametrize("seed", range(100, 115))
def test_an_answer_is_valid_wherever_the_budget_ends(seed):
    case = Case(seed, connections=10)
    decisions = [case.decide(Admission(steps=steps)) for steps in (40, 70, 150)]
    for decision in decisions:
        if decision.found:
            case.scene.check(decision)
