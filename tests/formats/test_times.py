"""Priorities and windows in documents, in new sheets, and in sheets that mean something else."""

import json
import re

import pytest

from ryu_qosrestore.formats.local_times import parse_zone
from ryu_qosrestore.formats.request import parse_request, patch_request, request_document
from ryu_qosrestore.formats.request_table import requests_csv
from ryu_qosrestore.formats.requests_file import load_requests
from ryu_qosrestore.formats.writing import document_text
from ryu_qosrestore.model.errors import InputError

LEAST = {"id": "r", "source": "a", "target": "z", "rate": "1Mbit/s", "max_delay": "1s"}
BERLIN = parse_zone("Europe/Berlin")


@pytest.fixture
def sheet(file):
    """Loads a sheet with these further columns, and gives each request's start and end."""

    def load(titles, *rows, **options):
        lines = [f"id;source;target;rate;max_delay;{titles}"]
        lines += (f"r{n};a;z;1Mbit/s;1s;{row}" for n, row in enumerate(rows, 1))
        load.warnings, load.left_out = [], {}
        load.requests = load_requests(
            file("r.csv", "\n".join(lines)),
            warn=load.warnings.append,
            left_out=lambda request, fault: load.left_out.update({request.id: fault}),
            **options,
        )
        return [(d.get("start"), d.get("end")) for d in map(request_document, load.requests)]

    return load


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"priority": 8}, "priority: expected a whole number from 0 to 7"),
        ({"priority": True}, "priority: expected a whole number"),
        ({"start": "2057-03-02T02:00:00"}, "start: 2057-03-02T02:00:00 has no offset"),
        ({"end": "2057-03-02"}, "end: expected a time such as"),
        ({"end": 1_800_000_000}, "end: expected a time such as"),
        ({"start": "2057-03-02T02:00Z", "end": "2057-03-02T03:00+01:00"}, "end: must be after"),
    ],
)
def test_a_bad_field_is_named(fields, message):
    with pytest.raises(InputError, match=message):
        parse_request(LEAST | fields)


def test_a_patch_keeps_changes_and_removes_each_field():
    request = parse_request(LEAST | {"priority": 0, "start": "2057-03-02T02:00+01:00"})
    assert patch_request(request, {}) == request
    document = request_document(patch_request(request, {"start": None, "end": "2057-03-02T05:00Z"}))
    assert (document["priority"], document["end"]) == (0, "2057-03-02T05:00:00Z")
    assert "start" not in document and patch_request(request, {"priority": None}).priority is None


@pytest.mark.parametrize("suffix", [".json", ".yaml", ".csv"])
def test_an_export_is_read_back_the_same(file, suffix):
    times = {"start": "2001-03-02T02:00:00.250001-03:30", "end": "2057-03-02T02:00:00Z"}
    requests = [parse_request(LEAST | times | {"priority": 0}), parse_request(LEAST | {"id": "s"})]
    documents = [request_document(request) for request in requests]
    text = document_text({"version": 1, "connections": documents}, suffix)
    path = file(f"e{suffix}", requests_csv(requests) if suffix == ".csv" else text)
    assert [request_document(request) for request in load_requests(path)] == documents


@pytest.mark.parametrize(
    "cell",
    [
        "2057-03-14 14:00",
        "2057-03-14 14:00:00.000",
        "2057/3/14 14:00",
        "2057. 03. 14. 14:00",
        "2057年03月14日 14时00分00秒",
        "14.03.2057 14:00",
        "14.03.57 14:00",
        "57-03-14 14:00",
        "57년 3월 14일 14시 0분",
        "14.3.2057 14.00",
        "14. 3. 2057 14:00:00",
        "14/03/2057 14:00",
        "14-03-57 14:00",
        "3/14/2057 2:00 PM",
        "03/14/57 02:00\u202fPM",
        "14/03/2057, 2:00 p. m.",
        "14-Mar-57 14:00",
        "Wednesday, March 14, 2057 at 2pm",
        "57418,5833333333",
        "57418.58333",
    ],
)
def test_a_spreadsheets_date_is_read_in_the_zone_given(sheet, cell):
    assert sheet("Start", cell, time_zone=BERLIN) == [("2057-03-14T14:00:00+01:00", None)]
    assert not sheet.warnings


@pytest.mark.parametrize(
    ("zone", "cell", "time"),
    [
        ("europe/berlin", "2057-07-01 12:00 AM", "2057-07-01T00:00:00+02:00"),
        ("America/New York", "2057-07-01 12:00 PM", "2057-07-01T12:00:00-04:00"),
        ("UTC", "2057-07-01 24:00", "2057-07-02T00:00:00Z"),
        ("+05:30", "2057-07-01", "2057-07-01T00:00:00+05:30"),
        ("UTC-3", "02.03.2057 02:00", "2057-03-02T02:00:00-03:00"),
        ("UTC", "2057-07-01T02:00+09:00", "2057-07-01T02:00:00+09:00"),
    ],
)
def test_zones(sheet, zone, cell, time):
    assert sheet("start", cell, time_zone=parse_zone(zone)) == [(time, None)]


@pytest.mark.parametrize("zone", ["Berlin", "Europe/Berln"])
def test_an_unknown_zone_gets_a_suggestion(zone):
    with pytest.raises(InputError, match="did you mean 'Europe/Berlin'"):
        parse_zone(zone)


@pytest.mark.parametrize("zone", ["", "+24:00", "Europe", "../UTC"])
def test_what_is_no_zone_is_refused(zone):
    with pytest.raises(InputError):
        parse_zone(zone)


