"""`what-if` and `availability` with no controller."""

import csv
import json
from pathlib import Path

import pytest

from ryu_qosrestore.formats.topology import topology_document
from tests.support.model_network import sketch
from tests.support.what_if_cases import RIVALS, SHARED_BACKUP

FILES = "--topology net.json --requests plan.json"
BOTH = f"what-if link a--b link d--c {FILES}"
AVAILABILITY = "availability net.json plan.json"


def write(*requests, capacity_bps=10_000_000, **link_keys):
    network = topology_document(sketch(SHARED_BACKUP, capacity_bps=capacity_bps))
    network["links"] = [link | link_keys for link in network["links"]]
    Path("net.json").write_text(json.dumps(network))
    Path("plan.json").write_text(json.dumps({"connections": requests or RIVALS}))


def read_csv():
    with open("out.csv", encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_double_cut(run):
    write(RIVALS[0] | {"id": "=one"}, RIVALS[1])
    done = run(BOTH, "--csv", "out.csv")
    assert done.status == 0
    assert "link a--b, link c--d: 2 connections affected, 2 would go down" in done.out
    assert "its backup lacks room" in done.out and "after repair: 2 down" in done.out
    assert [(row["id"], row["after_repair_state"]) for row in read_csv()] == [
        ("'=one", "down"),
        ("two", "down"),
    ]
    assert run(BOTH, "--no-repair", "--json").json["after_repair"] is None


def test_a_controller_has_less_room(run):
    write(capacity_bps=12_500_000)
    assert run(BOTH, "--json").json["first_instant"]["down"] == 0
    assert run(BOTH, "--as-controller", "--json").json["first_instant"]["down"] == 2


def test_every_single_failure_and_pair(run):
    write()
    cases = run(f"what-if --singles --pairs {FILES} --json --csv out.csv").json["cases"]
    assert len(cases) == len(read_csv()) == 7 + 21
    assert not any(case["down"] for case in cases if len(case["failures"]) == 1)
    assert [failure["name"] for failure in cases[0]["failures"]] == ["a--b", "c--d"]
    assert (cases[0]["no_room"], cases[0]["after_repair"]["down_ids"]) == (2, ["one", "two"])
    assert "21 cases with 2 connections: in 7 something" in run(f"what-if --pairs {FILES}").out
    assert len(run(f"what-if --singles --nodes {FILES} --json").json["cases"]) == 7 + 6


def test_too_many_pairs_are_refused(run):
    write()
    ring = sketch(" ".join(f"n{n}-n{(n + 1) % 450}" for n in range(450)))
    Path("net.json").write_text(json.dumps(topology_document(ring)))
    done = run(f"what-if --pairs {FILES}")
    assert done.status == 2 and "101,025 cases" in done.err


@pytest.mark.parametrize("command", [BOTH, f"{AVAILABILITY} --mtbf 9h --mttr 1h"])
def test_only_those_that_run_at_the_time_are_taken(run, command):
    large = RIVALS[0] | {"id": "large", "rate": "1Gbit/s"}
    write(
        RIVALS[0] | {"end": "2098-01-01T00:00Z"}, RIVALS[1] | {"start": "2097-01-01T00:00Z"}, large
    )
    for at, running, absent in (
        ((), ["one"], ["scheduled"]),
        (("--at", "2097-06-01T00:00Z"), ["one", "two"], []),
        (("--at", "2099-01-01T00:00Z"), ["two"], ["ended"]),
    ):
        done = run(command, "--json", *at)
        assert [row["id"] for row in done.json["connections"]] == running
        assert [each["reason"] for each in done.json["left_out"][:-1]] == absent
        assert "as not admitted: 1 request: large" in done.err


def test_availability_takes_a_links_own_figures_first(run):
    write(RIVALS[0], mtbf="99h")
    (row,) = run(f"{AVAILABILITY} --mtbf 1h --mttr 1h --json --csv out.csv").json["connections"]
    down = 0.01 * (1 - 0.99**3)
    assert row["availability"] == float(read_csv()[0]["availability"]) == pytest.approx(1 - down)
    assert row["downtime_s_per_year"] == pytest.approx(down * 365 * 86_400)
    out = run(f"{AVAILABILITY} --mttr 1h").out
    assert "99.9702%" in out and "2.6 h" in out and "Re-routing" in out


@pytest.mark.parametrize(
    ("command", "complaint"),
    [
        (AVAILABILITY, "link a--b has no mtbf and no mttr"),
        (f"{AVAILABILITY} --mtbf 1y", "give --mttr"),
        (f"{AVAILABILITY} --mtbf 0h --mttr 1h", "--mtbf: must be above zero"),
        (f"{AVAILABILITY} --mtbf 100 --mttr 1h", "--mtbf: "),
        (f"{AVAILABILITY} --mtbf 1y --node-mtbf 1y", "--node-mtbf needs --node-mttr"),
        (f"{AVAILABILITY} --mtbf 1y --mttr 1h --csv plan.json", "would overwrite"),
        (f"what-if {FILES}", "either name what fails"),
        (f"what-if link a--b --pairs {FILES}", "either name what fails"),
        (f"what-if link a--b c--d {FILES}", "expected link, node or risk"),
        (f"what-if link a--b node {FILES}", "node needs a name"),
        (f"what-if link a-b {FILES}", "did you mean 'a--b'"),
        (f"what-if risk duct {FILES}", "unknown risk"),
        (f"{BOTH} --worst 3", "--worst needs --singles or --pairs"),
        (f"{BOTH} --at soon", "--at: "),
        (f"{BOTH} --url http://127.0.0.1:1", "no controller is asked"),
        ("what-if link a--b --topology net.json", "--topology needs --requests"),
        ("what-if --pairs", "--pairs needs --topology and --requests"),
    ],
)
def test_bad_input(run, command, complaint):
    write()
    done = run(command)
    assert (done.status, done.out) == (2, "") and complaint in done.err
