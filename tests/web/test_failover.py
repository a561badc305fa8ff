"""The page against a real lab."""

import pytest
from playwright.sync_api import expect

from tests.support.lab import running_lab

pytestmark = [pytest.mark.lab, pytest.mark.browser]


def test_book_cut_and_see_the_path_change(visit):
    with running_lab(revert_after="never") as lab, visit(lab.url) as page:
        page.get_by_label("From", exact=True).fill("10.0.0.1")
        page.get_by_label("To", exact=True).fill("10.0.0.6")
        page.get_by_role("textbox", name="Name").fill("voice")
        page.get_by_role("button", name="Preview").click()
        expect(page.locator("#map .route")).to_have_count(2)
        assert lab.api.get("/connections")["total"] == 0
        page.get_by_role("button", name="Book", exact=True).click()

        details = page.locator("#details")
        expect(details).to_contain_text("Policed and queued")
        booked = lab.show("voice")
        service, backup = booked["service"], booked["backup"]
        hops = details.get_by_role("region", name="Service path").locator(".hops span")
        expect(hops).to_have_text(service["nodes"])
        assert set(lab.follow("a", "z", 5001).labelled) == set(service["links"])
        backup_line = page.locator("#map .route.backup").get_attribute("d")

        link = service["links"][0]
        details.get_by_role("link", name=f"Link {link}").click()
        expect(details).to_contain_text("1 connection would switch to backup")
        details.get_by_role("button", name="Cut", exact=True).click()
        expect(page.locator("#map .link.failed")).to_have_attribute("data-name", link)
        expect(page.locator("#map .route.service")).to_have_attribute("d", backup_line)
        expect(page.locator("#timeline")).to_contain_text(f"voice failed over from {link}")
        lab.settle(down=[link])
        assert set(lab.follow("a", "z", 5001).labelled) == set(backup["links"])

        details.get_by_role("button", name="Mend").click()
        expect(page.locator("#summary")).to_contain_text("7/7")
        details.get_by_role("link", name="Back to the connection").click()
        expect(hops).to_have_text(backup["nodes"])
        expect(details).to_contain_text("1 so far")
