"""`route` and `simulate` with demands, and the examples of their page."""

import csv
import re
from pathlib import Path

import openpyxl
import pytest

PAGE = Path(__file__).parents[2] / "docs/demands.md"
MATRIX = ",seattle,denver\nseattle,,{}\ndenver,{},\n"
BRIEF = "simulate isp18 --duration 2 --warm-up 1 --load 40 --jobs 1"


def test_the_pages_examples_work(run):
    text = PAGE.read_text()
    for name, content in re.findall(r"`(\w+\.\w+)`:\n\n```\w+\n(.*?)```", text, re.DOTALL):
        Path(name).write_text(content)
    commands = re.findall(r"^qosrestore (route isp18 .*)", text, re.MULTILINE)
    assert len(commands) >= 3
    done = [run(f"{command} --json") for command in commands]
    assert all(one.json["admitted"] and not one.json["rejected"] for one in done)
    assert re.search(r"^warning: .*", text, re.MULTILINE)[0] in done[0].err


def test_routes_options_reach_the_demands(run):
    Path("m.csv").write_text(MATRIX.format(300, 500))
    assert "--unit Mbit/s" in run("route isp18 m.csv").err
    words = "route isp18 m.csv --unit kbit/s --protection 1+1 --both-ways --json"
    (result,) = run(words).json["results"]
    assert (result["id"], result["protection"]) == ("seattle-to-denver", "dedicated")
    assert result["service"]["rate_bps"] == result["reverse"]["service"]["rate_bps"] == 500_000
    assert run(f"{words} --max-delay 1us").json["rejected"] == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("route isp18 isp18", "isp18: this is a topology with no demands"),
        ("route isp18 m.csv --max-delay 0ms", "--max-delay: must be above 0"),
        ("route isp18 m.csv --protection 2", "--protection: expected shared"),
        ("route isp18 m.csv --unit km", "--unit: 'km' is not a unit"),
        ("simulate isp18 --both-ways", "--both-ways: only --matrix"),
        ("simulate isp18 --matrix m.csv --paper out", "--paper: it sets the traffic"),
        ("simulate isp18 --matrix m.csv --csv m.csv", "would overwrite"),
        ("simulate isp18 --matrix none.json", "none.json: it has no demands"),
    ],
)
def test_a_wrong_option_is_refused(run, words, message):
    Path("m.csv").write_text(MATRIX.format(1, 1))
    Path("none.json").write_text("[]")
    done = run(words)
    assert done.status == 2 and message in done.err


def test_only_a_matrixs_proportions_count(run):
    Path("bare.csv").write_text(MATRIX.format(0.75, 0.25))
    Path("list.csv").write_text("id,from,to,rate\nx,denver,seattle,1Gbps\ny,seattle,denver,3Gbps\n")
    point = run(f"{BRIEF} --json --matrix bare.csv").json
    assert point == run(f"{BRIEF} --json --matrix list.csv").json
    uniform = run(f"{BRIEF} --json").json
    assert point["offered"] == uniform["offered"] and point["rejected"] > uniform["rejected"]


def test_classes_and_a_matrix_come_from_one_workbook(run):
    book = openpyxl.Workbook()
    for row in (["from", "to", "rate", "max delay"], ["seattle", "denver", 3, 50]):
        book.active.append(row)
    mix = book.create_sheet("Mix")
    for row in (["class", "share", "rate"], ["small", 3, 100], ["large", 1, 900]):
        mix.append(row)
    book.save("study.xlsx")
    words = f"{BRIEF} --matrix study.xlsx --classes study.xlsx --unit kbit/s --runs 2"
    point = run(f"{words} --json --csv points.csv").json
    small, large = point["classes"]
    assert small["offered"] + large["offered"] == point["offered"]
    assert small["rejection_ratio"] < large["rejection_ratio"] <= large["ci95_high"]
    (row,) = csv.DictReader(Path("points.csv").read_text().splitlines())
    assert float(row["ci95_low (large)"]) == large["ci95_low"]
    assert re.search(rf"\nlarge +{large['offered']} +{large['rejected']} .*% ± ", run(words).out)
