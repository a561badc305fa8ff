"""The report's time down, against what a probe measures on real switches."""

import pytest

from tests.support.lab import running_lab
from tests.support.outages import OUTAGE_S, RING, compare

pytestmark = [pytest.mark.lab, pytest.mark.timed]

# Both sides measure the same outages, however long a busy machine makes them.
TOLERANCE_S = 0.5


def test_the_time_down_agrees_with_the_probe_after_cuts_and_kills():
    with running_lab(RING, revert_after="never", bfd="100ms") as lab:
        found = compare(lab)
    for row in found:
        assert row.down_s - (1 + row.failovers) * TOLERANCE_S <= row.probe_s, found
        assert row.probe_s <= row.down_s + row.unknown_s + TOLERANCE_S, found
        if row.step.startswith("both"):
            assert row.down_s + row.unknown_s > OUTAGE_S, found
        if "killed" in row.step:
            assert row.unknown_s > 0, found
    assert all(row.failovers for row in found if row.step.startswith("one") and row.id == "1:1")
