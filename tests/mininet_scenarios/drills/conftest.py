import pytest
import yaml

from mininet_scenarios.drills.runner import run_drill
from mininet_scenarios.drills.spec import parse_drill


@pytest.fixture
def play():
    """Runs a drill, given as YAML, and returns its result and the names of its broken checks.

    No outage is too long here unless the drill says so: these tests are not about time.
    """

    def play(lab, network, text):
        document = yaml.safe_load(text)
        document["promises"] = {"outage": "60s"} | document.get("promises", {})
        result = run_drill(lab, lab.api, network, parse_drill(document, "test"))
        broken = {check.name for check in result.checks if not check.held}
        return result, broken

    return play
