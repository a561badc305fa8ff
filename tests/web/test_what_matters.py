"""On a real lab: the page shows what matters, whole and in view."""

import csv
import re

import pytest
from playwright.sync_api import expect

from mininet_scenarios.probe import Flow, Probe
from tests.support.lab import udp
from tests.web.driving import NORTH, PHONE, STUB, book_many

pytestmark = [pytest.mark.lab, pytest.mark.browser]

LONG = "university-hospital-video-contribution-to-the-north-campus"
IS_CUT = "element => element.scrollWidth > element.clientWidth"


def test_book_cut_and_see_the_path_change_the_history_and_the_report(lab, visit):
    with visit(lab.url, "list=events") as page:
        page.press("New connection")
        page.fill({"From": "10.0.0.1", "To": "10.0.0.6", "Name": "=voice"})
        page.press("Preview")
        page.says("All IP packets from 10.0.0.1 to 10.0.0.6")
        expect(page.locator("#map .route")).to_have_count(2)
        assert lab.api.get("/connections")["total"] == 0
        page.press("Book")
        expect(page.fact("Enforced")).to_have_text("Policed and queued")
        service, backup = (lab.show("=voice")[role] for role in ("service", "backup"))
        hops = page.get_by_role("region", name="Service path").locator(".hops span")
        expect(hops).to_have_text(service["nodes"])
        assert set(lab.follow("a", "z", 5001).labelled) == set(service["links"])
        backup_line = page.locator("#map .route.backup").get_attribute("d")

        link = service["links"][0]
        page.link(f"Link {link}").click()
        expect(page.body).to_contain_text("1 connection would switch to backup")
        page.press("Cut")
        expect(page.locator("#map .link.failed")).to_have_attribute("data-name", link)
        expect(page.locator("#map .route.service")).to_have_attribute("d", backup_line)
        expect(page.list).to_contain_text("=voice on the backup")
        lab.settle(down=[link])
        assert set(lab.follow("a", "z", 5001).labelled) == set(backup["links"])
        page.link("Back to the connection").click()
        expect(hops).to_have_text(backup["nodes"])
        page.press("History")
        expect(page.body).to_contain_text("A failover")
        expect(page.body).to_contain_text(link)

        page.link("Report").click()
        row = page.rows.filter(has_text="=voice")
        expect(row.locator("td").last).to_have_text("1")
        with page.expect_download() as download:
            page.press("Save as CSV")
        with open(download.value.path(), encoding="utf-8-sig", newline="") as file:
            (saved,) = (each for each in csv.DictReader(file) if each["id"] == "'=voice")
        period = {key: saved[key] for key in ("from", "to")}
        (reported,) = lab.api.get("/report", id="=voice", **period)["connections"]
        assert (float(saved["down_s"]), saved["failovers"]) == (reported["down_s"], "1")


def test_the_fullest_link_comes_first_with_its_percentage(lab, visit):
    lab.book(rate="2Mbit/s", protection="none", **NORTH)
    lab.book(rate="8Mbit/s", **STUB)
    with visit(lab.url, "list=links") as page:
        expect(page.rows.first).to_contain_text(re.compile("z--stub.*85%"))
        expect(page.locator(".ranking li").first).to_have_text("z--stub85%")
        expect(page.locator("#map .pill")).to_have_text(["85%", "21%", "21%"])


def test_a_preview_names_its_packets_and_the_next_booking_inherits_none(lab, visit):
    with visit(lab.url, "form=new") as page:
        page.fill({"From": "a", "To": "z", "Protocol": "udp", "Destination port": "5001"})
        page.get_by_text("Which packets").click()
        expect(page.body.get_by_text("Protocol udp · Destination port 5001")).to_be_visible()
        page.press("Preview")
        expect(page.fact("Carries")).to_have_text("UDP to port 5001")
        expect(page.fact("Carries")).to_be_in_viewport(ratio=1)
        page.press("Book")
        page.says("Booked")
        page.press("New connection")
        page.fill({"From": "a", "To": "z"})
        page.press("Preview")
        expect(page.fact("Carries")).to_contain_text("None")


def test_an_offered_bound_says_what_it_would_reserve(lab, visit):
    with visit(lab.url, "form=new") as page:
        page.fill({"From": "a", "To": "z", "Delay bound": "1 ms"})
        page.press("Preview")
        page.says("The bound is out of reach", "times the rate")
        page.get_by_role("button", name=re.compile("Try .* ms")).click()
        expect(page.fact("Reserves")).to_contain_text("times its rate")
    assert lab.api.get("/connections")["total"] == 0


