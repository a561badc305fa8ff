"""`connection diagnose` on real switches: its counters add up, whoever makes the queues."""

import time

import pytest

from mininet_scenarios.probe import Flow, Probe
from tests.support.lab import eventually, network_of, running_lab, udp

pytestmark = pytest.mark.lab


def send(lab, port, seconds, **shape):
    with Probe(lab, [Flow(source="a", target="z", port=port, **shape)], real_time=False) as probe:
        time.sleep(seconds)
    return probe.traces[0]


@pytest.mark.parametrize("kept", [False, True], ids=["open-vswitch", "queue-keeper"])
def test_excess_is_blamed_on_the_sender_and_loss_on_the_link(kept):
    network = network_of("a-b b-z a-c c-d d-z")
    with running_lab(network, queue_keeper=kept, bfd="off", max_loss="off") as lab:
        terms = {"rate": "200kbit/s", "service_path": ["a--b", "b--z"]}
        for name, port in (("greedy", 5001), ("modest", 5002)):
            lab.book(id=name, match=udp(port), **terms)
        assert lab.api.get("/connections/greedy/diagnosis")["finding"] == "no-match"

        trace = send(lab, 5001, 2, interval_s=0.005, frame_bytes=1000)

        def counters_add_up():
            found = lab.api.get("/connections/greedy/diagnosis")
            assert (found["finding"], found["suspects"]) == ("over-contract", [])
            (forward,) = found["directions"]
            hops = forward["paths"][0]["hops"]
            assert forward["offered"] == len(trace.sent_at)
            assert forward["policer_drops"] == len(trace.lost()) > 0
            assert [hop["packets"] for hop in hops[1:]] == [len(trace.numbers)] * 2
            assert [hop["queue_drops"] for hop in hops[1:]] == [0, None]

        eventually(counters_add_up)

        lab.cut("b--z", loss="30%")
        trace = send(lab, 5002, 2, interval_s=0.01)

        def link_is_named():
            found = lab.api.get("/connections/modest/diagnosis")
            hops = found["directions"][0]["paths"][0]["hops"]
            assert (found["finding"], found["suspects"]) == ("loss", ["b--z"])
            assert [hop["lost"] for hop in hops] == [0, len(trace.lost()), None]

        eventually(link_is_named)