def test_a_headings_zone_goes_before_the_option(sheet):
    for options in ({}, {"time_zone": BERLIN}):
        assert sheet("Start (UTC)", "2057-03-02 02:00", **options)[0][0] == "2057-03-02T02:00:00Z"


def test_day_and_month_are_told_apart_by_the_other_cells_or_the_option(sheet):
    def start(*rows, **options):
        return sheet("Start;End", "3/2/2057 2:00;", *rows, time_zone=BERLIN, **options)[0][0][:10]

    assert start(";3/14/2057 2:00") == start(date_order="mdy") == "2057-03-02"
    assert start(";14/3/2057 2:00") == start(date_order="dmy") == "2057-02-03"
    for rows in ([], [";4/4/2057 2:00 PM"], [";14.3.2057 2:00"], ["3/14/2057 2:00;14/4/2057 2:00"]):
        with pytest.raises(InputError, match=r"line 2: start: '3/2/2057 2:00' may .*--date-order"):
            start(*rows)


def test_a_year_of_two_digits_may_stand_first_or_last(sheet):
    def start(cells, **options):
        return sheet("Start;End", cells, time_zone=BERLIN, **options)[0][0][:10]

    assert start("29-03-30 02:00;29-04-02 02:00") == "2029-03-30"
    assert start("29-03-30 02:00;02-04-30 02:00") == "2030-03-29"
    assert start("29-03-30 02:00;", date_order="ymd") == "2029-03-30"
    with pytest.raises(
        InputError, match="may be 2029-03-30 or 2030-03-29; give --date-order dmy or y"
    ):
        start("29-03-30 02:00;")


@pytest.mark.parametrize(
    ("cells", "fault"),
    [
        ("2057-03-25 02:30;", "start: 2057-03-25 02:30:00 does not exist in Europe/Berlin"),
        (";2057-10-28 02:30", "write 2057-10-28T02:30:00+02:00 or 2057-10-28T02:30:00+01:00"),
        ("30.02.2057 02:00;", "start: '30.02.2057 02:00' is not a date"),
        ("2057-03-02 04:00;2057-03-02 02:00", "end: must be after start"),
        ("2057-03-02 02:00;04:00", "end: expected a date and time"),
        ("2057-03-02 25:00;", "start: expected a date and time"),
        (";9999-12-31 24:00", "is not between the years"),
        ("########;", "start: expected a date and time"),
        ("57418.58;", "may have lost digits"),
    ],
)
def test_a_row_with_a_faulty_time_is_never_booked_without_it(sheet, cells, fault):
    assert sheet("Start;End", cells, "ASAP;open", "-;", time_zone=BERLIN) == [(None, None)] * 2
    assert fault in sheet.left_out["r1"]


def test_a_time_of_day_without_an_offset_is_refused_with_both_ways_out(sheet):
    with pytest.raises(InputError, match=r"line 3: start: .* offset.*--time-zone.*column 'Start'"):
        sheet("Start;End", ";", "02.03.2057 02:00;")
    assert sheet("Start;End", "02.03.2057 02:00;", ignored_columns=["start"]) == [(None, None)]


def test_beside_a_real_time_a_date_alone_is_not_passed_over(sheet):
    with pytest.raises(InputError, match="line 3: start: '2057-03-02' has no offset"):
        sheet("Start", "2057-03-02T02:00Z", "2057-03-02")
    assert sheet("End", "2057-03-02", time_zone=BERLIN) == [(None, "2057-03-02T00:00:00+01:00")]
    assert "means 00:00" in sheet.warnings[0]


@pytest.mark.parametrize(
    "cells",
    [
        "High;2024-01-15;2057-12-31",
        "P1;1/2/2057;3/4/2058",
        "10;09:00;17:00",
        "gold;Q3;tbd",
        "1.5;hub;45000",
        "urgent;15.01.2024 09:30;31.12.2057",
        "low;2024-01-15 09:30;2057-12-31 23:59",
    ],
)
def test_an_older_sheet_still_loads_with_warnings(sheet, cells):
    assert sheet("Priority;Start;End", cells) == [(None, None)]
    assert sheet.requests[0].priority is None
    ignored = re.findall(r"ignored the column '(\w+)'", "".join(sheet.warnings))
    assert ignored == ["Priority", "Start", "End"]


def test_date_and_time_may_stand_in_two_columns(sheet):
    titles, row = "Start date;Start time;End time (UTC);End", "2.3.2057;02:00;4:00 AM;2.3.2057"
    assert sheet(titles, row, ";-;;", time_zone=BERLIN) == [
        ("2057-03-02T02:00:00+01:00", "2057-03-02T04:00:00Z"),
        (None, None),
    ]
    assert sheet("Start time", "2057-03-02 02:00") == [(None, None)]
    assert "'Start time' is read only with --time-zone" in sheet.warnings[0]


@pytest.mark.parametrize("time", ["2057-03-02 02:00:00", "2057-03-02", "2001-03-02T02:00:00"])
def test_yaml_needs_an_offset_or_a_zone(file, time):
    path = file("r.yaml", f"- {json.dumps(LEAST)[:-1]}, start: {time}}}\n")
    with pytest.raises(
        InputError, match=r"line 1, request 1: start: .* no offset; give --time-zone"
    ):
        load_requests(path)
    assert load_requests(path, time_zone=BERLIN)[0].start.isoformat().endswith(":00:00+01:00")
