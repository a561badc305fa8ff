"""The long run of the fuzz targets in tests/support/fuzz, on seeds that the tests do not use.

python -m benchmarks.fuzz
"""

import argparse
import sys
import time

from tests.support.fuzz.runner import fuzz

INPUTS = {
    "os-ken": 1_000_000,
    "ryu": 1_000_000,
    "ovsdb": 200_000,
    "replies": 500,
    "frames": 100,
    "rows": 200,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--target", action="append", choices=INPUTS)
    parser.add_argument("--first-seed", type=int, default=10_000)
    parser.add_argument("--scale", type=float, default=1.0, help="Multiplies the number of inputs.")
    options = parser.parse_args()
    found = 0
    for target in options.target or INPUTS:
        started = time.monotonic()
        outcomes, faults = fuzz(target, round(INPUTS[target] * options.scale), options.first_seed)
        spent_s = time.monotonic() - started
        print(f"{target}: {dict(outcomes)}, {len(faults)} faults, {spent_s:.0f} s", flush=True)
        for seed, fault in faults.items():
            print(f"python -m tests.support.fuzz.runner {target} {seed} 1\n{fault}")
        found += len(faults)
    sys.exit(bool(found))


if __name__ == "__main__":
    main()
