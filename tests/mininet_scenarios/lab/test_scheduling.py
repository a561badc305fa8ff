"""Who gets the CPU while a lab's switches fail over."""

import os
import re
import subprocess
import sys
import time

import pytest

from mininet_scenarios.scheduling import Rank, RightOfWay, ranked
from tests.support.lab import eventually

TWO_THREADS = """
import sys, threading
threading.Thread(target=threading.Event().wait, daemon=True).start()
print(flush=True)
sys.stdin.read()
"""


def own_rank():
    return os.sched_getparam(0).sched_priority


def ranks(pid):
    threads = map(int, os.listdir(f"/proc/{pid}/task"))
    return [os.sched_getparam(thread).sched_priority for thread in threads]


def assert_ordinary(pid):
    assert set(ranks(pid)) == {Rank.ORDINARY}


@pytest.fixture(scope="module")
def granted():
    """What a process gets that asks for a switch's rank: some containers refuse it."""
    asked = subprocess.run(["chrt", "--rr", "1", "true"], capture_output=True, check=False)
    return Rank.ORDINARY if asked.returncode else Rank.SWITCH


@pytest.fixture
def process():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", TWO_THREADS], **pipes) as child:
        child.stdout.readline()
        yield child


def test_a_rank_ends_with_its_block_even_on_an_error(granted):
    with pytest.raises(KeyError), ranked(Rank.SWITCH):
        within = own_rank()
        raise KeyError
    assert (within, own_rank()) == (granted, Rank.ORDINARY)


def test_all_threads_get_the_right_of_way_until_the_last_grant_ends(process, granted):
    way = RightOfWay()
    way.give([process.pid], 0.01)
    way.give([process.pid], 60)
    time.sleep(0.1)
    assert ranks(process.pid) == [granted, granted]
    way.give([], 0)
    eventually(lambda: assert_ordinary(process.pid))
    assert own_rank() == Rank.ORDINARY


def test_a_process_that_has_ended_does_not_stand_in_the_way(process, granted):
    with subprocess.Popen(["true"]) as ended:
        pass
    way = RightOfWay()
    way.give([ended.pid, process.pid], 60)
    assert ranks(process.pid) == [granted, granted]
    way.give([], 0)
    eventually(lambda: assert_ordinary(process.pid))


@pytest.mark.lab
def test_a_switch_is_ordinary_again_after_a_cut(lab):
    def check():
        script = "chrt --all-tasks --pid $(cat $OVS_RUNDIR/ovs-vswitchd.pid)"
        report = lab.run("a", "sh", "-c", script, switch=True)
        assert set(re.findall(r"SCHED_\w+", report)) == {"SCHED_OTHER"}

    lab.cut("a--b")
    eventually(check)
