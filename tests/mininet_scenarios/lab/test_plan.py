"""polska, dimensioned and planned from its own file, on real switches."""

import json
import time
from collections import Counter
from importlib.resources import files
from random import Random

import pytest

from mininet_scenarios.probe import Flow, Probe
from ryu_qosrestore.formats.request import request_body
from ryu_qosrestore.formats.requests_file import load_requests
from tests.mininet_scenarios.lab.checks import assert_travels_as_reported, qosrestore
from tests.support.deploying import named_in
from tests.support.lab import eventually, running_lab, udp

pytestmark = pytest.mark.lab
POLSKA = str(files("topohub") / "data/sndlib/polska.json")
ROOMY_BPS = 20_000_000_000


def answer(*arguments):
    done = qosrestore(*arguments, "--json")
    assert done.returncode == 0, done.stderr + done.stdout
    return json.loads(done.stdout)


def connections(lab):
    return {shown["id"]: shown for shown in lab.api.get("/connections")["connections"]}


def apply(lab, bodies, file):
    """All end up protected, on the paths that they name."""
    file.write_text(json.dumps(Random(1).sample(bodies, len(bodies))))
    answer("apply", file, "--url", lab.url)

    def check():
        live = connections(lab)
        assert {
            name: [c["service"]["links"], c["backup"]["links"]] for name, c in live.items()
        } == (named_in(bodies))
        assert Counter(shown["state"] for shown in live.values()) == {"protected": 66}

    eventually(check)


def cut_as_foretold(lab, links, topology, plan):
    """By id, the state after repair that `what-if` gave, and the one that the lab has."""
    failures = (word for link in links for word in ("link", link))
    told = answer("what-if", *failures, "--topology", topology, "--requests", plan)
    lab.cut(*links)
    lab.settle(down=links)
    states = {row["id"]: row["after_repair"] for row in (*told["connections"], *told["displaced"])}
    spared = {"state": "protected", "depends_on_order": False}
    return {name: (states.get(name, spared), c["state"]) for name, c in connections(lab).items()}


def move_under_traffic(lab, old, new, file):
    old_paths = named_in(old)
    moving = [body for body in new if body["service_path"] != old_paths[body["id"]][0]][:2]
    ports = {body["id"]: 5001 + number for number, body in enumerate(moving)}
    assert ports

    def matched(bodies):
        return [b | {"match": udp(ports[b["id"]])} if b["id"] in ports else b for b in bodies]

    apply(lab, matched(old), file)
    lab.pin_neighbours()
    flows = [
        Flow(source=body["source"], target=body["target"], port=ports[body["id"]], interval_s=0.01)
        for body in moving
    ]
    with Probe(lab, flows) as probe:
        for name, port in ports.items():
            assert_travels_as_reported(lab, name, port)
        apply(lab, matched(new), file)
        finished = time.time()
        for name, port in ports.items():
            assert_travels_as_reported(lab, name, port)  # behind all that count
    for trace in probe.traces:
        counted = [number for number, sent_at in enumerate(trace.sent_at) if sent_at < finished]
        arrivals = Counter(trace.numbers)
        assert counted and [number for number in counted if arrivals[number] != 1] == []


def test_a_plan_is_deployed_and_fails_as_foretold(tmp_path):
    plan, net, file = (tmp_path / f"{name}.json" for name in ("plan", "net", "applied"))
    outputs = ("--output", plan, "--output-topology", net)
    planned = answer("plan", POLSKA, "--dimension", "--as-controller", "--time-limit=4s", *outputs)
    bodies = [*map(request_body, load_requests(plan))]
    with running_lab(str(net), revert_after="never", time_limit="500ms") as lab:
        apply(lab, bodies, file)
        links = lab.links()
        assert sum(sum(link["reserved_bps"]) for link in links.values()) == planned["reserved_bps"]

        # The network is full, so who gets the last bandwidth depends on which cut is seen first.
        cut = [name for name, link in links.items() if "Szczecin" in (link["a"], link["b"])]
        cut_off = {b["id"] for b in bodies if "Szczecin" in (b["source"], b["target"])}
        assert (len(cut), len(cut_off)) == (2, 11)
        for name, (told, state) in cut_as_foretold(lab, cut, net, plan).items():
            if name in cut_off:
                assert (told["state"], state) == ("down", "down")
            assert state != "down" or told["state"] == "down", name
        lab.mend(*cut)
        lab.settle()

        # With room to spare nothing depends on that, and `route`'s paths fit beside the plan's.
        topology = json.loads(net.read_text())
        for link in topology["links"]:
            link["capacity_bps"] = ROOMY_BPS
        net.write_text(json.dumps(topology))
        for name in links:
            lab.api.call("PATCH", f"/links/{name}", {"capacity_bps": ROOMY_BPS})
        routed = {each["id"]: each for each in answer("route", net, POLSKA)["results"]}
        old = [
            body
            | {f"{role}_path": routed[body["id"]][role]["links"] for role in ("service", "backup")}
            for body in bodies
        ]
        move_under_traffic(lab, old, bodies, file)
        cut = [
            name
            for name, link in links.items()
            if {link["a"], link["b"]} in ({"Gdansk", "Warsaw"}, {"Poznan", "Wroclaw"})
        ]
        found = cut_as_foretold(lab, cut, net, plan)
        assert {n: told["state"] for n, (told, _) in found.items()} == {
            name: state for name, (_, state) in found.items()
        }
