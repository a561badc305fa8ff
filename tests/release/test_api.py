"""One series of requests and commands, sent to the release's controller and to today's."""

import json
from contextlib import closing
from types import SimpleNamespace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.release import mix
from tests.release.versions import TODAY, ServedVersion, assert_kept, fields
from tests.support.model_network import sketch
from tests.support.served import wait_until

REQUEST = {"source": "a", "target": "z", "rate": "1Mbit/s", "max_delay": "1s"}
NEW = REQUEST | {"id": "new", "match": {"protocol": "tcp", "dst_port": 80}}
ODD = REQUEST | {"id": "\ufeffno\xa0break\uffff", "rate": "10kbit/s", "burst": 4000}
CALLS = {
    "book": ("POST", "/connections", NEW),
    "book again": ("POST", "/connections", NEW),
    "dry run": ("POST", "/connections?dry_run=true", REQUEST),
    "id in use": ("POST", "/connections", NEW | {"rate": "2Mbit/s"}),
    "overlap": ("POST", "/connections", NEW | {"id": "other"}),
    "too large": ("POST", "/connections", REQUEST | {"rate": "1Gbit/s", "max_delay": "5s"}),
    "too eager": ("POST", "/connections", REQUEST | {"max_delay": "1ms"}),
    "unknown host": ("POST", "/connections", REQUEST | {"source": "10.9.9.9"}),
    "invalid": ("POST", "/connections", REQUEST | {"rate": "fast"}),
    "malformed": ("POST", "/connections", []),
    "change": ("PATCH", "/connections/new", {"rate": "2Mbit/s"}),
    "show": ("GET", "/connections/c4"),
    "list": ("GET", "/connections?state=protected&search=c&offset=1&limit=9"),
    "release": ("DELETE", "/connections/new"),
    "not known": ("GET", "/connections/new"),
    "export": ("GET", "/export"),
    "traffic": ("GET", "/traffic"),
    "topology": ("GET", "/topology"),
    "status": ("GET", "/status"),
    "what if a link": ("GET", "/what-if?link=a--b"),
    "what if a node": ("GET", "/what-if?node=b"),
    "drain a link": ("PUT", "/drains/links/a--b"),
    "undrain a link": ("DELETE", "/drains/links/a--b"),
    "drain a node": ("PUT", "/drains/nodes/c"),
    "undrain a node": ("DELETE", "/drains/nodes/c"),
    "optimise": ("POST", "/optimise"),
    "audit": ("POST", "/audit"),
    "no lab": ("POST", "/lab/cut", {"link": "a--b"}),
    "no route": ("GET", "/nothing"),
    "wrong method": ("PUT", "/status"),
}
COMMANDS = (
    "connection add a z --id cli --rate 1Mbit/s --max-delay 1s --match protocol=tcp,dst_port=22",
    "connection modify cli --rate 2Mbit/s --unset match.dst_port",
    "connection show cli",
    "connection list",
    "connection delete cli",
    "status",
    "what-if link a--b",
    "drain link a--b",
    "undrain link a--b",
    "optimise",
    "audit",
)


def text_at(served, path):
    with closing(served.client()) as client:
        client.request("GET", path)
        response = client.getresponse()
        assert response.status == 200, path
        return response.read().decode()


def events_so_far(served):
    served.call("POST", "/connections", REQUEST | {"id": "last"})
    served.call("DELETE", "/connections/last")
    with closing(served.client()) as client:
        client.request("GET", "/api/v1/events?history=5000")
        for line in client.getresponse():
            if line.startswith(b"data:"):
                yield (event := json.loads(line.removeprefix(b"data:")))
                if (event["type"], event.get("id")) == ("deleted", "last"):
                    return


def by_name(documents):
    """Each document's fields, as keys, so that today may have more."""
    found = {}
    for name, document in documents:
        found.setdefault(name, {}).update(dict.fromkeys(fields(document)))
    return found


