"""Decides whether to believe that a host which has a connection has moved.

Any host can claim any MAC or address. So a claim against such a host counts only once the place
where it was has stopped answering for it.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ryu_qosrestore.control.effects import AskHost, Effect
from ryu_qosrestore.control.topology.hosts import Host, Hosts
from ryu_qosrestore.control.topology.state import Topology
from ryu_qosrestore.model.ports import End

ASK_EVERY_S = 1.0  # for one host, however many claims are made


@dataclass(slots=True)
class _Dispute:
    claim: tuple[bytes, End, str | None] | None  # the latest that has yet to be refuted
    is_being_asked: bool = False
    ask_at: float = 0.0


class HostMoves:
    def __init__(
        self,
        topology: Topology,
        hosts: Hosts,
        vlans_of: Callable[[str], Iterable[int | None]],
        emit: Callable[[Effect], None],
    ) -> None:
        """`vlans_of` gives the VLANs of the connections that are booked by an address."""
        self._topology, self._hosts, self._vlans_of, self._emit = topology, hosts, vlans_of, emit
        self._disputes: dict[AskHost, _Dispute] = {}

    @property
    def idle(self) -> bool:
        """But for disputes that wait for a switch that is away."""
        open_ = (question for question, dispute in self._disputes.items() if dispute.claim)
        return not any(self._can_ask(question.end) for question in open_)

    def seen(self, mac: bytes, end: End, address: str | None, now: float) -> None:
        hosts = self._hosts
        if self._topology.is_private(end):
            return
        host = hosts.by_mac.get(mac)
        if host and self._disputes_place(host, host.addresses, (mac, end, address)):
            return
        owner = hosts.by_address.get(address) if address else None
        if owner and address and owner is not host:
            is_disputed = self._disputes_place(owner, [address], (mac, end, address))
            address = None if is_disputed else address
        hosts.learn(mac, end, address, now)

    def answered(self, question: AskHost, has_answered: bool | None, now: float) -> None:
        if dispute := self._disputes.get(question):
            dispute.is_being_asked, dispute.ask_at = False, now + ASK_EVERY_S
            if has_answered:
                dispute.claim = None
            elif has_answered is not None:
                self._believe(question, now)

    def tick(self, now: float) -> None:
        for question, dispute in list(self._disputes.items()):
            if dispute.claim and self._is_gone(question.end):
                self._believe(question, now)
            elif dispute.is_being_asked or now < dispute.ask_at:
                pass
            elif dispute.claim is None:
                del self._disputes[question]
            elif self._can_ask(question.end):
                dispute.is_being_asked = True
                self._emit(question)

    def _disputes_place(
        self, host: Host, addresses: Iterable[str], claim: tuple[bytes, End, str | None]
    ) -> bool:
        place = (host.dpid, host.port)
        booked = tuple(address for address in addresses if address in self._hosts.booked)
        if place == claim[1] or not booked or self._is_gone(place):
            return False
        vlans = {vlan or 0 for address in booked for vlan in (None, *self._vlans_of(address))}
        question = AskHost(host.mac, place, booked, tuple(sorted(vlans)), claim[0] == host.mac)
        self._disputes.setdefault(question, _Dispute(None)).claim = claim
        return True

    def _believe(self, question: AskHost, now: float) -> None:
        claim, hosts = self._disputes.pop(question).claim, self._hosts
        host = hosts.by_mac.get(question.mac)
        if claim is None or claim[1][0] not in self._topology.switches:
            return
        if claim[1] in self._topology.link_at or self._topology.is_private(claim[1]):
            return
        # Only the question that was put is settled. The claim may raise another.
        if host and (host.dpid, host.port) == question.end:
            if question.is_for_its_mac:
                hosts.learn(*claim[:2], None, now)
            elif (claimant := hosts.by_mac.get(claim[0])) and claim[1] == (
                claimant.dpid,
                claimant.port,
            ):
                hosts.learn(*claim, now)
        self.seen(*claim, now)

    def _can_ask(self, end: End) -> bool:
        switch = self._topology.switches.get(end[0])
        return switch is not None and self._topology.is_ready(switch)

    def _is_gone(self, end: End) -> bool:
        """A switch that has only lost its channel may still be serving the host."""
        topology, switch = self._topology, self._topology.switches.get(end[0])
        if switch is None:
            return True
        if not topology.is_ready(switch):
            return topology.down.issuperset(topology.network.links_at(switch.index))
        return end[1] not in switch.ports or not switch.ports[end[1]].carrier
