"""Failover and repair with 500 ms added to every write of the store, beside the same without.

    python -m benchmarks.slow_store [CUTS]

Two controllers run at once, each with its own model switches on real sockets. They take turns, and
a client keeps the store of the one whose turn it is busy.
"""

import json
import statistics
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import count
from pathlib import Path

from ryu_qosrestore.client.rest import Client
from tests.support.model_network import sketch
from tests.support.served import Served

NETWORK = sketch("a-b b-z a-c c-d d-z a-e e-f f-g g-z p-q p-r r-q")
CONNECTIONS = 50
SLOWED = """
import runpy, sys
from time import sleep
from ryu_qosrestore.store.sqlite import SqliteStore
write = SqliteStore.write
SqliteStore.write = lambda store, changes: (sleep({delay_s}), write(store, changes))[1]
runpy.run_module("ryu_qosrestore", run_name="__main__")
"""


class Slowed(Served):
    delay_s = 0.0

    def command(self):
        python, _, _, *arguments = super().command()
        return [python, "-c", SLOWED.format(delay_s=self.delay_s), *arguments]


def request(name, source, target, port):
    """In 1+1, where traffic is interrupted until the controller has acted."""
    ends = {"id": name, "source": source, "target": target, "protection": "dedicated"}
    match = {"protocol": "udp", "dst_port": port}
    return {**ends, "rate": "20kbit/s", "max_delay": "2s", "match": match}


def cut(served, number):
    """Milliseconds from the cut until every failover is confirmed, and until every repair is."""
    link = served.request("GET", "/connections/c0")[1]["service"]["links"][0]
    events, cut_at, times = Client(served.url, None).events(), [], {}
    booking = threading.Timer(0.2, served.request, ("POST", "/connections", other(number)))
    booking.start()
    threading.Timer(0.4, lambda: (cut_at.append(time.time()), served.cut(link))).start()
    waiting = {"failover": CONNECTIONS, "repair": CONNECTIONS}
    while any(waiting.values()):
        event = next(events)
        step = "failover" if event["type"] == "failover-confirmed" else None
        step = "repair" if event.get("state") == "protected" else step
        if step:
            waiting[step] -= 1
            times[step] = 1000 * (event["time"] - cut_at[0])
    events.close()
    booking.join()
    served.mend(link)
    served.wait_until_settled()
    return times


def other(number):
    return request(f"other{number}", "p", "q", 1 + number)


def main(cuts=20):
    times, numbers = {0.0: [], 0.5: []}, count()
    with ExitStack() as stack, ThreadPoolExecutor(CONNECTIONS) as pool:
        controllers = []
        for delay_s in times:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            served = Slowed(NETWORK, folder, revert_after="never", costs="unit")
            served.delay_s = delay_s
            controllers.append(stack.enter_context(served))
            bodies = [request(f"c{n}", "a", "z", 1 + n) for n in range(CONNECTIONS)]
            answers = [pool.submit(served.request, "POST", "/connections", b) for b in bodies]
            assert {answer.result()[0] for answer in answers} == {201}
        for _ in range(cuts):
            for served in controllers:
                times[served.delay_s].append(cut(served, next(numbers)))
    for delay_s, rows in times.items():
        figures = {
            f"{step}_ms_{name}": round(summary(row[step] for row in rows), 1)
            for step in ("failover", "repair")
            for name, summary in (("median", statistics.median), ("worst", max))
        }
        print(f"{1000 * delay_s:.0f} ms added: {json.dumps(figures)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
