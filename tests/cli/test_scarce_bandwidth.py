"""Priorities, making room and the calendar through the commands, against a real controller."""

from pathlib import Path

import pytest

from tests.support.model_network import sketch
from tests.support.served import Served

# Each link has room for one of these.
BIG = "--rate 6Mbit/s --max-delay 200ms --protection none"
HEADER = "id,source,target,rate,max_delay,protection,priority,start,end\n"
NIGHT = "--start 2057-03-06T02:00+01:00 --end 2057-03-06T04:00+01:00"


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """A triangle, and a stub."""
    folder = tmp_path_factory.mktemp("served")
    with Served(sketch("a-b b-c c-a c-stub"), folder, switch_timeout="30s") as served:
        yield served


@pytest.fixture
def client(run, served, monkeypatch):
    monkeypatch.setenv("QOSRESTORE_URL", served.url)
    yield run
    Path("none.json").write_text("[]")
    assert run("apply none.json --prune").status == 0


def words(done):
    return " ".join(done.out.split())


def sheet(*rows):
    lines = (f"{name},c,stub,6Mbit/s,200ms,none,{rest}\n" for name, rest in rows)
    Path("r.csv").write_text(HEADER + "".join(lines))


def test_a_priority_names_whom_it_displaces(client):
    client(f"connection add c stub {BIG} --id bronze --priority 7")
    gold = f"connection add c stub {BIG} --id gold --priority 0"
    assert "Would pre-empt bronze" in words(client(f"{gold} --dry-run"))
    assert "Pre-empted" not in words(client("connection list"))
    assert "Pre-empted bronze" in words(client(gold))
    assert "Pre-empted by gold Priority 7" in words(client("connection show bronze"))
    assert "no 7 yes gold" in words(client("connection list --state down"))
    assert (
        "priority" not in client("connection modify gold --unset priority --json").json["request"]
    )


def test_a_rejection_offers_to_make_room(client):
    client(f"connection add a b {BIG} --id first")
    second = f"connection add a b {BIG} --id second --avoid node:c"
    refused = client(second)
    assert refused.status == 1 and "hint: it fits with --make-room" in refused.err
    assert "Would move first" in words(client(f"{second} --make-room --dry-run"))
    assert "Moved first" in words(client(f"{second} --make-room"))
    client("connection delete second")
    assert client("optimise --json").json["moved"] == []
    assert client("optimise --service-paths --json").json["moved"] == ["first"]


def test_a_rejection_offers_a_start_that_can_be_pasted(client):
    local = ("--start", "6.3.2057 02:00", "--end", "6.3.2057 04:00")
    booked = client(f"connection add c stub {BIG} --time-zone Europe/Berlin", *local)
    window = "from 2057-03-06T02:00:00+01:00 until 2057-03-06T04:00:00+01:00"
    assert f"State scheduled Window {window}" in words(booked)
    assert "0 down, 1 scheduled" in words(client("status"))
    offer = client(f"connection add c stub {BIG} {NIGHT}").err.rpartition("it fits with ")[2]
    assert client(f"connection add c stub {BIG} {offer}").status == 0
    assert client("connection list --state scheduled --json").json["total"] == 2
    naive = client(f"connection add c stub {BIG}", *local)
    assert naive.status == 2 and "--start: '6.3.2057 02:00' has no offset" in naive.err


def test_a_planned_drain_moves_a_booking_and_can_be_cancelled(client):
    client(f"connection add a b {BIG} {NIGHT} --id night")
    assert "moved 1 connection (night)" in client(f"drain link a--b {NIGHT}").out
    assert "Planned drains a--b from 2057-03-06T01:00:00Z until" in words(client("status"))
    client("undrain link a--b")
    assert "drains" not in client("status").out


def test_apply_preempts_only_when_asked(client):
    sheet(("bronze", "7,,"), ("gold", "0,,"))
    refused = client("apply r.csv")
    assert refused.status == 1 and "gold: a priority displaces others only with" in refused.err
    assert "would pre-empt bronze" in client("apply r.csv --preempt --dry-run").out
    assert client("apply r.csv --preempt --json").json["changes"][0]["preempted"] == ["bronze"]
    assert client("apply r.csv").out == "2 unchanged\n"


def test_apply_refuses_a_row_that_is_over_and_knows_an_instant_in_any_zone(client):
    sheet(("over", ",,2020-03-06 04:00"), ("night", "3,2057-03-06 02:00,2057-03-06 04:00"))
    assert client("apply r.csv").status == 2
    done = client("apply r.csv --time-zone Europe/Berlin")
    assert done.status == 1 and "invalid: end: 2020-03-06T03:00:00Z is in the past" in done.out
    sheet(("night", "3,2057-03-06T01:00Z,2057-03-06T03:00Z"))
    for name in ("e.csv", "e.yaml", "e.json"):
        client("export -o", name)
        assert client("apply", name).out == "1 unchanged\n"
    assert client("apply r.csv").out == "1 unchanged\n"
