"""What is yet to be stored, and who waits for that.

One write is under way at a time, and the next takes all that has changed meanwhile: a group commit.
So the store always holds the state of one moment, and a slow store only makes the groups larger.
"""

from collections.abc import Callable
from functools import partial

from ryu_qosrestore.control import records, topology_records
from ryu_qosrestore.control.connection import Connection, Plan
from ryu_qosrestore.control.effects import Persist
from ryu_qosrestore.control.records import Record
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.topology.hosts import Hosts
from ryu_qosrestore.control.topology.state import LinkState, Switch, Topology

RETRY_S = 1.0

Unsaved = dict[tuple[str, str], Callable[[], Record | None]]  # by kind and key
Waiter = Callable[[Refusal | None], None]


class Storage:
    def __init__(self, topology: Topology, hosts: Hosts, durable: bool) -> None:
        self._topology, self._hosts = topology, hosts
        self._durable = durable
        self._unsaved: Unsaved = {}
        self._waiting: list[Waiter] = []
        self._writing: tuple[Unsaved, list[Waiter]] | None = None
        self._proposed: dict[Connection, Plan] = {}
        self._retry_at = 0.0
        self.is_failing = False
        self.is_shared = False

    @property
    def idle(self) -> bool:
        return not (self._writing or self._waiting or (self._unsaved and not self.is_failing))

    def save(self, kind: str, key: str, record: Callable[[], Record | None]) -> None:
        """The record is made when it is written, from the state of that moment."""
        self._unsaved[kind, key] = record

    def supersede(self, kind: str, key: str) -> None:
        """The active has stored it since. What a standby meant to store may be another's by now."""
        self._unsaved.pop((kind, key), None)

    def save_switch(self, switch: Switch) -> None:
        record = partial(topology_records.switch_record, switch, self._topology)
        self.save("switch", str(switch.node.dpid), record)

    def save_topology(self) -> None:
        for switch in self._topology.switch_list:
            self.save_switch(switch)
        for link in self._topology.links:
            self.save_link(link)
        if self.is_shared:
            self.save("file", "", lambda: topology_records.file_record(self._topology.declared))

    def save_link(self, link: LinkState) -> None:
        self.save(
            "link", str(link.index), partial(topology_records.link_record, link, self._topology)
        )

    def save_host(self, mac: bytes) -> None:
        self.save("host", mac.hex(), partial(records.host_record, mac, self._hosts))

    def save_connection(self, connection: Connection) -> None:
        self.save("connection", connection.id, partial(self._connection_record, connection))

    def propose(self, connection: Connection, plan: Plan) -> None:
        """Until `withdraw`, store this plan in place of the one that the connection has."""
        self._proposed[connection] = plan
        self.save_connection(connection)

    def withdraw(self, connection: Connection) -> None:
        self._proposed.pop(connection, None)

    def then(self, waiter: Waiter) -> None:
        """Call it once all that has changed so far is stored, or with the reason why it is not."""
        if self._unsaved:
            self._waiting.append(waiter)
        elif self._writing:
            self._writing[1].append(waiter)
        else:
            waiter(None)

    def is_due(self, now: float) -> bool:
        may_try = self._waiting or now >= self._retry_at
        return bool(self._unsaved and may_try and not self._writing)

    def begin_write(self) -> Persist:
        unsaved = self._unsaved
        self._writing, self._unsaved, self._waiting = (unsaved, self._waiting), {}, []
        wanted = unsaved.items() if self._durable else ()
        return Persist(tuple((kind, key, record()) for (kind, key), record in wanted))

    def end_write(self, failure: Refusal | None, now: float) -> None:
        assert self._writing
        (written, waiting), self._writing = self._writing, None
        self.is_failing = failure is not None
        if failure:
            self._unsaved, self._retry_at = written | self._unsaved, now + RETRY_S
        for waiter in waiting:
            waiter(failure)

    def _connection_record(self, connection: Connection) -> Record | None:
        plan, other = connection.plan, connection.retired
        if connection in self._proposed:
            plan, other = self._proposed[connection], plan
        if not plan.legs:
            return None
        return records.connection_record(connection, plan, other, self._topology.network)
