"""Real Chromium. A test fails if the page throws, or asks any other address for anything."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.lab import running_lab
from tests.web.driving import NETWORK, Driver

PATIENCE_MS = 60_000


# Not for the whole session: Playwright keeps an event loop running in this thread.
@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def visit(browser):
    @contextmanager
    def visit(url, fragment="", **options):
        faults, options = [], {"viewport": {"width": 1280, "height": 800}} | options
        with browser.new_context(**options) as context:
            page = context.new_page()
            page.set_default_timeout(PATIENCE_MS)
            page.on("pageerror", faults.append)
            page.on("console", lambda said: "Content Security" in said.text and faults.append(said))
            page.on("request", lambda sent: sent.url.startswith(url) or faults.append(sent.url))
            page.goto(f"{url}/#{fragment}")
            yield Driver(page)
        assert faults == []

    return visit


@pytest.fixture(scope="module")
def shared_lab():
    with running_lab(NETWORK, revert_after="never", stats_interval="1s") as lab:
        yield lab


@pytest.fixture
def lab(shared_lab):
    yield shared_lab
    shared_lab.start_controller()
    topology = shared_lab.api.get("/topology")
    for node in topology["nodes"]:
        if not node["connected"]:
            shared_lab.start_switch(node["name"])
    for kind, key in (("nodes", "name"), ("links", "id")):
        for place in topology[kind]:
            if place["drained"] or place["planned_drains"]:
                shared_lab.api.call("DELETE", f"/drains/{kind}/{place[key]}")
    ids = [each["id"] for each in shared_lab.api.get("/connections")["connections"]]
    shared_lab.api.call("POST", "/batch", {"delete": ids})
    shared_lab.reset()
