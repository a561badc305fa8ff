"""The client commands, against a real controller with model switches."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from ryu_qosrestore.model.network import Link, Network, Node
from tests.support.served import Served, free_ports

TOKEN, READ_TOKEN = "w" * 32, "r" * 32
SMALL = "--rate 400kbit/s --max-delay 200ms"
HEADER = "id,source,target,rate,max_delay,peak,protocol,dst_port,dst_ip\n"


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """A triangle, so that every connection has one short path and one long."""
    nodes = [Node(name, dpid) for dpid, name in enumerate("abc", 1)]
    links = [Link(f"{a}--{b}", a, b, 4_000_000, 0.001) for a, b in ("ab", "bc", "ca")]
    folder = tmp_path_factory.mktemp("served")
    settings = {"token": TOKEN, "read_token": READ_TOKEN, "switch_timeout": "30s"}
    with Served(Network(nodes, links), folder, **settings) as served:
        served.switches.call(served.net.announce_hosts)
        yield served


@pytest.fixture
def client(run, served, monkeypatch):
    monkeypatch.setenv("QOSRESTORE_URL", served.url)
    monkeypatch.setenv("QOSRESTORE_TOKEN", TOKEN)
    # A proxy is for the world outside. This one does not exist, so using it would fail.
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{free_ports(1)[0]}")
    monkeypatch.setenv("no_proxy", "")
    yield run
    Path("none.json").write_text("[]")
    assert run("apply none.json --prune").status == 0


def ids(client):
    return [c["id"] for c in client("connection list --json").json["connections"]]


def words(text):
    return " ".join(text.split())


def outcomes(done):
    return [(c["action"], c["id"], c["outcome"]) for c in done.json["changes"]]


def test_the_life_of_a_connection(client):
    name = "[b]é/x y?#%41"
    match = "--match protocol=udp,dst_port=5001 --match dst_ip=10.0.0.2"
    added = client(f"connection add a b {SMALL} --peak 1Mbit/s {match} --id", name)
    assert added.status == 0 and "State protected" in words(added.out)
    shown = words(client("connection show", name).out)
    assert f"Connection {name}" in shown and "Service a > b" in shown and "a > c > b" in shown
    assert f"{name} protected a b 1:1 400 kbit/s" in words(client("connection list").out)
    assert client("connection list --state down --json").json["connections"] == []
    assert "Connections 1: 1 protected" in words(client("status").out)

    changes = "--rate 1.5Mbit/s --unset peak --unset match.dst_port --json"
    request = client(f"connection modify {changes}", name).json["request"]
    assert (request["rate_bps"], "peak_bps" in request) == (1_500_000, False)
    assert request["match"] == {"dst_ip": "10.0.0.2", "protocol": "udp"}

    deleted = client("connection delete --json absent", name)
    assert (deleted.status, deleted.json, ids(client)) == (1, {"deleted": [name]}, [])
    assert "absent" in deleted.err


def test_previews_and_rejections_book_nothing(client):
    preview = client(f"connection add a b {SMALL} --dry-run").out
    assert "would be admitted" in preview and "carries no packets" in preview
    by_hosts = client(f"connection add 10.0.0.1 10.0.0.2 {SMALL} --match dscp=46 --dry-run").out
    assert "Match src_ip=10.0.0.1,dst_ip=10.0.0.2,dscp=46" in words(by_hosts)
    rejected = client("connection add a b --rate 1Mbit/s --max-delay 1ms --json")
    assert (rejected.status, rejected.json["reason"]) == (1, "delay-unreachable")
    assert rejected.err.startswith("error: delay-unreachable: ")
    malformed = client("connection add a b --rate 400 --max-delay 1s")
    assert malformed.status == 2 and "rate: '400' is ambiguous" in malformed.err
    assert client("connection modify x").status == 2
    assert client("connection modify x --peak 1Mbit/s --unset peak").status == 2
    assert ids(client) == []


def test_apply_changes_only_what_differs_and_deletes_only_when_told(client):
    Path("old.csv").write_text(
        HEADER
        + "same,a,b,100kbit/s,1s\ngone,b,c,100kbit/s,1s\n"
        + "other,10.0.0.1,10.0.0.3,100kbit/s,1s,1Mbit/s,udp,9\n"
    )
    Path("new.csv").write_text(
        HEADER
        + "same,A,B,0.1Mbit/s,1000ms\nnew,c,a,100kbit/s,1s\n"
        + "other,10.0.0.1,10.0.0.3,200kbit/s,1s,,tcp\n"
    )
    assert "3 added, 0 unchanged" in client("apply old.csv").out
    before = client("export").out
    assert outcomes(client("apply new.csv --prune --dry-run --json")) == [
        ("delete", "gone", "possible"),
        ("modify", "other", "possible"),
        ("add", "new", "possible"),
    ]
    assert client("export").out == before

    done = client("apply new.csv")
    assert "1 modified, 1 added, 1 unchanged" in done.out and "gone" in done.err
    assert outcomes(client("apply new.csv --prune --json")) == [("delete", "gone", "done")]
    assert client("apply new.csv --prune") == (0, "3 unchanged\n", "")


def test_a_faulty_file_changes_nothing(client):
    client(f"connection add a b {SMALL} --id kept")
    Path("r.csv").write_text(HEADER + "x,a,b,1kbit/s,1s\ny,a,bb,1kbit/s,1s\n")
    done = client("apply r.csv --prune")
    assert (done.status, ids(client)) == (2, ["kept"])
    assert "r.csv: line 3: target: unknown node 'bb'" in done.err


def test_apply_goes_on_after_a_refusal_and_uses_the_room_that_it_makes(client):
    Path("r.csv").write_text(HEADER + "x,a,b,500kbit/s,1s\ny,a,b,2.5Mbit/s,1s\n")
    client("apply r.csv")
    Path("r.csv").write_text(HEADER + "z,a,b,9Mbit/s,1s\nx,a,b,2.5Mbit/s,1s\ny,a,b,500kbit/s,1s\n")
    done = client("apply r.csv --json")
    assert (done.status, outcomes(done)) == (
        1,
        [("modify", "x", "done"), ("modify", "y", "done"), ("add", "z", "refused")],
    )


def test_rows_compete_in_a_dry_run_and_an_atomic_file_goes_in_whole_or_not_at_all(client):
    Path("r.csv").write_text(HEADER + "x,a,b,2.5Mbit/s,1s\ny,a,b,2.5Mbit/s,1s\n")
    for flag, first in (("--dry-run", "possible"), ("--atomic", "not-applied")):
        done = client(f"apply r.csv {flag} --json")
        assert (done.status, outcomes(done)) == (1, [("add", "x", first), ("add", "y", "refused")])
        assert ids(client) == []
    Path("r.csv").write_text(HEADER + "x,a,b,2.5Mbit/s,1s\ny,a,b,500kbit/s,1s\n")
    assert client("apply r.csv --atomic").status == 0 and ids(client) == ["x", "y"]


def test_a_row_that_only_the_controller_finds_wrong_costs_only_itself(client):
    rows = "id,source,target,rate,max_delay,in_port\nx,a,b,9kbps,9s,99\ny,a,b,9kbps,9s,\n"
    Path("r.csv").write_text(rows)
    assert client("apply r.csv --atomic").status == 1 and ids(client) == []
    done = client("apply r.csv --json")
    assert (done.status, outcomes(done)) == (1, [("add", "x", "refused"), ("add", "y", "done")])
    assert done.json["changes"][0]["detail"].startswith("match: in_port: ")


@pytest.mark.parametrize("name", ["saved.json", "saved.yaml"])
def test_an_export_restores(client, name):
    client(f"connection add a b {SMALL} --id 007 --protection 1+1 --bidirectional")
    client(f"connection add b c {SMALL} --id NO --match dst_ip=10.0.0.3")
    odd = ["a\uffff\u0307", "no\xa0break\ufeff", "...", "a/b?c#d %2F"]
    for port, connection_id in enumerate(odd, 1):
        added = client(
            f"connection add c a {SMALL} --match protocol=udp,dst_port={port} --id", connection_id
        )
        assert added.status == 0, added.err
    before = client(f"export --json -o {name}").json
    assert client("connection delete 007 NO", *odd).status == 0
    assert client(f"apply {name}").status == 0
    assert client("export").json == before and len(before["connections"]) == 6
    assert client(f"apply {name} --json").json["changes"] == []


def test_an_export_as_a_table_restores(client):
    client(f"connection add a b {SMALL} --id =x --protection none --avoid c --description @A1")
    client(f"connection add b c {SMALL} --match protocol=tcp,dst_port=22,443 --burst 3036")
    before = client("export --json -o saved.csv").json
    client("connection delete", *ids(client))
    assert client("apply saved.csv").status == 0 and client("export").json == before


def test_apply_leaves_a_default_to_follow_and_keeps_what_the_file_names(client):
    def bursts():
        return [request["burst_bytes"] for request in client("export").json["connections"]]

    table = "id,source,target,rate,max_delay,max_packet,burst\n"
    table += "x,a,b,9kbps,9s,{0}\ny,b,c,9kbps,9s,{0},2000"
    for max_packet, expected in ((700, [1400, 2000]), (1000, [2000, 2000])):
        Path("r.csv").write_text(table.format(max_packet))
        assert client("apply r.csv").status == 0 and bursts() == expected
    client("export -o saved.yaml")
    client("connection delete x y")
    client("apply saved.yaml")
    for name in "xy":
        assert client(f"connection modify {name} --max-packet 200B").status == 0
    assert bursts() == [400, 2000]


def test_a_circuit_with_constraints(client):
    ports = "--match in_port=1,vlan=100,out_port=1,out_vlan=200"
    asked = f"a b {SMALL} --id x --type ethernet {ports} --protection none --avoid link:a--b"
    added = client(f"connection add {asked} --description", "To the\nlab \u202e")
    assert added.status == 0, added.err
    for fact in (
        "Description To the lab \\u202e State unprotected, as asked",
        "Type ethernet Between a > b, both ways Protection none Exposed to",
        "Avoids link:a--b Co-routed yes",
        "Reverse match in_port=1,vlan=200,out_port=1,out_vlan=100 Service a > c > b",
    ):
        assert fact in words(added.out)
    listed = words(client("connection list --search lab").out)
    assert "Type Exposed Constraints Description" in listed and "avoid,co_routed To the" in listed
    assert "1 unprotected, 0 down; 0 degraded" in client("status").out

    changes = "--unset avoid --unset description --no-co-routed --protection 1:1"
    paths = "--service-path c--a,b--c --backup-path a--b"
    request = client(f"connection modify x {changes} {paths} --json").json["request"]
    assert (request["service_path"], request["co_routed"]) == (["c--a", "b--c"], False)
    assert not {"avoid", "description"} & request.keys()
    cleared = client("connection modify x --unset service-path --json --backup-path", "")
    assert not {"service_path", "backup_path"} & cleared.json["request"].keys()


def test_ports_and_the_names_in_constraints(client):
    add = f"connection add a b {SMALL} --dry-run"
    ports = client(f"{add} --match protocol=udp,dst_port=22,443,16384-32767,dscp=46").out
    assert "Match protocol=udp,dst_port=22,443,16384-32767,dscp=46" in words(ports)
    unknown = client(f"{add} --avoid node:c --avoid link:a--d")
    assert unknown.status == 2 and "--avoid: unknown link 'a--d'" in unknown.err
    assert client(f"{add} --service-path b--c").status == 2
    rejected = client(f"{add} --avoid node:c")
    assert rejected.status == 1 and "avoid" in rejected.err


def test_a_row_with_a_faulty_constraint_is_neither_booked_nor_pruned(client):
    table = "id,source,target,rate,max_delay,protection,Avoid,Type\n"
    table += "x,a,b,9kbps,9s,none,{0},voice\n{1},a,b,9kbps,9s,none,{0},video\n"
    Path("r.csv").write_text(table.format("link:a--b", "y"))
    assert "ignored the column 'Type'" in client("apply r.csv").err
    before = client("export").json
    assert [request["avoid"] for request in before["connections"]] == [{"links": ["a--b"]}] * 2
    Path("r.csv").write_text(table.format("link:a--bb", "z"))
    done = client("apply r.csv --prune --json")
    assert (done.status, outcomes(done)) == (
        1,
        [("delete", "y", "done"), ("modify", "x", "refused"), ("add", "z", "refused")],
    )
    assert client("export").json["connections"] == before["connections"][:1]
    assert client("apply r.csv --ignore-column avoid").status == 0 and ids(client) == ["x", "z"]


def test_changing_the_network(client):
    client(f"connection add a b {SMALL} --id x --protection none --avoid node:c")
    tried = client("link set a--b --capacity 100kbit/s --dry-run")
    assert tried.status == 1 and "Would break State Why x down" in words(tried.out)
    assert "would break 1 connection: x" in tried.err
    changed = client("link set a--b --delay 2ms --mtu 9000 --risks duct,bridge")
    assert changed.status == 0 and "MTU 9000 Risks duct, bridge" in words(changed.out)
    assert client("link set a--b --json --risks", "").json["risks"] == []
    restored = client("link set a--b --unset delay --unset mtu --unset risks --json").json
    assert (restored["delay_ms"], restored["changed"]) == (1, [])
    for wrong in ("", "--capacity 5", "--mtu 9000 --unset mtu", "--unset colour"):
        assert client(f"link set a--b {wrong}").status == 2
    assert client("reload") == (0, "changed 0 links\nmoved 0 connections\n", "")
    for asked in ("link forget a--b", "node forget a"):
        refused = client(f"{asked} --json")
        assert (refused.status, refused.json["status"]) == (1, 409)


def test_a_link_that_is_gone_is_forgotten(client, served):
    served.cut("b--c")
    served.wait_until_settled()
    assert client("link forget b--c") == (0, "forgot link b--c\n", "")
    served.mend("b--c")
    served.wait_until_settled()


def test_maintenance(client):
    assert "moved 0 connections" in client("drain node c").out
    assert "Drained c" in words(client("status").out)
    assert client("undrain node c --json").json["drained"] is False
    client(f"connection add a b {SMALL} --id x")
    assert "x service switches-to-backup" in words(client("what-if link a--b").out)
    assert "1 would go down" in client("what-if node a").out
    assert client("what-if link a--z").status == 1
    stuck = client("drain link c--a")
    assert stuck.status == 1 and "Still on it" in stuck.out
    assert client("undrain link c--a").status == 0
    assert client("optimise").out == "freed 0 bit/s; moved 0 connections\n"
    assert client("audit").out == "switches checked: 3; repaired: 0\n"


def test_events(client):
    client(f"connection add a b {SMALL} --id x")
    client("connection delete x")
    done = client("events --history 1 --count 1 --json")
    assert (done.status, done.json["type"], done.json["id"]) == (0, "deleted", "x")
    assert words(client("events --history 1 --count 1").out).endswith(" deleted id=x")


def test_tokens(client):
    wrong = client("status --token wrong")
    assert wrong.status == 1 and "--token" in wrong.err
    assert client(f"status --token {READ_TOKEN}").status == 0
    Path("r.csv").write_text(HEADER + "x,a,b,1kbit/s,1s\ny,a,b,1kbit/s,1s\n")
    done = client(f"apply r.csv --json --token {READ_TOKEN}")
    assert (done.status, outcomes(done)) == (
        1,
        [("add", "x", "refused"), ("add", "y", "not-tried")],
    )


def test_no_controller(run):
    done = run(f"status --url 127.0.0.1:{free_ports(1)[0]}")
    assert done.status == 1 and "is the controller running?" in done.err


@pytest.mark.parametrize("url", ["ftp://127.0.0.1", "http://", "127.0.0.1:port", "http://[::1"])
def test_a_bad_url(run, url):
    assert run("status --url", url).status == 2


@pytest.mark.parametrize(
    ("status", "body"), [(200, "<html>"), (404, "<html>"), (302, ""), (500, json.dumps([]))]
)
def test_another_server_is_not_followed_or_believed(run, status, body):
    asked = []

    class Other(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response_only(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()
            self.wfile.write(body.encode())

    with HTTPServer(("127.0.0.1", 0), Other) as server:
        (thread := threading.Thread(target=server.handle_request)).start()
        done = run(f"status --url 127.0.0.1:{server.server_port}")
        thread.join()
    assert (done.status, asked) == (1, ["/api/v1/status"])
    assert "a qosrestore controller" in done.err
