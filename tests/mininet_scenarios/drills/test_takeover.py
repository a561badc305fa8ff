"""The `takeover` drill on real switches. Its times are reported here, and not held to."""

import json

import pytest
import yaml

from mininet_scenarios.drills.holdings import read_holdings
from mininet_scenarios.drills.spec import NAMED
from tests.mininet_scenarios.lab.checks import qosrestore
from tests.support.lab import CALM, network_of, running_lab, udp
from tests.support.runtimes import RUNTIMES

pytestmark = pytest.mark.lab


@pytest.mark.timed
@pytest.mark.parametrize("runtime", RUNTIMES)
def test_a_pair_keeps_its_promises(runtime, tmp_path):
    drill = yaml.safe_load(NAMED["takeover"].read_text())
    drill["topology"] = str(NAMED["takeover"].with_name(drill["topology"]))
    drill["promises"] = dict.fromkeys(("outage", "takeover", "repair"), "30s")
    for connection in drill["connections"]:  # a deep bucket makes the bound long
        connection |= {"burst": "50kB", "max_delay": "10s"}
    drill["installed"] = 0
    (file := tmp_path / "takeover.yaml").write_text(yaml.safe_dump(drill))
    options = [f"--set={key}={value}" for key, value in CALM.items()]
    log = tmp_path / "log"
    done = qosrestore("drill", file, "--json", "--runtime", runtime, "--log", log, *options)
    logs = "\n".join(path.read_text() for path in tmp_path.glob("log*"))
    print(logs)
    assert done.stdout, done.stderr
    [result] = json.loads(done.stdout)["drills"]
    assert [check for check in result["checks"] if not check["held"]] == []
    assert {check["name"] for check in result["checks"]} >= {
        *("takeover after kill", "takeover after freeze", "takeover after stop", "acknowledged"),
        *("retries", "rules", "thaw", "standby", "database away", "1+1 outage in a takeover"),
        *("repair", "recovery", "loss"),
    }
    [played] = result["rounds"]
    assert [(c["moves"], c["path_after"]) for c in played["connections"]] == 2 * [(2, [*"acdz"])]
    assert result["runtime"] == runtime and "Traceback" not in logs


def test_a_rule_that_is_changed_or_added_anew_is_noticed():
    with running_lab(network_of("a-z a-b b-z")) as lab:
        lab.book(match=udp(5001))
        lab.ofctl("a", "add-flow", "table=1,actions=drop")
        before = read_holdings(lab, "a")
        assert before.changed_in(read_holdings(lab, "a")) == []

        lab.run("a", "sleep", "0.2")
        before = read_holdings(lab, "a")
        lab.run("a", "ovs-vsctl", "set", "Bridge", "br0", "external_ids:x=y", switch=True)
        lab.ofctl("a", "del-flows", "table=1")
        lab.ofctl("a", "add-flow", "table=1,actions=drop")
        after = read_holdings(lab, "a")
        assert before.lost_in(after) == ["a: cookie=0x0, table=1, actions=drop"]
        assert any("x=y" in change for change in before.changed_in(after))
