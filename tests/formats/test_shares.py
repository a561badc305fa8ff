import pytest

from ryu_qosrestore.formats.shares import format_share, parse_share
from ryu_qosrestore.model.errors import InputError


@pytest.mark.parametrize(
    ("given", "share"),
    [("10%", 0.1), (" 7 % ", 0.07), (".5%", 0.005), ("100%", 1), ("0.0001%", 1e-6), (0.1, 0.1)],
)
def test_a_share_is_read_exactly_and_written_back(given, share):
    assert parse_share(given) == share
    assert parse_share(format_share(share)) == share


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("10", "needs a percent sign"),
        ("0.1", "needs a percent sign"),
        ("0%", "is not from 0.0001% to 100%"),
        ("-1%", "is not from"),
        ("100.1%", "is not from"),
        (10, "a percentage is written '10%'"),
        (float("nan"), "is not from"),
        *((text, "is not a percentage") for text in ("", "%", "nan%", "1e1%", "9" * 999, True, [])),
    ],
)
def test_what_could_mean_two_things_or_nothing_is_refused(given, message):
    with pytest.raises(InputError, match=message) as refusal:
        parse_share(given)
    assert len(str(refusal.value)) < 120
