"""A replica's rows, joined: a bridge has ports, a port may have a QoS, and a QoS has queues."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from ryu_qosrestore.ovsdb import marks
from ryu_qosrestore.ovsdb.client import Json, read_map, read_set
from ryu_qosrestore.ovsdb.qdiscs import Interface

_LOCAL_PORT = 0xFFFE
_QUEUE_KEYS = (  # in the order of `QueueConfig`
    *("min-rate", "max-rate", "burst", "priority"),
    *(marks.QUANTUM, marks.CEILING_BUCKET, marks.MOST_PACKETS),
)


class QueueConfig(NamedTuple):
    """The numbers in a queue's `other_config`. 0 stands for the default."""

    min_bps: int = 0
    max_bps: int = 0
    burst_bits: int = 0
    priority: int = 0
    quantum_bytes: int = 0
    ceiling_bucket_bytes: int = 0
    most_packets: int = 0

    def other_config(self) -> dict[str, str]:
        pairs = zip(_QUEUE_KEYS, self, strict=True)
        return {key: str(number) for key, number in pairs if number or key == "priority"}


@dataclass(slots=True)
class Queue:
    uuid: Json
    other_config: dict[str, str]
    external_ids: dict[str, str]

    @property
    def is_ours(self) -> bool:
        return marks.OURS in self.external_ids

    @property
    def config(self) -> QueueConfig:
        return QueueConfig(*(_number(self.other_config, key) for key in _QUEUE_KEYS))


@dataclass(slots=True)
class Qos:
    row: Json  # without its queues
    queues: dict[int, Queue]
    users: int = 0  # ports, of any bridge
    changed: set[int] = field(default_factory=set, compare=False)  # queues; for the reader to clear

    @property
    def uuid(self) -> Json:
        return self.row["_uuid"]

    @property
    def is_ours(self) -> bool:
        return marks.has_mark(self.row, marks.OURS)

    @property
    def max_bps(self) -> int:
        return _number(read_map(self.row["other_config"]), "max-rate")


@dataclass(slots=True)
class Port:
    """One interface, and the Port row that it belongs to. Only a bond's row has several."""

    row: Json
    interface: Json
    qos: Qos | None

    @property
    def name(self) -> str:
        return str(self.interface["name"])

    @property
    def driver(self) -> str:
        return str(read_map(self.interface["status"]).get("driver_name", ""))

    @property
    def without_qdisc(self) -> str:
        """What kind of port it is, if that kind has no queues."""
        if len(read_set(self.row["interfaces"])) > 1:
            return "part of a bond"
        kind = self.interface["type"]
        return "" if kind in ("", "system", "internal", "tap") else f"a {kind} port"

    @property
    def device(self) -> Interface:
        return Interface(self.name, self.number("ifindex") or 0)

    def number(self, column: str) -> int | None:
        """None until Open vSwitch has found the interface in the kernel."""
        return next(iter(read_set(self.interface[column])), None)


@dataclass
class Bridge:
    root: Json
    row: Json
    ports: list[Port]
    # Of the whole database, since a row that no port uses belongs to no bridge.
    unused_qos: list[Qos] = field(default_factory=list)

    @cached_property
    def by_number(self) -> dict[int, Port]:
        """By OpenFlow port number."""
        return {n: port for port in self.ports for n in read_set(port.interface["ofport"])}

    @property
    def is_userspace(self) -> bool:
        return bool(self.row["datapath_type"] == "netdev")

    @property
    def has_queue_filter(self) -> bool:
        """The userspace datapath ignores set_queue, unless a tc filter does the job instead."""
        is_marked = read_map(self.row["external_ids"]).get(marks.HAS_FILTER) == "true"
        return self.is_userspace and is_marked

    @cached_property
    def has_64_bit_rates(self) -> bool:
        major, _, rest = "".join(read_set(self.root["ovs_version"])).partition(".")
        numbers = major, rest.partition(".")[0]
        return all(n.isdecimal() and len(n) < 9 for n in numbers) and [*map(int, numbers)] >= [3, 2]

    @property
    def may_be_reached_in_band(self) -> bool:
        """In-band control works only through the bridge's own interface."""
        local = self.by_number.get(_LOCAL_PORT)
        return local is None or local.interface["admin_state"] != "down"


def _number(other_config: dict[str, str], key: str) -> int:
    """0 if it is absent or no number, as for Open vSwitch."""
    text = other_config.get(key, "")
    return int(text) if text.isdecimal() and len(text) < 20 else 0
