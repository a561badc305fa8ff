"""What an engine does while it stands by: it takes in the active's writes, and reads the switches.

It thus holds every connection and its rules already when it is elected.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from ryu_qosrestore.control import events
from ryu_qosrestore.control.controller import Controller
from ryu_qosrestore.control.topology_records import file_record
from ryu_qosrestore.dataplane.authority import Authority
from ryu_qosrestore.dataplane.queues.database import Database
from ryu_qosrestore.engine import storage
from ryu_qosrestore.engine.devices import Devices
from ryu_qosrestore.engine.roles import Roles
from ryu_qosrestore.engine.settings import Settings
from ryu_qosrestore.engine.switches import Switches
from ryu_qosrestore.formats.topology import load_topology
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.store.protocol import Record
from ryu_qosrestore.store.shared import Lease, News

log = logging.getLogger("qosrestore")

# Listing costs a switch too, so a standby reads no more than this, in all.
RULES_A_SECOND, RULES_AT_ONCE, LEAST_RULES_A_READING = 30_000, 10_000, 200
FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.05, 2.0  # between readings of a switch that goes on differing


class Follower(Protocol):
    """What this module needs of the engine."""

    def take_in(self, changes: storage.Changes, is_initial: bool) -> None: ...

    def tell(self, event: events.Event) -> None: ...

    def settle(self) -> None: ...

    def start_afresh(self, declared: Network | None = None) -> None: ...


@dataclass
class Standby:
    settings: Settings
    controller: Controller
    authority: Authority
    devices: Devices
    switches: Switches
    roles: Roles
    engine: Follower
    clock: Callable[[], float]
    has_loaded: bool = False
    _active_file: Record | None = None
    has_other_file: bool = False
    is_file_due: bool = False  # to be read again
    _accepted: int = 0  # the finding that the database was behind, which the operator has accepted
    _read_at: dict[int, tuple[float, float, int]] = field(default_factory=dict)
    _busy_until: float = 0.0

    def follow(self, news: News) -> bool:
        """False if it cannot go on from what it has, and has asked for a new engine."""
        if news.is_whole and self.has_loaded:
            self.engine.start_afresh()
            return False
        is_file_due, self.is_file_due = self.is_file_due, False
        own = storage.decode(change for change in news.changes if change[0] in ("file", "accepted"))
        for kind, _, record in own:
            if kind == "accepted":
                self._accepted = record["found_behind"] if record else 0
            elif record != self._active_file or self.has_other_file:
                self._active_file, is_file_due = record, True
        if is_file_due and not self._read_file_again():
            return False
        self.authority.keeps_unknown = news.lease.found_behind not in (0, self._accepted)
        if news.is_whole:
            for part in storage.in_parts(news.changes):
                self.engine.take_in(part, is_initial=True)
            self.engine.take_in((), is_initial=False)
        elif news.changes:
            self.engine.take_in(storage.decode(news.changes), is_initial=False)
        else:
            return True
        self.has_loaded = True
        self.roles.watch_known_switches()
        return True

    def _read_file_again(self) -> bool:
        """If the active's is another. False if that has made it ask for a new engine."""
        own = file_record(self.controller.topology.declared)
        self.has_other_file = self._active_file not in (None, own)
        if not self.has_other_file:
            return True
        try:
            declared = load_topology(self.settings.topology) if self.settings.topology else None
        except InputError as error:
            log.error("%s", error)
        else:
            if declared and file_record(declared) == self._active_file:
                self.engine.start_afresh(declared)
                return False
        log.warning("%s", OTHER_FILE)
        return True

    def tick(self, now: float) -> None:
        """Read the switches whose rules have changed, those that have waited longest first."""
        sightings, read_at = self.devices.sightings, self._read_at
        due = [
            channel
            for dpid, channel in self.devices.channels.items()
            if channel.online and (channel.confirmed < channel.issued or sightings.unseen[dpid])
        ]
        self._busy_until = max(self._busy_until, now - RULES_AT_ONCE / RULES_A_SECOND)
        for channel in sorted(due, key=lambda each: read_at.get(each.dpid, (0.0,))[0]):
            when, pause_s, issued = read_at.get(channel.dpid, (0.0, 0.0, -1))
            pause_s = 2 * pause_s if issued == channel.issued else FIRST_PAUSE_S
            if now >= max(self._busy_until, when + min(pause_s, LONGEST_PAUSE_S)):
                read_at[channel.dpid] = now, min(pause_s, LONGEST_PAUSE_S), channel.issued
                self._busy_until += max(len(channel.rules), LEAST_RULES_A_READING) / RULES_A_SECOND
                channel.audit()

    def take_over(self, lease: Lease) -> None:
        self.authority.keeps_unknown = lease.found_behind not in (0, self._accepted)
        self.has_other_file = False
        if self.authority.keeps_unknown:
            log.error("%s", BEHIND)
        self.switches.stop_watching()
        # These may lack their queues too, which an audit of all queues would be slow to find.
        for owner in self.devices.sightings.connections:
            for device, key in self.switches.installer.reconciler.places_of(owner):
                if isinstance(device, Database) and device.owners.get(key) == owner:
                    device.change(key, device.rules[key], owner)
        for dpid in self.devices.channels if self.authority.keeps_unknown else ():
            self.switches.lose(dpid)  # no label is safe to use before the switch has been read
        self.engine.tell(events.Promoted(self.clock()))
        self.engine.settle()
        for dpid, database in self.devices.databases.items():
            if self.settings.ovsdb and dpid in self.controller.topology.switches:
                database.audit()


OTHER_FILE = (
    "this controller's topology file differs from the active's, and would apply at a takeover. "
    "Copy the active's here, and send SIGHUP"
)
BEHIND = (
    "the switches are ahead of the database, which has lost changes. No unknown rule is deleted. "
    "Book the lost connections again, and then run `qosrestore audit --delete-unknown`"
)
