"""Each switch's OpenFlow channel and OVSDB, and which of them have something to send."""

from ryu_qosrestore.dataplane.authority import Authority
from ryu_qosrestore.dataplane.channel import Channel, Listener
from ryu_qosrestore.dataplane.device import Device
from ryu_qosrestore.dataplane.queues.database import Database
from ryu_qosrestore.dataplane.rules import port_rules
from ryu_qosrestore.dataplane.sightings import Sightings


class Devices:
    listener: Listener  # of every channel

    def __init__(self, authority: Authority) -> None:
        self._authority = authority
        self.sightings = Sightings(authority.clock)
        self.channels: dict[int, Channel] = {}
        self.databases: dict[int, Database] = {}
        self._with_output: list[Channel] = []
        self._unconfigured: dict[Database, None] = {}

    @property
    def idle(self) -> bool:
        channels = (channel for channel in self.channels.values() if channel.connected)
        is_standby = self._authority.stage == "standby"
        return all(
            (each.online if is_standby else each.is_in_line) and each.confirmed >= each.issued
            for each in channels
        )

    def channel(self, dpid: int) -> Channel:
        if dpid not in self.channels:
            self.channels[dpid] = Channel(
                dpid, self.listener, self._has_output, self._authority, self.sightings
            )
            self.databases[dpid] = Database(dpid, self._has_changed, self._authority)
        return self.channels[dpid]

    def holding(self, dpid: int, key: bytes) -> Device:
        return (self.databases if key[0] in port_rules.KINDS else self.channels)[dpid]

    def take_output(self) -> list[tuple[int, bytes]]:
        channels, self._with_output = self._with_output, []
        return [(channel.dpid, output) for channel in channels if (output := channel.take_output())]

    def take_unconfigured(self) -> list[Database]:
        databases, self._unconfigured = self._unconfigured, {}
        return list(databases)

    def _has_output(self, channel: Channel) -> None:
        self._with_output.append(channel)

    def _has_changed(self, database: Database) -> None:
        self._unconfigured[database] = None
