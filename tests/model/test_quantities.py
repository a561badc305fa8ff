import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_qosrestore.model import quantities as q
from ryu_qosrestore.model.errors import InputError

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)


@pytest.mark.parametrize(
    "text",
    [
        *("400kbit/s", "400 kbps", "0.4Mbit", "0,4 Mbit/s", ".4 Mb/s", "4e5 bit/s", "400 KBPS"),
        *("400\xa0kbit/s", " 400 Kbit / sec ", "50 kB/s", "50kBps", "0.4 mbps", "390.625Kibit/s"),
        "400 kilobits per second",
    ],
)
def test_spellings_of_one_rate(text):
    assert q.parse_rate(text) == 400_000


@pytest.mark.parametrize("text", ["50ms", "0.05 s", "50 MS", "50000us", "50000 µs", "5e7ns"])
def test_spellings_of_one_time(text):
    assert q.parse_time(text) == 0.05


@pytest.mark.parametrize("value", ["1536B", "1536", 1536, 1536.0, "1.5KiB", "1.536kB", "12288 bit"])
def test_spellings_of_one_size(value):
    assert q.parse_size(value) == 1536


def test_a_key_lends_its_unit_but_a_value_keeps_its_own():
    assert q.parse_rate(0.1, "Mbit/s") == 100_000
    assert q.parse_rate("1Mbit/s", "kbit/s") == 1_000_000


def test_rates_round_up_without_float_noise():
    assert q.parse_rate("1.1Mbit/s") == 1_100_000
    assert q.parse_rate("400000.01bps") == 400_001


@pytest.mark.parametrize(
    ("parse", "value", "cause"),
    [
        (q.parse_rate, "400", "ambiguous without a unit"),
        (q.parse_rate, 400, "ambiguous without a unit"),
        (q.parse_time, 50, "ambiguous without a unit"),
        (q.parse_rate, "1,500 kbit/s", "write 1500 or 1.500"),
        (q.parse_rate, "400 KB/S", "bits or bytes"),
        (q.parse_size, "1512b", "bits or bytes"),
        (q.parse_rate, "400kB", "not a unit of rate"),
        (q.parse_rate, "50ms", "not a unit of rate"),
        (q.parse_size, "1 kB/s", "not a unit of size"),
        (q.parse_size, "1.512", "not a whole number"),
        (q.parse_time, "-1ms", "negative"),
        (q.parse_rate, "1e400bps", "above the limit"),
        (q.parse_size, math.nan, "not a size"),
        (q.parse_size, math.inf, "not a size"),
        (q.parse_size, True, "expected a size"),
        (q.parse_size, [1], "expected a size"),
        pytest.param(q.parse_size, 10**5000, "not a size", id="huge"),
    ],
)
def test_refusals_name_the_cause(parse, value, cause):
    with pytest.raises(InputError, match=cause):
        parse(value)


def test_formats():
    rates = [q.format_rate(bps) for bps in (0, 400_000, 421_862, 999_999, 10**10)]
    assert rates == ["0 bit/s", "400 kbit/s", "421.9 kbit/s", "1 Mbit/s", "10 Gbit/s"]
    assert [q.format_time(s) for s in (0, 0.04728, 2.5)] == ["0 ms", "47.28 ms", "2.5 s"]
    assert [q.format_size(size) for size in (1512, 2_500_000)] == ["1512 B", "2.5 MB"]


near_quantities = st.from_regex(
    r"[-+ ]?[0-9.,]{0,20}([eE][-+]?[0-9]{1,4})? ?[kKMmGµ]?i?(bit|B|b|s|)(/s|ps|PS)?", fullmatch=True
)


@seeded
@given(near_quantities | st.text() | st.floats() | st.integers())
def test_any_value_is_read_within_bounds_or_refused(value):
    for parse, kind, most in (
        (q.parse_rate, int, q.MAX_RATE_BPS),
        (q.parse_time, float, q.MAX_TIME_S),
        (q.parse_size, int, q.MAX_SIZE_BYTES),
    ):
        try:
            amount = parse(value)
        except InputError as error:
            assert len(str(error)) < 1000
        else:
            assert type(amount) is kind and 0 <= amount <= most


@seeded
@given(st.integers(1, q.MAX_RATE_BPS), st.floats(1e-9, q.MAX_TIME_S))
def test_what_we_print_is_read_back(bps, seconds):
    assert q.parse_rate(q.format_rate(bps)) == pytest.approx(bps, rel=1e-3)
    assert q.parse_time(q.format_time(seconds)) == pytest.approx(seconds, rel=1e-3)
    parsed = q.parse_time(seconds, "s")
    assert q.parse_time(q.to_milliseconds(parsed), "ms") == parsed
