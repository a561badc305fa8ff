import doctest
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import ryu_qosrestore
from ryu_qosrestore import InputError, Reservations
from tests.support.oracle import network_of, paper_request

MANUAL = Path(__file__).parents[2] / "docs/python.md"


def test_the_manual_runs_and_names_all_that_is_public():
    failed, attempted = doctest.testfile(str(MANUAL), module_relative=False, encoding="utf-8")
    assert attempted and not failed
    assert all(f"`{name}" in MANUAL.read_text("utf-8") for name in ryu_qosrestore.__all__)


def test_it_imports_no_controller_framework_and_no_solver():
    script = (
        "import sys; from ryu_qosrestore import *\n"
        "ends = dict(source='seattle', target='dallas')\n"
        "request = Request(id='a', rate_bps=400_000, max_delay_s=0.5, **ends)\n"
        "assert isinstance(Reservations(load_topology('isp18')).admit(request), Admitted)\n"
        "assert not {'ryu', 'os_ken', 'eventlet', 'pulp'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=MANUAL.parents[1])


def test_both_directions_are_booked_and_released_together():
    reservations = Reservations(network_of("s-t s-t"))
    request = paper_request(bidirectional=True)
    preview = reservations.admit(request, dry_run=True)
    assert reservations.admit(request) == preview
    assert preview.reverse.service.nodes == ("t", "s")
    assert set(reservations.reserved_bps().values()) == {(400_000, 400_000)}
    reservations.release("r")
    assert set(reservations.reserved_bps().values()) == {(0, 0)}


def test_mistakes_are_named_and_change_nothing():
    network = network_of("s-t s-t")
    reservations = Reservations(network)
    reservations.admit(paper_request(id="voice"))
    before = reservations.reserved_bps()
    for mistake, message in (
        (lambda: reservations.admit(paper_request(id="voice")), "already booked"),
        (lambda: reservations.admit(paper_request(target="tt")), "did you mean 't'"),
        (lambda: reservations.admit(paper_request(router="exakt")), "did you mean 'exact'"),
        (lambda: reservations.release("vioce"), "did you mean 'voice'"),
        (lambda: Reservations(network, costs="cheap"), "unit, balanced"),
        (lambda: Reservations(network, time_limit_s=0), "above zero"),
    ):
        with pytest.raises(InputError, match=message):
            mistake()
    assert reservations.reserved_bps() == before


def test_every_dry_run_names_the_same_of_equal_victims():
    reservations = Reservations(network_of("s-t:1"))
    ends = {"source": "s", "target": "t", "protection": "none"}
    bronze = ryu_qosrestore.Request(id="x", rate_bps=200_000, max_delay_s=1, priority=7, **ends)
    for name in "abcd":
        assert reservations.admit(replace(bronze, id=name)).preempted == []
    gold = replace(bronze, id="gold", rate_bps=500_000, priority=0)
    named = [reservations.admit(gold, dry_run=n < 3).preempted for n in range(4)]
    assert named == 4 * named[:1] and len(named[0]) == 2
