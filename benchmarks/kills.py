"""No acknowledged change is lost to kill -9, and nothing is left half there.

python -m benchmarks.kills
python -m benchmarks.kills --pair --kills 500

With --pair, two controllers share PostgreSQL, and any of the three is killed, stopped or frozen.
"""

import argparse
import random
import shutil
import sys
import tempfile
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from statistics import median

from tests.support.kills import survive_kills
from tests.support.pair_kills import WEIGHTS, random_faults, survive_faults
from tests.support.postgres import private_server


def kill_one(kills, seed):
    def progress(done):
        print(f"{done} of {kills}", end="\r", file=sys.stderr)

    with tempfile.TemporaryDirectory() as folder:
        acknowledged = survive_kills(Path(folder), kills, seed, progress)
    print(f"{kills} kills lost none of {acknowledged.total()}: {dict(acknowledged)}")


def run_pair(kills, seed, queues):
    """After a failure, the controllers' logs stay in their folder."""
    folder, begun = Path(tempfile.mkdtemp(prefix=f"qosrestore-kills-{seed}-")), []

    def progress(faults):
        begun.extend(faults)
        print(f"{folder}: {len(begun)} of {kills}: {faults}", file=sys.stderr)

    with private_server() as server:
        rounds = random_faults(random.Random(f"faults {seed}"), kills)
        outcome = survive_faults(folder, server, server.url(), rounds, seed, progress, queues)
    shutil.rmtree(folder)
    return outcome


def kill_pairs(kills, seed, jobs, queues):
    shares = [len(range(job, kills, jobs)) for job in range(jobs)]
    outcomes = []
    with ProcessPoolExecutor(jobs) as pool:
        runs = [pool.submit(run_pair, n, seed + job, queues) for job, n in enumerate(shares)]
        for run in as_completed(runs):
            if error := run.exception():
                traceback.print_exception(error)
            else:
                outcomes.append(run.result())
    faults = sum((each.faults for each in outcomes), Counter())
    acknowledged = sum((each.acknowledged for each in outcomes), Counter())
    print(f"{faults.total()} faults lost none of {acknowledged.total()}: {dict(acknowledged)}")
    print(f"Each of {sum(each.epochs for each in outcomes)} epochs had one writer.")
    print("Seconds until a write is taken, from a controller's fault or the database's return:")
    print(f"{'fault':20}{'count':>6}{'timed':>6}{'median':>8}{'worst':>8}")
    for fault in WEIGHTS:
        waits = [wait for each in outcomes for wait in each.waits_s[fault]]
        figures = f"{median(waits):8.2f}{max(waits):8.2f}" if waits else ""
        print(f"{' '.join(fault):20}{faults[fault]:6}{len(waits):6}{figures}")
    if len(outcomes) < jobs:
        sys.exit(f"FAILED: {jobs - len(outcomes)} of {jobs} pairs, which the figures leave out")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--pair", action="store_true")
    parser.add_argument("--jobs", type=int, default=1, help="pairs that share the kills")
    parser.add_argument("--queues", action="store_true", help="give a pair's switches an OVSDB")
    options = parser.parse_args()
    if options.pair:
        kill_pairs(options.kills, options.seed, options.jobs, options.queues)
    else:
        kill_one(options.kills, options.seed)


if __name__ == "__main__":
    main()
