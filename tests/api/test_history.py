"""The history through a real controller's routes and commands, and across its restarts."""

import csv
import io
import json
import time
from contextlib import closing

import pytest

from ryu_qosrestore.api import history_documents
from ryu_qosrestore.cli.main import main
from tests.api.conftest import REQUEST
from tests.api.test_monitoring import events_until
from tests.support.model_network import sketch
from tests.support.postgres import new_schema
from tests.support.served import Served, wait_until
from tests.support.served_pair import ServedPair

RING = sketch("a-b b-z a-c c-z")
FORMULA = "=1+1"


def book(served, name):
    status, connection = served.request("POST", "/connections", REQUEST | {"id": name})
    assert status == 201
    return connection


def get(served, path, model=None):
    status, document = served.request("GET", path)
    assert status == 200, document
    if model:
        known = model.model_validate_json(json.dumps(document), strict=True)
        assert known.model_dump(exclude_unset=True) == document, "not documented"
    return document


def causes(served, name):
    """A busy machine may add a pause at any time."""
    path = f"/connections/{name}/history?limit=1000"
    entries = get(served, path, history_documents.History)["history"]
    return [entry["cause"] for entry in entries if "watching" not in entry["cause"]]


def events(served, last_type, query="", **headers):
    with closing(served.client()) as client:
        client.request("GET", f"/api/v1/events{query}", headers=headers)
        return events_until(client.getresponse(), last_type)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Served(RING, tmp_path_factory.mktemp("history"), switch_timeout="30s") as served:
        for name in ("trunk/history", FORMULA, "voice"):
            book(served, name)
        yield served
        assert "Traceback" not in served.log.read_text()


@pytest.fixture
def command(served, capsys):
    def command(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([*arguments, "--url", served.url])
        printed = capsys.readouterr()
        return ended.value.code, printed.out or printed.err

    return command


def test_an_id_may_end_like_the_route(served):
    for path in ("trunk%2Fhistory", "trunk/history"):
        assert get(served, f"/connections/{path}")["id"] == "trunk/history"
        assert causes(served, path)[0] == "booked"
    book(served, "trunk")
    assert get(served, "/connections/trunk/history")["id"] == "trunk"
    assert "state" in get(served, "/connections/trunk%2Fhistory")
    for name in ("trunk", "trunk%2Fhistory"):
        served.request("DELETE", f"/connections/{name}")
        assert causes(served, name) == ["booked", "released"]


@pytest.mark.parametrize(
    ("path", "status", "detail"),
    [
        ("/connections/nobody/history", 404, "no connection 'nobody'"),
        ("/connections/a%00b/history", 404, "no connection"),
        ("/connections/voice/history?limit=0", 422, "limit"),
        ("/connections/voice/history?before=9-99999999999999999999", 422, "before"),
        ("/report?id=nobody", 404, "no connection"),
        ("/report?form=2027-01-01", 422, "form"),
        ("/report?from=2027-01-01T00:00", 422, "from: 2027-01-01T00:00:00 has no offset"),
        ("/report?from=2027-02-30", 422, "from: "),
        ("/report?to=nan", 422, "to: expected a time"),
        ("/report?from=2027-01-02&to=2027-01-01", 422, "must be after"),
    ],
)
def test_bad_input_is_refused_with_its_cause(served, path, status, detail):
    found, problem = served.request("GET", path)
    assert found == status and detail in problem["detail"]


def test_a_period_may_be_given_in_several_ways(served):
    for start in ("2020-01-01", "2020-01-01T01:00:00+01:00", "1577836800"):
        report = get(served, f"/report?from={start}&to=9000-01-01", history_documents.Report)
        assert report["from"] == "2020-01-01T00:00:00Z" and report["to"] < "9000"
        assert "voice" in [row["id"] for row in report["connections"]]
    for period in ("from=0&to=2020-01-01", "to=2020-01-01", "from=9000-01-01"):
        assert get(served, f"/report?{period}")["connections"] == []


def test_the_commands_print_tables_json_and_csv(command, tmp_path):
    assert "booked" in command("connection", "history", "voice")[1]
    shown = json.loads(command("connection", "history", "voice", "--json", "--limit=1")[1])
    assert len(shown["history"]) == 1
    assert "100%" in command("report", "last", "24", "hours", "--id", "voice")[1]
    report = json.loads(command("report", "--json", "--from=1 Jan 2020", "--time-zone=+01:00")[1])
    assert report["from"] == "2019-12-31T23:00:00Z"
    rows = list(csv.DictReader(io.StringIO(command("report", "--csv")[1])))
    assert (rows[0]["id"], rows[0]["down_s"]) == (f"'{FORMULA}", "0.0")
    assert command("report", "--output", str(tmp_path / "report.csv"))[0] == 0
    assert (tmp_path / "report.csv").read_text("utf-8-sig").startswith('"id","availability"')
    for wrong in (["soon"], ["today", "--to=now"], ["--csv", "--json"], ["--from=31.2.2027"]):
        assert command("report", *wrong)[0] == 2


@pytest.mark.parametrize("how", ["kill", "terminate"])
def test_history_and_events_outlive_the_controller_and_no_event_counts_twice(served, how):
    served.request("POST", "/connections", REQUEST | {"id": how, "max_delay": "1ms"})
    (seen,) = events(served, "rejected", "?history=1")
    book(served, how)
    served.request("DELETE", f"/connections/{how}")
    if how == "kill":
        causes(served, how)  # which waits for the store
    getattr(served.process, how)()
    served.process.wait()
    stopped_at = time.time()
    served.start()
    served.wait_until_settled()
    assert causes(served, how) == ["booked", "released"]
    resumed = events(served, "switch", **{"Last-Event-ID": seen["number"]})
    assert [event["type"] for event in resumed[:3]] == ["gap", "admitted", "deleted"]
    assert resumed[2]["time"] < stopped_at < resumed[-1]["time"]
    assert events(served, "admitted", "?history=5000")[-1]["id"] == "trunk/history"
    with closing(served.client()) as client:
        client.request("GET", "/metrics")
        assert b"\nqosrestore_admissions_total 0.0\n" in client.getresponse().read()
    wait_until(lambda: causes(served, "voice")[-1] == "a controller started", "its entry")
    (row,) = get(served, "/report?id=voice")["connections"]
    assert row["unknown_s"] > row["down_s"] == 0


@pytest.mark.timed
def test_a_standby_serves_the_history_and_goes_on_with_it(tmp_path):
    with ServedPair(RING, tmp_path, new_schema(), switch_timeout="30s") as pair:
        active, standby = pair.wait_until_settled()
        link = book(active, "voice")["service"]["links"][0]
        active.cut(link)
        wait_until(lambda: len(causes(active, "voice")) > 1, "the failover")
        before = causes(active, "voice")
        assert causes(standby, "voice")[: len(before)] == before
        active.kill()
        wait_until(lambda: "became active" in causes(standby, "voice")[-1], "the takeover")
        (row,) = get(standby, "/report")["connections"]
        assert row["failovers"] == 1 and row["unknown_s"] > 1
        told = [event["type"] for event in events(standby, "failover", "?history=5000")]
        assert told.count("admitted") == 1