def answers(served):
    found = {}
    for name, call in CALLS.items():
        status, document = served.request(*call)
        reason = document["reason"] if status >= 400 else None
        found[name] = {"status": status, "reason": reason, **by_name([("fields", document)])}
        served.wait_until_settled()
    return found


def metrics(served):
    families = text_string_to_metric_families(text_at(served, "/metrics"))
    return {
        family.name: {
            "type": family.type,
            "series": {f"{s.name} {sorted(s.labels.items())}": None for s in family.samples},
        }
        for family in families
    }


def observe(version, folder, exports):
    """`exports` are files to apply. A version that is given none writes them."""
    seen = SimpleNamespace()
    with ServedVersion(version, sketch(mix.LINKS), folder, stats_interval="100ms") as served:
        url = f"--url={served.url}"
        served.switches.call(served.net.announce_hosts)
        wait_until(lambda: len(served.call("GET", "/topology")["hosts"]) == 6, "the hosts")
        if exports:
            seen.applied = [version.report("apply", path, url) for path in exports]
        else:
            for request in (*mix.requests(served.net.address).values(), ODD):
                served.call("POST", "/connections", request)
        seen.exports = [folder / "export.json", folder / "export.yaml"]
        for path in seen.exports:
            version.qosrestore("export", "--output", path, url)
        seen.requests = {name: each["request"] for name, each in served.connections().items()}
        wait_until(lambda: "connection_rate_bps{" in text_at(served, "/metrics"), "the counters")

        seen.answers = answers(served)
        seen.reports = by_name((line, version.report(*line.split(), url)) for line in COMMANDS)
        served.cut(served.connections()["c1"]["service"]["links"][0])
        served.wait_until_settled()
        served.switches.call(served.net["e"].wipe)
        served.call("POST", "/audit")
        seen.events = by_name((event["type"], event) for event in events_so_far(served))
        seen.metrics = metrics(served)
        seen.openapi = json.loads(text_at(served, "/openapi.json"))
        seen.pages = [text_at(served, path) for path in ("/healthz", "/")]
    return seen


@pytest.fixture(scope="module")
def released(release, tmp_path_factory):
    return observe(release, tmp_path_factory.mktemp("released"), exports=[])


@pytest.fixture(scope="module")
def today(released, tmp_path_factory):
    return observe(TODAY, tmp_path_factory.mktemp("today"), released.exports)


def test_requests_get_the_same_status_reason_and_fields(released, today):
    assert_kept(released.answers, today.answers)


def test_commands_report_the_same_fields(released, today):
    assert_kept(released.reports, today.reports)


def test_events_keep_their_types_and_fields(released, today):
    assert released.events.keys() >= {"admitted", "failover-confirmed", "rerouted", "audit"}
    assert_kept(released.events, today.events)


def test_metrics_keep_their_names_types_and_labels(released, today):
    assert "qosrestore_failover_seconds" in released.metrics
    assert_kept(released.metrics, today.metrics)


def test_its_exports_are_applied_whole(released, today):
    assert len(released.requests) == 8
    assert_kept(released.requests, today.requests)
    assert_kept(*(json.loads(seen.exports[0].read_text()) for seen in (released, today)))


def outline(schema, document):
    """A part of an OpenAPI document without its prose, and with keys for whatever may grow."""
    if isinstance(schema, list):
        return {_key(each): outline(each, document) for each in schema}
    if not isinstance(schema, dict):
        return schema
    if "$ref" in schema:
        return outline(document["components"]["schemas"][schema["$ref"].split("/")[-1]], document)
    prose = ("description", "summary", "title", "example", "examples")
    return {key: outline(value, document) for key, value in schema.items() if key not in prose}


def _key(item):
    return item.get("name", item.get("type", "object")) if isinstance(item, dict) else str(item)


def test_the_openapi_document_keeps_every_route_parameter_and_field(released, today):
    assert_kept(*(outline(seen.openapi["paths"], seen.openapi) for seen in (released, today)))
