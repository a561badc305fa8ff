"""What a burst of events costs the controller's thread, with good and bad receivers.

python -m benchmarks.webhook [EVENTS]
"""

import os
import sys
import tempfile
import time
from itertools import chain, repeat
from multiprocessing import get_context
from pathlib import Path

from tests.support.certificates import certificate
from tests.support.receiver import Receiver

OK = b"HTTP/1.1 200 OK\r\n"
ANSWERS = {
    "takes all": lambda receiver: 204,
    "takes all, over TLS": lambda receiver: 204,
    "refuses all": lambda receiver: 400,
    "hangs": lambda receiver: receiver.hang(),
    "drips": lambda receiver: receiver.drip(OK + b"Slow: "),
    "has an endless body": lambda receiver: chain([OK + b"\r\n"], repeat(bytes(1 << 16))),
}
GOOD_S, BAD_S, SLEEP_S = 120, 5, 0.001


def receive(kind, files, controller):
    with Receiver(certificate=files if "TLS" in kind else None) as receiver:
        receiver.answer = lambda _: ANSWERS[kind](receiver)
        controller.send(receiver.url)
        controller.recv()
        numbers = [event["n"] for event in receiver.events()]
        controller.send(numbers == list(range(len(numbers))))


def measure(kind, url, ca, count, loop):
    import eventlet

    from ryu_qosrestore.engine.settings import Settings
    from ryu_qosrestore.host.webhook import Webhook

    webhook = Webhook(Settings(webhook=url, webhook_ca=ca, webhook_timeout=1), loop)
    events = [{"type": "state", "time": time.time(), "id": f"c{n}", "n": n} for n in range(count)]
    began, cpu = time.monotonic(), time.process_time()
    for event in events:
        webhook.publish(event)
    publishing_s, late_s = time.monotonic() - began, []
    while webhook.queue.unsent and time.monotonic() < began + (
        GOOD_S if "takes" in kind else BAD_S
    ):
        before = time.thread_time()  # the time of other green threads, whatever else the cores do
        eventlet.sleep(SLEEP_S)
        late_s.append(time.thread_time() - before)
    took_s, cpu = time.monotonic() - began, time.process_time() - cpu
    print(
        f"a receiver that {kind}: {1e6 * publishing_s / count:.1f} µs to queue an event; "
        f"{webhook.queue.delivered / took_s:.0f} delivered a second; {100 * cpu / took_s:.0f}% of "
        f"a core, at most {1000 * max(late_s):.1f} ms at a time"
    )
    webhook.stop()


def main(count):
    folder, processes = Path(tempfile.mkdtemp()), get_context("fork")
    files, receivers = certificate(folder, "receiver"), {}
    for kind in ANSWERS:
        ours, theirs = processes.Pipe()
        processes.Process(target=receive, args=(kind, files, theirs), daemon=True).start()
        receivers[kind] = ours.recv(), ours
    os.environ["EVENTLET_NO_GREENDNS"] = "yes"
    import eventlet

    eventlet.monkey_patch(thread=False)
    from ryu_qosrestore.host.worker import keep_collections_short
    from tests.support.harness import Harness
    from tests.support.model_network import sketch

    loop = Harness(sketch("a-z"), folder, stored=False, ovsdb=False)
    keep_collections_short()
    for kind, (url, pipe) in receivers.items():
        measure(kind, url, files[0] if "TLS" in kind else None, count, loop)
        pipe.send(None)
        assert pipe.recv(), "events were out of order"


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 50_000)
