from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from ryu_qosrestore.formats.periods import parse_period
from ryu_qosrestore.model.errors import InputError

NOW = datetime.fromisoformat("2027-03-31T23:30Z")  # in Berlin, it is April
BERLIN = ZoneInfo("Europe/Berlin")


@pytest.mark.parametrize(
    ("text", "start", "end"),
    [
        ("last month", "2027-03-01T00:00+01:00", "2027-04-01T00:00+02:00"),
        ("This-Month", "2027-04-01T00:00+02:00", "2027-05-01T00:00+02:00"),
        ("last week", "2027-03-22T00:00+01:00", "2027-03-29T00:00+02:00"),
        ("yesterday", "2027-03-31T00:00+02:00", "2027-04-01T00:00+02:00"),
        ("last year", "2026-01-01T00:00+01:00", "2027-01-01T00:00+01:00"),
        ("2027-02", "2027-02-01T00:00+01:00", "2027-03-01T00:00+01:00"),
        ("2024", "2024-01-01T00:00+01:00", "2025-01-01T00:00+01:00"),
        ("last 7 days", "2027-03-24T23:30Z", "2027-03-31T23:30Z"),
        ("90min", "2027-03-31T22:00Z", "2027-03-31T23:30Z"),
    ],
)
def test_a_period_follows_the_zones_calendar(text, start, end):
    assert parse_period(text, NOW, BERLIN) == tuple(map(datetime.fromisoformat, (start, end)))


@pytest.mark.parametrize("text", ["", "next month", "2027-13", "0000", "9999", "5m", "999999999w"])
def test_anything_else_is_refused(text):
    with pytest.raises(InputError):
        parse_period(text, NOW, BERLIN)
