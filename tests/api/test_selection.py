"""The filters of a listing, and changes that hold only for the version that was read."""

import pytest

from tests.support.served import wait_until

NORTH = {"service_path": ["a--b", "b--z"], "protection": "none"}
SOUTH = {"service_path": ["a--c", "c--z"], "protection": "none"}
STUB = {"source": "z", "target": "stub", "protection": "none"}


def test_a_place_selects_those_that_use_it(api):
    api.book(id="north", **NORTH)
    api.book(id="south", **SOUTH)
    api.book(id="later", **STUB, start="2057-01-01T00:00:00Z")
    assert api.ids("?node=b") == api.ids("?link=z--b") == ["north"]
    assert api.ids("?node=z") == ["north", "south", "later"]
    assert api.ids("?risk=duct") == ["north", "later"]
    assert api.ids("?risk=duct&node=a") == ["north"]
    for query in ("node=nowhere", "risk=none", "harmed=true"):
        assert api("GET", f"connections?{query}").refusal == (422, "invalid")


def test_a_search_finds_addresses_links_and_risks(api):
    api.book(id="north", **NORTH, match={"dst_ip": "192.0.2.0/24"})
    api.book(id="south", **SOUTH, match={"src_ip": "2001:db8::1"})
    api.book(id="hosts", source=api.served.net.address("d"), target="e", protection="none")
    found = {
        "192.0.2.77": ["north"],
        "192.0.": ["north"],
        "192.0.3.1": [],
        "2001:DB8:0::1": ["south"],
        api.served.net.address("d"): ["hosts"],
        "DUCT": ["north"],
        "Z--C": ["south"],
        "b": [],  # it only crosses that switch
    }
    assert {text: api.ids(f"?search={text}") for text in found} == found


def test_the_calendar_has_those_with_a_window_in_order_of_time(api):
    api.book(id="always")
    api.book(id="second", start="2057-01-02T00:00:00Z")
    api.book(id="first", start="2057-01-01T00:00:00Z", end="2057-01-03T00:00:00Z")
    api.book(id="running", end="2058-01-01T00:00:00Z")
    assert api.ids("?timed=true") == ["running", "first", "second"]


def test_who_is_down_because_of_a_failure_is_known_after_it_has_lost_its_paths(api):
    api.book(id="fine")
    api.book(id="cut-off", **STUB)
    api.served.cut("z--stub")
    wait_until(lambda: api.ids("?link=z--stub") == [], "it to lose its path")
    for place in ("link=z--stub", "node=stub", "risk=duct"):
        assert api.ids(f"?{place}&harmed=true&state=down") == ["cut-off"]
    assert api.ids("?link=a--c&harmed=true") == []
    assert (api.ids("?degraded=true"), api.ids("?degraded=false")) == (["cut-off"], ["fine"])
    assert (api.ids("?confirmed=true"), api.ids("?confirmed=false")) == (["fine", "cut-off"], [])


def test_those_that_a_drain_has_not_moved(api):
    api.book(id="running", **STUB)
    api.book(id="during", **STUB, start="2057-01-01T00:00:00Z", end="2057-01-02T00:00:00Z")
    api.book(id="after", **STUB, start="2057-02-01T00:00:00Z")
    assert api.ids("?stuck=true") == []
    api("PUT", "drains/links/z--stub?start=2057-01-01T00:00:00Z&end=2057-01-03T00:00:00Z")
    assert api.ids("?stuck=true") == ["during"]
    api("PUT", "drains/links/z--stub?end=2050-01-01T00:00:00Z")
    assert api.ids("?stuck=true&node=stub") == ["running", "during"]
    assert api.ids("?stuck=true&link=a--b") == []
    api("DELETE", "drains/links/z--stub")
    assert api.ids("?stuck=true") == []


def test_a_link_names_the_drains_that_cover_it(api):
    drains = ("drains/links/a--b", "drains/nodes/b")
    for path in drains:
        api("PUT", path)
    found = {link["id"]: link["drained_by"] for link in api.get("topology")["links"]}
    for path in drains:
        api("DELETE", path)
    own, of_b = {"kind": "link", "name": "a--b"}, {"kind": "node", "name": "b"}
    assert (found["a--b"], found["b--z"], found["a--c"]) == ([own, of_b], [of_b], [])


@pytest.mark.parametrize(("method", "body"), [("PATCH", {"rate": "3Mbit/s"}), ("DELETE", None)])
def test_a_write_is_refused_if_its_version_is_not_the_present_one(api, method, body):
    def path():
        return f"connections/x?if_version={api.get('connections/x')['version']}"

    api.book(id="x")
    first = path()
    api("PATCH", "connections/x", {"rate": "2Mbit/s"})
    assert api(method, first, body).refusal == (409, "changed")
    api("DELETE", "connections/x")
    api.book(id="x")
    assert api(method, first, body).refusal == (409, "replaced")
    assert api.get("connections/x")["request"]["rate_bps"] == 1_000_000
    assert api(method, path(), body).status in (200, 204)


def test_a_change_that_was_made_can_be_sent_again(api):
    api.book(id="x")
    path = f"connections/x?if_version={api.get('connections/x')['version']}"
    assert [api("PATCH", path, {"rate": "2Mbit/s"}).status for _ in range(2)] == [200, 200]
