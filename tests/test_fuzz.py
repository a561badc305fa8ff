"""A quick, seeded run of each fuzz target. `python -m benchmarks.fuzz` is the long one."""

import pytest

from tests.support.fuzz.runner import fuzz
from tests.support.runtimes import ryu_manager


@pytest.mark.parametrize("target", ["os-ken", "ryu"])
def test_what_we_pass_on_cannot_hang_the_frameworks_parser(target):
    if target == "ryu":
        ryu_manager()
    outcomes, faults = fuzz(target, 10_000)
    assert faults == {}
    assert min(outcomes["parsed"], outcomes["refused"], outcomes["held back"]) > 1000


def test_the_fuzzer_finds_hangs_when_nothing_is_held_back():
    _, faults = fuzz("unchecked", 10_000)
    assert any(fault.startswith("too slow") for fault in faults.values())


@pytest.mark.parametrize(("target", "inputs"), [("replies", 8), ("frames", 3), ("rows", 5)])
def test_the_controller_outlives_garbage_and_recovers(target, inputs):
    assert fuzz(target, inputs) == ({"protected": inputs}, {})


def test_the_ovsdb_client_reads_a_stream_or_says_why_not():
    outcomes, faults = fuzz("ovsdb", 3000)
    assert faults == {}
    assert min(outcomes["parsed"], outcomes["refused"]) > 500
