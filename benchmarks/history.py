"""What a year of history costs: bytes, a start, reports, and other work during a report.

.venv/bin/python -m benchmarks.history [--connections 10000] [--entries 100] [--postgresql]
"""

import argparse
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from random import Random
from statistics import median

from ryu_qosrestore.cli.output import print_facts
from ryu_qosrestore.control.effects import Entry
from ryu_qosrestore.engine.history.rows import SECOND, SPANS, Span, encode, entry_row
from ryu_qosrestore.store.copying import copy_database
from ryu_qosrestore.store.history import row_of
from ryu_qosrestore.store.sqlite import SqliteStore
from ryu_qosrestore.store.url import PostgresUrl
from tests.support.model_network import sketch
from tests.support.postgres import new_database, run_sql
from tests.support.served import Served

DAY_S = 86_400
CAUSE = "link kansas-city--indianapolis lost its carrier"
TURNS = (
    Entry("", "changed", "protected", "moved back to its own paths"),
    Entry(
        "",
        "changed",
        "unprotected",
        CAUSE,
        "it has just moved to its backup",
        True,
        "",
        -0.01,
        True,
    ),
    Entry("", "changed", "protected", "repaired with a new backup"),
)
REQUEST = {"id": "new", "source": "a", "target": "z", "rate": "1Mbit/s", "max_delay": "200ms"}


def fill(path: Path, connections: int, entries: int) -> None:
    """In the order of time, as a controller writes them, since that leaves pages partly empty."""
    end, dice = int(time.time()) * SECOND, Random(1)
    start = end - 365 * DAY_S * SECOND
    with closing(SqliteStore(path)) as store:
        store.history.write([row_of(SPANS, "", 0, encode(Span(0, start, start, end)))])
        for turn in range(entries):
            entry = TURNS[turn % 3] if turn else Entry("", "booked", "protected", "booked")
            at = start + turn * (end - start) // entries
            names = (f"customer-{number:05}" for number in range(connections))
            store.history.write(
                [entry_row(0, at + dice.randrange(SECOND), 0, entry._replace(id=n)) for n in names]
            )


def timed(served: Served, method: str, path: str, body: object = None) -> float:
    began = time.monotonic()
    status, _ = served.request(method, path, body)
    assert status < 300, (path, status)
    return time.monotonic() - began


def other_work(served: Served, goes_on) -> tuple[str, str]:
    """How long the loop takes to answer, and a booking with its write."""
    loop, booking = [], []
    while goes_on(len(loop)):
        loop.append(timed(served, "GET", "/status"))
        booking.append(timed(served, "POST", "/connections", REQUEST))
        served.request("DELETE", "/connections/new")
        time.sleep(0.05)
    one, other = (f"{1000 * median(s):.1f} / {1000 * max(s):.1f} ms" for s in (loop, booking))
    return one, other


def peak_mb(served: Served) -> str:
    status = Path(f"/proc/{served.process.pid}/status").read_text()
    return f"{int(status.partition('VmHWM:')[2].split()[0]) / 1000:.0f} MB"


def measure(folder: Path, connections: int, entries: int, postgresql: bool):
    network, path = sketch("a-b b-z a-c c-z"), folder / "year.db"
    fill(path, connections, entries)
    database, size = path, path.stat().st_size
    if postgresql:
        copy_database(path, PostgresUrl(database := new_database()))
        [(size,)] = run_sql(database, "SELECT pg_total_relation_size('qosrestore_history')")
    yield "Entries", f"{connections * entries:,}, of {size / connections / entries:.0f} bytes each"
    for name, place in (
        ("no", new_database() if postgresql else folder / "new.db"),
        ("this", database),
    ):
        began = time.monotonic()
        with Served(network, folder, database=place) as served:
            yield (
                f"Start with {name} history",
                f"{time.monotonic() - began:.1f} s, {peak_mb(served)}",
            )
            if name == "this":
                yield from reads(served)


def reads(served: Served):
    yield (
        "One history",
        f"{1000 * timed(served, 'GET', '/connections/customer-00000/history'):.0f} ms",
    )
    for name, days in (("a day", 1), ("a month", 31), ("the year", 366)):
        path = f"/report?from={int(time.time()) - days * DAY_S}"
        yield f"Report of {name}", f"{timed(served, 'GET', path):.1f} s"
    idle = other_work(served, lambda done: done < 40)
    with ThreadPoolExecutor(1) as pool:
        report = pool.submit(timed, served, "GET", path)
        busy = other_work(served, lambda done: not (done and report.done()))
        report.result()
    for name, alone, beside in zip(("Status", "Booking"), idle, busy, strict=True):
        yield f"{name}, median / worst", f"{alone} alone, {beside} during the year's report"
    yield "Peak memory", peak_mb(served)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--connections", type=int, default=10_000)
    parser.add_argument("--entries", type=int, default=100, help="of each connection")
    parser.add_argument("--postgresql", action="store_true")
    with tempfile.TemporaryDirectory() as folder:
        print_facts(list(measure(Path(folder), **vars(parser.parse_args()))))


if __name__ == "__main__":
    main()
