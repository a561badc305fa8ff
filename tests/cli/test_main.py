import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
import typer

from ryu_qosrestore.cli.main import app

WITH_OWN_PAGE = {"report", "lab", "drill", "simulate", "serve", "queue-keeper"}
WITH_OWN_PAGE |= {"plan", "what-if", "availability"}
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


def test_the_help_and_the_reference_cover_every_command(run):
    reference = (Path(__file__).parents[2] / "docs/commands.md").read_text()
    overview = run("--help").out
    for words, command in commands():
        first = words.split()[0]
        assert run(words, "--help").status == 0
        assert f"\n  {first} " in overview and f"`{first}" in reference
        if first not in WITH_OWN_PAGE:
            options = [p.opts[0] for p in command.params if p.opts[0].startswith("--")]
            assert [name for name in (words, *options) if name not in reference] == []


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
