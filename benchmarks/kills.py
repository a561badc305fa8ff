"""No acknowledged change is lost to kill -9, and nothing is left half there.

python -m benchmarks.kills
"""

import argparse
import sys
import tempfile
from pathlib import Path

from tests.support.kills import survive_kills


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()

    def progress(done):
        print(f"{done} of {options.kills}", end="\r", file=sys.stderr)

    with tempfile.TemporaryDirectory() as folder:
        acknowledged = survive_kills(Path(folder), options.kills, options.seed, progress)
    print(f"{options.kills} kills lost none of {acknowledged.total()}: {dict(acknowledged)}")


if __name__ == "__main__":
    main()
