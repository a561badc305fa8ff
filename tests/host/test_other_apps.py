"""Other apps in the same process, under both runtimes, with model switches on real sockets."""

import gc
import json
import socket
import urllib.request
from pathlib import Path

import pytest

from ryu_qosrestore.formats.topology import load_topology
from tests.support.model_network import HOST_PORT, sketch
from tests.support.runtimes import RUNTIMES, ServedWithApps
from tests.support.served import free_ports, wait_until

MESH = sketch("a-b b-z a-c c-z a-d d-z")
CALM = {"switch_timeout": "30s", "revert_after": "never"}
SCRIPTED = Path(__file__).with_name("scripted_app.py")
EXAMPLE = Path(__file__).parents[2] / "examples" / "hotline.py"
OFCTL_REST = "ryu.app.ofctl_rest"
MORE_THAN_AN_APPS_QUEUE = 300


def request(port, **more):
    ends = {"id": f"c{port}", "source": "a", "target": "z"}
    match = {"protocol": "udp", "dst_port": port}
    return ends | {"rate": "100kbit/s", "max_delay": "1s", "match": match} | more


class Scripted:
    def __init__(self, served, address):
        self.served, self._address = served, address

    def outcome(self, name, *arguments, **options):
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(60)
            connection.connect(self._address)
            connection.sendall(json.dumps([name, arguments, options]).encode() + b"\n")
            return json.loads(connection.makefile().readline())

    def __call__(self, name, *arguments, **options):
        outcome = self.outcome(name, *arguments, **options)
        assert "result" in outcome, outcome
        return outcome["result"]

    def events_of(self, connection_id):
        return [event for event in self("get", "heard") if event.get("id") == connection_id]


