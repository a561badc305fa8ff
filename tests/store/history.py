"""A known series of transactions, so that a test can tell what a database must hold.

    python -m tests.store.history DATABASE COUNT

writes the next COUNT of them, prints each number once it is stored, and closes the store when its
standard input ends.
"""

import json
import random
import sys
from pathlib import Path

KIND = "note"


def transaction(number):
    """Adds, replaces and deletes records, some of them larger than a page."""
    rng = random.Random(number)
    yield "last", {"key": "last", "number": number}
    for key in map(str, rng.sample(range(40), 4)):
        record = {"key": key, "number": number, "text": "x" * rng.choice([10, 600, 5000])}
        yield key, None if rng.random() < 0.2 else record


def changes(number):
    return [(KIND, key, record and json.dumps(record)) for key, record in transaction(number)]


def state_after(count):
    state = dict(change for number in range(1, count + 1) for change in transaction(number))
    return {key: record for key, record in state.items() if record}


def transactions_in(store):
    """How many it holds. It must hold each of them whole, and nothing else."""
    state = {record["key"]: record for record in store.read(KIND)}
    count = state["last"]["number"] if state else 0
    assert state == state_after(count)
    return count


def _main(path, count):
    from ryu_qosrestore.store.sqlite import SqliteStore  # the release's writer has no such module

    store = SqliteStore(Path(path))
    first = transactions_in(store) + 1
    for number in range(first, first + int(count)):
        store.write(changes(number))
        print(number, flush=True)
    sys.stdin.read()
    store.close()


if __name__ == "__main__":
    _main(*sys.argv[1:])
