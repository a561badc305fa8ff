"""The report's time down beside what a probe measures, after cuts and kills on real switches.

sudo .venv/bin/python -m benchmarks.history_accuracy [--bfd off]
"""

import argparse

from ryu_qosrestore.cli.output import print_table
from tests.support.lab import running_lab
from tests.support.outages import INTERVAL_S, RING, compare

COLUMNS = ("Step", "Protection", ">Probe, s", ">Down, s", ">Unknown, s", ">Failovers")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bfd", default="50ms", help="the setting: an interval, or off")
    with running_lab(RING, revert_after="never", bfd=parser.parse_args().bfd) as lab:
        found = compare(lab)
    rows = ([*row[:2], *(f"{each:.3f}" for each in row[2:5]), row.failovers] for row in found)
    print_table(COLUMNS, rows)
    print(f"The probe sends every {1000 * INTERVAL_S:g} ms.")


if __name__ == "__main__":
    main()
