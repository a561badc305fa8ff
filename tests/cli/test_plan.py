from pathlib import Path

import pytest

SNDLIB = """?SNDlib native format; type: network; version: 1.0
NODES (
  A ( 10.0 50.0 )
  B ( 11.0 50.0 )
  C ( 11.0 51.0 )
  D ( 10.0 51.0 )
)
LINKS (
  L1 ( A B ) 0 0 0 0 ( 40 10 160 25 )
  L2 ( B C ) 0 0 0 0 ( 40 10 160 25 )
  L3 ( C D ) 0 0 0 0 ( 40 10 160 25 )
  L4 ( D A ) 0 0 0 0 ( 40 10 160 25 )
)
DEMANDS (
  D1 ( A B ) 1 30.00 UNLIMITED
  D2 ( B C ) 1 30.00 UNLIMITED
  D3 ( A B ) 1 20.00 UNLIMITED
)
"""


@pytest.fixture(autouse=True)
def square(run):
    Path("net.txt").write_text(SNDLIB)


@pytest.mark.parametrize("file", ["plan.json", "plan.yaml", "plan.csv"])
def test_route_books_a_plan_just_as_it_was_reported(run, file):
    made = run(f"plan net.txt --capacity 1Gbit/s --json --output {file} --html plan.html")
    plan, routed = made.json, run(f"route net.txt {file} --capacity 1Gbit/s --json").json
    assert "3 of 3 placed" in made.err and "Lower bound" not in made.err
    assert plan["lower_bound_bps"] <= plan["reserved_bps"] == 260_000_000
    assert plan["savings"]["dedicated_bps"] == 320_000_000
    assert plan["links"] == routed["links"] and plan.keys() > routed.keys()
    for planned, booked in zip(plan["results"], routed["results"], strict=True):
        assert planned.keys() == booked.keys()
        assert (planned["service"], planned["backup"]) == (booked["service"], booked["backup"])
    assert "<svg" in Path("plan.html").read_text()


@pytest.mark.parametrize(
    ("modules", "capacities", "cost"),
    [
        ("", [80, 80, 80, 80], 80),
        ("--modules free", [54, 54, 54, 54], None),
        ("--modules 25Mbit/s=2,100Mbit/s=5", [100, 100, 100, 100], 20),
    ],
)
def test_a_dimensioned_network_carries_its_plan(run, modules, capacities, cost):
    files = "--output plan.json --output-topology sized.yaml"
    made = run(f"plan net.txt --dimension {modules} --as-controller {files} --json")
    sized = made.json["dimensioning"]
    assert [-(-link["capacity_bps"] // 10**6) for link in sized["links"]] == capacities
    assert cost in (None, sized["cost"]) and "--capacity" not in made.err
    routed = run("route sized.yaml plan.json --as-controller --json").json
    assert (routed["admitted"], routed["links"]) == (3, made.json["links"])


@pytest.mark.parametrize("file", ["plan.json", "plan.yaml"])
def test_what_if_counts_a_plan_as_the_controller_that_it_was_made_for(run, file):
    """Without labels, both backups would fit on C--D after the two cuts."""
    links = [(a, b, 63) for a, b in ("AB", "EF", "AC", "CD", "DB", "EC", "DF")]
    Path("n.csv").write_text("a,b,capacity\n" + "".join(f"{a},{b},{c}Mbps\n" for a, b, c in links))
    Path("d.csv").write_text("source,target,rate\nA,B,30Mbps\nE,F,30Mbps\n")
    run(f"plan n.csv d.csv --as-controller --scheduler hfsc --output {file}")
    cuts = "what-if link A--B link E--F --topology n.csv --json --requests"
    assert run(f"{cuts} d.csv").json["full_links"] == []
    told = run(f"{cuts} {file}")
    assert told.json["full_links"] == ["C--D"] and "was planned --as-controller" in told.err
    Path(file).write_text(Path(file).read_text().replace("hfsc", "red"))
    assert "as_controller: this is not what `plan` wrote" in run(f"{cuts} {file}").err


def test_a_network_that_is_too_small_gets_upgrades(run):
    out = run("plan net.txt").out
    assert "Admitted           2 of 3" in out
    assert "A--B to 80 Mbit/s, B--C to 80 Mbit/s, C--D to 80 Mbit/s, D--A to 80 Mbit/s" in out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("isp18", "give a file of requests"),
        ("links.csv", "give a file of requests"),
        ("net.txt --time-limit 0s", "--time-limit: must be above 0"),
        ("net.txt --output-topology new.json", "needs --dimension"),
        ("net.txt --modules 1Gbit/s=3,10Gbit/s", "--modules: give a cost for every module"),
        ("net.txt --modules 1Gbit/s=nan", "--modules: the cost 'nan'"),
        ("net.txt --modules 1Gbit/s,1000Mbit/s", "is there twice"),
        ("net.txt --modules 10", "--modules: '10' is ambiguous without a unit"),
        ("net.txt --html net.txt", "--html: that would overwrite"),
        ("net.txt --dimension -o x.json --output-topology x.json", "would overwrite"),
        ("net.txt book.xlsx#Demands --csv book.xlsx", "would overwrite"),
        ("net.txt --router exakt", "did you mean 'exact'"),
    ],
)
def test_bad_options_are_refused_before_any_work(run, words, message):
    Path("links.csv").write_text("source,target,bandwidth\na,b,1Gbit/s\n")
    refused = run(f"plan {words}")
    assert (refused.status, refused.out) == (2, "") and message in refused.err
