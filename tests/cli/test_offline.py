import csv
import json
import re
from pathlib import Path
from textwrap import dedent
from xml.etree import ElementTree

import pytest

HEADER = "id,source,target,rate,peak,burst,max_packet,max_delay,protection,bidirectional\n"
MARKUP = "[red]$x^$<b>"


def write_network(ends, **more):
    links = [dict(zip("ab", pair, strict=True)) for pair in ends]
    nodes = sorted({node for pair in ends for node in pair})
    defaults = {"capacity": "4Mbit/s", "delay": "1ms"}
    Path("net.json").write_text(
        json.dumps({"defaults": defaults, "nodes": nodes, "links": links, **more})
    )


def write_requests(*rows):
    """Each row is an id, two ends, a rate, and optionally a scheme and a direction."""
    lines = [",".join((*row[:4], "", "", "", "1s", *row[4:])) for row in map(str.split, rows)]
    Path("requests.csv").write_text(HEADER + "\n".join(lines))


def read_csv(name):
    with open(name, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_topology_of_isp18(run):
    done = run("topology isp18 --json")
    assert (done.status, done.err) == (0, "")
    assert {"nodes": 18, "links": 30, "bridges": 0}.items() <= done.json.items()


@pytest.mark.parametrize("suffix", ["json", "yaml"])
def test_topology_reports_draws_and_converts(run, suffix):
    write_network(["ab", "bc", "ca", ("c", MARKUP)])
    done = run(f"topology net.json --draw net.svg -o ours.{suffix}")
    report = " ".join(done.out.split())
    assert f"Bridges 1: c--{MARKUP}" in report and f"Never protectable 1: {MARKUP}" in report
    assert "Unprotectable 3 of 6 pairs" in report
    assert {MARKUP, "a", "bridge"} <= {
        text.strip() for text in ElementTree.parse("net.svg").getroot().itertext()
    }
    assert run(f"topology ours.{suffix} --json") == run("topology net.json --json")


def test_assumptions_go_to_standard_error(run):
    write_network(["ab"], defaults={})
    done = run("topology net.json --json --capacity 10Mbit/s")
    assert done.json["topology"]["links"][0]["capacity_bps"] == 10**7
    assert "warning: net.json: 1 of 1 links: no delay or distance, so assumed 1 ms" in done.err


def test_route_gives_the_worked_example(run):
    Path("requests.csv").write_text(
        HEADER
        + "voice-1,seattle,new-york,400kbit/s,1Mbit/s,1512B,84B,60ms,1:1\n"
        + "voice-2,seattle,new-york,400kbit/s,1Mbit/s,1512B,84B,10ms,1:1\n"
    )
    done = run("route isp18 requests.csv --costs unit --json")
    first, second = done.json["results"]
    assert (done.status, first["cost"], first["optimal"]) == (0, 3_200_000, True)
    assert (first["service"]["delay_ms"], first["backup"]["delay_ms"]) == (47.28, 58.64)
    assert (second["admitted"], second["reason"]) == (False, "delay-unreachable")
    assert "delay-unreachable" in run("route isp18 requests.csv").out


def test_route_reports_what_partial_and_none_are_exposed_to(run):
    write_network(["sa", "ab", "bt", "at"])
    write_requests("stub s t 1Mbit/s partial", "bare s a 2Mbit/s none", "full s t 1Mbit/s shared")
    report = run("route net.json requests.csv --json --csv out.csv").json
    stub, bare, full = report["results"]
    assert (stub["protection"], stub["type"], stub["exposed"]) == ("partial", "ip", ["s--a"])
    assert (stub["backup"]["nodes"], bare["backup"]) == (list("sabt"), None)
    assert (full["reason"], full["hints"]["protection"]) == ("no-disjoint-paths", "partial")
    assert report["links"][0]["reserved_bps"] == [3_000_000, 0]
    assert report["bandwidth"]["saved_by_sharing_bps"] == 0
    assert [row["exposed"] for row in read_csv("out.csv")] == ["s--a", "s--a", ""]
    text = " ".join(run("route net.json requests.csv").out.split())
    assert "exposed to s--a" in text and "link s--a takes down 2 connections" in text


def test_route_takes_a_network_of_one_link_and_refuses_a_path_that_is_no_path(run):
    write_network(["st"])
    request = {"id": "c", "source": "s", "target": "t", "rate": "1Mbit/s", "max_delay": "1s"}
    Path("r.json").write_text(json.dumps([request | {"protection": "none"}]))
    assert "1 of 1" in run("route net.json r.json").out
    Path("r.json").write_text(json.dumps([request | {"service_path": ["s--t", "s--t"]}]))
    done = run("route net.json r.json")
    assert done.status == 2 and "request 1: service_path: s--t leads back to s" in done.err


def test_simulate_takes_partial_and_none(run):
    write_network(["sa", "ab", "bt", "at"])
    options = "--load 3 --runs 1 --jobs 1 --duration 5 --json"
    points = run(f"simulate net.json --protection shared,partial,none {options}").json["points"]
    assert [point["rejected"] > 0 for point in points] == [True, False, False]


def test_route_reports_loads_savings_and_the_worst_failure(run):
    # The backups of two opposite sides of a square share the other two sides, in one direction.
    write_network(["ab", "bc", "cd", "da"])
    write_requests("x a b 2Mbit/s", "y c d 1Mbit/s")
    report = run("route net.json requests.csv --costs unit --json --links-csv links.csv").json
    assert report["bandwidth"] == {
        "service_bps": 3_000_000,
        "backup_bps": 7_000_000,
        "saved_by_sharing_bps": 2_000_000,
    }
    assert [link["reserved_bps"] for link in report["links"]] == [
        [2e6, 1e6],
        [0, 2e6],
        [1e6, 2e6],
        [0, 2e6],
    ]
    assert report["worst_failure"] == {
        "kind": "link",
        "name": "a--b",
        "connections": ["x"],
        "lost": [],
        "moved_bps": 2_000_000,
        "fullest_link": "b--c",
        "fullest_utilisation": 0.5,
    }
    back = read_csv("links.csv")[1]
    assert (back["from"], back["to"], back["utilisation"]) == ("b", "a", "0.25")
    report = " ".join(run("route net.json requests.csv --costs unit").out.split())
    assert "Saved by sharing 2 Mbit/s (22%" in report
    assert "link a--b moves 1 connection (2 Mbit/s) to backup" in report


def test_a_failed_switch_takes_down_what_ends_there(run):
    write_network(["ab", "bc", "ad", "de", "ec"], protect="nodes")
    write_requests("through a c 2Mbit/s 1+1", "left b a 1Mbit/s", "right b c 1Mbit/s")
    worst = run("route net.json requests.csv --costs unit --json").json["worst_failure"]
    assert (worst["kind"], worst["name"], worst["lost"]) == ("node", "b", ["left", "right"])


def test_route_writes_csv_that_holds_no_formula(run):
    write_network([("@a", "b"), ("@a", "b")])
    write_requests("=1+2 @a b 3Mbit/s 1+1 yes", "late b @a 3Mbit/s")
    assert run("route net.json requests.csv --csv out.csv").status == 0
    first, second = read_csv("out.csv")
    assert (first["id"], first["source"], first["admitted"]) == ("'=1+2", "'@a", "true")
    assert {first["service_path"], first["backup_path"]} == {"'@a > b", "'@a >[@a--b.2]> b"}
    assert first["reverse_backup_rate_bps"] == "3000000"
    assert (second["reason"], second["service_path"]) == ("no-capacity", "")


def test_route_with_no_requests(run):
    write_requests()
    assert run("route isp18 requests.csv --json").json["results"] == []
    assert "0 of 0" in run("route isp18 requests.csv").out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("topology absent.gml", "absent.gml: cannot be read"),
        ("topology isp19", "did you mean 'isp18'"),
        ("topology isp18 --capacity 100", "--capacity: '100' is ambiguous"),
        ("topology isp18 --draw map.gif", "--draw: map.gif must end in .svg"),
        ("topology net.json -o net.json", "that would overwrite net.json"),
        ("route isp18 requests.csv", "requests.csv: line 2: source: unknown node 'a'"),
        ("route net.json requests.csv --router exakt", "did you mean 'exact'"),
        ("route net.json requests.csv --costs units", "--costs: unknown costs 'units'"),
        ("route net.json requests.csv --static-rate 1Mbit/s", "only --router static"),
        ("route net.json requests.csv --time-limit 0s", "--time-limit: must be above"),
        ("route net.json requests.csv --csv requests.csv", "that would overwrite requests.csv"),
        ("route net.json requests.csv --csv no/out.csv", "a folder that exists"),
    ],
)
def test_bad_input_ends_with_status_2(run, words, cause):
    write_network(["ab", "ab"])
    write_requests("x a b 1Mbit/s")
    done = run(words)
    assert (done.status, done.out) == (2, "")
    assert done.err.startswith("error: ") and cause in done.err


def test_a_name_cannot_drive_the_terminal(run):
    assert run("topology", "\x1b[2J").err.startswith("error: \\x1b[2J: cannot be read")


def test_the_examples_of_the_reference_are_read(run):
    reference = (Path(__file__).parents[2] / "docs/files.md").read_text()
    table, listed, topology = re.findall(r"```(?:csv|yaml)\n(.*?)```", reference, re.DOTALL)
    (sheet,) = re.findall(r"^    id,.*?\n\n", reference, re.DOTALL | re.MULTILINE)
    Path("sheet.csv").write_text(dedent(sheet))
    results = run("route isp18 sheet.csv --json").json["results"]
    assert [result["type"] for result in results] == ["ethernet", "ip"]
    for name, text in (("r.csv", table), ("r.yaml", listed), ("net.yaml", topology)):
        Path(name).write_text(text)
    assert run("route isp18 r.csv").out == run("route isp18 r.yaml").out
    assert run("route isp18 r.csv --json").json["admitted"] == 1
    assert run("topology net.yaml --json").json["links"] == 4
