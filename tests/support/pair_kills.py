"""Kills, stops and freezes either of two controllers, or PostgreSQL, under changes and cuts."""

import http.client
import random
import signal
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import count

from ryu_qosrestore.client import rest
from ryu_qosrestore.formats.topology import load_topology
from ryu_qosrestore.store.shared import LEASE_S
from tests.support import kills
from tests.support.postgres import run_sql
from tests.support.served import wait_until
from tests.support.served_pair import PATIENCE_S, ServedPair

CLIENTS = 3
WEIGHTS = {
    ("active", "kill"): 4,
    ("active", "terminate"): 2,
    ("active", "freeze"): 3,
    ("active", "pause"): 2,  # a freeze that ends at about the time that the lease does
    ("standby", "kill"): 1,
    ("standby", "terminate"): 1,
    ("standby", "freeze"): 1,
    ("database", "kill"): 2,
    ("database", "terminate"): 1,
    ("database", "freeze"): 3,
}
TWO_AT_ONCE = 0.15


@dataclass
class Outcome:
    faults: Counter = field(default_factory=Counter)
    acknowledged: Counter = field(default_factory=Counter)
    epochs: int = 0
    # Until a write is taken: from a controller's fault, or from the end of the database's.
    waits_s: dict = field(default_factory=lambda: defaultdict(list))


class RetryingClient(kills.Client):
    """The product's client follows the active, so every request ends with an answer."""

    def __init__(self, pair, seed, ports):
        super().__init__(pair, seed, ports)
        urls = self._rng.sample([each.url for each in pair.controllers], 2)
        self._client = rest.Client(urls, timeout_s=PATIENCE_S, takeover_s=PATIENCE_S)

    def run_until(self, ended):
        while not ended.wait(self._rng.uniform(0, 0.15)):
            self._act()

    def _send(self, method, path, body):
        try:
            return 200, self._client.call(method, path, body)
        except rest.Refused as refusal:
            return refusal.status, (method, path, refusal.problem)


class Round:
    def __init__(self, pair, server, rng, roles):
        self._pair, self._server, self._rng = pair, server, rng
        self._controllers = dict(zip(("active", "standby"), roles, strict=True))

    def suffer(self, faults, cut):
        """Returns the wait for a write, if the round has one fault that gives such a figure."""
        rng, is_cut_first = self._rng, self._rng.random() < 0.5
        time.sleep(rng.uniform(0.05, 0.3))
        if is_cut_first:
            cut()
            time.sleep(0.4 * rng.random() ** 3)  # often in the midst of the failover
        began = time.monotonic()
        later_cut = threading.Timer(rng.uniform(0, LEASE_S + 0.3) * rng.random() ** 0.3, cut)
        try:
            for fault in faults:
                self._begin(*fault)
            if not is_cut_first:  # often in the midst of the takeover
                later_cut.start()
            (victim, how), *more = faults
            if victim != "database" and how != "pause" and not more:
                other = self._controllers["standby" if victim == "active" else "active"]
                wait_s = _first_write([other]) - began
                time.sleep(rng.uniform(0, 0.5))
                return wait_s
            time.sleep(LEASE_S + rng.uniform(-0.6, 0.4) if how == "pause" else rng.uniform(0, 3))
        finally:
            later_cut.cancel()
            for fault in rng.sample(faults, len(faults)):
                self._end(*fault)
            if later_cut.is_alive():
                later_cut.join()
        began = time.monotonic()
        wait_s = _first_write(self._pair.controllers) - began
        return None if more or how == "pause" else wait_s

    def _begin(self, victim, how):
        if victim == "database":
            getattr(self._server, "stop" if how == "terminate" else how)()
        else:
            number = {"kill": signal.SIGKILL, "terminate": signal.SIGTERM}.get(how, signal.SIGSTOP)
            self._controllers[victim].process.send_signal(number)

    def _end(self, victim, how):
        if victim == "database":
            self._server.thaw() if how == "freeze" else self._server.start()
        elif how in ("freeze", "pause"):
            self._controllers[victim].process.send_signal(signal.SIGCONT)
        else:
            self._controllers[victim].process.wait(PATIENCE_S)
            self._controllers[victim].start()


