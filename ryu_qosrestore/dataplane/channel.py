"""One switch's OpenFlow tables, and the conversation that keeps them in line. No I/O.

On connecting, the channel asks what the switch is and holds, and sends only the difference, so
rules that are already right never notice. An audit does the same on a running switch.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from struct import pack, unpack_from
from typing import Protocol

from ryu_qosrestore.dataplane.device import Device, Owner
from ryu_qosrestore.dataplane.rules import layout
from ryu_qosrestore.dataplane.rules.labels import MPLS, OUTER_TAG
from ryu_qosrestore.model.ports import PLENTY_OF_METERS, Features, Port
from ryu_qosrestore.openflow import replies, wire

Counts = dict[Owner, dict[bytes, int]]  # by the key of each rule that has counted something
QueueDrops = dict[tuple[int, int], int]  # by port and queue

MOST_LISTED_BYTES = 256 << 20  # several times what the most connections need on one switch
MOST_PORTS = 1 << 16
_ADD_ORDER = {wire.METER: 0, wire.GROUP: 1, wire.FLOW: 2}
_RULE_LISTINGS = (wire.FLOWS, wire.GROUP_DESC, wire.METER_CONFIG)
_DESCRIPTIONS = (wire.DESC, wire.METER_FEATURES, wire.GROUP_FEATURES, wire.PORT_DESC)


@dataclass(slots=True)
class Drift:
    missing: int = 0
    wrong: int = 0
    stale: int = 0

    def __bool__(self) -> bool:
        return bool(self.missing or self.wrong or self.stale)


class Listener(Protocol):
    def described(
        self,
        channel: "Channel",
        features: Features,
        ports: list[Port],
        foreign_meters: frozenset[int],
    ) -> None: ...

    def aligned(self, channel: "Channel", drift: Drift) -> None: ...

    def port_changed(self, channel: "Channel", number: int, port: Port | None) -> None: ...

    def packet_in(self, channel: "Channel", table: int, port: int, frame: bytes) -> None: ...

    def probes_confirmed(self, channel: "Channel") -> None: ...

    def refused(
        self, channel: "Channel", owner: Owner, rule: tuple[bytes, bytes], cause: str
    ) -> None: ...

    def latched(self, channel: "Channel", owner: Owner, lsp_id: int) -> None: ...

    def counted(self, channel: "Channel", octets: Counts, drops: Counts) -> None: ...


@dataclass(slots=True)
class _Reading:
    """Listings on their way in. A barrier behind the requests ends them."""

    listings: dict[int, list[bytes]] = field(default_factory=dict)
    size: int = 0
    failed: set[int] = field(default_factory=set)
    changed_since: set[bytes] = field(default_factory=set)


class Channel(Device):
    def __init__(
        self, dpid: int, listener: Listener, on_output: Callable[["Channel"], None]
    ) -> None:
        super().__init__(dpid)
        self._listener, self._on_output = listener, on_output
        self._xid = 0
        self._reset()

    def _reset(self) -> None:
        self.connected = False
        self.silent_for_s = 0.0
        self._features = Features()
        self._following = False  # changes go straight to the switch
        self._ports: dict[int, Port] | None = None
        self._is_described = False
        self._output: list[bytes] = []
        self._unfenced: int | None = None  # the kind of rule last sent since a barrier
        self._barriers: deque[tuple[int, int, str | Callable[[], None]]] = deque()  # see `_fence`
        self._sent: deque[tuple[int, bytes, bytes | None, bytes | None]] = deque()
        self._requests: dict[int, tuple[_Reading, int]] = {}
        self._audit: _Reading | None = None
        self._counting: _Reading | None = None
        self._drifts: deque[Drift] = deque()

    @property
    def awaits_answer(self) -> bool:
        return bool(self._barriers)

    def connect(self) -> None:
        self._reset()
        self.connected = True
        # Whole frames in packet-ins, and fragments handled like other packets.
        self._send(wire.message(wire.SET_CONFIG, self._next_xid(), pack("!HH", 0, 0xFFFF)))
        self._audit = self._read((*_DESCRIPTIONS, *_RULE_LISTINGS), "audit")

    def disconnect(self) -> None:
        self._reset()
        self.go_offline()

    def audit(self) -> None:
        if self.online and self._audit is None:
            self._fence("")
            self._audit = self._read(_RULE_LISTINGS, "audit")

    def count(self) -> None:
        """Ask for the classifiers' and meters' counters."""
        if self.online and self._counting is None:
            self._counting = reading = _Reading()
            self._request(reading, wire.FLOWS, layout.CLASSIFY)
            if self._features.meters:
                self._request(reading, wire.METER_STATS)
            self._fence("count")

    def read_latches(self, then: Callable[[], None]) -> None:
        """Report each latch, and then call. No call follows if the channel ends."""

        def report(flows: dict[bytes, int]) -> None:
            self._report_latches(self._latches(flows))
            then()

        if self.online and self._features.open_vswitch:
            self.read_octets(layout.LEARNED, report)

    def read_octets(self, table: int, then: Callable[[dict[bytes, int]], None]) -> None:
        """What each flow of a table has counted. No call follows if the channel ends."""
        reading = _Reading()

        def report() -> None:
            self._forget_requests(reading)
            flows = (wire.read_flows(listing) for listing in reading.listings.get(wire.FLOWS, ()))
            then({key: octets for each in flows for key, _, octets in each})

        if self._unfenced is not None:
            self._fence("")
        self._request(reading, wire.FLOWS, table)
        self._fence(report)

    def read_queues(self, then: Callable[[QueueDrops], None]) -> None:
        """The queues that the switch finds on its ports. No call follows if the channel ends."""
        reading = _Reading()

        def report() -> None:
            self._forget_requests(reading)
            then(replies.read_queue_drops(b"".join(reading.listings.get(wire.QUEUE_STATS, ()))))

        self._request(reading, wire.QUEUE_STATS)
        self._fence(report)

    def when_it_answers(self, then: Callable[[], None]) -> None:
        self._fence(then)

    def send_frame(self, ports: list[int], frame: bytes) -> None:
        if self.online and ports:
            self._send(wire.packet_out(self._next_xid(), ports, frame))

    def confirm_probes(self) -> None:
        if self.online:
            self._fence("probes")

    def take_output(self) -> bytes:
        if self._unfenced is not None:
            self._fence("")
        output, self._output = self._output, []
        return b"".join(output)

    def receive(self, message: bytes) -> None:
        _, kind, _, xid = wire.HEADER.unpack_from(message)
        if kind == wire.BARRIER_REPLY:
            self._barrier_reply(xid)
        elif kind == wire.PACKET_IN and self.online and wire.is_for_us(message):
            self._listener.packet_in(self, *replies.read_packet_in(message))
        elif kind == wire.PORT_STATUS:
            self._port_status(*replies.read_port_status(message))
        elif kind == wire.MULTIPART_REPLY and xid in self._requests:
            self.silent_for_s = 0.0
            reading, listing = self._requests[xid]
            reading.listings.setdefault(listing, []).append(message[16:])
            reading.size += len(message)
            if reading.size > MOST_LISTED_BYTES:
                raise ValueError("its listing does not end")
            if listing == wire.PORT_DESC:
                self._ports = {**(self._ports or {}), **replies.read_ports(message[16:])}
        elif kind == wire.ERROR:
            self._error(xid, message)

    def _changed(self, key: bytes, body: bytes | None, before: bytes | None) -> None:
        if self._following:
            self._send_rule(key, body, before)
            if self._audit:
                self._audit.changed_since.add(key)

    def _send_rule(self, key: bytes, body: bytes | None, before: bytes | None) -> None:
        # A switch may reorder messages between barriers, and a flow needs its group and meter.
        if self._unfenced is not None and (self._unfenced == wire.FLOW) != (key[0] == wire.FLOW):
            is_dependent = key[0] == wire.FLOW if body is not None else key[0] != wire.FLOW
            if is_dependent:
                self._fence("order")
        xid = self._next_xid()
        self._unfenced = key[0]
        self._sent.append((xid, key, body, before))
        self._send(wire.rule_message(xid, key, body, before is not None))

    def _fence(self, purpose: str | Callable[[], None]) -> None:
        """Send a barrier. Its answer confirms the changes so far, and serves the purpose."""
        xid = self._next_xid()
        self._unfenced = None
        confirms = self.issued if self._following and purpose != "order" else 0
        self._barriers.append((xid, confirms, purpose))
        self._sent.append((xid, b"", None, None))
        self._send(wire.message(wire.BARRIER_REQUEST, xid))

    def _barrier_reply(self, xid: int) -> None:
        if all(xid != waiting for waiting, _, _ in self._barriers):
            return
        self.silent_for_s = 0.0
        while self._sent.popleft()[0] != xid:
            pass
        answered = 0
        while answered != xid and self._barriers:  # an answer covers the barriers before it
            answered, number, purpose = self._barriers.popleft()
            if callable(purpose):
                purpose()
            elif purpose == "audit":
                self._align()
            elif purpose == "count":
                self._report_counts()
            elif purpose == "probes":
                self._listener.probes_confirmed(self)
            elif purpose == "aligned":
                self.online = True
                self._listener.aligned(self, self._drifts.popleft())
            if self.online:
                self.confirm(number)

    def _align(self) -> None:
        reading = self._audit
        assert reading is not None
        self._forget_requests(reading)
        if wire.FLOWS in reading.failed or self._ports is None:
            raise ValueError("the switch does not list its flows and ports")
        if not self._is_described:
            self._features = replies.read_features(reading.listings)
        most_meters = self._features.most_meters
        has_few_meters = most_meters < PLENTY_OF_METERS
        meters = range(1, most_meters + 1) if has_few_meters else wire.OUR_METERS
        held = {
            key: body
            for kind in _RULE_LISTINGS
            for listing in reading.listings.get(kind, ())
            for key, body in wire.read_rules(kind, listing, meters)
        }
        foreign = self._foreign_meters(held) if has_few_meters else frozenset()
        if not self._is_described:
            self._is_described = True
            self._listener.described(self, self._features, list(self._ports.values()), foreign)
        for key in {wire.meter_key(meter) for meter in foreign} - self.rules.keys():
            del held[key]
        latches = self._latches(held)
        for key in latches:
            del held[key]
        self._audit = None
        self._following = True
        self._drifts.append(self._send_difference(held, reading.changed_since))
        self._fence("aligned")
        self._report_latches(latches)

    def _foreign_meters(self, held: dict[bytes, bytes]) -> frozenset[int]:
        """With no range to itself, the controller knows its meters by its flows, or their mark."""
        used = {wire.meter_used(body) for key, body in held.items() if key[0] == wire.FLOW}
        meters = (key for key in held if key[0] == wire.METER and key not in self.rules)
        unknown = (key for key in meters if not wire.is_marked_meter(held[key]))
        return frozenset(meter for key in unknown if (meter := int.from_bytes(key[1:])) not in used)

    def _send_difference(self, held: dict[bytes, bytes], skip: set[bytes]) -> Drift:
        drift = Drift()
        differing = [k for k, body in self.rules.items() if held.get(k) != body and k not in skip]
        for key in sorted(differing, key=_order_of_adding):
            drift.wrong += key in held
            drift.missing += key not in held
            self._send_rule(key, self.rules[key], held.get(key))
        stale = [key for key in held if key not in self.rules and key not in skip]
        for key in sorted(stale, key=_order_of_adding, reverse=True):
            drift.stale += 1
            self._send_rule(key, None, held[key])
        return drift

    def _latches(self, flows: Iterable[bytes]) -> dict[bytes, int]:
        """The flows that the switch has learned for paths that still exist."""
        learned = ((key, layout.latched_id(key)) for key in flows if key[1] == layout.LEARNED)
        return {key: i for key, i in learned if i and self._owner_of_path(i)}

    def _owner_of_path(self, lsp_id: int) -> Owner | None:
        keys = (layout.steer_key(lsp_id, labels.present) for labels in (MPLS, OUTER_TAG))
        return next(filter(None, map(self.owners.get, keys)), None)

    def _report_latches(self, latches: dict[bytes, int]) -> None:
        for lsp_id in latches.values():
            self._listener.latched(self, self._owner_of_path(lsp_id), lsp_id)

    def _report_counts(self) -> None:
        reading, self._counting = self._counting, None
        assert reading is not None
        self._forget_requests(reading)
        octets: Counts = defaultdict(dict)
        for listing in reading.listings.get(wire.FLOWS, ()):
            for key, _, count in wire.read_flows(listing):
                if key in self.owners:
                    octets[self.owners[key]].update({key: count} if count else {})
        drops: Counts = defaultdict(dict)
        for listing in reading.listings.get(wire.METER_STATS, ()):
            for key, count in replies.read_meter_drops(listing):
                if count and key in self.owners:
                    drops[self.owners[key]][key] = count
        self._listener.counted(self, octets, drops)

    def _port_status(self, number: int, port: Port | None) -> None:
        if self._ports is None or number > wire.MAX_PORT:
            return  # the list of ports that is on its way is newer
        if port:
            self._ports[number] = port
        else:
            self._ports.pop(number, None)
        if len(self._ports) > MOST_PORTS:
            raise ValueError(f"it has more than {MOST_PORTS} ports")
        if self._is_described:
            self._listener.port_changed(self, number, port)

    def _error(self, xid: int, message: bytes) -> None:
        if xid in self._requests:
            reading, listing = self._requests[xid]
            reading.failed.add(listing)
            return
        sent = enumerate(self._sent)
        _, key, body, before = next((e for _, e in sent if e[0] == xid), (0, b"", None, None))
        if body is None:
            return
        for at, later in sent:
            if later[1] == key:  # that change decides what the switch ends up with
                self._sent[at] = (*later[:3], before)
                return
        if self.rules.get(key) != body:
            return
        owner = self.owners[key]
        if before is None:
            del self.rules[key], self.owners[key]
        else:
            self.rules[key] = before
        cause = replies.error_text(*unpack_from("!HH", message, 8))
        self._listener.refused(self, owner, (key, body), f"refused a rule ({cause})")

    def _read(self, listings: tuple[int, ...], purpose: str) -> _Reading:
        reading = _Reading()
        for listing in listings:
            self._request(reading, listing)
        self._fence(purpose)
        return reading

    def _request(self, reading: _Reading, listing: int, table: int = wire.ALL_TABLES) -> None:
        xid = self._next_xid()
        self._requests[xid] = (reading, listing)
        self._send(wire.listing_request(xid, listing, table))

    def _forget_requests(self, reading: _Reading) -> None:
        self._requests = {xid: r for xid, r in self._requests.items() if r[0] is not reading}

    def _next_xid(self) -> int:
        self._xid = (self._xid + 1) % wire.OUR_XIDS
        return wire.OUR_XIDS | self._xid

    def _send(self, message: bytes) -> None:
        if not self._output:
            self._on_output(self)
        self._output.append(message)


def _order_of_adding(key: bytes) -> tuple[int, bool, int, int, bytes]:
    """Meters, groups from the lowest id (the edge group) up, flows from the last table to the
    first, so that none sends packets to one that is still empty, and classifiers last. In a table
    the highest priority goes first, so that no packet meets a rule that another should shadow."""
    table, priority = (key[1], int.from_bytes(key[2:4])) if key[0] == wire.FLOW else (0, 0)
    return _ADD_ORDER[key[0]], layout.is_classifier(key), -table, -priority, key
