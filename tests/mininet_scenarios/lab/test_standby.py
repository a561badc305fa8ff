"""`lab up --standby`, as a script drives it."""

import json
from pathlib import Path

import pytest

from mininet_scenarios.drills import named
from tests.mininet_scenarios.lab.checks import processes_in, qosrestore
from tests.support.lab import CALM

pytestmark = [pytest.mark.lab, pytest.mark.timed]  # a starved active would lose its lease

TRIANGLE = Path(named.__file__).with_name("triangle.json")
SCRIPT = """set -e
    role() { curl -sf --noproxy '*' $1/api/v1/status | grep -oP '"role": *"\\K[a-z]+'; }
    book() { qosrestore connection add a z --rate 100kbit/s --max-delay 1s "$@" >/dev/null; }
    role $QOSRESTORE_URL; role $QOSRESTORE_SECOND_URL
    book --id redirected --url $QOSRESTORE_SECOND_URL
    qosrestore lab controller freeze
    book --id frozen
    qosrestore lab controller thaw
    qosrestore lab controller kill --second --url $QOSRESTORE_SECOND_URL
    book --id killed
    qosrestore lab controller start --second
    role $QOSRESTORE_URL; role $QOSRESTORE_SECOND_URL
    qosrestore status --url $QOSRESTORE_SECOND_URL | grep -c "^Active  *$QOSRESTORE_URL$"
    qosrestore lab log --second | grep -c 'running on'
    qosrestore lab database stop
    qosrestore lab database start
    qosrestore audit --delete-unknown >/dev/null
    qosrestore connection list --json
    qosrestore lab controller freeze --second
    test $(readlink /proc/1/ns/ipc) != $(readlink /proc/self/ns/ipc)  # for its shared memory
    readlink /proc/self/ns/pid
    cat /proc/[0-9]*/cmdline | tr '\\0' ' '"""


def test_commands_work_whichever_is_the_active_and_nothing_is_left():
    settings = [f"--set={key}={value}" for key, value in CALM.items()]
    done = qosrestore(
        "lab", "up", TRIANGLE, "--standby", "--port=0", *settings, "--", "sh", input=SCRIPT
    )
    assert done.returncode == 0, done.stdout + done.stderr
    *facts, listing, namespace, command_lines = done.stdout.splitlines()
    assert facts == ["active", "standby", "active", "standby", "1", "2"]
    booked = [connection["id"] for connection in json.loads(listing)["connections"]]
    assert booked == ["redirected", "frozen", "killed"]
    assert "postgres" in command_lines and "postgresql://" not in command_lines
    assert processes_in(namespace) == []
