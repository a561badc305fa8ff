"""Runs the last release or today's code, each in processes of its own, and compares them."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from tests.support.served import Served

ROOT = Path(__file__).parents[2]
PYTHON = (sys.executable, "-P")


@dataclass(frozen=True)
class Version:
    """Both use the libraries of the tests' own environment."""

    folder: Path
    plug_ins: tuple[Path, ...] = ()

    @property
    def environment(self):
        path = os.pathsep.join(map(str, (self.folder, *self.plug_ins)))
        return os.environ | {"PYTHONPATH": path}

    def python(self, *arguments, status=0, **options):
        """What it prints."""
        command = [*PYTHON, *map(str, arguments)]
        ended = subprocess.run(
            command, env=self.environment, capture_output=True, text=True, **options
        )
        assert ended.returncode == status, (self.folder, arguments, ended.stdout, ended.stderr)
        return ended.stderr if status else ended.stdout

    def qosrestore(self, *arguments, **options):
        return self.python("-m", "ryu_qosrestore", *arguments, **options)

    def report(self, *arguments):
        return json.loads(self.qosrestore(*arguments, "--json"))


TODAY = Version(ROOT)


class ServedVersion(Served):
    """`version` may be changed between a kill and the next start."""

    def __init__(self, version, network, folder, **settings):
        calm = {"switch_timeout": "30s", "revert_after": "never"}
        super().__init__(network, folder, **calm | settings)
        self.version = version

    def start(self):
        options = [f"--set={key}={value}" for key, value in self.settings.items()]
        command = [*PYTHON, "-m", "ryu_qosrestore", "serve", *options]
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                command, env=self.version.environment, stdout=log, stderr=log
            )

    def call(self, method, path, body=None):
        status, document = self.request(method, path, body)
        assert status < 300, (method, path, document)
        return document

    def connections(self):
        return {each["id"]: each for each in self.call("GET", "/connections")["connections"]}


def changes(released, today, place="", ignore=()):
    """Where today's document does not have the release's values. It may have more keys."""
    if isinstance(released, dict) and isinstance(today, dict):
        for key in sorted(released.keys() - set(ignore)):
            if key in today:
                yield from changes(released[key], today[key], f"{place}/{key}", ignore)
            else:
                yield f"{place}/{key} is gone"
    elif isinstance(released, list) and isinstance(today, list) and len(released) == len(today):
        for index, pair in enumerate(zip(released, today, strict=True)):
            yield from changes(*pair, f"{place}/{index}", ignore)
    elif released != today:
        yield f"{place} was {released!r}, and is {today!r}"


def assert_kept(released, today, ignore=()):
    assert released
    assert list(changes(released, today, ignore=ignore)) == []


def fields(document, place=""):
    """The path and JSON type of each value, for documents whose numbers may differ."""
    if isinstance(document, dict):
        return {f for key, value in document.items() for f in fields(value, f"{place}/{key}")}
    if isinstance(document, list):
        return {field for value in document for field in fields(value, f"{place}/*")}
    return {f"{place}: {'number' if type(document) in (int, float) else type(document).__name__}"}
