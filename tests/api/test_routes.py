from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest

from tests.support.served import wait_until

UDP = {"protocol": "udp", "dst_port": 5001}


def reserved(api):
    return {link["id"]: link["reserved_bps"] for link in api.get("topology")["links"]}


def test_the_life_of_a_connection(api):
    idle = reserved(api)
    created = api.post(id="voice", match=UDP)
    connection = created.json
    assert (created.status, connection["state"]) == (201, "protected")
    assert {*connection["service"]["links"], *connection["backup"]["links"]} == {
        *("a--b", "b--z", "a--c", "c--z")
    }
    assert (
        api.get(created.headers["Location"])["service"]["links"] == connection["service"]["links"]
    )
    booked = connection["service"]["rate_bps"]
    assert reserved(api)["a--b"] == [idle["a--b"][0] + booked, idle["a--b"][1]]

    again = api.post(id="voice", match=UDP, rate="1000 kbps")
    assert (again.status, again.json["service"]) == (200, connection["service"])
    assert api.post(id="voice", rate="2Mbit/s").refusal == (409, "id-in-use")

    changed = api("PATCH", "connections/voice", {"rate": "2Mbit/s", "match": {"dscp": 46}}).json
    assert changed["request"]["rate_bps"] == 2_000_000
    assert changed["request"]["match"] == UDP | {"dscp": 46}

    deleted = api("DELETE", "connections/voice")
    assert (deleted.status, deleted.body, api.ids(), reserved(api)) == (204, b"", [], idle)
    for method, body in (("GET", None), ("PATCH", {}), ("DELETE", None)):
        assert api(method, "connections/voice", body).refusal == (404, "not-known")


def test_the_terms_of_a_bound_add_up(api):
    api.book(id="x", bidirectional=True, peak="5Mbit/s", burst="9000B")
    shown = api.get("connections/x")
    assert shown["reverse"]["service"]["nodes"][0] == "z"
    for path in (shown["service"], shown["backup"], shown["reverse"]["backup"]):
        assert sum(path["breakdown"].values()) == pytest.approx(path["delay_ms"])
        assert path["delay_ms"] <= 200


@pytest.mark.parametrize("name", ["a/b", "/", "x/", "a//b", "50% é?#", "<b>", "a/../b", "+ &="])
def test_any_id_can_be_reached_at_its_location(api, name):
    location = api.post(id=name).headers["Location"]
    assert api.get(location)["id"] == name
    assert api.ids(f"?search={quote(name, safe='')}") == [name]
    assert api("DELETE", location).status == 204


def test_ids_are_made_up_if_need_be(api):
    assert len({api.book()["id"], api.book()["id"]}) == 2


def test_the_same_request_at_once_books_once(api):
    with ThreadPoolExecutor(8) as pool:
        statuses = sorted(pool.map(lambda _: api.post(id="once").status, range(8)))
    assert (statuses, api.ids()) == ([*[200] * 7, 201], ["once"])


def test_hosts_stand_for_their_switches(api):
    connection = api.book(source="10.0.0.1", target="10.0.0.7")
    assert (connection["source"], connection["target"]) == ("a", "z")
    assert connection["request"]["source"] == "10.0.0.1"


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"target": "stub"}, "no-disjoint-paths"),
        ({"max_delay": "1ms"}, "delay-unreachable"),
        ({"rate": "6Mbit/s", "protection": "1+1"}, "no-capacity"),
        ({"match": {"dscp": 46}}, "match-overlap"),
    ],
)
def test_a_rejection_gives_its_reason_and_leaves_nothing(api, fields, reason):
    api.book(id="first", rate="6Mbit/s", protection="1+1", match=UDP)
    before = reserved(api)
    assert api.post(id="second", **fields).refusal == (409, reason)
    assert (api.ids(), reserved(api)) == (["first"], before)


def test_a_hint_is_admitted(api):
    hints = api.post(max_delay="1ms").json["hints"]
    assert api.post(max_delay=f"{hints['max_delay_ms']}ms").status == 201


