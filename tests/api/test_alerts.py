"""The shipped alert rules, as promtool evaluates them on the scrapes of controllers in trouble."""

import json
import os
import re
import shutil
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from ryu_qosrestore.api import alert_metrics
from ryu_qosrestore.api.metrics import Metrics
from ryu_qosrestore.control.events import LossMeasured
from ryu_qosrestore.control.topology.losses import Loss
from ryu_qosrestore.engine.webhook_queue import Failure, WebhookQueue
from tests.engine.test_link_delay import Timed
from tests.support.harness import Harness
from tests.support.model_network import sketch
from tests.support.model_switch import Abilities
from tests.support.pair import Paired

RULES_FILE = files("ryu_qosrestore") / "prometheus-alerts.yml"
RULES = {
    r["alert"]: r for g in yaml.safe_load(RULES_FILE.read_text())["groups"] for r in g["rules"]
}
TRIANGLE = "a-b b-z a-z"
MINUTES = 5  # for which each state of things lasts: longer than any rule waits
ODD_NAME = 'say "hi" \\ {é}'


@pytest.fixture(scope="module")
def promtool():
    program = shutil.which("promtool") or shutil.which("promtool", path=Path(sys.prefix, "bin"))
    if not program:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("run scripts/promtool")

    def run(*arguments, stdin=""):
        done = subprocess.run([program, *arguments], input=stdin, capture_output=True, text=True)
        return done.returncode, done.stdout + done.stderr

    return run


@pytest.fixture
def expect(promtool, tmp_path):
    def expect(*phases, **alerts):
        """That just these fire in the end. A phase is each controller's scrape, or None."""
        series = {}
        for at, scrapes in enumerate(phases):
            for number, text in enumerate(scrapes):
                target = {"job": "qosrestore", "instance": f"c{number}"}
                for name, labels, value in [("up", {}, int(bool(text))), *samples(text or "")]:
                    values = series.setdefault(written(name, labels | target), {})
                    values[at] = f"{value:f}x{2 * MINUTES - 1}"
        absent = f"stale _x{2 * MINUTES - 1}"
        firing = [
            written("", {"alertname": f"QosRestore{name}", "job": "qosrestore", **labels})
            for name, all_labels in alerts.items()
            for labels in all_labels
        ]
        question = {
            "expr": 'count without (alertstate, severity) (ALERTS{alertstate="firing"})',
            "eval_time": f"{60 * MINUTES * len(phases) - 30}s",
            "exp_samples": [{"labels": each, "value": 1} for each in firing],
        }
        inputs = [
            {"series": name, "values": " ".join(v.get(at, absent) for at in range(len(phases)))}
            for name, v in series.items()
        ]
        test = {"interval": "30s", "input_series": inputs, "promql_expr_test": [question]}
        unit_test = {"rule_files": [str(RULES_FILE)], "evaluation_interval": "30s", "tests": [test]}
        (file := tmp_path / "test.yml").write_text(yaml.safe_dump(unit_test))
        status, said = promtool("test", "rules", file)
        assert status == 0, said

    return expect


def written(name, labels):
    pairs = (f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in labels.items())
    return f"{name}{{{','.join(pairs)}}}"


def scrape(harness):
    return Metrics(harness.service).response().get_data(as_text=True)


def samples(text):
    families = text_string_to_metric_families(text)
    return [sample[:3] for family in families for sample in family.samples]


def series(harness, name):
    found = samples(scrape(harness))
    return [labels or value for its, labels, value in found if its == f"qosrestore_{name}"]


def book(harness, name, **fields):
    request = {"source": "a", "target": "z", "rate": "20kbit/s", "max_delay": "9s"}
    return harness.wait(harness.add(id=name, **request | fields))


def cut(harness, *links):
    for link in links:
        harness.net.cut(link)
    harness.settle(1)


def lose(harness, kind, name, **more):
    network = harness.controller.topology.network
    index = (network.link_index if kind == "link" else network.node_index)[name]
    loss = Loss(0.02, frozenset({2 * index, 2 * index + 1}), **more)
    harness.post(lambda engine: engine.tell(LossMeasured((kind, index), loss)))


def test_the_command_prints_rules_that_promtool_accepts(promtool, tmp_path):
    printed = subprocess.check_output([sys.executable, "-m", "ryu_qosrestore", "alert-rules"])
    (file := tmp_path / "rules.yml").write_bytes(printed)
    status, said = promtool("check", "rules", "--lint=all", "--lint-fatal", file)
    assert status == 0 and f"{len(RULES)} rules found" in said


