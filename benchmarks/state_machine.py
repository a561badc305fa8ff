"""The long run of the state machine. It stops at the first fault, and prints its steps.

Even seeds run two controllers, and odd ones a sole controller. Of every four seeds, the first two
also draw priorities, moves and windows.

python -m benchmarks.state_machine [STEPS [FIRST_SEED]]
"""

import logging
import sys
import time
from itertools import count

from tests.support.proof.machine import (
    Machine,
    PairMachine,
    ScarceMachine,
    ScarcePairMachine,
    explore,
)

STEPS_A_RUN = 250  # longer than in CI, so that less of the time goes into starting networks
MACHINES = (ScarcePairMachine, ScarceMachine, PairMachine, Machine)


def main(steps=100_000, first_seed=1000):
    logging.disable(logging.ERROR)
    for seed in count(first_seed):
        explore(seed, machine=MACHINES[seed % 4], shrink=False, steps=STEPS_A_RUN)
        print(f"seed {seed}: {Machine.tally['steps']} steps", file=sys.stderr)
        if Machine.tally["steps"] >= steps:
            break
    print(f"no fault, from seeds {first_seed} to {seed}, in {time.process_time():.0f} s of CPU")
    for name, number in Machine.tally.most_common():
        print(f"{number:8} {name}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
