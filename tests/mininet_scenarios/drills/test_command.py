"""`qosrestore drill`, its files, and the demo."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from mininet_scenarios.drills.spec import NAMED, load_drill
from mininet_scenarios.drills.targets import adapt, rounds_of
from ryu_qosrestore.cli.main import main
from ryu_qosrestore.formats.topology import load_topology

ROOT = Path(__file__).parents[3]
TRIANGLE = """
defaults: {capacity: 4Mbit/s, delay: 1ms}
nodes: [{name: a}, {name: b}, {name: z}]
links: [{a: a, b: z, risks: [duct]}, {a: a, b: b}, {a: b, b: z}]
"""
CONNECTION = "{id: voice, rate: 200kbit/s, max_packet: 100B, burst: 50kB, max_delay: 10s}"
GOOD = {"connections": f"[{CONNECTION}]", "steps": "[wait 100ms, cut, settle, wait 100ms]"}
CALM = ("--set", "bfd=off", "--set", "switch_timeout=30s")


def write_drill(folder, name="mine", **fields):
    (folder / "triangle.yaml").write_text(TRIANGLE)
    lines = ({"topology": "triangle.yaml"} | GOOD | fields).items()
    path = folder / f"{name}.yaml"
    path.write_text("".join(f"{key}: {value}\n" for key, value in lines))
    return str(path)


def asking(fields):
    return {"connections": f"[{{rate: 1Mbit/s, max_delay: 1s, {fields}}}]"}


def run(module, *arguments):
    command = [sys.executable, "-m", module, *arguments]
    return subprocess.run(command, capture_output=True, text=True, cwd=ROOT)


@pytest.mark.parametrize("name", [*NAMED, *map(str, ROOT.glob("benchmarks/drills/*-*.yaml"))])
def test_each_drill_that_we_ship_fits_its_topology(name):
    drill = load_drill(name)
    assert drill.about
    assert rounds_of(adapt(load_topology(drill.topology), drill), drill)


def test_the_example_in_the_docs_is_a_drill(tmp_path):
    [example] = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/drills.md").read_text(), re.S)
    (tmp_path / "example.yaml").write_text(example)
    drill = load_drill(str(tmp_path / "example.yaml"))
    assert rounds_of(adapt(load_topology("isp18"), drill), drill)


def test_every_link_means_all_thirty():
    drill = load_drill("every-link")
    assert len({target.name for target in rounds_of(load_topology("isp18"), drill)}) == 30


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"steps": "[wait 1s, cutt]"}, "step 2"),
        ({"steps": "[cut]"}, "no `wait` step"),
        ({"steps": "[wait 5]"}, "step 1"),
        ({"steps": "[wait 1s, cut a--y]"}, "a--y"),
        ({"steps": "[wait 1s, flood a--z]"}, "nothing may follow 'flood'"),
        ({"steps": "[wait 1s, lose 2]"}, "such as 'lose 2%'"),
        ({"steps": "[wait 1s, lose 200%]"}, "to 100%"),
        ({"steps": "[wait 1s, lose 2% on a--y]"}, "a--y"),
        ({"steps": "[wait 1s, cut, lose 2%]"}, "mend it first"),
        ({"steps": "[wait 1s, lose 2%, mend, await move]"}, "step 4: 'await move' must follow"),
        ({"promises": "{locate: 2h}"}, "locate: a wait is at most"),
        ({"steps": "[wait 1s, stop database]"}, "needs `standby: true`"),
        ({"standby": "true", "steps": "[wait 1s, thaw controller]"}, "must follow 'freeze"),
        ({"standby": "true", "steps": "[kill controller, stop database, wait 1s]"}, "step 2: undo"),
        ({"promises": "{takeover: {crash: 1s}}"}, "'crash'"),
        ({"targets": "dukt"}, "duct"),
        ({"promises": "{loss: 0.1}"}, "a percentage"),
        ({"promise": "{}"}, "promises"),
        ({"settings": "{queus: off}"}, "queues"),
        ({"connections": "[{rate: 1Mbit/s, max_delay: 1s, tcp: true}]"}, "waits of 2 s or more"),
        ({"connections": "[{rate: 1Mbit/s, max_delay: 1s, tcp: true, send: 2}]"}, "leave out"),
        ({"connections": "[{rate: 1Mbit/s, max_delay: 1s, ipv6: 6}]"}, "ipv6: expected true"),
        (asking("match: {protocol: udp, src_port: 53}"), "give just `protocol: udp` and"),
        (asking("match: {protocol: udp, dst_port: 1024-65535}"), "leave 25,000 ports"),
        (asking("match: {protocol: udp, dst_port: 80-90}, copies: 2"), "share a dst_port"),
        (asking("type: ethernet, ipv6: true"), "between whole ports"),
        (asking("type: ethernet, by_address: true"), "a circuit's ends are switches"),
        (asking("type: ethernet, match: {}") | {"steps": "[flood, wait 1s]"}, "cannot flood"),
        ({"fill": "0.8"}, "a percentage"),
        ({"fill": "80%", "targets": "b"}, "must be one link"),
        ({"fill": "80%", "link_capacity": "1Gbit/s"}, "set link_capacity"),
        ({"connections": "[]"}, "the list is empty"),
        ({"connections": f"[{CONNECTION}, {CONNECTION}]"}, "'voice' is used twice"),
        ({"connections": "[{rate: 1Gbit/s, max_delay: 1s}]"}, "packets a second"),
        ({"connections": "[{rate: 1Mbit/s, max_delay: 1s, place: near}]"}, "across or beside"),
        ({"connections": "[{rate: 1Mbit/s, max_delay: 1s, source: a, target: y}]"}, "'y'"),
    ],
)
def test_a_bad_file_is_refused_before_any_lab_starts(tmp_path, capsys, fields, message):
    with pytest.raises(SystemExit) as stop:
        main(["drill", "one-link", write_drill(tmp_path, **fields)])
    error = capsys.readouterr().err
    assert stop.value.code == 2
    assert "mine.yaml" in error
    assert message in error
    assert "booking" not in error


def test_an_unknown_name_suggests_the_nearest(capsys):
    with pytest.raises(SystemExit) as stop:
        main(["drill", "flod"])
    assert stop.value.code == 2
    assert "'flood'" in capsys.readouterr().err


@pytest.mark.lab
def test_a_users_drill_that_holds_ends_with_0_and_json(tmp_path):
    drill = write_drill(tmp_path, targets="duct", promises="{outage: 60s}")
    done = run("ryu_qosrestore", "drill", drill, "--json", *CALM)
    assert done.returncode == 0, done.stderr + done.stdout
    document = json.loads(done.stdout)
    assert document["held"]
    assert document["drills"][0]["outages"]["shared"]["cuts"] == 1
    assert "mine [1/1] duct" in done.stderr


@pytest.mark.lab
def test_one_that_breaks_a_promise_ends_with_1_a_table_and_a_report(tmp_path):
    drill = write_drill(tmp_path, settings="{failover: false}")
    done = run("ryu_qosrestore", "drill", drill, "--html", tmp_path / "report.html", *CALM)
    assert done.returncode == 1, done.stderr
    assert re.search(r"^BROKEN +recovery", done.stdout, re.M)
    assert re.search(r"voice</b> \(1:1\):\s+[1-9]\d* of", (tmp_path / "report.html").read_text())


@pytest.mark.lab
def test_the_demo_shows_paths_sharing_failover_and_a_flood():
    done = run("ryu_qosrestore.cli.demo", *CALM)
    # On a busy machine it may well miss a time, and must then say so.
    assert done.returncode == ("BROKEN" in done.stdout), done.stderr
    assert "found 30 links" in done.stdout
    assert re.search(r"^Saved by sharing +[1-9]", done.stdout, re.M)
    moves = re.findall(r"^(\w+) \(1.1\) +[\d.]+ ms .* > new-york$", done.stdout, re.M)
    assert moves == ["voice", "control", "voice", "voice"]
    assert "The flood overflowed" in done.stdout
    assert re.search(r"^copy \(1:1\)( +[\d.]+ Mbit/s){4} +1$", done.stdout, re.M)
