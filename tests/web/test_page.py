"""The page against a real controller with model switches."""

import signal
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from ryu_qosrestore.client.rest import Client, segment
from ryu_qosrestore.model.network import Link, Network, Node
from tests.support.model_network import sketch
from tests.support.served import Served
from tests.web.driving import book_many

pytestmark = pytest.mark.browser

MARKUP = '<img src=x onerror="fail()">&amp; \'#/%'
RISK = "</a><script>fail()</script>"
TOKEN, READ_TOKEN = "w" * 32, "r" * 32


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """A square, whose north-east corner is named in markup, and a stub."""
    places = {"nw": (0, 10), MARKUP: (20, 10), "se": (20, 0), "sw": (0, 0), "stub": (30, 0)}
    nodes = [Node(name, dpid, *at) for dpid, (name, at) in enumerate(places.items(), 1)]
    ends = ("nw", MARKUP), (MARKUP, "se"), ("se", "sw"), ("sw", "nw"), ("se", "stub")
    links = [
        Link(f"{a}--{b}", a, b, 10_000_000, 0.001, risks=(RISK,) if b == MARKUP else ())
        for a, b in ends
    ]
    network = Network(nodes, links, name=MARKUP)
    with Served(network, tmp_path_factory.mktemp("web"), switch_timeout="30s") as served:
        yield served


@pytest.fixture
def api(served):
    client = Client(served.url)
    yield client
    for connection in client.get("/connections")["connections"]:
        client.call("DELETE", f"/connections/{segment(connection['id'])}")


def book(api, name, **fields):
    request = {"id": name, "source": "nw", "target": "se", "rate": "50kbit/s", "max_delay": "9s"}
    return api.call("POST", "/connections", request | fields)


BIG = {"source": "se", "target": "stub", "rate": "6Mbit/s", "protection": "none"}
BIG_FORM = {"From": "se", "To": "stub", "Rate": "6 Mbit/s", "Protection": "None"}


def test_names_stay_text(api, visit):
    book(api, MARKUP, target=MARKUP, description=MARKUP, end="2057-01-01T00:00:00Z")
    with visit(api.url) as page:
        expect(page.locator(".timeline")).to_contain_text(f"{MARKUP} admitted")
        page.rows.get_by_role("link").click()
        for place in ("#side h2", "#list tbody .name", "#network-name", ".description"):
            expect(page.locator(place)).to_have_text(MARKUP)
        expect(page.locator("#map .label", has_text="<img src=x")).to_have_count(1)
        page.link(f"Link nw--{MARKUP}").click()
        page.link(RISK).click()
        expect(page.title).to_have_text(RISK)
        expect(page.locator(".what-if .names")).to_have_text(MARKUP)
        for view in ("Calendar", "Report"):
            page.link(view).click()
            page.link(MARKUP, page.list).click()
            page.press("History")
            expect(page.body).to_contain_text("Protected")
        expect(page.locator("main img, main script")).to_have_count(0)


def test_one_that_would_stay_unprotected_is_not_ticked(api, visit):
    link = book(api, "voice")["service"]["links"][0]
    with visit(api.url, urlencode({"link": link})) as page:
        expect(page.locator(".what-if")).to_contain_text("switch to backup, and stay unprotected")
        expect(page.locator(".what-if b")).to_have_class("mark warn")


def test_a_rejection_is_explained_and_partial_protection_is_no_alarm(api, visit):
    with visit(api.url, "form=new") as page:
        page.fill({"From": "nw", "To": "stub"})
        page.press("Preview")
        page.says("No two disjoint paths")
        expect(page.locator("#map .link.marked")).to_have_attribute("data-name", "se--stub")
        page.press("Try partial protection")
        expect(page.fact("Exposed to")).to_have_text("se--stub")
        page.press("Book")
        expect(page.rows.locator(".badge.plain")).to_contain_text("Unprotected")
        expect(page.body).to_contain_text("warning")
        expect(page.summary.locator(".warn")).to_have_count(0)


def test_the_table_is_paged_and_filtered(api, visit):
    book_many(api, 60, source="nw", target="se")
    with visit(api.url) as page:
        expect(page.rows).to_have_count(50)
        page.press("Last page")
        expect(page.locator(".range")).to_have_text("51–60 of 60")
        page.get_by_label("Filter the connections").fill("C59")
        expect(page.rows.locator("th")).to_have_text(["c59"])
        page.press("0 down")
        expect(page.list).to_contain_text("No connection matches.")
        page.press("Show all")
        expect(page.locator(".range")).to_have_text("1–50 of 60")


def test_a_circuit_is_booked_and_its_way_back_is_shown(api, visit):
    with visit(api.url, "form=new") as page:
        page.fill({"From": "nw", "To": "se", "Name": "x", "DSCP": "46"})
        page.fill({"Type": "Ethernet circuit"})
        page.press("Preview")
        page.says("needs both “Entry port” and “Exit port”")
        page.fill({"Entry port": "1", "Exit port": "1", "Exit VLAN": "7"})
        page.press("Preview", "Book")
        page.says("Booked")
        expect(page.fact("Carries")).to_contain_text("the whole of port 1 to VLAN 7 on port 1")
        expect(page.fact("And back")).to_contain_text("VLAN 7 on port 1 to the whole of port 1")
        assert api.get("/connections/x")["match"] == {"in_port": 1, "out_port": 1, "out_vlan": 7}

        page.press("Change…")
        page.fill({"Type": "IP", "Both directions": False})
        page.press("Preview", "Change")
        page.says("Changed")
        changed = api.get("/connections/x")
        assert (changed["match"], "reverse" in changed) == ({"in_port": 1, "out_port": 1}, False)


