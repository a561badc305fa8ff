import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
import typer

from ryu_qosrestore.cli.main import app

HEAVY = {"networkx", "pydantic", "matplotlib", "numpy", "pulp", "flask", "eventlet", "yaml", "rich"}


def commands(group=None, words=()):
    for name, command in (group or typer.main.get_command(app)).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, (*words, name))
        else:
            yield " ".join((*words, name)), command


def program(*arguments, flags=(), stdin=None, **environment):
    command = [sys.executable, *flags, "-m", "ryu_qosrestore", *arguments]
    return subprocess.run(command, input=stdin, capture_output=True, env=os.environ | environment)


def test_version(run):
    assert run("--version") == (0, f"qosrestore {version('ryu-qosrestore')}\n", "")


def test_help_imports_nothing_heavy():
    done = program("--help", flags=("-X", "importtime"))
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.decode().splitlines()}
    assert done.returncode == 0 and "typer" in imported
    assert not imported & HEAVY


def test_the_reference_covers_every_command_and_option(run):
    reference = (Path(__file__).parents[2] / "docs/commands.md").read_text()
    for words, command in commands():
        assert run(words, "--help").status == 0
        if not command.hidden:
            options = [p.opts[0] for p in command.params if not getattr(p, "hidden", False)]
            names = [f"`{words}", *(option for option in options if option.startswith("--"))]
            assert [name for name in names if name not in reference] == [], words


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("conn", ["connection"]), ("route a b --router tw", ["two-step"]), ("drain n", ["node"])],
)
def test_completion(typed, offered):
    done = program(
        _QOSRESTORE_COMPLETE="complete_bash",
        COMP_WORDS=f"qosrestore {typed}",
        COMP_CWORD=str(len(typed.split())),
    )
    assert done.stdout.decode().split() == offered


def test_standard_input_in_an_ascii_locale():
    requests = "id,source,target,rate,max_delay\ncafé,seattle,denver,1Mbit/s,1s\n".encode()
    done = program("route", "isp18", "-", stdin=requests, PYTHONIOENCODING="ascii")
    assert (done.returncode, done.stderr) == (0, b"")
    assert rb"caf\xe9" in done.stdout
