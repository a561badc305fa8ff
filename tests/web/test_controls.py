"""On a real lab: every control does something, once."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.lab import network_of, running_lab
from tests.web.driving import NETWORK, STUB, book_many

pytestmark = [pytest.mark.lab, pytest.mark.browser]


def click_twice(page, control, between):
    """A double click, whose second half comes only when the first has had its effect."""
    control.click()
    between()
    page.mouse.down(click_count=2)
    page.mouse.up(click_count=2)


def test_a_second_click_undoes_nothing(lab, visit):
    with visit(lab.url, "link=a--b") as page:
        sent = page.writes()
        for name, outcome in (("Drain", "Drained"), ("Cut", "Cut")):
            click_twice(page, page.button(name), lambda outcome=outcome: page.says(outcome))
            expect(page.button(name)).to_have_attribute("title", re.compile("already"))
            page.mouse.down()  # and a third, too slow to belong to them
            page.mouse.up()
            page.says("already")
        assert [request.method for request in sent] == ["PUT", "POST"]
        lab.settle(down=["a--b"])
        assert lab.links()["a--b"]["drained"]


def test_a_double_click_books_once_releases_nothing_and_turns_one_page(lab, visit):
    book_many(lab.api, 101, **STUB)
    with visit(lab.url, "form=new") as page:
        sent, place = page.writes(), page.list.locator(".range")
        page.button("Next page").dblclick()
        expect(place).to_have_text("51–100 of 101")
        for _ in range(2):
            page.button("Next page").click(force=True)
        expect(place).to_have_text("101–101 of 101")

        page.fill({"From": "a", "To": "z"})
        click_twice(page, page.button("Preview"), lambda: page.says("would be admitted"))
        assert sent == []
        click_twice(page, page.button("Book"), lambda: page.says("Booked"))
        click_twice(page, page.button("Release…"), lambda: page.says("cannot be undone"))
        expect(place).to_have_text("101–102 of 102")
        assert len(sent) == 1


def test_the_drain_of_a_switch_is_ended_at_the_switch(lab, visit):
    lab.api.call("PUT", "/drains/nodes/b")
    with visit(lab.url, "link=a--b") as page:
        expect(page.body).to_contain_text("It is drained with the switch b")
        page.button("End the drain").click(force=True)
        page.says("End the drain there")
        page.link("b", page.body.locator(".notice")).click()
        page.press("End the drain")
        page.says("no longer drained")
        assert not lab.links()["a--b"]["drained"]


FAULTS = [
    ("Rate", "", "Rate: fill this in"),
    ("From", "nowhere", "From: "),
    ("Delay bound", "fast", "Delay bound: 'fast' is not a time"),
    ("DSCP", "99", "DSCP: "),
    ("Destination port", "80", "“Source port” and “Destination port” need “Protocol”"),
    ("Entry port", "77", "Entry port: "),
    ("Largest packet", "big", "Largest packet: "),
    ("Reservation cap", "1 kbit/s", "“Reservation cap” must be at least “Rate”"),
    ("Service path", "a--b", "Service path: it ends at b"),
    ("Avoid links", "x--y", "unknown link"),
    ("End", "2001-01-01T00:00", "End: "),
]


def test_a_fault_is_shown_at_its_field_in_the_forms_words(lab, visit):
    with visit(lab.url, "form=new") as page:
        for label, text, words in FAULTS:
            page.press("Clear")
            page.fill({"From": "a", "To": "z"} | {label: text})
            page.locator("details[open]").evaluate_all("all => all.forEach((e) => e.open = false)")
            page.press("Preview")
            page.says(words)
            assert "_" not in page.answer.inner_text()
            expect(page.field(label)).to_be_focused()
            expect(page.field(label)).to_be_in_viewport()
        page.field("End").fill("")
        page.field("Start").press("1")
        page.press("Preview")
        page.says("Start: give both the day and the time")


def test_a_slow_preview_says_so_and_a_late_one_is_dropped(lab, visit):
    with visit(lab.url, "form=new") as page:
        page.fill({"From": "a", "To": "z"})
        with page.holding(re.compile("dry_run")):
            page.press("Preview")
            page.says("Working it out…")
        page.says("would be admitted")
        with page.expect_response(re.compile("dry_run")), page.holding(re.compile("dry_run")):
            page.press("Preview")
            page.fill({"Rate": "2 Mbit/s"})
        expect(page.answer).to_be_empty()
        expect(page.button("Book")).to_be_disabled()


def test_an_armed_release_does_not_pass_to_another_of_the_same_name(lab, visit):
    def replace():
        lab.api.call("DELETE", "/connections/x")
        lab.book(id="x")

    lab.book(id="x")
    with visit(lab.url, "connection=x") as page:
        page.press("Release…")
        with page.holding(re.compile("/connections/x$")) as await_one:
            await_one()  # so that none is under way, and the page never sees it gone
            replace()
        page.says("Another connection has taken this name")
        expect(page.button("Release for good")).to_have_count(0)

        page.press("Release…")
        with page.holding(re.compile("if_version")):
            page.press("Release for good")
            page.says("Releasing x…")
            replace()
        page.says("Not released", "Another connection has taken the name")
        assert lab.show("x")["id"] == "x"


def test_arrow_keys_reach_every_switch_and_link(lab, visit):
    def after(*keys):
        for key in keys:
            page.keyboard.press(key)
        return page.evaluate("document.activeElement.dataset.name")

    with visit(lab.url) as page:
        page.locator("#map [tabindex='0']").focus()
        after(*["ArrowLeft"] * len(NETWORK.nodes))
        switches = [after(), *(after("ArrowRight") for _ in NETWORK.nodes[1:])]
        assert sorted(switches) == [node.name for node in NETWORK.nodes]
        for name in switches:
            own = {link.id for link in NETWORK.links if name in (link.a, link.b)}
            page.locator(f"#map [data-name='{name}']").focus()
            assert {after("ArrowDown") for _ in own} == own
        expect(page.title).to_have_text(after("Enter"))


def test_everything_works_by_keyboard_and_the_focus_is_never_lost(lab, visit):
    def press(name):
        target = page.button(name)
        expect(target).to_be_enabled()
        for _ in range(80):
            if target.evaluate("element => element === document.activeElement"):
                return keys.press("Enter")
            keys.press("Tab")
        raise AssertionError(f"Tab does not reach {name}")

    with visit(lab.url, "node=a") as page:
        keys = page.keyboard
        press("Book from here")
        expect(page.field("From")).to_be_focused()
        keys.press("Tab")
        keys.type("z\n")
        press("Book")
        page.says("Booked")
        expect(page.title).to_be_focused()
        (connection,) = lab.api.get("/connections")["connections"]
        assert (connection["source"], connection["target"]) == ("a", "z")
        press("Release…")
        press("Release for good")
        page.says("Released")
        assert page.evaluate("document.activeElement.closest('#side') !== null")
        keys.press("Escape")
        expect(page.title).to_have_text("Overview")
        expect(page.list).to_contain_text("No connections yet.")


def test_signing_out_forgets_the_token_and_what_was_read(visit):
    token = "w" * 32
    with running_lab(network_of("a-z"), token=token) as lab, visit(lab.url) as page:
        page.get_by_label("Token", exact=True).fill(token)
        page.press("Continue")
        expect(page.summary).to_contain_text("2/2 switches")
        page.press("Sign out")
        expect(page.get_by_role("dialog")).to_be_visible()
        expect(page.summary).to_be_empty()
        assert page.evaluate("sessionStorage.length") == 0