def test_dry_runs_and_refused_changes_change_nothing(api):
    api.book(id="x")
    before = api.get("connections/x"), reserved(api)
    preview = api.post("?dry_run=true", id="y")
    assert (preview.status, preview.json["admitted"], "state" in preview.json) == (200, True, False)
    tried = api("PATCH", "connections/x?dry_run=true", {"rate": "3Mbit/s"})
    assert tried.json["service"]["rate_bps"] >= 3_000_000
    assert api("PATCH", "connections/x", {"rate": "1Gbit/s"}).status == 409
    for changes in ({"id": "y"}, {"rate": None}, {"rate": 5}, {"target": "a"}, {"rat": "1kbps"}):
        assert api("PATCH", "connections/x", changes).refusal == (422, "invalid")
    assert (api.get("connections/x"), reserved(api), api.ids()) == (*before, ["x"])


def test_a_long_listing_is_filtered_and_paged(api):
    names = [f"c{number}" for number in range(45)]
    for name in names[:-1]:
        api.book(id=name, source="a", target="b", rate="10kbit/s", max_delay="9s")
    api.book(id=names[-1], source="d", target="e")
    assert api.ids() == api.ids("?state=protected") == names
    assert [request["id"] for request in api.get("export")["connections"]] == names
    assert api.ids("?offset=20&limit=3") == names[20:23]
    assert api.get("connections?search=C4&limit=0") == {"total": 6, "connections": []}
    assert (api.ids("?link=d--e"), api.ids("?state=down")) == (names[-1:], [])
    assert "did you mean 'd--e'" in api("GET", "connections?link=d-e").json["detail"]


def test_a_cut_is_foretold_and_then_reported(api):
    connection = api.book(id="x", match=UDP)
    link = connection["service"]["links"][0]
    (row,) = api.get(f"what-if?link={link}")["connections"]
    assert (row["id"], row["role"], row["outcome"]) == ("x", "service", "switches-to-backup")
    both = api.get(f"what-if?link={link}&link={connection['backup']['links'][0]}&repair=false")
    assert (both["name"], len(both["failures"]), both["after_repair"]) == (link, 2, None)
    assert both["first_instant"] == {"down": 1, "switches_to_backup": 0, "loses_backup": 0}
    assert sorted(api.get("what-if?risk=duct")["links"]) == ["b--z", "z--stub"]
    assert api.get("what-if?node=a")["connections"][0]["outcome"] == "down"
    assert api("GET", "what-if?node=nowhere").refusal == (404, "not-known")
    assert api("GET", "what-if").status == api("GET", "what-if?" + "node=a&" * 65).status == 422

    api.served.cut(link)
    status = api.served.wait_until_settled()
    assert api.get("connections/x")["state"] == row["after_repair"]["state"]
    assert status["links"] == {"known": 8, "up": 7}
    assert api.get("connections/x")["service"]["links"] == connection["backup"]["links"]
    assert [each["id"] for each in api.get("topology")["links"] if not each["up"]] == [link]


@pytest.mark.parametrize("drained", ["links/a--b", "nodes/b"])
def test_a_drain_moves_paths_and_ends(api, drained):
    api.book(id="x")
    assert api("PUT", f"drains/{drained}").json["moved"] == ["x"]
    wait_until(lambda: api.ids("?link=a--b") == [], "the old paths to go")
    assert api("DELETE", f"drains/{drained}").status == 204
    assert not any(link["drained"] for link in api.get("topology")["links"])
    assert api("PUT", f"drains/{drained}x").refusal == (404, "not-known")


def test_upkeep(api):
    api.book(id="x", match=UDP)
    assert api("POST", "audit").json == {"switches": 7, "repaired": [], "unreachable": []}
    assert api("POST", "optimise").json == {"moved": [], "freed_bps": 0}
    assert api.get("/healthz") == {"status": "ok", "ready": True}
    assert api.get("status")["connections"]["protected"] == 1


def test_only_a_lab_can_be_cut(api):
    assert api("POST", "lab/cut", {"link": "a--b"}).refusal == (404, "no-lab")


def test_wrong_routes_and_methods(api):
    assert (
        api("GET", "nothing").refusal == api("GET", "/web/../app.py").refusal == (404, "no-route")
    )
    wrong = api("PUT", "connections")
    assert wrong.refusal == (405, "wrong-method")
    assert wrong.headers["Allow"] == "GET, HEAD, OPTIONS, POST"
