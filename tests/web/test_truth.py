"""On a real lab: the page says nothing that is untrue."""

import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from tests.support.lab import udp
from tests.web.driving import NORTH, STUB

pytestmark = [pytest.mark.lab, pytest.mark.browser]


@pytest.mark.parametrize("instead", [None, 504], ids=["no answer", "a proxy's"])
def test_a_booking_whose_answer_is_lost_is_not_known_and_is_made_once(lab, visit, instead):
    with visit(lab.url, "form=new") as page:
        page.fill({"From": "a", "To": "z"})
        page.press("Preview")
        with page.losing_answers(instead):
            page.press("Book")
            page.says("Not known yet")
        page.link("Close").click()
        expect(page.locator("#notices")).to_contain_text("not known yet")
        page.link("Show").click()
        page.press("Send again")
        page.says("Booked")
        (connection,) = lab.api.get("/connections")["connections"]
        expect(page.title).to_have_text(connection["id"])


def test_a_lost_booking_is_not_made_again_after_an_edit_or_a_reload(lab, visit):
    with visit(lab.url, "form=new") as page:
        page.fill({"From": "a", "To": "z"})
        page.press("Preview")
        with page.losing_answers():
            page.press("Book")
            page.says("Not known yet")
        page.fill({"Rate": "1 Mbit/s"})
        page.press("Preview")
        page.says("An earlier attempt was booked")
        page.reload()
        page.fill({"From": "a", "To": "z"})
        page.press("Preview")
        page.says("This is booked already")
        expect(page.button("Book")).to_be_disabled()


def test_every_other_write_whose_answer_is_lost_can_be_sent_again(lab, visit):
    def twice(name, outcome):
        with page.losing_answers():
            page.press(name)
            page.says("Not known yet")
        page.press("Send again")
        page.says(outcome)

    lab.book(id="x")
    with visit(lab.url, "connection=x&form=change") as page:
        page.fill({"Rate": "2 Mbit/s"})
        page.press("Preview")
        twice("Change", "Changed")
        assert lab.show("x")["request"]["rate_bps"] == 2_000_000
        page.press("Release…")
        twice("Release for good", "Released")
        page.open("link=a--b")
        twice("Drain", "Drained")
        twice("End the drain", "no longer drained")
        twice("Cut", "Cut")
        twice("Mend", "Mended")


def test_a_change_sends_only_what_was_edited(lab, visit):
    lab.book(id="x")
    with visit(lab.url, "connection=x&form=change") as page:
        sent = page.writes()
        page.press("Preview")
        page.says("Nothing to change")
        page.fill({"Rate": "1000 kbit/s"})
        page.press("Preview")
        page.says("it has these values already")
        expect(page.button("Change")).to_be_disabled()

        page.fill({"Rate": "1 Mbit/s", "Delay bound": "400 ms"})
        page.press("Preview")
        page.says("The change would fit")
        lab.api.call("PATCH", "/connections/x", {"rate": "3Mbit/s"})
        page.says("Someone else has changed it")
        expect(page.field("Rate")).to_have_value("3 Mbit/s")
        page.press("Preview", "Change")
        page.says("Changed")
        assert [request.post_data_json for request in sent] == [{"max_delay": "400 ms"}]
        assert lab.show("x")["request"]["rate_bps"] == 3_000_000


def test_a_change_that_crosses_another_is_not_made_unseen(lab, visit):
    lab.book(id="x")
    with visit(lab.url, "connection=x&form=change") as page:
        page.fill({"Rate": "2 Mbit/s"})
        page.press("Preview")
        page.says("would fit")
        with page.holding(re.compile("if_version")):
            page.press("Change")
            page.says("Changing x…")
            lab.api.call("PATCH", "/connections/x", {"rate": "3Mbit/s"})
        page.says("Your change has not been made")
        expect(page.body).to_contain_text("Someone else has changed this to 3 Mbit/s")
        assert lab.show("x")["request"]["rate_bps"] == 3_000_000
        page.press("Preview")
        page.says("would replace someone else’s change of “Rate”")


def test_every_field_is_shown_exactly_and_can_be_changed(lab, visit):
    asked = {
        "From": "A",
        "To": "z",
        "Rate": "1544 kbit/s",
        "Delay bound": "123.456 ms",
        "Name": "t1",
        "Description": "two\nlines",
        "Both directions": True,
        "Protocol": "udp",
        "Destination port": "5060, 6000 - 6099",
        "DSCP": "46",
        "Peak rate": "3000001 bit/s",
        "Burst": "2345",
        "Largest packet": "1234 B",
        "Smallest packet": "100 B",
        "Reservation cap": "2.048 Mbit/s",
        "Excess traffic": "Drop at once",
        "Avoid shared risks": "duct",
        "Service path": "a--c, z--c",
        "Way back": "Same links",
        "Priority": "3",
        "End": "2057-03-06T02:00:07",
    }
    shown = {
        "Rate": "1.544 Mbit/s",
        "Delay bound": "123.456 ms",
        "Peak rate": "3.000001 Mbit/s",
        "Burst": "2345 B",
        "Largest packet": "1234 B",
        "Smallest packet": "100 B",
        "Reservation cap": "2.048 Mbit/s",
        "Excess traffic": "Dropped at once",
        "Carries": "UDP to port 5060, 6000-6099, with DSCP 46",
        "And back": "UDP from port 5060, 6000-6099, with DSCP 46",
        "Avoids": "Duct",
        "Service path": "a--c, c--z",
        "Way back": "On the same links",
        "Priority": "3",
        "End": "6 Mar 2057, 02:00:07 CET",
    }
    with visit(lab.url, "form=new", timezone_id="Europe/Berlin") as page:
        page.fill(asked)
        page.press("Preview", "Book", "Request")
        for name, text in shown.items():
            expect(page.fact(name)).to_have_text(text)
        expect(page.rows).to_contain_text("1.544 Mbit/s")
        before = lab.show("t1")["request"]
        assert (before["end"], before["description"]) == ("2057-03-06T01:00:07Z", "two\nlines")

        page.press("Change…")
        expect(page.field("Peak rate")).to_have_value("3.000001 Mbit/s")
        page.fill({"Peak rate": "4 Mbit/s", "DSCP": "", "Avoid shared risks": "", "End": ""})
        page.press("Preview", "Change")
        page.says("Changed")
        del before["avoid"], before["end"], before["match"]["dscp"]
        assert lab.show("t1")["request"] == before | {"peak_bps": 4_000_000}


