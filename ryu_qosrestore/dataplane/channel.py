"""One switch's OpenFlow tables, and the conversation that keeps them in line. No I/O.

On connecting, the channel asks what the switch is and holds, and sends only the difference, so
rules that are already right never notice. An audit does the same on a running switch.
A standby's channel only watches: it compares in the same way, and sends no rule or frame.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from struct import pack, unpack_from
from typing import Literal, Protocol

from ryu_qosrestore.dataplane import comparison
from ryu_qosrestore.dataplane.authority import Authority
from ryu_qosrestore.dataplane.comparison import RULE_LISTINGS, Counts, Drift, Listings
from ryu_qosrestore.dataplane.device import Device, Owner
from ryu_qosrestore.dataplane.rules import layout
from ryu_qosrestore.dataplane.sightings import Sightings
from ryu_qosrestore.model.ports import Features, Port
from ryu_qosrestore.openflow import replies, wire

QueueDrops = dict[tuple[int, int], int]  # by port and queue

MOST_LISTED_BYTES = 256 << 20  # several times what the most connections need on one switch
MOST_PORTS = 1 << 16
_DESCRIPTIONS = (wire.DESC, wire.METER_FEATURES, wire.GROUP_FEATURES, wire.PORT_DESC)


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

    asked: tuple[int, ...] = ()
    asked_at: float = 0.0
    listings: Listings = field(default_factory=dict)
    size: int = 0
    failed: set[int] = field(default_factory=set)
    changed_since: set[bytes] = field(default_factory=set)


class Channel(Device):
    def __init__(
        self,
        dpid: int,
        listener: Listener,
        on_output: Callable[["Channel"], None],
        authority: Authority,
        sightings: Sightings,
    ) -> None:
        super().__init__(dpid)
        self._listener, self._on_output = listener, on_output
        self._authority, self._sightings = authority, sightings
        self._has_been_read = False  # by a standby
        self._unsent_deletions: set[bytes] = set()  # of rules that are known, while others are kept
        self._xid = 0
        self._reset()

    def _reset(self) -> None:
        self.connected = False
        self._mode: Literal["watching", "waiting", "commanding"] = "waiting"
        self.silent_for_s = 0.0
        self._features = Features()
        self._following = False  # changes go straight to the switch
        self.is_in_line = False  # it has confirmed the difference
        self._ports: dict[int, Port] | None = None
        self._is_described = False
        self._output: list[bytes] = []
        self._unfenced: int | None = None  # the kind of rule last sent since a barrier
        self._barriers: deque[tuple[int, int, str | Callable[[], None]]] = deque()  # see `_fence`
        self._sent: deque[tuple[int, bytes, bytes | None, bytes | None]] = deque()
        self._requests: dict[int, tuple[_Reading, int]] = {}
        self._audit: _Reading | None = None
        self._counting = False

    @property
    def awaits_answer(self) -> bool:
        return bool(self._barriers)

    @property
    def is_reading(self) -> bool:
        return self._audit is not None

    def connect(self) -> None:
        """A channel that has been watching stays online while the switch is read again."""
        self.connected, self._mode = True, "commanding"
        # Whole frames in packet-ins, and fragments handled like other packets.
        self._send(wire.message(wire.SET_CONFIG, self._next_xid(), pack("!HH", 0, 0xFFFF)))
        self._read((*_DESCRIPTIONS, *RULE_LISTINGS))

    def watch(self) -> None:
        self.connected, self._mode = True, "watching"
        self._read((*_DESCRIPTIONS, *RULE_LISTINGS))

    def command(self) -> None:
        """It is now the master, so probes can pass while its reading waits its turn."""
        self._mode = "commanding"

    def stop_watching(self) -> None:
        """Until `command`, no listing counts: the last master may still be changing the switch."""
        self._mode, self._audit = "waiting", None

    def disconnect(self) -> None:
        self._reset()
        self.go_offline()

    def audit(self) -> None:
        if self.online and self._audit is None and self._mode != "waiting":
            self._fence("")
            self._read(RULE_LISTINGS)

    def count(self) -> None:
        """Ask for the classifiers' and meters' counters."""
        if self.online and not (self._counting or self._audit):
            self._counting = True
            meters = [wire.query_for_all(wire.METER_STATS)] * self._features.meters
            self.read([wire.query_for_all(wire.FLOWS, layout.CLASSIFY), *meters], self._counted)

    def read_latches(self, then: Callable[[], None]) -> None:
        """Report each latch, and then call. No call follows if the channel ends."""

        def report(flows: dict[bytes, int]) -> None:
            self._report_latches(comparison.latches(flows, self))
            then()

        if self.online and self._features.open_vswitch:
            self.read_octets(layout.LEARNED, report)

    def read(self, queries: Iterable[wire.Query], then: Callable[[Listings], None]) -> None:
        """No call follows if the channel ends."""
        reading = _Reading()

        def report() -> None:
            self._forget_requests(reading)
            then(reading.listings)

        if self._unfenced is not None:
            self._fence("")
        for query in queries:
            self._request(reading, query)
        self._fence(report)

    def read_octets(self, table: int, then: Callable[[dict[bytes, int]], None]) -> None:
        """What each flow of a table has counted."""

        def report(listings: Listings) -> None:
            flows = map(wire.read_flows, listings.get(wire.FLOWS, ()))
            then({key: octets for each in flows for key, _, octets in each})

        self.read([wire.query_for_all(wire.FLOWS, table)], report)

    def read_queues(
        self, then: Callable[[QueueDrops], None], only: Iterable[tuple[int, int]] | None = None
    ) -> None:
        """The queues that the switch finds on its ports."""

        def report(listings: Listings) -> None:
            then(replies.read_queue_drops(b"".join(listings.get(wire.QUEUE_STATS, ()))))

        places = [(wire.ANY, wire.ANY)] if only is None else only
        self.read(map(wire.query_for_queue, places), report)

    def when_it_answers(self, then: Callable[[], None]) -> None:
        self._fence(then)

    def send_frame(self, ports: list[int], frame: bytes, queue: int = 0) -> None:
        if self.online and ports and self._mode == "commanding":
            self._send(wire.packet_out(self._next_xid(), ports, frame, queue))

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
            if self._mode == "commanding":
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
        elif body is None and self._authority.keeps_unknown:
            self._unsent_deletions.add(key)
        if not self._has_been_read:
            return
        if body is None or self._following:
            self._sightings.discard(self.dpid, key)
        else:
            self._sightings.add(self.dpid, key, self.owners[key])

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
            elif purpose == "probes" and self._mode == "commanding":
                self._listener.probes_confirmed(self)
            if self.online and self._following:
                self.confirm(number)

    def _compare(self, reading: _Reading) -> None:
        self._forget_requests(reading)
        if reading is not self._audit:
            return
        if wire.FLOWS in reading.failed or self._ports is None:
            raise ValueError("the switch does not list its flows and ports")
        describes = wire.DESC in reading.asked
        if describes:
            self._features = replies.read_features(reading.listings)
        held, foreign = comparison.held_rules(reading.listings, self._features, self)
        if describes:
            self._is_described = True
            self._listener.described(self, self._features, list(self._ports.values()), foreign)
        self._audit = None
        differing = [key for key, body in self.rules.items() if held.get(key) != body]
        if self._mode == "watching":
            self._has_been_read = self.online = True
            owners = {key: self.owners[key] for key in differing}
            self._sightings.listed(self.dpid, owners, reading.asked_at)
            self._listener.aligned(self, Drift())
            self.confirm(self.issued)
            return
        unwanted = [key for key in held if key not in self.rules]
        latches = comparison.latches(unwanted, self)
        spared = {*reading.changed_since, *latches, *map(wire.meter_key, foreign)}
        self._following = True
        drift = self._send_difference(
            held,
            [key for key in differing if key not in reading.changed_since],
            [key for key in unwanted if key not in spared],
        )
        self._fence(partial(self._aligned, drift))
        self._report_latches(latches)

    def _send_difference(
        self, held: dict[bytes, bytes], differing: list[bytes], stale: list[bytes]
    ) -> Drift:
        drift = Drift()
        for key in sorted(differing, key=comparison.order_of_adding):
            drift.wrong += key in held
            drift.missing += key not in held
            self._send_rule(key, self.rules[key], held.get(key))
        if self._authority.keeps_unknown:
            drift.kept = tuple(key for key in stale if key not in self._unsent_deletions)
            stale = [key for key in stale if key in self._unsent_deletions]
        self._unsent_deletions.clear()
        for key in sorted(stale, key=comparison.order_of_adding, reverse=True):
            drift.stale += 1
            self._send_rule(key, None, held[key])
        return drift

    def _aligned(self, drift: Drift) -> None:
        self.online = self.is_in_line = True
        self._sightings.listed(self.dpid, {}, 0.0)
        self._listener.aligned(self, drift)

    def _report_latches(self, latches: dict[bytes, tuple[Owner, int]]) -> None:
        for owner, lsp_id in latches.values():
            self._listener.latched(self, owner, lsp_id)

    def _counted(self, listings: Listings) -> None:
        self._counting = False
        self._listener.counted(self, *comparison.counts(listings, self))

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

    def _read(self, listings: tuple[int, ...]) -> None:
        self._audit = reading = _Reading(listings, self._authority.clock())
        for listing in listings:
            self._request(reading, wire.query_for_all(listing))
        self._fence(partial(self._compare, reading))

    def _request(self, reading: _Reading, query: wire.Query) -> None:
        xid = self._next_xid()
        self._requests[xid] = (reading, query[0])
        self._send(wire.listing_request(xid, query))

    def _forget_requests(self, reading: _Reading) -> None:
        self._requests = {xid: r for xid, r in self._requests.items() if r[0] is not reading}

    def _next_xid(self) -> int:
        self._xid = (self._xid + 1) % wire.OUR_XIDS
        return wire.OUR_XIDS | self._xid

    def _send(self, message: bytes) -> None:
        if not self._output:
            self._on_output(self)
        self._output.append(message)
