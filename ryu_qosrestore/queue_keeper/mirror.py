"""A copy of the tables that say which queues each interface should have."""

from collections.abc import Iterator
from typing import NamedTuple

from ryu_qosrestore.dataplane import ovsdb_marks as marks
from ryu_qosrestore.dataplane.ovsdb_client import Json, read_map, read_set
from ryu_qosrestore.queue_keeper.htb import Interface, Queue, Shape

COLUMNS = {
    "Open_vSwitch": ["next_cfg", "cur_cfg", "external_ids"],
    "Port": ["interfaces", "qos"],
    "Interface": ["name", "ifindex", "mtu"],
    "QoS": ["type", "other_config", "external_ids", "queues"],
    "Queue": ["other_config", "external_ids"],
}


class Attachment(NamedTuple):
    interface: Interface
    mtu: int
    qos: str | None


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
                    keys = ("min-rate", "max-rate", "burst", "priority")
                    self._queues[uuid] = Queue(*(_setting(row, key) for key in keys))

    @property
    def root(self) -> Json:
        """None until the database is initialised."""
        return next(iter(self._rows["Open_vSwitch"].values()), None)

    def attachments(self) -> Iterator[Attachment]:
        """Of the interfaces that Open vSwitch has found in the kernel."""
        for port in self._rows["Port"].values():
            qos = next((uuid for _, uuid in read_set(port["qos"])), None)
            for _, uuid in read_set(port["interfaces"]):
                row = self._rows["Interface"][uuid]
                index, mtu = sum(read_set(row["ifindex"])), sum(read_set(row["mtu"]))
                if index > 0 and mtu > 0:
                    yield Attachment(Interface(row["name"], index), mtu, qos)

    def is_kept(self, qos: str) -> bool:
        return marks.is_kept(self._rows["QoS"][qos])

    def is_worth_keeping(self, qos: str) -> bool:
        """Whether Open vSwitch makes the controller's queues there."""
        row = self._rows["QoS"][qos]
        if row["type"] != marks.HTB or not _setting(row, "max-rate"):
            return False
        queues = (self._rows["Queue"][uuid] for _, (_, uuid) in row["queues"][1])
        return any(marks.OURS in read_map(queue["external_ids"]) for queue in queues)

    def shape(self, qos: str, mtu: int) -> Shape:
        row = self._rows["QoS"][qos]
        queues = {number: self._queues[uuid] for number, (_, uuid) in row["queues"][1]}
        return Shape(_setting(row, "max-rate"), mtu, queues)


def _setting(row: Json, key: str) -> int:
    """0 if it is absent or no number, as for Open vSwitch."""
    text = read_map(row["other_config"]).get(key, "")
    return int(text) if text.isdecimal() and len(text) < 20 else 0
