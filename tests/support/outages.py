"""Outages on real switches, as a probe measures them and as the report gives them."""

import time
from typing import NamedTuple

from mininet_scenarios.probe import Flow, Probe
from tests.support.lab import eventually, network_of, udp

RING = network_of("a-b b-z a-c c-z")
INTERVAL_S = 0.004
OUTAGE_S = 1.5


class Compared(NamedTuple):
    step: str
    id: str
    probe_s: float  # for which its packets were lost
    down_s: float
    unknown_s: float
    failovers: int


def compare(lab):
    """On `RING`, with a 1:1 and a 1+1 connection. The controller must not revert."""
    ports = {"1:1": 5001, "1+1": 5002}
    for name, port in ports.items():
        lab.book(id=name, protection=name, max_packet="200B", match=udp(port))
    lab.pin_neighbours()
    periods = {}
    with Probe(
        lab, [Flow(source="a", target="z", port=n, interval_s=INTERVAL_S) for n in ports.values()]
    ) as probe:
        for name, step in STEPS.items():
            began = time.time()
            time.sleep(0.2)
            step(lab)
            lab.mend(*(link.id for link in RING.links))
            lab.settle()
            for connection in ports:
                lab.wait_for(connection, state="protected", confirmed=True)
            time.sleep(0.2)
            periods[name] = {"from": began, "to": time.time()}
    found = []
    for step, period in periods.items():
        rows = {row["id"]: row for row in lab.api.get("/report", **period)["connections"]}
        for name, trace in zip(ports, probe.traces, strict=True):
            sent = trace.sent_at
            lost = (n for n in trace.lost() if period["from"] <= sent[n] < period["to"])
            probe_s = sum(sent[n + 1] - sent[n] for n in lost if n + 1 < len(sent))
            figures = (rows[name][key] for key in ("down_s", "unknown_s", "failovers"))
            found.append(Compared(step, name, probe_s, *figures))
    return found


def _cut_service_path(lab, silent):
    link = lab.show("1:1")["service"]["links"][-1]
    lab.cut(link, silent=silent)
    lab.wait_for("1:1", state="unprotected")
    time.sleep(0.5)


def _cut_both_paths(lab, silent):
    lab.cut("b--z", "c--z", silent=silent)
    lab.wait_for("1:1", state="down")
    time.sleep(OUTAGE_S)


def _restart(lab):
    lab.kill_controller()
    lab.start_controller()
    eventually(lambda: _is_ready(lab))


def _is_ready(lab):
    assert lab.api.get("/status")["ready"]


def _restart_while_down(lab):
    _cut_both_paths(lab, silent=False)
    _restart(lab)
    time.sleep(0.5)


STEPS = {
    "one path cut": lambda lab: _cut_service_path(lab, silent=False),
    "one path cut silently": lambda lab: _cut_service_path(lab, silent=True),
    "both paths cut": lambda lab: _cut_both_paths(lab, silent=False),
    "both paths cut silently": lambda lab: _cut_both_paths(lab, silent=True),
    "controller killed": _restart,
    "both paths cut, controller killed": _restart_while_down,
}
