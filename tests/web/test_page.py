"""The page against a real controller with model switches."""

import signal
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from ryu_qosrestore.client.rest import Client, segment
from ryu_qosrestore.model.network import Link, Network, Node
from tests.support.model_network import sketch
from tests.support.served import Served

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


def test_names_stay_text(api, visit):
    book(api, MARKUP, target=MARKUP)
    with visit(api.url) as page:
        page.locator("#rows a").click()
        for place in ("#details h2", "#rows th", "#network-name", "#following .name"):
            expect(page.locator(place)).to_have_text(MARKUP)
        expect(page.locator("#timeline")).to_contain_text(f"{MARKUP} admitted")
        expect(page.locator("#map .label", has_text="<img src=x")).to_have_count(1)
        page.get_by_role("link", name=f"Link nw--{MARKUP}").click()
        page.get_by_role("link", name=RISK).click()
        expect(page.locator("#details h2")).to_have_text(RISK)
        expect(page.locator(".what-if .names")).to_have_text(MARKUP)
        expect(page.locator("main img, main script")).to_have_count(0)


def test_one_that_would_stay_unprotected_is_not_ticked(api, visit):
    link = book(api, "voice")["service"]["links"][0]
    with visit(api.url, urlencode({"link": link})) as page:
        expect(page.locator(".what-if")).to_contain_text("switch to backup, and stay unprotected")
        expect(page.locator(".what-if b")).to_have_class("warn")


def test_a_rejection_is_explained_and_offers_what_would_fit(api, visit):
    with visit(api.url) as page:
        page.get_by_label("From", exact=True).fill("nw")
        page.get_by_label("To", exact=True).fill("stub")
        page.get_by_role("button", name="Preview").click()
        expect(page.locator("#preview")).to_contain_text("No two disjoint paths")
        expect(page.locator("#map .link.marked")).to_have_attribute("data-name", "se--stub")
        page.get_by_label("To", exact=True).fill("se")
        page.get_by_label("Delay bound").fill("1 ms")
        page.get_by_role("button", name="Preview").click()
        page.get_by_role("button", name="Try").click()
        expect(page.locator("#preview")).to_contain_text("This would be admitted")
    assert api.get("/connections")["total"] == 0


def test_everything_works_by_keyboard(api, visit):
    def tab_to(target):
        expect(target).to_be_enabled()
        for _ in range(80):
            if target.evaluate("element => element === document.activeElement"):
                return
            page.keyboard.press("Tab")
        raise AssertionError(f"Tab does not reach {target}")

    with visit(api.url) as page:
        keys, title = page.keyboard, page.locator("#details h2")
        tab_to(page.locator("#map [data-name=nw]"))
        for name in ("sw--nw", "sw"):
            keys.press("ArrowDown")
            keys.press("Enter")
            expect(title).to_have_text(name)
        tab_to(page.get_by_role("button", name="Book from here"))
        keys.press("Enter")
        expect(page.get_by_label("From", exact=True)).to_be_focused()
        keys.press("Tab")
        keys.type("se\n")
        tab_to(page.get_by_role("button", name="Book", exact=True))
        keys.press("Enter")
        expect(title).to_be_focused()
        (connection,) = api.get("/connections")["connections"]
        assert (connection["source"], connection["target"]) == ("sw", "se")

        tab_to(page.get_by_text("Change rate or bound"))
        keys.press("Enter")
        keys.press("Tab")
        keys.type("1 Mbit/s\n")
        expect(page.locator("#rows")).to_contain_text("1 Mbit/s")
        for name in ("Release…", "Release for good"):
            tab_to(page.get_by_role("button", name=name))
            keys.press("Enter")
        expect(page.locator("#table-empty")).to_have_text("No connections yet.")
        keys.press("Escape")
        expect(page.locator("#booking")).to_be_visible()


def test_the_table_is_paged_and_searched(api, visit):
    for number in range(60):
        book(api, f"c{number}")
    with visit(api.url) as page:
        expect(page.locator("#rows tr")).to_have_count(50)
        page.get_by_label("Next page").click()
        expect(page.locator("#range")).to_have_text("51–60 of 60")
        page.get_by_label("Search connections").fill("C59")
        expect(page.locator("#rows th")).to_have_text(["c59"])
        page.get_by_label("Show connections in this state").select_option("down")
        expect(page.locator("#table-empty")).to_have_text("No connection matches.")


def test_a_drain_names_what_must_stay(api, visit):
    book(api, "x")
    with visit(api.url, urlencode({"link": "se--sw"})) as page:
        page.get_by_role("button", name="Drain", exact=True).click()
        expect(page.locator("#details")).to_contain_text("1 connection could not move")
        page.get_by_role("button", name="End the drain").click()
        expect(page.get_by_role("button", name="Drain", exact=True)).to_be_visible()
        expect(page.get_by_role("button", name="Cut")).to_have_count(0)


