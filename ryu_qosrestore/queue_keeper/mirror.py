"""A copy of the tables that say which queues each interface should have."""

from collections.abc import Iterator
from typing import NamedTuple

from ryu_qosrestore.ovsdb import marks
from ryu_qosrestore.ovsdb.client import Json, read_map, read_set
from ryu_qosrestore.ovsdb.qdiscs import Interface
from ryu_qosrestore.queue_keeper.tree import Port, Queue, Shape

COLUMNS = {
    "Open_vSwitch": ["next_cfg", "cur_cfg", "external_ids"],
    "Bridge": ["datapath_type", "external_ids", "ports"],
    "Port": ["interfaces", "qos"],
    "Interface": ["name", "ifindex", "mtu", "link_speed"],
    "QoS": ["type", "other_config", "external_ids", "queues"],
    "Queue": ["other_config", "external_ids"],
}
_USUAL_MTU = 1500
_QUEUE_KEYS = (
    *("min-rate", "max-rate", "burst", "priority"),
    *(marks.QUANTUM, marks.CEILING_BUCKET, marks.MOST_PACKETS),
)


class Attachment(NamedTuple):
    interface: Interface
    qos: str | None
    row: Json  # the interface's
    bridge: Json


class Mirror:
    def __init__(self) -> None:
        self._rows: dict[str, dict[str, Json]] = {table: {} for table in COLUMNS}
        self._queues: dict[str, Queue] = {}  # read once each: there are thousands

    def take(self, update: Json) -> None:
        for table, changes in update.items():
            for uuid, change in changes.items():
                if "new" not in change:
                    del self._rows[table][uuid]
                    self._queues.pop(uuid, None)
                    continue
                row = self._rows[table][uuid] = change["new"]
                if table == "Queue":
                    self._queues[uuid] = Queue(*(_setting(row, key) for key in _QUEUE_KEYS))

    @property
    def root(self) -> Json:
        """None until the database is initialised."""
        return next(iter(self._rows["Open_vSwitch"].values()), None)

    def attachments(self) -> Iterator[Attachment]:
        for bridge in self._rows["Bridge"].values():
            for port in (self._rows["Port"][uuid] for _, uuid in read_set(bridge["ports"])):
                qos = next((uuid for _, uuid in read_set(port["qos"])), None)
                for _, uuid in read_set(port["interfaces"]):
                    row = self._rows["Interface"][uuid]
                    yield Attachment(
                        Interface(row["name"], _number(row, "ifindex")), qos, row, bridge
                    )

    def qos(self, uuid: str) -> Json:
        return self._rows["QoS"][uuid]

    def is_worth_keeping(self, qos: str) -> bool:
        """Whether Open vSwitch makes the controller's queues there."""
        row = self._rows["QoS"][qos]
        if row["type"] not in (marks.HTB, marks.HFSC) or not _setting(row, "max-rate"):
            return False
        queues = (self._rows["Queue"][uuid] for _, (_, uuid) in row["queues"][1])
        return any(marks.has_mark(queue, marks.OURS) for queue in queues)

    def shape(self, qos: str, attachment: Attachment) -> Shape:
        row, bridge = self._rows["QoS"][qos], attachment.bridge
        is_userspace = bridge["datapath_type"] == "netdev"
        has_filter = read_map(bridge["external_ids"]).get(marks.HAS_FILTER) == "true"
        port = Port(
            qos,
            capacity_bps=_setting(row, "max-rate"),
            mtu=_number(attachment.row, "mtu") or _USUAL_MTU,
            prefers_hfsc=marks.has_mark(row, marks.OURS) or marks.has_mark(row, marks.WAS_HFSC),
            is_userspace=is_userspace,
            needs_filter=is_userspace and has_filter,
            speed_bps=0 if is_userspace else _number(attachment.row, "link_speed"),
        )
        return Shape(port, {number: self._queues[uuid] for number, (_, uuid) in row["queues"][1]})


def _number(row: Json, column: str) -> int:
    """0 until Open vSwitch has found the interface in the kernel."""
    return int(sum(read_set(row[column])))


def _setting(row: Json, key: str) -> int:
    """0 if it is absent or no number, as for Open vSwitch."""
    text = read_map(row["other_config"]).get(key, "")
    return int(text) if text.isdecimal() and len(text) < 20 else 0
