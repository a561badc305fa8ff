"""Kills a real controller at random moments, while clients add, change and delete connections."""

import http.client
import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import count

from ryu_qosrestore.formats.topology import load_topology
from tests.support.served import Served

CLIENTS = 4
MOST_EACH = 12
GONE = None
SETTINGS = {"best_effort": False, "revert_after": "never", "switch_timeout": "30s"}


class Client:
    """Knows the rate that each of its connections was last acknowledged to have."""

    def __init__(self, served, seed, ports):
        self._served = served
        self._rng = random.Random(seed)
        self._ports = ports
        self.rates = {}
        self.in_doubt = {}  # what the one unanswered request asked for
        self.acknowledged = Counter()

    def run_until_the_kill(self):
        try:
            while True:
                self._act()
        except (OSError, http.client.HTTPException):
            pass

    def _act(self):
        rng = self._rng
        rate = 1000 * rng.randrange(20, 200)
        if rng.randrange(MOST_EACH) >= len(self.rates):
            port = next(self._ports)
            source, target = rng.sample(sorted(self._served.net.dpids), 2)
            body = {
                "id": str(port),
                "source": source,
                "target": target,
                "rate": f"{rate}bit/s",
                "max_delay": "2s",
                "protection": rng.choice(["shared", "dedicated"]),
                "bidirectional": rng.random() < 0.2,
                "match": {"protocol": "udp", "src_port": 4000, "dst_port": port},
            }
            self._ask("POST", "", body, str(port), rate)
            return
        name = rng.choice(list(self.rates))
        if rng.random() < 0.5:
            self._ask("PATCH", f"/{name}", {"rate": f"{rate}bit/s"}, name, rate)
        else:
            self._ask("DELETE", f"/{name}", None, name, GONE)

    def _ask(self, method, path, body, name, rate):
        self.in_doubt = {name: rate}
        status, answer = self._send(method, f"/connections{path}", body)
        self.in_doubt = {}
        assert status in (200, 201, 204, 409), answer
        if status != 409:
            self.acknowledged[method] += 1
            self._note(name, rate)

    def _send(self, method, path, body):
        return self._served.request(method, path, body)

    def _note(self, name, rate):
        self.rates.pop(name, None)
        if rate is not GONE:
            self.rates[name] = rate

    def learn_the_outcome(self, found):
        for name, rate in self.in_doubt.items():
            if found.get(name, GONE) == rate:
                self._note(name, rate)


def check(served, clients):
    listed = served.request("GET", "/connections")[1]["connections"]
    found = {c["id"]: c["request"]["rate_bps"] for c in listed}
    for client in clients:
        client.learn_the_outcome(found)
    expected = {name: rate for client in clients for name, rate in client.rates.items()}
    assert found == expected, sorted(found.items() ^ expected.items())
    for connection in listed:
        if connection["state"] != "down":
            ends = (connection["source"], connection["target"], int(connection["id"]))
            (delivery,) = served.trace(*ends).delivered
            assert delivery.links == connection["service"]["links"], connection


def rule_count(served):
    tables = [switch.tables for switch in served.net.switches.values()]
    return served.switches.call(
        lambda: sum(len(t.flows) + len(t.groups) + len(t.meters) for t in tables)
    )


def delete_all(served, clients, without_connections):
    """And check that nothing is left."""
    for client in clients:
        for name in client.rates:
            assert served.request("DELETE", f"/connections/{name}")[0] == 204
    served.wait_until_settled()
    links = served.request("GET", "/topology")[1]["links"]
    assert all(link["reserved_bps"] == [0, 0] for link in links)
    assert rule_count(served) == without_connections


def survive_kills(folder, kills, seed, progress=lambda done: None):
    """Returns how many requests of each method were acknowledged."""
    rng, ports = random.Random(seed), count(5000)
    with Served(load_topology("isp18"), folder, **SETTINGS) as served:
        without_connections = rule_count(served)
        clients = [Client(served, rng.random(), ports) for _ in range(CLIENTS)]
        for done in range(1, kills + 1):
            link = rng.choice(sorted(served.net.cables))
            with ThreadPoolExecutor(CLIENTS) as pool:
                running = [pool.submit(client.run_until_the_kill) for client in clients]
                time.sleep(rng.uniform(0, 0.3))
                if rng.random() < 0.3:
                    served.cut(link)
                time.sleep(0.4 * rng.random() ** 3)  # often in the midst of the failover
                served.kill()
                for client in running:
                    client.result()
            if rng.random() < 0.5:
                served.mend(link)
            if rng.random() < 0.2:  # once more, while it starts
                served.start()
                time.sleep(rng.uniform(0.3, 1.2))
                served.kill()
            served.start()
            served.wait_until_settled()
            check(served, clients)
            served.mend(link)
            progress(done)
        delete_all(served, clients, without_connections)
        return sum((client.acknowledged for client in clients), Counter())
