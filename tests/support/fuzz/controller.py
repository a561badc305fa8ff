"""Fuzzes our own parsers inside a whole controller, where an exception would end the process."""

import json
import random
import tempfile
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path

from tests.support import openflow as of
from tests.support import packets
from tests.support.fuzz.mutation import mutated, mutated_message, with_body
from tests.support.harness import Harness
from tests.support.model_network import HOST_PORT, sketch

MESH = sketch("a-b b-z a-c c-z")
CLASSES = "- {id: voice, rate: 64kbit/s, max_delay: 1s, match: {protocol: udp, dst_port: 5060}}\n"
FRAMES_PER_INPUT = 500
COLUMNS = (
    *("name", "type", "ofport", "ifindex", "mtu", "mtu", "mtu", "mtu_request", "status", "bfd"),
    *("other_config", "ports", "interfaces", "qos", "queues", "datapath_type", "ovs_version"),
)
ODD_VALUES = (
    *(None, True, 0, -1, 1, 0.5, 10**400, float("nan"), "", "many", {}, [], ["set"], ["set", []]),
    *(["set", [1, 2]], ["set", [[]]], ["map", []], ["map", [[1, 2]]], ["uuid", "x"]),
)


@contextmanager
def _controller():
    """With one connection, whose packets must still arrive at the end."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "classes.yaml").write_text(CLASSES)
        harness = Harness(MESH, folder, classes=folder / "classes.yaml", stats_interval=0.3)
        harness.expects_garbage = True
        ends, match = {"source": "a", "target": "z"}, {"protocol": "udp", "dst_port": 1}
        harness.wait(harness.add(id="c", **ends, rate="1Mbit/s", max_delay="1s", match=match))
        harness.net.announce_hosts()
        harness.settle()
        try:
            yield harness
            trace = harness.net.send("a", harness.net.frame("a", "z", 1))
            assert "z" in [delivery.node for delivery in trace.delivered]
        finally:
            harness.kill()


def _intercept(switch, change):
    def changing(send):
        def send_changed(message):
            changed = change(message)
            send(of.message(changed[1], int.from_bytes(message[4:8]), changed[8:]))

        return send_changed

    connect = switch.connect
    switch.connect = lambda send: connect(changing(send))
    switch.to_controller = changing(switch.to_controller)


def _garble_replies(seed):
    """One switch's messages are damaged for a while, through a reconnection, a cut and an audit."""
    rng = random.Random(seed)
    with _controller() as harness:
        name, share = rng.choice("abcz"), rng.choice((0.03, 0.1, 0.3))
        switch = harness.net[name]

        def garble(message):
            if rng.random() > share:
                return message
            if rng.random() < 0.2:
                kinds = (of.ERROR, of.PACKET_IN, of.PORT_STATUS, of.MULTIPART_REPLY)
                return message[:1] + bytes([rng.choice(kinds)]) + message[2:]
            return mutated_message(rng, message)

        _intercept(switch, garble)
        link = rng.choice(list(harness.net.cables))
        for _ in range(4):
            harness.drop_channel(name)
            harness.advance(0.5)
            harness.audit()
            rng.choice((harness.net.cut, harness.net.mend))(link)
            for port in switch.ports:
                switch.report_port(port)
            harness.advance(0.5)
        share = -1
        harness.net.mend(link)
        harness.drop_channel(name)
        harness.advance(30, 0.5)
        return harness.show("c")["state"]


def _garble_frames(seed):
    """Damaged copies of real packet-ins: probes, ARP, neighbour discovery and a traffic class."""
    rng, samples = random.Random(seed), []
    with _controller() as harness:
        switch, net = harness.net["a"], harness.net

        def collect(message):
            if message[1] == of.PACKET_IN:
                samples.append(message)
            return message

        _intercept(switch, collect)
        for version in (4, 6):
            for frame in (
                net.frame("a", "z", 5060, version=version),
                packets.question(1, packets.host_ip(77, version)),
                packets.answer(1, packets.question(77, packets.host_ip(1, version))),
            ):
                switch.forward(frame, HOST_PORT)
                switch.forward(packets.with_tag(frame, 7), HOST_PORT)
        harness.advance(1.0)
        originals = list(samples)
        assert len(originals) > 10
        for number in range(FRAMES_PER_INPUT):
            message = rng.choice(originals)
            start = of.match_at(message, 24)[1] + 2
            # The sender stays who it is, or it would be learnt anew until the port is full.
            start += rng.choice((0, 12, 12, 12))
            switch.to_controller(
                with_body(message, message[8:start] + _frame(rng, message[start:]))
            )
            harness.run()
            if number % 10 == 0:
                harness.tick()
        harness.settle(1.0)
        net.announce_hosts()  # a damaged frame may have claimed a real host's address
        harness.settle(1.0)
        return harness.show("c")["state"]


def _frame(rng, frame):
    return mutated(rng, frame)[: rng.choice((1500, 1500, 0xFFFF))]


def _garble_rows(seed):
    """For a while, one column of one switch's OVSDB holds a value that its schema forbids."""
    rng = random.Random(seed)
    with _controller() as harness:
        dpid = harness.net.dpids["a"]
        server = harness.ovsdb.servers[dpid]
        harness.ovsdb._agents[dpid].writer._tolerated = Exception  # as in a running controller
        answer = server.answer

        def garbled(method, parameters):
            results = deepcopy(answer(method, parameters))
            for result in results if method == "transact" else ():
                for row in result.get("rows", ()):
                    row.update({column: deepcopy(value)} if column in row else {})
            return results

        server.answer = garbled
        for _ in range(6):
            column, value = rng.choice(COLUMNS), rng.choice(ODD_VALUES)
            harness.audit()
            harness.advance(2.5, 0.5)
            json.dumps([harness.show("c"), harness.events], allow_nan=False, ensure_ascii=False)
        server.answer = answer
        harness.audit()
        harness.advance(30, 0.5)
        return harness.show("c")["state"]


def rows():
    return _garble_rows


def replies():
    return _garble_replies


def frames():
    return _garble_frames