def test_a_scrape_is_well_formed_and_has_all_that_the_rules_and_the_manual_name(promtool, tmp_path):
    harness = Timed(sketch(TRIANGLE), tmp_path, ovsdb=False)
    harness.service.webhook = WebhookQueue("http://receiver", 1, lambda: 0)
    book(harness, ODD_NAME)
    book(harness, "lone", target="b", protection="none", avoid={"links": ["a--z"]})
    harness.advance(8)
    cut(harness, "a--b")
    lose(harness, "link", "a--z")
    text = scrape(harness)
    assert promtool("check", "metrics", stdin=text) == (0, "")
    found = {}
    for name, labels, _ in samples(text):
        found.setdefault(name, set()).update(labels, labels.items())
    for rule in RULES.values():
        selectors = re.findall(r"(qosrestore_\w+)(?:\{(.*?)\})?", rule["expr"])
        for name, matchers in selectors:
            for label, values in re.findall(r'(\w+)(?:=~?|!=)"(.*?)"', matchers):
                assert {(label, value) for value in values.split("|")} <= found[name], rule
        known = {"job", "instance"}.union(*(found[name] for name, _ in selectors))
        assert set(re.findall(r"\$labels\.(\w+)", str(rule["annotations"]))) <= known, rule
    manual = (Path(__file__).parents[2] / "docs/alerts.md").read_text()
    names = re.findall(r"# TYPE qosrestore_(\w+)", text)
    assert [name for name in (*names, *RULES) if f"`{name}`" not in manual] == []


def test_a_healthy_sole_controller_is_quiet_and_a_dead_one_is_not(expect, tmp_path):
    harness = Harness(sketch(TRIANGLE), tmp_path)
    book(harness, "voice")
    book(harness, "lone", protection="none")
    assert not book(harness, "later", start=harness.at(3600))["enforced"]
    harness.advance(8)
    expect([healthy := scrape(harness)])
    expect([healthy], [None], NoActive=[{}], ControllerDown=[{"instance": "c0"}])


def test_a_connection_is_named_while_it_is_degraded_or_down(expect, tmp_path):
    harness = Harness(sketch(TRIANGLE), tmp_path)
    book(harness, ODD_NAME)
    named, links = [{"connection": ODD_NAME}], [{"link": "a--z"}, {"link": "a--b"}]
    cut(harness, "a--z")
    expect([degraded := scrape(harness)], ConnectionDegraded=named, LinkDown=links[:1])
    cut(harness, "a--b")
    expect([degraded], [down := scrape(harness)], ConnectionDown=named, LinkDown=links)
    for link in ("a--z", "a--b"):
        harness.net.mend(link)
    harness.settle(25)
    expect([down], [scrape(harness)])


def test_loss_is_named_by_connection_and_by_place(expect, tmp_path):
    harness = Harness(sketch(TRIANGLE), tmp_path)
    book(harness, "lone", protection="none")
    lose(harness, "link", "a--z")
    named = [{"connection": "lone", "suspects": "a--z"}]
    expect([scrape(harness)], ConnectionLosesPackets=named)
    assert '\nqosrestore_link_loss_ratio{link="a--z"} 0.02\n' in scrape(harness)
    lose(harness, "link", "a--z", is_lasting=True)
    harness.settle(1)
    assert "a--z" not in harness.show("lone")["service"]["links"]
    expect([scrape(harness)], LinkLosesPackets=[{"link": "a--z"}])
    lose(harness, "node", "b")
    expect(
        [scrape(harness)],
        LinkLosesPackets=[{"link": "a--z"}],
        SwitchLosesPackets=[{"switch": "b"}],
        ConnectionLosesPackets=[{"connection": "lone", "suspects": "b"}],
    )


def test_a_slow_link_and_a_switch_that_is_away(expect, tmp_path):
    harness = Timed(sketch(TRIANGLE), tmp_path)
    harness.link_s["a--z"] = 0.02
    harness.away.add(harness.net.dpids["b"])
    harness.drop_channel("b")
    harness.advance(20)
    expect([scrape(harness)], LinkDelayTooLow=[{"link": "a--z"}], SwitchesDisconnected=[{}])


