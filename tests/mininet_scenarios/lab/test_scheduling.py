"""Who gets the CPU while a lab's switches fail over."""

import os
import re
import subprocess
import sys
import time

import pytest

from mininet_scenarios.scheduling import Priority, PriorityBoost, at_priority
from tests.support.lab import eventually

TWO_THREADS = """
import sys, threading
threading.Thread(target=threading.Event().wait, daemon=True).start()
print(flush=True)
sys.stdin.read()
"""


def own_priority():
    return os.sched_getparam(0).sched_priority


def priorities(pid):
    threads = map(int, os.listdir(f"/proc/{pid}/task"))
    return [os.sched_getparam(thread).sched_priority for thread in threads]


def assert_ordinary(pid):
    assert set(priorities(pid)) == {Priority.ORDINARY}


@pytest.fixture(scope="module")
def granted():
    """What a process gets that asks for a switch's priority: some containers refuse it."""
    asked = subprocess.run(["chrt", "--rr", "1", "true"], capture_output=True, check=False)
    return Priority.ORDINARY if asked.returncode else Priority.SWITCH


@pytest.fixture
def process():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", TWO_THREADS], **pipes) as child:
        child.stdout.readline()
        yield child


def test_a_rank_ends_with_its_block_even_on_an_error(granted):
    with pytest.raises(KeyError), at_priority(Priority.SWITCH):
        within = own_priority()
        raise KeyError
    assert (within, own_priority()) == (granted, Priority.ORDINARY)


def test_all_threads_get_the_boost_until_the_last_grant_ends(process, granted):
    boost = PriorityBoost()
    boost.grant([process.pid], 0.01)
    boost.grant([process.pid], 60)
    time.sleep(0.1)
    assert priorities(process.pid) == [granted, granted]
    boost.grant([], 0)
    eventually(lambda: assert_ordinary(process.pid))
    assert own_priority() == Priority.ORDINARY


def test_a_process_that_has_ended_does_not_stand_in_the_way(process, granted):
    with subprocess.Popen(["true"]) as ended:
        pass
    boost = PriorityBoost()
    boost.grant([ended.pid, process.pid], 60)
    assert priorities(process.pid) == [granted, granted]
    boost.grant([], 0)
    eventually(lambda: assert_ordinary(process.pid))


@pytest.mark.lab
def test_a_switch_is_ordinary_again_after_a_cut(lab):
    def check():
        script = "chrt --all-tasks --pid $(cat $OVS_RUNDIR/ovs-vswitchd.pid)"
        report = lab.run("a", "sh", "-c", script, switch=True)
        assert set(re.findall(r"SCHED_\w+", report)) == {"SCHED_OTHER"}

    lab.cut("a--b")
    eventually(check)
