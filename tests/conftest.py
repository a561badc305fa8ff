"""Tests that need more than Python are skipped where it is missing, but never in CI."""

import os
import shutil
from functools import cache
from pathlib import Path

import pytest

from mininet_scenarios import requirements
from mininet_scenarios.errors import LabError
from tests.guest.machine import guest_lacks

pytest_plugins = ["tests.support.proof.fixtures"]


@cache
def lab_lacks():
    try:
        requirements.demand()
    except LabError as error:
        return str(error)
    return None


@cache
def browser_lacks():
    playwrights = os.environ.get("PLAYWRIGHT_BROWSERS_PATH", Path.home() / ".cache/ms-playwright")
    found = shutil.which("chromium") or any(Path(playwrights).glob("chromium*"))
    return None if found else "Chromium is not installed"


def pytest_configure(config):
    config.addinivalue_line("markers", "timed: times real packets or a lease, so needs a core")


def pytest_runtest_setup(item):
    for marker, lacks in (("lab", lab_lacks), ("browser", browser_lacks), ("guest", guest_lacks)):
        if item.get_closest_marker(marker) and (reason := lacks()):
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
