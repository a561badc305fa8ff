"""How long `qosrestore --help` takes, against starting Python with Typer imported.

python -m benchmarks.startup
"""

import statistics
import subprocess
import sys
import time
from pathlib import Path

RUNS = 20
COMMANDS = {
    "python -c 'import typer'": [sys.executable, "-c", "import typer"],
    "qosrestore --help": [str(Path(sys.executable).with_name("qosrestore")), "--help"],
}


def milliseconds(command):
    started = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return 1000 * (time.perf_counter() - started)


def main():
    # In turns, so that a change in the machine's load falls on both.
    rounds = [[milliseconds(command) for command in COMMANDS.values()] for _ in range(RUNS)]
    medians = [statistics.median(times) for times in zip(*rounds, strict=True)]
    for name, median in zip(COMMANDS, medians, strict=True):
        print(f"{name}: {median:.0f} ms")
    print(f"ratio: {medians[1] / medians[0]:.2f}")


if __name__ == "__main__":
    main()
