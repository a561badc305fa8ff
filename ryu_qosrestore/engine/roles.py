"""Where controllers share the switches: gets each channel its role, and notices a successor.

A new channel is EQUAL, and may write, so nothing is sent on it before its role is settled. The
active's `generation_id` is the revision of its last write to the store. It is raised with the rules
that follow each write, so that a switch shows when the database has lost one.
"""

import logging
import secrets
from collections.abc import Callable
from dataclasses import dataclass

from ryu_qosrestore.dataplane.authority import Authority
from ryu_qosrestore.engine.switches import Switches
from ryu_qosrestore.openflow import replies, roles, wire
from ryu_qosrestore.store.shared import epoch_of

log = logging.getLogger("qosrestore")

HIGHEST_GENERATION = 1 << 62  # the database must be able to go above it


@dataclass(slots=True)
class _Peer:
    tables: int
    is_master: bool = False
    is_slave: bool = False
    waits: bool = False  # to be claimed, until the controller has its lease


class Roles:
    def __init__(
        self, authority: Authority, switches: Switches, send: Callable[[int, bytes], None]
    ) -> None:
        self._authority, self._switches, self._send = authority, switches, send
        self._peers: dict[int, _Peer] = {}
        self._given: dict[int, int] = {}  # the highest generation sent, by dpid
        self._began_after = 0
        # A channel outlives an engine, and may still bring answers to the one before.
        self._xid = wire.OUR_XIDS | secrets.randbits(31)
        self.highest_generation = 0
        self.unanswered: set[int] = set()

    @property
    def is_reading(self) -> bool:
        channels = self._switches.devices.channels
        return not all(dpid in channels and channels[dpid].is_in_line for dpid in self._peers)

    def connected(self, dpid: int, tables: int) -> None:
        self._peers[dpid] = _Peer(tables)
        self._ask(dpid)

    def disconnected(self, dpid: int) -> None:
        self._peers.pop(dpid, None)
        self.unanswered.discard(dpid)

    def watch_known_switches(self) -> None:
        """A standby reads a switch once the active has stored it, so both number them alike."""
        for dpid, peer in self._peers.items():
            if peer.is_slave:
                self._switches.watch(dpid, peer.tables)

    def claim_all(self, began_after: int) -> None:
        self._began_after = began_after
        for dpid in self._peers:
            self._ask(dpid)

    def claim_waiting(self) -> None:
        for dpid, peer in self._peers.items():
            if peer.waits:
                peer.waits = False
                self._ask(dpid)

    def check_all(self) -> None:
        """Ask each switch whether this controller is still its master."""
        self.unanswered = {dpid for dpid, peer in self._peers.items() if peer.is_master}
        for dpid in self.unanswered:
            self._ask(dpid)

    def before_rules(self, dpid: int) -> bytes:
        authority = self._authority
        if self._given.get(dpid, authority.revision) < authority.revision and authority.has_lease:
            return self._claim(dpid, authority.revision)
        return b""

    def receive(self, dpid: int, message: bytes) -> bool:
        """False if the message is not about roles."""
        if message[1] not in (wire.ROLE_REPLY, wire.ERROR) or dpid not in self._peers:
            return False
        peer = self._peers[dpid]
        if message[1] == wire.ROLE_REPLY:
            if wire.HEADER.unpack_from(message)[3] == self._xid:
                self._review(dpid, peer, *roles.read_reply(message))
            return True
        error, is_about_a_request = roles.read_error(message)
        if error in (roles.IS_SLAVE, roles.STALE) and peer.is_master:
            self._depose(dpid, "refuses this controller's writes")
        elif error == roles.STALE:
            self._ask(dpid)
        elif is_about_a_request:
            cause = replies.error_text(*error)
            log.error("switch %x cannot be used: it refuses a role request (%s)", dpid, cause)
        return error in (roles.IS_SLAVE, roles.STALE) or is_about_a_request

    def _review(self, dpid: int, peer: _Peer, role: int, generation: int) -> None:
        self.unanswered.discard(dpid)
        if generation >= HIGHEST_GENERATION:
            log.error(
                "switch %x cannot be used: some other controller has given it the generation_id "
                "%d, which is too high to exceed. Restart the switch",
                *(dpid, generation),
            )
            self._switches.lose(dpid)
            return
        self.highest_generation = max(self.highest_generation, generation)
        if self._authority.stage == "active":
            self._review_as_active(dpid, peer, role, generation)
        elif role == roles.SLAVE:
            peer.is_slave = True
            self._switches.watch(dpid, peer.tables)
        elif self._authority.stage == "standby":
            self._send(dpid, roles.request(self._xid, roles.SLAVE, generation))

    def _review_as_active(self, dpid: int, peer: _Peer, role: int, generation: int) -> None:
        authority = self._authority
        is_foreign = generation > max(self._began_after, self._given.get(dpid, 0))
        is_ours = epoch_of(generation) == authority.epoch and not is_foreign
        is_excused = authority.keeps_unknown and epoch_of(generation) < authority.epoch
        if is_foreign and not is_excused:
            self._depose(dpid, "has seen a write that this controller has not", generation)
        elif role == roles.MASTER and is_ours:
            if not peer.is_master:
                peer.is_master = True
                authority.claimed.add(dpid)
                self._switches.command(dpid, peer.tables)
        elif peer.is_master:
            self._depose(dpid, "no longer has this controller as its master")
        elif authority.has_lease or is_ours:
            claimed = authority.revision if authority.has_lease else generation
            self._send(dpid, self._claim(dpid, claimed))
        else:
            peer.waits = True
            self._switches.lose(dpid)

    def _depose(self, dpid: int, sign: str, generation: int = 0) -> None:
        if self._authority.stage == "active":
            log.warning("stepping down: switch %x %s", dpid, sign)
            self._authority.depose(generation)

    def _claim(self, dpid: int, generation: int) -> bytes:
        self._given[dpid] = max(generation, self._given.get(dpid, 0))
        return roles.request(self._xid, roles.MASTER, generation)

    def _ask(self, dpid: int) -> None:
        self._send(dpid, roles.request(self._xid, roles.NO_CHANGE))
