"""Runs a fuzz target in a process of its own, under caps on memory and on each input's CPU time.

python -m tests.support.fuzz.runner TARGET FIRST_SEED INPUTS

A target returns a function of a seed, which fails by raising, or names what became of its input.
"""

import json
import logging
import resource
import signal
import subprocess
import sys
import traceback
from collections import Counter
from importlib import import_module
from pathlib import Path

MEMORY_BYTES = 1 << 30
MOST_FAULTS = 5
TARGETS = {  # the module, the function, and the CPU seconds that one input may take
    "os-ken": ("framework", "os_ken", 0.5),
    "ryu": ("framework", "ryu", 0.5),
    "unchecked": ("framework", "unchecked", 0.1),
    "replies": ("controller", "replies", 10.0),
    "frames": ("controller", "frames", 10.0),
    "rows": ("controller", "rows", 10.0),
    "ovsdb": ("ovsdb", "stream", 1.0),
}


class TooSlow(BaseException):
    pass


def fuzz(target, inputs, first_seed=0):
    """How often each outcome came, and the faults by seed."""
    command = [sys.executable, "-m", __name__, target, str(first_seed), str(inputs)]
    ended = subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    outcomes, faults = json.loads(ended.stdout)
    return Counter(outcomes), faults


def main(target, first_seed, inputs):
    module, function, cap_s = TARGETS[target]
    attempt = getattr(import_module(f"{__package__}.{module}"), function)()
    logging.disable()
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    outcomes, faults = Counter(), {}

    def interrupt(_, frame):
        # Noted here, since Ryu's parser swallows every exception.
        faults.setdefault(seed, "too slow, at\n" + "".join(traceback.format_stack(frame, 4)))
        raise TooSlow

    signal.signal(signal.SIGPROF, interrupt)
    for seed in range(first_seed, first_seed + inputs):
        try:
            try:
                signal.setitimer(signal.ITIMER_PROF, cap_s, cap_s)
                outcomes[attempt(seed)] += 1
            finally:
                signal.setitimer(signal.ITIMER_PROF, 0)
        except (Exception, TooSlow):
            faults.setdefault(seed, traceback.format_exc(-6))
        if len(faults) == MOST_FAULTS:
            break
    print(json.dumps([outcomes, faults]))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