def test_nobody_is_displaced_who_was_not_named_in_the_preview(api, visit):
    book(api, "bronze", **BIG, priority=7)
    with visit(api.url, "form=new") as page:
        page.fill(BIG_FORM | {"Name": "gold", "Priority": "0, the highest"})
        page.press("Preview")
        page.says("It would pre-empt 1 connection", "bronze")
        api.call("DELETE", "/connections/bronze")
        book(api, "silver", **BIG, priority=5)
        page.press("Book")
        page.says("Not sent", "silver")
        assert api.get("/connections/silver")["preempted_by"] is None
        page.press("Book")
        page.says("Booked", "It pre-empted 1 connection")
        page.link("silver", page.answer).click()
        expect(page.body).to_contain_text("Pre-empted by gold")


def test_the_calendar_has_bookings_and_plans_a_drain(api, visit):
    book(api, "always")
    book(api, "night", **BIG, start="2057-03-06T01:00:00Z", end="2057-03-06T03:00:00Z")
    with visit(api.url, "view=calendar&form=new", timezone_id="Europe/Berlin") as page:
        bookings = page.get_by_role("region", name="Bookings").locator("tbody tr")
        expect(bookings).to_contain_text(["6 Mar 2057, 02:00 CETuntil 6 Mar 2057, 04:00 CET"])
        page.fill(BIG_FORM | {"Start": "2057-03-06T03:00", "End": "2057-03-06T04:00"})
        page.press("Preview", "Try from 6 Mar 2057, 04:00 CET", "Book")
        expect(bookings).to_have_count(2)

        page.get_by_label("The link or switch to drain").select_option(label="Link se--stub")
        page.press("Plan a drain…", "Plan the drain")
        page.says("Start: give a start, an end or both")
        page.fill({"Start": "2057-03-06T02:30", "End": "2057-03-06T03:30"})
        page.press("Plan the drain")
        page.says("The drain is planned")
        drains = page.list.get_by_role("region", name="Planned drains")
        expect(drains).to_contain_text("6 Mar 2057, 02:30 CET")
        expect(page.body).to_contain_text("1 connection is stuck on it")
        expect(bookings.first).to_contain_text("At risk")
        page.press("End the drain", "Cancel all its drains")
        expect(drains).to_contain_text("No drain is planned.")


def test_a_link_is_changed_after_a_dry_run_and_the_file_is_reloaded(api, visit):
    def stub():
        return next(link for link in api.get("/topology")["links"] if link["id"] == "se--stub")

    book(api, "x", **BIG)
    with visit(api.url, "link=se--stub&form=link") as page:
        page.fill({"Capacity": "1544 kbit/s"})
        page.press("Preview")
        page.says("It would harm 1 connection")
        assert stub()["changed"] == []
        page.press("Change")
        page.says("It harmed 1 connection")
        expect(page.fact("Capacity")).to_have_text("1.544 Mbit/s each way (changed here)")
        assert stub()["changed"] == ["capacity"]
        page.press("Change…")
        page.fill({"Capacity": ""})
        page.press("Preview", "Change")
        expect(page.fact("Capacity")).to_have_text("10 Mbit/s each way")
        expect(page.button("Cut")).to_have_count(0)

        page.open("")
        page.press("Audit")
        page.says("Audited 5 switches")
        page.press("Optimise")
        page.says("No backup has a cheaper path")
        page.press("Reload topology…", "Preview", "Reload")
        page.says("The file was read again")


def test_a_link_that_is_gone_is_forgotten(tmp_path, visit):
    served = Served(sketch("a-z a-z"), tmp_path, switch_timeout="30s")
    with served, visit(served.url, "link=a--z.2") as page:
        served.cut("a--z.2")
        page.press("Forget…", "Forget for good")
        page.says("Forgotten")
        expect(page.summary).to_contain_text("1/1 links up")


def test_an_answer_that_is_slow_is_not_known_until_it_comes(api, visit):
    with visit(api.url) as page:
        with page.holding("**/audit"):
            page.press("Audit")
            page.says("Not known yet", "has not answered yet")
        page.says("Audited 5 switches")


def test_light_and_dark(api, visit):
    with visit(api.url, color_scheme="dark") as page:
        expect(page.locator("body")).to_have_css("background-color", "rgb(11, 16, 25)")
        page.press("Switch between light and dark")
        page.reload()
        expect(page.locator("body")).to_have_css("background-color", "rgb(238, 241, 246)")


def test_tokens_and_a_lost_controller(tmp_path, visit):
    def sign_in(token):
        page.get_by_label("Token", exact=True).fill(token)
        page.press("Continue")

    tokens = {"token": TOKEN, "read_token": READ_TOKEN}
    served = Served(sketch("nw-se nw-se"), tmp_path, switch_timeout="30s", **tokens)
    with served, visit(served.url, "connection=kept") as page:
        book(Client(served.url, TOKEN), "kept")
        sign_in("wrong")
        expect(page.locator("#sign-in-error")).to_have_text("That token is not right.")
        sign_in(READ_TOKEN)
        page.button("Release…").click(force=True)
        page.says("This token may only read.")

        served.process.send_signal(signal.SIGSTOP)  # silence is harder to notice than a hang-up
        expect(page.locator("#lost")).to_contain_text("Lost the controller")
        expect(page.locator("#liveness")).to_contain_text("Offline")
        served.kill()
        served.start()
        expect(page.locator("#lost")).to_be_hidden()
        served.wait_until_settled()
        book(Client(served.url, TOKEN), "new")
        expect(page.rows.locator("th")).to_have_text(["kept", "new"])
