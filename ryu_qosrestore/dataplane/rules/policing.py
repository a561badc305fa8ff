"""Holds a connection to its contract: the meter at its ingress, and its paths' queues.

With `excess: shape`, each path's first queue has a ceiling, and the meter is deep enough to let
some excess wait there. docs/model.md has the reasons for the sizes.
"""

from math import ceil

from ryu_qosrestore.control.connection import Leg
from ryu_qosrestore.dataplane.rules.layout import Options
from ryu_qosrestore.dataplane.rules.port_rules import QueueSettings
from ryu_qosrestore.model.htb import UNPROMISED
from ryu_qosrestore.model.network import KEEPER_QUEUE_PACKETS, LINUX_QUEUE_PACKETS, Network
from ryu_qosrestore.model.paths import Path
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.service import LABEL_BYTES

# Open vSwitch refills a meter once a millisecond, and takes packets in batches.
_LEAST_SLACK_S = 0.01
_MOST_OVER_RATE = 1.08  # what a shaper may let through and still be what holds the contract
# Behind such a shaper: a queue long enough to keep TCP sending, and short enough for a resent
# segment to follow soon.
_SHORT_HOLD_S, _SHORT_HOLD_PACKETS = 0.06, 4
_LONG_HOLD_S = 0.25  # behind a faster one: a bucket that outlasts TCP's retransmission timeout
_TIMER_S = 0.002  # by which a shaper's wake-up may be late


class Policing:
    def __init__(self, leg: Leg, asked: Request, network: Network, options: Options) -> None:
        """`asked` is the request without labels, as the meter sees it."""
        self._request, self._schedulers = leg.request, network.schedulers
        self._shapes = options.meters and options.queues and asked.excess == "shape"
        paths = [lsp.path for lsp in leg.lsps()]
        self.has_shaper = self._shapes and all(network.schedulers[p.arcs[0]] for p in paths)
        # What the shapers pass of full-size frames, once their labels are off.
        share = asked.max_packet_bytes / (asked.max_packet_bytes + LABEL_BYTES)
        passed = [self._ceiling_bps(path) * share for path in paths] or [0]
        self.shaper_suffices = self.has_shaper and max(passed) <= _MOST_OVER_RATE * asked.rate_bps

        self.meter_bps, slack_s = asked.rate_bps, max(options.policer_slack_s, _LEAST_SLACK_S)
        slack_bytes = asked.rate_bps / 8 * slack_s
        if self.shaper_suffices:
            # The meter then empties as the shaper's queue fills, and drops from its tail.
            self.meter_bps = max(asked.rate_bps, int(min(passed)) // 1000 * 1000)
            # The queue begins to fill only when the shaper's own bucket is empty.
            unheld = max(map(self._ceiling_bucket, paths), default=0) - asked.burst_bytes
            least = unheld + _SHORT_HOLD_PACKETS * asked.max_packet_bytes
            slack_bytes = max(slack_bytes, asked.rate_bps / 8 * _SHORT_HOLD_S, least)
        elif self.has_shaper:
            slack_bytes = max(slack_bytes, asked.rate_bps / 8 * _LONG_HOLD_S)
        self.meter_bytes = ceil(asked.burst_bytes + slack_bytes)
        self._metered_packets = self.meter_bytes // asked.min_packet_bytes

    def queue(self, path: Path, hop: int) -> QueueSettings:
        request, served = self._request, path.classes[hop] if path.classes else None
        settings = QueueSettings(path.rate_bps, priority=UNPROMISED)
        if served:
            settings = settings._replace(
                priority=served.priority,
                bucket_bytes=served.bucket_bytes,
                quantum_bytes=served.turn_bytes,
            )
        if hop == 0 and self._shapes:
            wait_s = served.wait_s if served else 0.0
            return settings._replace(
                rate_bps=self._first_hop_bps(path),
                ceiling_bps=self._ceiling_bps(path),
                ceiling_bucket_bytes=self._ceiling_bucket(path),
                most_packets=self._packets(self._metered_packets, wait_s),
            )
        # A burst grows on its way by what is sent while it waits.
        packets = self._packets(request.burst_packets, path.delay_s)
        return settings._replace(most_packets=packets * (packets > LINUX_QUEUE_PACKETS))

    def _ceiling_bps(self, path: Path) -> int:
        """The contract's rate where that can be had. HFSC's ceiling, and Open vSwitch's, is never
        below the reserved rate."""
        rate_bps, scheduler = self._first_hop_bps(path), self._schedulers[path.arcs[0]]
        is_free = scheduler and scheduler.kept and scheduler.kind == "htb"
        return min(rate_bps, self._request.rate_bps) if is_free else rate_bps

    def _ceiling_bucket(self, path: Path) -> int:
        request, ceiling_bps = self._request, self._ceiling_bps(path)
        served, bucket = path.classes[0] if path.classes else None, float(request.burst_bytes)
        if served and ceiling_bps < self._first_hop_bps(path):
            # It must never hold back a conforming burst, which grows while it waits.
            latency_s = served.wait_s + 8 * served.packet_bytes / served.rate_bps
            bucket += ceiling_bps / 8 * min(latency_s, request.max_delay_s)
        elif served:
            bucket = max(bucket, served.bucket_bytes)
        return ceil(bucket + ceiling_bps / 8 * _TIMER_S)

    def _packets(self, burst_packets: int, wait_s: float) -> int:
        sent = self._request.rate_bps / 8 * wait_s / self._request.min_packet_bytes
        return min(burst_packets + ceil(sent) + 1, KEEPER_QUEUE_PACKETS)

    def _first_hop_bps(self, path: Path) -> int:
        """A queue does not count framing. Leaving it out of the first hop's rate costs less than
        one packet's time, which the bound has to spare."""
        smallest = self._request.min_packet_bytes
        if path.framing > smallest:
            return path.rate_bps
        return ceil(path.rate_bps * smallest / (smallest + path.framing))