@pytest.fixture(scope="module", params=RUNTIMES)
def app(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("apps")
    address = str(folder / "app.sock")
    with pytest.MonkeyPatch.context() as environment:
        environment.setenv("SCRIPTED_APP", address)
        with ServedWithApps(request.param, MESH, folder, apps=[SCRIPTED], **CALM) as served:
            yield Scripted(served, address)
            assert "Traceback" not in served.log.read_text()


def test_an_app_books_changes_and_releases(app):
    served = app.served
    assert app("status")["runtime"] == served.runtime
    assert app("book", request(1), dry_run=True)["service"]["links"]
    assert app("connections") == []

    booked = app("book", request(1))
    assert booked["state"] == "protected"
    assert [d.links for d in served.trace("a", "z", 1).delivered] == [booked["service"]["links"]]
    assert app("connection", "c1") == served.request("GET", "/connections/c1")[1]

    assert app("change", "c1", {"rate": "200kbit/s"})["request"]["rate_bps"] == 200_000
    assert [c["request"]["rate_bps"] for c in app("connections")] == [200_000]
    assert app("release", "c1") is None
    assert served.request("GET", "/connections/c1")[0] == 404

    wait_until(lambda: app.events_of("c1")[-1]["type"] == "deleted", "the last event")
    types = [event["type"] for event in app.events_of("c1") if event["type"] != "state"]
    assert types == ["admitted", "modified", "deleted"]


def test_an_app_is_told_why_not(app):
    def error_of(*call):
        outcome = app.outcome(*call)
        return outcome["error"], outcome["reason"]

    assert error_of("book", request(2, rate="1Tbit/s")) == ("Refusal", "no-capacity")
    assert error_of("book", request(2, rate="fast")) == ("InputError", None)
    assert error_of("book", "voice") == ("InputError", None)
    assert error_of("change", "nobody", {})[0] == error_of("release", "nobody")[0] == "Refusal"
    assert app("get", "too_early")["reason"] == "not-running"
    assert app("from_a_native_thread")["error"] == "RuntimeError"
    assert app("connections") == []


def test_an_app_that_stalls_holds_up_no_failover_and_misses_nothing(app):
    served, heard_before = app.served, app("get", "ports_heard")
    booked = app("book", request(3))
    link = booked["service"]["links"][0]
    app("stall")
    for switch in served.net.switches.values():  # Ryu's thread for each now waits for the app
        for _ in range(MORE_THAN_AN_APPS_QUEUE):
            served.switches.call(switch.report_port, HOST_PORT)
    served.cut(link)
    served.wait_until_settled()
    assert served.request("GET", "/connections/c3")[1]["failovers"] == 1
    assert served.request("POST", "/connections", request(4))[0] == 201

    app("resume")
    reports = heard_before + MORE_THAN_AN_APPS_QUEUE * len(served.net.switches) + 2
    wait_until(lambda: app("get", "ports_heard") == reports, "the port reports")
    wait_until(lambda: app.events_of("c4"), "the events")
    assert [e["link"] for e in app.events_of("c3") if e["type"] == "failover"] == [link]
    app("release", "c3")
    app("release", "c4")
    served.mend(link)
    served.wait_until_settled()


def test_only_a_process_of_our_own_is_tuned(app):
    process = app("process")
    if app.served.runtime == "ryu":
        assert process == {
            "gc": [list(gc.get_threshold()), 0],
            "log": ["x"],
            "thread_pool": 20,
            "listener": "ryu.controller.controller",
        }
    else:
        assert process["gc"][1] > 0
        assert process["log"] != ["x"]


def test_the_example_books_its_hotline_under_ryu_manager(tmp_path):
    with ServedWithApps("ryu", load_topology("isp18"), tmp_path, apps=[EXAMPLE], **CALM) as served:
        wait_until(lambda: "hotline is booked" in served.log.read_text(), "the booking")
        _, hotline = served.request("GET", "/connections/hotline")
        served.cut(hotline["service"]["links"][0])
        wait_until(lambda: "hotline: failover" in served.log.read_text(), "the event")


def test_ryus_rest_apps_list_our_flows_and_find_the_links_too(tmp_path):
    [port] = free_ports(1)
    options = ["--wsapi-host=127.0.0.1", f"--wsapi-port={port}", "--observe-links"]
    apps = [OFCTL_REST, "ryu.app.rest_topology"]

    def from_ryu(path):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:{port}{path}", timeout=60) as answer:
            return json.load(answer)

    with ServedWithApps("ryu", MESH, tmp_path, apps=apps, options=options, **CALM) as served:
        assert served.request("POST", "/connections", request(1))[1]["state"] == "protected"
        served.wait_until_settled()
        for dpid, switch in served.net.switches.items():
            assert len(from_ryu(f"/stats/flow/{dpid}")[str(dpid)]) == len(switch.tables.flows)
        wait_until(lambda: len(from_ryu("/v1.0/topology/links")) == 2 * len(MESH.links), "links")
        assert "Traceback" not in served.log.read_text()


def test_a_clash_with_ofctl_rest_names_the_setting(tmp_path):
    served = ServedWithApps("ryu", MESH, tmp_path, apps=[OFCTL_REST])
    served.options = ["--wsapi-host=127.0.0.1", f"--wsapi-port={served.http_port}"]
    assert "choose another http_port" in served.refusal()


def test_ryus_own_port_option_counts_and_a_clash_there_is_refused(tmp_path):
    served = ServedWithApps("ryu", MESH, tmp_path, **CALM)
    served.options = [f"--ofp-tcp-listen-port={served.settings.pop('openflow_port')}"]
    with served:
        second = ServedWithApps("ryu", MESH, tmp_path, options=served.options, database="")
        del second.settings["openflow_port"]
        assert "choose another openflow_port" in second.refusal()


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        (None, "cannot be read"),
        ("def broken(:\n", "line 1"),
        ("answer = 42\n", "defines no subclass"),
        ("\nimport ryu.base\n", "(mine.py, line 2). This runs os-ken"),
    ],
)
def test_serve_says_what_is_wrong_with_an_app(tmp_path, source, complaint):
    file = tmp_path / "mine.py"
    if source:
        file.write_text(source)
    refusal = ServedWithApps("os-ken", MESH, tmp_path, apps=[file]).refusal()
    assert f"--app {file}" in refusal
    assert complaint in refusal
