"""Measures each link's delay, and warns where the bounds count clearly less.

A sample is a probe from each end, with a barrier behind each. The two probes' ages add up to the
link's round trip plus both control channels' round trips, which the barriers give. Waits only add
to each of these four times, so the least of each over the last samples is used.

Discovery's probes will not do: all switches send theirs at once, so each waits for the others.
"""

import logging
import secrets
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from heapq import heappush, heapreplace
from math import isclose
from statistics import median

from ryu_qosrestore.control.controller import Controller
from ryu_qosrestore.control.topology.state import LinkState
from ryu_qosrestore.dataplane.frames import Prober
from ryu_qosrestore.engine.devices import Devices
from ryu_qosrestore.model.network import Link, arcs_of
from ryu_qosrestore.model.ports import End
from ryu_qosrestore.model.quantities import format_time

log = logging.getLogger("qosrestore")

SAMPLES, LEAST_SAMPLES = 10, 3  # for a warning, and for a figure
FIRST_AFTER_S = 3.0
# Between samples of one link: while they may change what is said of it, and otherwise.
SOON_S, LATER_S = 1.0, 5.0
CALM_LINKS_A_SECOND = 20
LOST_AFTER_S = 4.0
NOISE_S = 0.0005  # a smaller change is not shown, so that a steady link has a steady figure
# What switches may take to hand a probe over, beyond what they take to answer a barrier.
MARGIN_S, MARGIN_SHARE = 0.002, 0.1


@dataclass(slots=True)
class _Sample:
    """Times since `sent`, by the end of the link at which each began."""

    sent: float
    frame_bytes: int = 0
    probes: dict[int, float] = field(default_factory=dict)
    barriers: dict[int, float] = field(default_factory=dict)


@dataclass(slots=True)
class _Record:
    samples: deque[_Sample] = field(default_factory=lambda: deque(maxlen=SAMPLES))
    pending: _Sample | None = None
    last_at: float = 0.0
    measured_s: float | None = None
    warned_s: float | None = None  # the figure in its warning