@pytest.mark.parametrize(
    "options",
    [
        {"ovsdb": False},
        {"meters": False},
        {"queues": False},
        {"abilities": {"a": Abilities(meters=False)}},
        {"abilities": {"a": Abilities(most_meters=2)}},
        {},
    ],
    ids=str,
)
def test_the_unenforced_are_those_that_the_api_calls_so(expect, tmp_path, options):
    harness = Harness(sketch("a-b b-z a-z a-c c-z"), tmp_path, **options)
    for number, target in enumerate("zzbcb"):
        excess = ("shape", "drop")[number % 2]
        book(harness, f"c{number}", target=target, protection="none", excess=excess)
    book(harness, "back", source="z", target="c", protection="none", bidirectional=True)
    book(harness, "later", start=harness.at(3600))
    if not options:
        harness.without_ovsdb.add(harness.net.dpids["c"])
        harness.wait(harness.audit())
    expected = [
        {"connection": name} | {key: json.dumps(v) for key, v in each["enforcement"].items()}
        for name, each in harness.connections().items()
        if not each["enforced"] and name != "later"
    ]
    assert expected and series(harness, "connection_unenforced") == expected
    assert series(harness, "connections_unenforced") == [len(expected)]
    if not options:
        expect([scrape(harness)], ConnectionsNotEnforced=[{}])


def test_a_restart_makes_no_connection_count_as_unenforced(tmp_path):
    harness = Harness(sketch(TRIANGLE), tmp_path)
    book(harness, "voice")
    harness.restart()
    counts = set()

    def count():
        families = alert_metrics.of_connections(harness.engine)
        counts.update(n for name, _, its in families if "unenforced" in name for _, n in its)

    count()
    harness.after_step = count
    harness.settle(1)
    assert counts == {0} and harness.show("voice")["enforced"]


def test_however_many_are_degraded_only_the_worst_are_named(tmp_path):
    harness = Harness(sketch(f"{TRIANGLE} z-stub"), tmp_path, ovsdb=False, stored=False)
    most = alert_metrics.MOST_NAMED
    for number in range(most + 5):
        book(harness, f"c{number}")
    book(harness, "urgent", priority=0)
    book(harness, "far", source="z", target="stub", protection="none")
    cut(harness, "a--b", "z--stub")
    lose(harness, "link", "a--z")
    for name, first in (("degraded", ["far", "urgent"]), ("lossy", ["urgent"]), ("unenforced", [])):
        named = [labels["connection"] for labels in series(harness, f"connection_{name}")]
        assert named == [*first, *(f"c{n}" for n in range(most))][:most]
        assert series(harness, f"connections_{name}") == [most + 7 - (name == "lossy")]


def test_a_pair_needs_a_standby_that_could_take_over(expect, tmp_path):
    active = Paired(sketch(TRIANGLE), tmp_path)
    book(active, "voice")
    standby, second = active.other, {"instance": "c1"}
    active.settle(1)
    expect(healthy := [scrape(active), scrape(standby)])
    expect(healthy[:1], NoStandby=[{}])
    expect(healthy, [healthy[0], None], NoStandby=[{}], ControllerDown=[second])
    expect(healthy, [None, healthy[1]], NoActive=[{}], ControllerDown=[{"instance": "c0"}])

    standby.away = {active.net.dpids["b"]}
    standby.drop_channel("b")
    expect([scrape(active), scrape(standby)], NoStandby=[{}])
    standby.away, standby.store.is_cut_off = set(), True
    active.settle(2)
    unreachable = [{**second, "state": "unreachable"}]
    expect([scrape(active), scrape(standby)], NoStandby=[{}], Database=unreachable)

    standby.store.is_cut_off = False
    cut(active, "a--z")
    once = {"ConnectionDegraded": [{"connection": "voice"}], "LinkDown": [{"link": "a--z"}]}
    expect([scrape(active), scrape(standby)], **once)


def test_a_controller_that_has_never_reached_its_database_says_so(expect, tmp_path):
    standby = Paired(sketch(TRIANGLE), tmp_path).other
    standby.server.is_up = False
    standby.restart()
    standby.advance(1)
    unreachable = [{"instance": "c0", "state": "unreachable"}]
    expect([scrape(standby)], NoActive=[{}], Database=unreachable)


def test_a_webhook_that_is_behind_or_drops_events(expect, tmp_path):
    harness, own = Harness(sketch(TRIANGLE), tmp_path), {"instance": "c0"}
    harness.service.webhook = queue = WebhookQueue("http://receiver", 1, lambda: harness.now)
    queue.publish({"type": "reloaded", "time": harness.now - 1})
    expect([healthy := scrape(harness)])
    queue.batch()
    queue.failed(Failure("Connection refused"))
    harness.now += 180
    expect([scrape(harness)], WebhookBehind=[own])
    queue.succeeded()
    for _ in range(2):
        queue.publish({"type": "reloaded", "time": harness.now})
    expect([healthy], [scrape(harness)], WebhookDropsEvents=[{**own, "cause": "overflow"}])
