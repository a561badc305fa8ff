"""The page that ``--html`` writes, opened from a file."""

import csv

import pytest
from playwright.sync_api import expect

from ryu_qosrestore.cli.offline import Reports
from tests.support.pages import HOSTILE, hostile_ring, routed

pytestmark = pytest.mark.browser


@pytest.mark.parametrize("scripts", [True, False], ids=["scripts", "no scripts"])
def test_it_needs_nothing_else_and_names_stay_text(browser, tmp_path, scripts):
    network, requests = hostile_ring(120)
    file, faults = tmp_path / "report.html", []
    Reports(None, None, file).write(*routed(network, requests), requests)
    with browser.new_context(java_script_enabled=scripts, offline=True) as context:
        page = context.new_page()
        for event in ("pageerror", "console", "dialog"):
            page.on(event, lambda fault: faults.append(fault))
        page.on("request", lambda sent: sent.url == file.as_uri() or faults.append(sent.url))
        page.goto(file.as_uri())
        assert page.title() == f"Routing for {HOSTILE[0]}"
        assert page.locator("img").count() == 0 and page.locator("script").count() == 1
        assert page.locator("circle title").all_text_contents()[:3] == HOSTILE[:3]
        expect(page.locator("#map path.load-1").first).to_have_css("stroke", "rgb(165, 216, 54)")

        rows = page.locator("#connections tbody:visible")
        expect(rows).to_have_count(100)
        if scripts:
            page.get_by_label("Filter: Connections").fill("x>119")
            expect(rows.locator("td").first).to_have_text("=<img src=x>119")
            expect(rows).to_have_count(1)
            page.get_by_label("Filter: Connections").fill("")
        page.get_by_label("Show all 120 rows").check()
        expect(rows).to_have_count(120)

        with page.expect_download() as download:
            page.locator("#connections").get_by_text("Download CSV").click()
        assert download.value.suggested_filename == "connections.csv"
        with open(download.value.path(), encoding="utf-8-sig", newline="") as saved:
            last = list(csv.DictReader(saved))[-1]
        assert (last["id"], last["target"]) == ("'=<img src=x>119", HOSTILE[2])
    assert faults == []