class LinkDelays:
    def __init__(self, controller: Controller, devices: Devices, clock: Callable[[], float]):
        self._controller, self._topology = controller, controller.topology
        self._devices, self._clock = devices, clock
        self._prober = Prober(secrets.token_bytes(32))  # so that discovery takes none for its own
        self._records: list[_Record] = []  # by link
        self._turns: list[tuple[float, int]] = []  # a heap of times and links
        self._spread = 0.0

    def measured_ms(self, link: int) -> float | None:
        """The mean of its two directions. A standby sends no probes, and so has none."""
        measured_s = self._record(link).measured_s
        return None if measured_s is None else round(1000 * measured_s, 1)

    def warnings(self, links: Iterable[int]) -> list[str]:
        return [warning for link in sorted(links) if (warning := self.warning(link))]

    def warning(self, index: int) -> str | None:
        """Held against the delay that is declared now, so a correction ends it at once."""
        network, warned_s = self._topology.network, self._record(index).warned_s
        link = network.links[index]
        # It takes half the margin to keep a warning, so that a link at the limit does not flap.
        if warned_s is None or warned_s <= link.delay_s + _margin_s(link) / 2:
            return None
        finding = (
            f"probes take {format_time(round(warned_s, 4))} over link {link.id}, but its bounds "
            f"count {format_time(link.delay_s)}"
        )
        if all(network.schedulers[arc] for arc in arcs_of(index)):
            return f"{finding}; correct its delay"
        return f"{finding}. It has no queues, so it may be congested; if not, correct its delay"

    def tick(self, now: float) -> None:
        """One link at a time, and none while the controller's own work would delay the answers."""
        for index in range(len(self._records), len(self._topology.links)):
            self._records.append(_Record())
            heappush(self._turns, (now + FIRST_AFTER_S, index))
        controller, turns = self._controller, self._turns
        if not (turns and turns[0][0] <= now and controller.is_active and controller.idle):
            return
        while turns[0][0] <= now:
            index = turns[0][1]
            # Uneven pauses, so that no link keeps meeting other periodic work.
            self._spread = (self._spread + 0.618) % 1
            heapreplace(turns, (now + SOON_S * (0.7 + 0.6 * self._spread), index))
            if index in self._topology.forgotten:
                self._records[index] = _Record()
            elif self._is_due(state := self._topology.links[index], now):
                self._begin(state)
                return

    def heard(self, frame: bytes, receiver: End, now: float) -> None:
        state, probe = self._topology.link_at.get(receiver), self._prober.read(frame, receiver, now)
        if not (state and probe) or {probe[0], receiver} != set(state.ends):
            return
        sample = self._record(state.index).pending
        if sample and isclose(now - sample.sent, probe[1], abs_tol=1e-6):
            sample.probes[state.ends.index(probe[0])] = probe[1]
            self._conclude(state.index, sample)

    def _record(self, link: int) -> _Record:
        return self._records[link] if link < len(self._records) else _Record()

    def _is_due(self, state: LinkState, now: float) -> bool:
        topology, record = self._topology, self._records[state.index]
        if not topology.is_up(state) or (
            record.pending and now < record.pending.sent + LOST_AFTER_S
        ):
            return False
        if not all(topology.is_ready(topology.switches[dpid]) for dpid, _ in state.ends):
            return False
        if now >= record.last_at + max(LATER_S, len(self._records) / CALM_LINKS_A_SECOND):
            return True
        if len(record.samples) < LEAST_SAMPLES:
            return True
        link = topology.network.links[state.index]
        expected_s = record.warned_s or link.delay_s
        return _delay_s([record.samples[-1]], link) > expected_s + _margin_s(link)

    def _begin(self, state: LinkState) -> None:
        record = self._records[state.index]
        record.pending = sample = _Sample(self._clock())
        record.last_at = sample.sent
        for side, (dpid, port) in enumerate(state.ends):
            frame = self._prober.frame((dpid, port), sample.sent)
            sample.frame_bytes = len(frame)
            channel = self._devices.channels[dpid]
            channel.send_frame([port], frame)
            channel.when_it_answers(partial(self._answered, state.index, sample, side))

    def _answered(self, index: int, sample: _Sample, side: int) -> None:
        sample.barriers[side] = self._clock() - sample.sent
        self._conclude(index, sample)

    def _conclude(self, index: int, sample: _Sample) -> None:
        record, link = self._records[index], self._topology.network.links[index]
        if sample is not record.pending or len(sample.probes) + len(sample.barriers) < 4:
            return
        record.pending = None
        record.samples.append(sample)
        if len(record.samples) < LEAST_SAMPLES:
            return
        measured_s = _delay_s(record.samples, link)
        if record.measured_s is None or abs(measured_s - record.measured_s) > NOISE_S:
            record.measured_s = measured_s
        before_s, margin_s = record.warned_s, _margin_s(link)
        if before_s is not None and measured_s < before_s - margin_s / 2:
            record.warned_s = measured_s
        elif len(record.samples) == SAMPLES:
            # On busy cores a barrier can be luckier than any probe, so take their usual time.
            sure_s = _delay_s(record.samples, link, of_barriers=median)
            if sure_s > max(link.delay_s, before_s or 0.0) + margin_s:
                record.warned_s = measured_s
        if not (warning := self.warning(index)):
            record.warned_s = None
            if before_s is not None:
                log.info("the delay of link %s agrees with its probes again", link.id)
        elif record.warned_s != before_s:
            log.warning("%s", warning)


def _delay_s(
    samples: Iterable[_Sample], link: Link, of_barriers: Callable[[list[float]], float] = min
) -> float:
    """One way, without the time that it takes to send the probe, which bounds count apart."""
    samples = list(samples)
    probes_s = sum(min(sample.probes[side] for sample in samples) for side in (0, 1))
    channels_s = sum(of_barriers([sample.barriers[side] for sample in samples]) for side in (0, 1))
    sending_s = 8 * (samples[-1].frame_bytes + link.framing) / link.capacity_bps
    return max(0.0, (probes_s - channels_s) / 2 - sending_s)


def _margin_s(link: Link) -> float:
    """On a busy link, every probe may also wait for a frame that is being sent."""
    return MARGIN_S + MARGIN_SHARE * link.delay_s + 8 * link.mtu / link.capacity_bps
