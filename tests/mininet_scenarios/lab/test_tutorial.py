"""The tutorial's commands print what it says they do."""

import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from mininet_scenarios.lab.client import Lab
from tests.support.lab import CALM, eventually

pytestmark = pytest.mark.lab

TUTORIAL = Path(__file__).parents[3] / "docs" / "tutorial.md"
# These change nothing, and a reader gives the network time before typing them.
REPEATABLE = re.compile(
    r"qosrestore (connection (show|list|diagnose|history)|report|status|lab exec)"
)
END = "end of output"


def steps():
    """Each command, with the lines that are shown below it."""
    text = "".join(re.findall(r"```console\n(.*?)```", TUTORIAL.read_text("utf-8"), re.DOTALL))
    for step in text.replace("\\\n", "").split("$ ")[1:]:
        command, *shown = step.splitlines()
        yield command, shown


def assert_prints(shell, command, shown):
    print(f"{command} </dev/null; echo {END} $?", file=shell.stdin, flush=True)
    output = ""
    while not (line := shell.stdout.readline()).startswith(END):
        assert line, f"the lab ended: {output}"
        output += line
    for expected in shown:
        pattern = " +".join(map(re.escape, expected.split())).replace("…", ".*")
        assert re.search(f"^ *{pattern}$", output, re.MULTILINE), f"{command}\n{output}"
    assert (line.split()[-1] != "0") == any(line.startswith("error:") for line in shown), output
    return output


def test_tutorial():
    (start, greeting), *middle, (finish, _) = steps()
    settings = CALM | {"revert_after": "1s"}
    options = "".join(f" --set {key}={value}" for key, value in settings.items())
    start = start.replace("sudo .venv/bin", str(Path(sys.executable).parent))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    command = start.replace(" -- ", f"{options} --port 0 -- ").split()
    with subprocess.Popen(command, text=True, **pipes) as shell:
        port = assert_prints(shell, "true", greeting).rpartition(":")[2]
        # On a slow machine, ARP could be due just while best effort is cut.
        Lab(int(port)).pin_neighbours()
        for command, shown in middle:
            check = partial(assert_prints, shell, command, shown)
            eventually(check) if REPEATABLE.match(command) else check()
        shell.communicate(finish)
    assert shell.returncode == 0
