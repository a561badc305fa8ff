"""Commands, settings, files and Python names, each compared with what the release does."""

import csv
import json
import re
from pathlib import Path

import pytest

from tests.release.versions import TODAY, assert_kept, changes

DESCRIBE = Path(__file__).with_name("describe.py")
TIMINGS = ("compute_ms",)


def described(release, *arguments):
    return [json.loads(version.python(DESCRIBE, *arguments)) for version in (release, TODAY)]


def reports(release, *arguments):
    return [version.report(*arguments) for version in (release, TODAY)]


def examples(release, page, language):
    """The code blocks of a page of the release's manual."""
    text = (release.folder / "docs" / page).read_text("utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def saved(path, text):
    path.write_text(text, "utf-8")
    return path


def test_the_comparison_allows_additions_and_nothing_else():
    released = {"kept": [{"a": 1}], "changed": 1, "shorter": [1, 2], "gone": None}
    today = {"kept": [{"a": 1, "new": 2}], "changed": 2, "shorter": [1], "new": 3}
    assert list(changes(released, today)) == [
        "/changed was 1, and is 2",
        "/gone is gone",
        "/shorter was [1, 2], and is [1]",
    ]


def test_commands_keep_their_arguments_flags_and_defaults(release):
    released, today = described(release, "commands")
    assert "--max-delay" in released["qosrestore connection add"]["options"]
    assert "ryu" in released["qosrestore lab up"]["options"]["--runtime"]["choices"]
    # Its one kind and name became any number of them. `test_api.py` runs the released form.
    what_if = released["qosrestore what-if"]
    assert len(what_if.pop("arguments")) == what_if.pop("needed") == 2
    assert [each["nargs"] for each in today["qosrestore what-if"]["arguments"].values()] == [-1]
    assert_kept(released, today)


def test_python_names_keep_their_signatures(release):
    released, today = described(release, "python_names")
    manual = (release.folder / "docs/python.md").read_text("utf-8")
    for about in released.values():  # of a class's members, only those in the manual are public
        members = about.get("members", {})
        about["members"] = {m: members[m] for m in members if re.search(rf"[`.]{m}\b", manual)}
    for about in today.values():
        about.setdefault("members", {})
    assert "dry_run" in released["Reservations"]["members"]["admit"]["defaults"]
    assert_kept(released, today)


def test_the_manuals_python_session_prints_the_same(release):
    assert "0 failed" in TODAY.python("-m", "doctest", "-v", release.folder / "docs/python.md")


def test_settings_keep_their_names_and_defaults(release, tmp_path):
    assert_kept(*reports(release, "check-config", saved(tmp_path / "none.conf", "[qosrestore]\n")))


def test_the_manuals_settings_and_classes_mean_the_same(release, tmp_path):
    saved(tmp_path / "network.yaml", examples(release, "own-network.md", "yaml")[0])
    saved(tmp_path / "classes.yaml", examples(release, "operations.md", "yaml")[0])
    text = examples(release, "operations.md", "ini")[0].replace("/var/lib/qosrestore/", "")
    text += "classes = classes.yaml\nbfd = off\nrevert_after = never\ndefault_capacity = 2Gbit/s\n"
    assert_kept(*reports(release, "check-config", saved(tmp_path / "qosrestore.conf", text)))


@pytest.mark.parametrize("suffix", ["json", "yaml"])
def test_a_topology_that_it_wrote_is_read_and_written_the_same(release, tmp_path, suffix):
    source = saved(tmp_path / "manual.yaml", examples(release, "files.md", "yaml")[1])
    written = tmp_path / f"written.{suffix}"
    release.qosrestore("topology", source, "--output", written)
    outputs = {version: tmp_path / f"{n}.json" for n, version in enumerate((release, TODAY))}
    assert_kept(*(v.report("topology", written, "--output", path) for v, path in outputs.items()))
    assert_kept(*(json.loads(path.read_text()) for path in outputs.values()))


def test_mininet_gets_the_same_topologies(release, tmp_path):
    source = saved(tmp_path / "manual.yaml", examples(release, "own-network.md", "yaml")[0])
    release.qosrestore("topology", source, "--output", tmp_path / "written.json")
    assert_kept(*described(release, "mininet_topologies", tmp_path / "written.json"))


@pytest.mark.parametrize("language", ["csv", "yaml"])
def test_the_manuals_requests_get_the_same_routes(release, tmp_path, language):
    requests = saved(tmp_path / f"requests.{language}", examples(release, "files.md", language)[0])
    assert_kept(*reports(release, "route", "isp18", requests), ignore=TIMINGS)


def test_route_reports_and_writes_the_same(release, tmp_path):
    rows = ["id,source,target,rate,max_delay,protection,bidirectional"]
    rows += [f"r{n},seattle,new-york,1.5Mbit/s,250ms,1:1,{n == 0}" for n in range(5)]
    rows += ["both,denver,seattle,100kbit/s,250ms,1+1,", "eager,denver,seattle,1kbit/s,1ms,,"]
    requests = saved(tmp_path / "requests.csv", "\n".join(rows))
    results, links, found = tmp_path / "results.csv", tmp_path / "links.csv", []
    for version in (release, TODAY):
        report = version.report("route", "isp18", requests, "--csv", results, "--links-csv", links)
        tables = {
            p.name: list(csv.DictReader(p.read_text().splitlines())) for p in (results, links)
        }
        found.append(report | tables)
    reasons = {result.get("reason") for result in found[0]["results"]}
    assert reasons >= {None, "no-capacity", "delay-unreachable"}
    assert_kept(*found, ignore=(*TIMINGS, "detail"))  # a detail is for people, and may be reworded


def test_a_simulation_gives_the_same_counts(release):
    arguments = ("simulate", "isp18", "--duration=1", "--warm-up=1", "--jobs=1")
    assert_kept(*reports(release, *arguments), ignore=TIMINGS)


def test_its_drill_files_are_read(release, tmp_path):
    assert release.report("drill", "--list").keys() <= TODAY.report("drill", "--list").keys()
    drills = [
        *release.folder.glob("mininet_scenarios/drills/named/*.yaml"),
        *(p for p in release.folder.glob("benchmarks/drills/*.yaml") if "steps:" in p.read_text()),
        saved(tmp_path / "manual.yaml", examples(release, "drills.md", "yaml")[0]),
    ]
    # The command checks every drill, then the report's file, and only then starts a lab.
    no_report = ("--html", tmp_path / "missing/report.html")
    assert "--html" in TODAY.qosrestore("drill", *drills, *no_report, status=2)
    wrong = saved(tmp_path / "wrong.yaml", "steps: [dance]")
    assert "wrong.yaml" in TODAY.qosrestore("drill", wrong, *no_report, status=2)