def _first_write(controllers):
    """When one of them has answered a booking, which is then deleted again."""
    match = {"protocol": "udp", "src_port": 4001, "dst_port": 1}
    source, target = sorted(controllers[0].net.dpids)[:2]
    body = {"id": "1", "source": source, "target": target, "rate": "20kbit/s", "max_delay": "2s"}

    def is_taken(served):
        with suppress(OSError, http.client.HTTPException), closing(served.client()) as client:
            status, answer = served.request("POST", "/connections", body | {"match": match}, client)
            assert status in (200, 201, 307, 409, 503), answer
            return status in (200, 201) or (status == 409 and answer["reason"] != "being-removed")

    wait_until(lambda: any(map(is_taken, controllers)), "a write to be taken", PATIENCE_S)
    taken_at = time.monotonic()
    with suppress(rest.Refused):
        client = rest.Client([each.url for each in controllers], takeover_s=PATIENCE_S)
        client.call("DELETE", "/connections/1")
    return taken_at


def random_faults(rng, count):
    """Rounds of one fault, or of two with different victims."""
    while count:
        first, second = rng.choices(list(WEIGHTS), list(WEIGHTS.values()), k=2)
        is_double = count > 1 and first[0] != second[0] and rng.random() < TWO_AT_ONCE
        count -= 1 + is_double
        yield [first, second] if is_double else [first]


def check(pair, clients):
    def listed(served):
        connections = served.request("GET", "/connections")[1]["connections"]
        return {
            c["id"]: (c["request"], c["service"] and c["service"]["links"]) for c in connections
        }

    def agreeing():
        active, standby = pair.wait_until_settled()
        return listed(active) == listed(standby) and (active, standby)

    active, standby = wait_until(agreeing, "the standby to list what the active does", PATIENCE_S)
    kills.check(active, clients)
    for served in pair.controllers:
        assert "Traceback" not in served.log.read_text(), served.log.read_text()[-3000:]
    return active, standby


def survive_faults(folder, server, database_url, rounds, seed, progress, queues=False):
    """`rounds` has a list of faults for each round."""
    rng, ports, outcome = random.Random(seed), count(5000), Outcome()
    network = load_topology("isp18")
    with ServedPair(network, folder, database_url, queues=queues, **kills.SETTINGS) as pair:
        roles = pair.wait_until_settled()
        without_connections = kills.rule_count(pair)
        clients = [RetryingClient(pair, rng.random(), ports) for _ in range(CLIENTS)]
        for faults in rounds:
            progress(faults)
            link, ended = rng.choice(sorted(pair.net.cables)), threading.Event()
            cut = partial(roles[0].cut, link) if rng.random() < 0.5 else lambda: None
            with ThreadPoolExecutor(CLIENTS) as pool:
                running = [pool.submit(client.run_until, ended) for client in clients]
                try:
                    wait_s = Round(pair, server, rng, roles).suffer(faults, cut)
                    time.sleep(0.2)
                finally:
                    ended.set()
                for client in running:
                    client.result()
            outcome.faults.update(faults)
            if wait_s is not None:
                outcome.waits_s[faults[0]].append(wait_s)
            roles = check(pair, clients)
            outcome.epochs = pair.check_single_writer()
            roles[0].mend(link)
        assert bool(pair.queue_count()) == (queues and any(client.rates for client in clients))
        kills.delete_all(pair.wait_until_settled()[0], clients, without_connections)
        wait_until(lambda: not pair.queue_count(), "the last queues to be deleted")
        left = "SELECT key FROM qosrestore_records WHERE kind = 'connection' AND record IS NOT NULL"
        assert run_sql(database_url, left) == []
        outcome.acknowledged = sum((client.acknowledged for client in clients), Counter())
        return outcome
