"""The page of a standby, before and after it takes over."""

import pytest
from playwright.sync_api import expect

from tests.support.model_network import sketch
from tests.support.postgres import private_server
from tests.support.served_pair import ServedPair

pytestmark = pytest.mark.browser


def test_it_names_the_active_and_takes_no_change_until_it_takes_over(tmp_path, visit):
    with private_server() as server, ServedPair(sketch("a-z a-z"), tmp_path, server.url()) as pair:
        active, standby = pair.wait_until_settled()
        with visit(standby.url, shown := "form=new&list=events") as page:
            notices, preview = page.locator("#notices"), page.button("Preview")
            expect(notices).to_contain_text("This controller is a standby")
            expect(notices.get_by_role("link")).to_have_attribute("href", f"{active.url}/#{shown}")
            expect(preview).to_be_disabled()
            expect(page.locator("#liveness")).to_contain_text("Standby")

            active.process.terminate()
            expect(page.list).to_contain_text("This controller is now the active")
            expect(page.locator("#liveness")).to_contain_text("Active")
            expect(preview).to_be_enabled()
            expect(notices).to_be_hidden()

            server.stop()
            expect(notices).to_contain_text("No changes are taken")
