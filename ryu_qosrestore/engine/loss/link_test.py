"""Sends labelled frames over a link, both ways, and counts those that arrive.

Once traffic has left a lossy link, nothing else could show that it has been mended.
"""

from collections.abc import Callable
from functools import partial

from ryu_qosrestore.control.topology.state import LinkState, Topology
from ryu_qosrestore.dataplane import frames
from ryu_qosrestore.dataplane.counters import Counters, read_counters
from ryu_qosrestore.dataplane.rules import layout
from ryu_qosrestore.dataplane.rules.network_rules import key_for_test_frames
from ryu_qosrestore.engine.devices import Devices
from ryu_qosrestore.engine.loss.watch import STILL_S
from ryu_qosrestore.model.network import Link, arcs_of
from ryu_qosrestore.openflow import wire

FRAMES_A_SECOND, FRAMES_A_BATCH = 200, 500
# Enough to be worth a message to the switch, and no burst after a stall.
_LEAST_AT_ONCE, _MOST_AT_ONCE = 15, 25
_SHARE_OF_CAPACITY = 0.01
_SMALLEST_BYTES = 64


class LinkTest:
    """`report` is told how many were sent each way, and how many were lost on each arc."""

    def __init__(
        self,
        link: LinkState,
        topology: Topology,
        devices: Devices,
        report: Callable[[int, dict[int, int]], None],
    ) -> None:
        self._link, self._ends, self._topology = link, link.ends, topology
        self._channels = [devices.channels[dpid] for dpid, _ in link.ends]
        self._keys, self._report = [key_for_test_frames(port) for _, port in link.ends], report
        self._up_since, self._sent_at = link.up_since, 0.0
        self._counted: list[int | None] = [None, None]
        self._sent, self._read_at, self._is_reading = FRAMES_A_BATCH, 0.0, False

    @property
    def is_possible(self) -> bool:
        """Once it is not, the test is over."""
        link, topology = self._link, self._topology
        return (link.ends, link.up_since) == (self._ends, self._up_since) and can_test(
            link, topology
        )

    def end(self) -> None:
        self._report = lambda sent, lost: None

    def tick(self, now: float) -> None:
        if self._is_reading:
            self._sent_at = now
        elif self._sent < FRAMES_A_BATCH:
            due = min(int((now - self._sent_at) * FRAMES_A_SECOND), _MOST_AT_ONCE)
            if due >= _LEAST_AT_ONCE:
                self._send(count := min(due, FRAMES_A_BATCH - self._sent))
                self._sent, self._sent_at, self._read_at = self._sent + count, now, now + STILL_S
        elif now >= self._read_at:
            self._is_reading, self._sent_at = True, now
            counts: dict[int, int | None] = {}
            for side, (channel, key) in enumerate(zip(self._channels, self._keys, strict=True)):
                read_counters(channel, [key], (), partial(self._read, counts, side))

    def _send(self, count: int) -> None:
        # At the bottom of the stack, and for one hop.
        entry = (layout.TEST_LABEL << 12 | 1 << 8 | 1).to_bytes(4)
        head = frames.CONTROLLER_MAC * 2 + wire.ETH_MPLS.to_bytes(2) + entry
        frame = head.ljust(frame_bytes(self._topology.network.links[self._link.index]), b"\0")
        for channel, (_, port) in zip(self._channels, self._ends, strict=True):
            # This queue takes spare bandwidth before best effort does, and none that is promised.
            channel.send_frame([port] * count, frame, layout.RETURN_QUEUE)

    def _read(self, counts: dict[int, int | None], side: int, counters: Counters) -> None:
        flow = counters.flows.get(self._keys[side])
        counts[side] = flow.packets if flow else None
        if len(counts) < 2:
            return
        before, self._counted = self._counted, [counts[0], counts[1]]
        self._sent, self._is_reading, lost = 0, False, {}
        # What arrives at one end has crossed the arc that leaves the other.
        for arc, then, now in zip(
            arcs_of(self._link.index)[::-1], before, self._counted, strict=True
        ):
            if then is None or now is None or now < then:
                return
            lost[arc] = FRAMES_A_BATCH - (now - then)
        self._report(FRAMES_A_BATCH, lost)


def frame_bytes(link: Link) -> int:
    size = int(link.capacity_bps * _SHARE_OF_CAPACITY / 8 / FRAMES_A_SECOND)
    return min(max(size, _SMALLEST_BYTES), link.mtu)


def can_test(link: LinkState, topology: Topology) -> bool:
    return topology.is_up(link) and all(
        topology.is_ready(topology.switches[dpid]) for dpid, _ in link.ends
    )
