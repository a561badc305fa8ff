"""Asks a host whether it is still on its port.

Its answers are counted by a rule in its own switch, and never sent to the controller. So no flood
of packets for the controller can crowd them out, and make the host seem gone.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from ipaddress import ip_address
from struct import pack

from ryu_qosrestore.control.effects import AskHost
from ryu_qosrestore.control.events import Event, HostAnswered
from ryu_qosrestore.control.topology.state import Topology
from ryu_qosrestore.dataplane import frames
from ryu_qosrestore.dataplane.reconciler import Reconciler
from ryu_qosrestore.dataplane.rules import layout
from ryu_qosrestore.engine.devices import Devices
from ryu_qosrestore.model.match import PROTOCOLS
from ryu_qosrestore.openflow import wire

STEP_S = 0.25
# A switch may take half a second to bring its counters up to date, so the last steps only read.
STEPS_THAT_ASK, STEPS = 4, 7
_ABOVE_ALL = 0xFFFF


@dataclass(slots=True)
class _Check:
    steps: int = 0
    due_at: float | None = 0.0  # None while the switch has yet to answer


class HostChecks:
    def __init__(
        self,
        topology: Topology,
        devices: Devices,
        reconciler: Reconciler,
        tell: Callable[[Event], None],
        clock: Callable[[], float],
    ) -> None:
        self._topology, self._devices, self._reconciler = topology, devices, reconciler
        self._tell, self._clock = tell, clock
        self._checks: dict[AskHost, _Check] = {}

    def ask(self, question: AskHost) -> None:
        self._checks[question] = _Check()
        self._reconciler.want_at_once(question, _rules(question))

    def channel_lost(self, dpid: int) -> None:
        for question in [question for question in self._checks if question.end[0] == dpid]:
            self._conclude(question, None)

    def tick(self, now: float) -> None:
        for question, check in list(self._checks.items()):
            channel = self._devices.channels[question.end[0]]
            if not channel.online:
                self._conclude(question, None)
            elif check.due_at is not None and now >= check.due_at:
                check.due_at = None
                channel.read_octets(layout.LATCH, partial(self._counted, question, check))
                if check.steps < STEPS_THAT_ASK:
                    for frame in self._questions(question):
                        channel.send_frame([question.end[1]], frame)

    def _counted(self, question: AskHost, check: _Check, octets: dict[bytes, int]) -> None:
        if self._checks.get(question) is not check:
            return
        rules, held = list(_rules(question)), self._devices.channels[question.end[0]].rules
        counts = [octets.get(key) for _, key, body in rules if not body]
        check.steps, check.due_at = check.steps + 1, self._clock() + STEP_S
        if any(counts):
            self._conclude(question, True)
        elif None in counts or any(key not in held for _, key, _ in rules):
            self._conclude(question, None)  # without its rules, silence shows nothing
        elif check.steps == STEPS:
            self._conclude(question, False)

    def _conclude(self, question: AskHost, has_answered: bool | None) -> None:
        del self._checks[question]
        self._reconciler.want_at_once(question, ())
        self._tell(HostAnswered(question, has_answered, self._clock()))

    def _questions(self, question: AskHost) -> Iterator[bytes]:
        for vlan in question.vlans:
            tag = pack("!HH", wire.ETH_VLAN, vlan) if vlan else b""
            for address in question.addresses:
                if not self._topology.is_private(question.end, vlan or None):
                    frame = frames.who_has(ip_address(address))
                    yield frame[:12] + tag + frame[12:]


def _rules(question: AskHost) -> Iterator[layout.Rule]:
    """The counting is done in a table that is otherwise empty, and so quick to read."""
    dpid, port = question.end
    to_us = (wire.in_port(port), wire.eth_dst(int.from_bytes(frames.CONTROLLER_MAC)))
    for address in map(ip_address, question.addresses):
        if address.version == 4:
            fields = [wire.eth_type(wire.ETH_ARP), wire.arp_spa(int(address))]
        else:
            fields = [wire.eth_type(wire.ETH_IPV6), wire.ip_proto(PROTOCOLS["icmpv6"])]
            fields += (wire.icmpv6_type(frames.NEIGHBOUR_ADVERT), wire.nd_target(int(address)))
        for table, body in ((layout.LATCH, b""), (layout.LOCATE, wire.goto(layout.LATCH))):
            yield dpid, wire.flow_key(table, _ABOVE_ALL, *to_us, *fields), body
