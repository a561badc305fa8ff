import csv
import json
from dataclasses import replace

import pytest

from ryu_qosrestore.cli.main import main
from ryu_qosrestore.formats.topology import load_topology
from ryu_qosrestore.planning.simulation.paper import TRAFFIC
from ryu_qosrestore.planning.simulation.run import Outcome, Scenario, offers, simulate
from ryu_qosrestore.planning.simulation.sweep import Point
from tests.support.oracle import network_of

ISP18 = load_topology("isp18")
DEDICATED = Scenario(traffic=replace(TRAFFIC, protection="dedicated"), load=55)
BRIEF = "--duration 1 --warm-up 1"


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(words, status=0):
        with pytest.raises(SystemExit) as ending:
            main(["simulate", "isp18", *words.split()])
        printed = capsys.readouterr()
        assert ending.value.code == status, printed.err
        return printed

    return run


def test_two_links_block_as_erlang_says():
    erlangs, blocked = 8.0, 1.0  # in each direction, on ten circuits
    for circuits in range(1, 11):
        blocked = erlangs * blocked / (circuits + erlangs * blocked)
    outcome = simulate(network_of("s-t s-t"), replace(DEDICATED, load=2 * erlangs, duration=800))
    assert outcome.offered == pytest.approx(2 * erlangs * 800, rel=0.03)
    assert outcome.ratio == pytest.approx(blocked, abs=0.015)


def test_every_router_sees_the_same_arrivals():
    def requests(**changes):
        return [offer.request for offer in offers(ISP18, replace(DEDICATED, duration=1, **changes))]

    assert requests() == requests(router="two-step", costs="balanced") != requests(seed=2)


@pytest.mark.parametrize(
    ("words", "counts"),
    [
        ("--protection 1+1", (845, 49)),
        ("--costs balanced --max-delay 50ms --duration 4", (342, 43)),
    ],
)
def test_a_seed_gives_the_same_result_on_any_machine(command, words, counts):
    point = json.loads(command(f"{words} --json").out)
    assert (point["offered"], point["rejected"]) == counts
    assert point["rejection_ratio"] == counts[1] / counts[0]


def test_static_rates_reject_about_what_the_paper_says_and_dynamic_less():
    def percent(rate_bps=None, bound_s=0.2):
        traffic = replace(DEDICATED.traffic, max_delay_s=bound_s)
        router = "static" if rate_bps else "exact"
        scenario = replace(DEDICATED, traffic=traffic, router=router, static_rate_bps=rate_bps)
        return 100 * simulate(ISP18, replace(scenario, duration=60)).ratio

    rates = 400_000, 700_000, 1_000_000
    assert [percent(rate) for rate in rates] == pytest.approx([6, 11, 17], abs=3)
    assert percent(bound_s=0.05) < min(percent(rate, 0.05) for rate in rates)


@pytest.mark.parametrize(("runs", "student_t"), [(2, 12.706), (6, 2.571), (8, 2.365), (30, 2.045)])
def test_the_interval_is_students(runs, student_t):
    point = Point(DEDICATED, [Outcome(100, 9, 0), Outcome(100, 11, 0)] * (runs // 2))
    assert point.margin == pytest.approx(student_t * 0.01 / (runs - 1) ** 0.5, rel=0.003)


def test_a_sweep_gives_on_two_cores_what_it_gives_on_one(command, tmp_path):
    sweep = f"{BRIEF} --load 60,90 --router exact --router static --static-rate 700kbps,1Mbps"
    printed = command(f"{sweep} --runs 2 --jobs 2 --json --csv points.csv --plot points.svg")
    assert printed.out == command(f"{sweep} --runs 2 --jobs 1 --json").out
    assert "6 of 6 points" in printed.err
    points = json.loads(printed.out)["points"]
    assert all(p["ci95_low"] <= p["rejection_ratio"] <= p["ci95_high"] for p in points)
    rows = csv.DictReader((tmp_path / "points.csv").read_text().splitlines())
    assert [int(row["rejected"]) for row in rows] == [point["rejected"] for point in points]
    drawing = (tmp_path / "points.svg").read_text()
    assert "Offered load" in drawing and "static 700 kbit/s" in drawing


def test_one_command_redraws_the_figures(command, tmp_path):
    printed = command("--paper figures --duration 0.1 --warm-up 0 --runs 2 --jobs 1")
    assert len(printed.out.splitlines()) == 1 + 2 * 7 * 7
    for name in ("rejection-dedicated.png", "rejection-shared.png"):
        assert (tmp_path / "figures" / name).read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "figures/rejection.csv").exists()


def test_classes_are_reported_in_every_form(command, tmp_path):
    words = f"{BRIEF} --protection 1+1 --rate 1Mbps --load 60"
    words += " --make-room --priorities 0,7 --book-ahead 0"
    point = json.loads(command(f"{words} --json --csv points.csv").out)
    high, low = point["classes"]
    assert high["offered"] + low["offered"] == point["offered"]
    assert point["make_room"] and point["preempted"] == low["preempted"] > 0
    (row,) = csv.DictReader((tmp_path / "points.csv").read_text().splitlines())
    assert int(row["rejected (priority 7, 0 ahead)"]) == low["rejected"]
    (tmp_path / "mix.csv").write_text("id,share,priority\ngold,1,0\n")
    assert "Pre-empted\ngold " in command(f"{BRIEF} --load 5 --classes mix.csv").out


def test_rejections_for_want_of_steps_are_pointed_out(command):
    assert "ran out of steps" in command(f"{BRIEF} --steps 1").err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--max-delay 50", "--max-delay"),
        ("--max-delay 0ms", "--max-delay: must be above 0"),
        ("--load nan", "--load: must be above 0"),
        ("--load many", "--load: expected a number"),
        ("--load 1e9", "arrivals"),
        ("--duration 0", "duration"),
        ("--protection both", "--protection: expected shared"),
        ("--router exakt", "did you mean 'exact'"),
        ("--costs cheap", "--costs"),
        ("--static-rate 700kbps", "only --router static"),
        ("--router static --static-rate 2Mbps", "between the requests' rate and their peak"),
        ("--rate 2Mbps", "peak must be at least rate"),
        ("--runs 1000000", "at most 100,000"),
        ("--plot points.gif", "must end in"),
        ("--priorities 0,8", "--priorities: expected a whole number from 0 to 7"),
        ("--book-ahead -1", "--book-ahead: expected a number"),
        ("--classes missing.csv", "missing.csv: cannot be read"),
        ("--classes mix.csv --priorities 1", "leave those options out"),
        ("--paper figures --make-room", "leave those out"),
        ("--paper figures --load 5", "leave those out"),
    ],
)
def test_bad_input_is_refused_before_any_work(command, tmp_path, words, message):
    assert message in command(words, status=2).err
    assert not list(tmp_path.iterdir())