def test_emptying_a_match_does_not_widen_it_to_all_packets(lab, visit):
    lab.book(id="x", match={"dscp": 46})
    with visit(lab.url, "connection=x&form=change") as page:
        page.fill({"DSCP": ""})
        page.press("Preview")
        page.says("None. It only reserves the paths.")
        page.fill({"All IP packets": True})
        page.press("Preview", "Change")
        page.says("Changed")
        assert lab.show("x")["match"] == {}


@contextmanager
def out_of_reach(lab, switch):
    """It goes on forwarding, but cannot talk to the controller."""
    lab.run(switch, "ip", "link", "set", "mgmt", "down", switch=True)
    try:
        yield
    finally:
        lab.run(switch, "ip", "link", "set", "mgmt", "up", switch=True)


def test_a_restart_shows_nothing_as_down(lab, visit):
    lab.book(id="x")
    with visit(lab.url, "connection=x") as page, ThreadPoolExecutor(1) as pool:
        expect(page.summary).to_contain_text("1 protected")
        seen = page.watch("#summary li, .badge, #side .notice > strong")
        lab.kill_controller()
        expect(page.locator("#lost")).to_contain_text("Lost the controller")
        with out_of_reach(lab, "a"):  # so that the moment before it has been read lasts
            started = pool.submit(lab.start_controller)
            expect(page.summary).to_contain_text("1 unconfirmed")
            expect(page.rows).to_contain_text("Unconfirmed")
            expect(page.body).to_contain_text("Its state is not known yet")
            assert lab.show("x")["state"] == "down"
        started.result()
        expect(page.rows).to_contain_text("Protected")
        assert [text for text in seen() if re.search("Down|[1-9] down|egraded", text)] == []
        page.press("History")
        expect(page.body).to_contain_text("Unknown")
        expect(page.fact("Down")).to_have_text("0 s, with 0 failovers")


def test_a_silent_cut_is_timed_from_when_it_can_have_begun(lab, visit):
    lab.book(id="x", **NORTH)
    with visit(lab.url, "link=a--b&list=events") as page:
        page.press("Cut silently")
        expect(page.list).to_contain_text(
            re.compile(r"a--b down, noticed by missing probes up to [\d.]+ s after it failed")
        )
        line = page.list.get_by_role("listitem").filter(has_text="x on the backup").first
        expect(line).to_contain_text(re.compile(r"up to [\d.]+ s after the failure"))


def test_a_failover_that_no_switch_has_confirmed_is_not_said_to_be_done(lab, visit):
    lab.book(id="unheard", protection="dedicated", **NORTH)
    with visit(lab.url, "list=events") as page:
        with out_of_reach(lab, "z"):  # which has to turn to the backup
            lab.cut("a--b")
            expect(page.list).to_contain_text("unheard failing over from a--b")
            expect(page.list).to_contain_text("unheard now ")
            expect(page.list).not_to_contain_text("unheard on the backup")
        lab.wait_for("unheard", state="protected")


def test_a_dead_switch_and_its_links_name_those_that_are_down(lab, visit):
    lab.book(id="fine")
    for number in range(6):
        lab.book(id=f"s{number}", **STUB)
    with visit(lab.url, "node=stub") as page:
        expect(page.body).to_contain_text("6 connections would go down")
        lab.stop_switch("stub")
        for place in ("node=stub", "link=z--stub"):
            page.open(place)
            expect(page.body).to_contain_text("6 connections are down")
            page.press("Show all 6")
            expect(page.body.locator(".notice .name")).to_have_text([f"s{n}" for n in range(6)])
        expect(page.button("Mend")).to_have_attribute("title", re.compile("stopped"))
        page.button("Mend").click(force=True)
        page.says("the switch stub is stopped")
        page.open("node=stub")
        page.press("Forget…", "Forget for good")
        page.says("Not forgotten")


def test_what_cannot_be_read_again_is_marked(lab, visit):
    lab.book(id="x", match=udp(5001))
    with visit(lab.url) as page:
        expect(page.rows).to_have_count(1)
        page.route("**/connections?*", lambda route: route.abort())
        expect(page.locator("#lost")).to_contain_text("Could not refresh")
        page.unroute_all(behavior="ignoreErrors")
        expect(page.locator("#lost")).to_be_hidden()
