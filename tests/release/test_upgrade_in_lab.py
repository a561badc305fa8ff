"""The same upgrade on Open vSwitch, with queues, in the release's own lab."""

import json
import subprocess
from contextlib import contextmanager

import pytest

from ryu_qosrestore.formats.topology import topology_document
from tests.mininet_scenarios.lab.checks import assert_travels_as_reported, holdings, pings
from tests.release import mix
from tests.release.versions import PYTHON, ROOT, Version
from tests.support.lab import CALM, Bench, eventually, network_of

pytestmark = pytest.mark.lab


@contextmanager
def released_lab(version, folder):
    topology = folder / "topology.json"
    topology.write_text(json.dumps(topology_document(network_of(mix.LINKS))))
    settings = [f"--set={key}={value}" for key, value in (CALM | {"revert_after": "never"}).items()]
    until_input_ends = ["sh", "-c", 'echo "$QOSRESTORE_URL"; cat']
    command = ["-m", "ryu_qosrestore", "lab", "up", topology, "--port=0", *settings]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [*PYTHON, *command, "--", *until_input_ends], env=version.environment, **pipes
    ) as process:
        yield Bench(int(process.stdout.readline().rpartition(":")[2]))


def settle(lab, requests, failed):
    lab.settle(down=[failed])
    return [lab.wait_for(r["id"], state="protected", enforced=True) for r in requests.values()]


def test_an_upgrade_on_running_switches(release, tmp_path):
    # The first folder on the lab's path. Each start of the controller finds what is in it then.
    upgrade = tmp_path / "upgrade"
    upgrade.mkdir()
    with released_lab(Version(upgrade, (release.folder,)), tmp_path) as lab:
        assert pings(lab, "a", "z")
        requests = mix.requests(lambda host: lab.hosts[host].ipv4)
        booked = [lab.book(**request) for request in requests.values()]
        failed = booked[0]["service"]["links"][0]
        lab.cut(failed)
        lab.api.call("PUT", f"/drains/links/{mix.idle_link(settle(lab, requests, failed), failed)}")
        before = settle(lab, requests, failed)

        lab.kill_controller()
        for package in ("ryu_qosrestore", "mininet_scenarios"):
            (upgrade / package).symlink_to(ROOT / package)
        lab.start_controller()
        after = settle(lab, requests, failed)

        assert "excess" in after[0]["request"].keys() - before[0]["request"].keys(), "it is today's"
        assert [c["failovers"] for c in after] == [c["failovers"] for c in before]
        taken_over = holdings(lab, "abz")
        for port, request in requests.items():
            assert_travels_as_reported(lab, request["id"], port, **mix.headers(request))

        for switch in taken_over:
            for command in ("del-flows", "del-groups", "del-meters"):
                lab.ofctl(switch, command)
        lab.api.call("POST", "/audit")

        def holds_the_same_when_installed_afresh():
            assert holdings(lab, taken_over) == taken_over

        eventually(holds_the_same_when_installed_afresh)
        assert "Traceback" not in lab.log()