def test_every_list_has_a_way_to_the_rest_and_the_stuck_stay_current(lab, visit):
    with visit(lab.url, "link=z--stub&list=events") as page:
        book_many(lab.api, 40, **STUB)
        expect(page.body).to_contain_text("40 connections would go down")
        page.press("Show all 40")
        expect(page.locator(".what-if .name")).to_have_count(40)

        page.press("Drain")
        page.says("could not move 40")
        stuck = page.body.locator(".notice", has_text="stuck on it")
        stuck.get_by_role("button", name="Show all 40").click()
        page.link("c39", stuck).click()
        page.press("Release…", "Release for good")
        page.says("Released")
        page.open("link=z--stub&list=events")
        expect(stuck.locator(".name")).to_have_count(39)
        lab.api.call("DELETE", "/connections/c0")
        expect(stuck).to_contain_text("38 connections are stuck")

        lab.cut("z--stub")
        line = page.list.get_by_role("listitem").filter(has_text="38 connections now down")
        line.get_by_role("button", name="38 connections").click()
        line.get_by_role("button", name="Show all 38").click()
        expect(line.locator(".name")).to_have_count(38)


@pytest.mark.parametrize("device", [{}, PHONE], ids=["1280 by 800", "phone"])
def test_names_are_whole_and_answers_and_the_banner_are_in_view(lab, visit, device):
    lab.book(id=LONG, bidirectional=True, description="words " * 150)
    with visit(lab.url, **device) as page:
        name = page.rows.locator("th")
        expect(name.get_by_role("link")).to_have_text(LONG)
        assert not name.evaluate(IS_CUT) and not page.locator("html").evaluate(IS_CUT)
        name.get_by_role("link").click()
        page.press("Change…")
        page.fill({"Rate": "1 Gbit/s", "Priority": "3", "Router": "exact", "Burst": "9 kB"})
        page.press("Preview")
        page.says("Not enough capacity")
        expect(page.button("Preview")).to_be_in_viewport(ratio=1)

        page.open("")
        page.get_by_text("This controller", exact=True).scroll_into_view_if_needed()
        lab.kill_controller()
        expect(page.locator("#lost")).to_be_in_viewport(ratio=1)


def test_no_words_on_a_phones_map_cover_each_other_or_a_switch(lab, visit):
    lab.book(rate="8Mbit/s", bidirectional=True)
    with visit(lab.url, **PHONE) as page:
        expect(page.locator("#map .pill").first).to_be_visible()
        boxes = page.locator("#map :is(.pill rect, .label, .dot)").evaluate_all(
            "all => all.map((each) => each.getBoundingClientRect().toJSON())"
        )
    for n, one in enumerate(boxes):
        for other in boxes[:n]:
            across = min(one["right"], other["right"]) - max(one["left"], other["left"])
            down = min(one["bottom"], other["bottom"]) - max(one["top"], other["top"])
            assert min(across, down) < 3, (one, other)


def test_search_finds_addresses_risks_any_case_and_ends_in_either_order(lab, visit):
    lab.book(id="Voice", protection="none", match={"dst_ip": "192.0.2.0/24"}, **NORTH)
    lab.book(id="other", source="10.0.0.6", target="10.0.0.5", protection="none")
    found = {"STUB": "stub", "Stub--Z": "z--stub", "z b": "b--z", "duct": "Duct"}
    found |= {"voice": "Voice", "192.0.2.7": "Voice", "10.0.0.5": "stub"}
    with visit(lab.url) as page:
        box = page.get_by_role("combobox", name="Find a")
        expect(page.rows).to_have_count(2)
        for text, name in found.items():
            page.open("")
            expect(page.title).to_have_text("Overview")
            box.fill(text)
            box.press("Enter")
            expect(page.title).to_have_text(name)
        box.fill("nowhere")
        expect(page.locator("#found")).to_have_text("Nothing has this name or address.")
        for text, name in {"DUCT": "Voice", "10.0.0.5": "other", "z--b": "Voice"}.items():
            page.get_by_label("Filter the connections").fill(text)
            expect(page.rows.get_by_role("link")).to_have_text([name])


def test_loss_is_shown_on_the_link_and_in_the_diagnosis(lab, visit):
    lab.book(id="x", match=udp(5001), burst="50kB", max_delay="10s", **STUB)
    lab.pin_neighbours()
    flow = Flow(source="z", target="stub", port=5001, interval_s=0.004)
    with visit(lab.url, "link=z--stub") as page, Probe(lab, [flow]):
        expect(page.fact("Measured delay")).to_contain_text("ms")
        page.press("Lose 10%")
        expect(page.locator("#side-head")).to_contain_text(re.compile(r"(Loses|May lose) \d"))
        expect(page.rows).to_contain_text("Losing packets")
        page.link("x", page.list).click()
        page.press("Diagnosis")
        expect(page.body.locator(".notice")).to_contain_text("It loses packets")
        expect(page.link("z--stub", page.body)).to_be_visible()
        expect(page.body.locator("tbody th")).to_have_text(["z", "stub"])
