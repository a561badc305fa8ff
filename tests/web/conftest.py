"""Real Chromium. A test fails if the page throws, or asks any other address for anything."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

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
        faults = []
        with browser.new_context(viewport={"width": 1400, "height": 900}, **options) as context:
            page = context.new_page()
            page.set_default_timeout(PATIENCE_MS)
            page.on("pageerror", faults.append)
            page.on("console", lambda said: "Content Security" in said.text and faults.append(said))
            page.on("request", lambda sent: sent.url.startswith(url) or faults.append(sent.url))
            page.goto(f"{url}/#{fragment}")
            yield page
        assert faults == []

    return visit