def test_light_and_dark(api, visit):
    with visit(api.url, color_scheme="dark") as page:
        expect(page.locator("body")).to_have_css("background-color", "rgb(11, 16, 25)")
        page.get_by_label("Switch between light and dark").click()
        page.reload()
        expect(page.locator("body")).to_have_css("background-color", "rgb(238, 241, 246)")


def test_tokens_and_a_lost_controller(tmp_path, visit):
    def sign_in(token):
        page.get_by_label("Token", exact=True).fill(token)
        page.get_by_role("button", name="Continue").click()

    tokens = {"token": TOKEN, "read_token": READ_TOKEN}
    served = Served(sketch("nw-se nw-se"), tmp_path, switch_timeout="30s", **tokens)
    with served, visit(served.url) as page:
        book(Client(served.url, TOKEN), "kept")
        sign_in("wrong")
        expect(page.locator("#sign-in-error")).to_have_text("That token is not right.")
        sign_in(READ_TOKEN)
        expect(page.locator("#rows")).to_contain_text("Protected")
        expect(page.get_by_role("button", name="Preview")).to_be_disabled()

        served.process.send_signal(signal.SIGSTOP)  # silence is harder to notice than a hang-up
        expect(page.locator("#lost")).to_contain_text("Lost the controller")
        expect(page.locator("#liveness")).to_contain_text("Offline")
        served.kill()
        served.start()
        expect(page.locator("#lost")).to_be_hidden()
        served.wait_until_settled()
        book(Client(served.url, TOKEN), "new")
        expect(page.locator("#rows th")).to_have_text(["kept", "new"])


def test_a_connections_warnings_are_shown(api, visit):
    book(api, "idle")
    with visit(api.url) as page:
        page.locator("#rows a").click()
        expect(page.locator("#details .notice.warn")).to_contain_text("It carries no packets")


def test_partial_protection_is_offered_and_is_no_alarm(api, visit):
    with visit(api.url) as page:
        page.get_by_label("From", exact=True).fill("nw")
        page.get_by_label("To", exact=True).fill("stub")
        page.get_by_label("Description").fill(MARKUP)
        page.get_by_role("button", name="Preview").click()
        page.get_by_role("button", name="Try partial").click()
        expect(page.locator("#preview")).to_contain_text("It would be exposed to se--stub")
        page.get_by_role("button", name="Book", exact=True).click()
        expect(page.locator("#details .description")).to_have_text(MARKUP)
        expect(page.locator("#rows .badge.plain")).to_contain_text("Unprotected")
        expect(page.locator("#summary .warn, main img")).to_have_count(0)
        book(api, "other")
        expect(page.locator("#rows tr")).to_have_count(2)
        page.get_by_label("Search connections").fill("onerror")
        expect(page.locator("#rows .line")).to_have_text([MARKUP])


def test_a_circuit_without_a_backup_is_shown_until_a_change_breaks_it(api, visit):
    circuit = {"type": "ethernet", "match": {"in_port": 1, "out_port": 1, "out_vlan": 7}}
    book(api, "x", protection="none", avoid={"risks": [RISK]}, **circuit)
    with visit(api.url, "connection=x") as page:
        details = page.locator("#details")
        for fact in ("Ethernet circuit", "No protection", f"Avoids{RISK}", "out_vlan none"):
            expect(details).to_contain_text(fact)
        expect(details).not_to_contain_text("Backup path")
        api.call("PATCH", "/links/se--sw", {"mtu": 100})
        expect(page.locator("#summary")).to_contain_text("1degraded")
        api.call("PATCH", "/links/se--sw", {"mtu": None})
        api.call("POST", "/reload")
        for line in ("se--sw changed", "x left down", "read again"):
            expect(page.locator("#timeline")).to_contain_text(line)


def test_a_window_a_priority_and_who_displaced_it(api, visit):
    big = {"source": "se", "target": "stub", "rate": "6Mbit/s", "protection": "none"}
    book(api, "bronze", **big, priority=7)
    book(api, "gold", **big, priority=0)
    book(api, "night", start="2057-03-06T01:00:00Z")
    with visit(api.url, "connection=bronze", timezone_id="Europe/Berlin") as page:
        expect(page.locator("#details")).to_contain_text("Pre-empted bygoldPriority7")
        expect(page.locator("#timeline")).to_contain_text("bronze pre-empted by gold")
        expect(page.locator("#summary")).to_contain_text("1scheduled")
        page.locator("#state-filter").select_option("scheduled")
        expect(page.locator("#rows tr")).to_have_count(1)
        page.locator("#rows a").click()
        expect(page.locator("#details .badges")).to_contain_text("Scheduled")
        expect(page.locator("#details")).to_contain_text("From 6 Mar 2057, 02:00:00 CET")
