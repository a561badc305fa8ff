"""One bridge as its OVSDB has it."""

from collections import Counter
from dataclasses import dataclass, field

from ryu_qosrestore.ovsdb import marks
from ryu_qosrestore.ovsdb.client import Json, OvsdbClient, OvsdbError, read_map, read_set, select

_COLUMNS = {
    "Open_vSwitch": ["next_cfg", "ovs_version", "other_config"],
    "Bridge": ["name", "datapath_id", "datapath_type", "other_config", "external_ids", "ports"],
    "Port": ["interfaces", "qos"],
    "Interface": [
        *("name", "type", "ofport", "ifindex", "admin_state", "status"),
        *("mtu", "mtu_request", "bfd", "external_ids"),
    ],
    "QoS": ["type", "other_config", "external_ids", "queues"],
    "Queue": ["other_config", "external_ids"],
}
_LOCAL_PORT = 0xFFFE


@dataclass(slots=True)
class QueueRow:
    uuid: Json
    config: dict[str, str] | None  # None if the queue is someone else's
    body: bytes = b""  # the rule that `config` is known to match


@dataclass(slots=True)
class QosRow:
    row: Json  # without its queues
    queues: dict[int, QueueRow] = field(default_factory=dict)
    users: int = 0  # ports, of any bridge

    @property
    def uuid(self) -> Json:
        return self.row["_uuid"]

    @property
    def is_ours(self) -> bool:
        return marks.has_mark(self.row, marks.OURS)


@dataclass(slots=True)
class PortState:
    row: Json
    interface: Json
    qos: QosRow | None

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

    def number(self, column: str) -> int | None:
        return next(iter(read_set(self.interface[column])), None)


class BridgeState:
    def __init__(self, client: OvsdbClient, dpid: int) -> None:
        results = client.transact([select(table, names) for table, names in _COLUMNS.items()])
        roots, bridges, ports, interfaces, qos_rows, queues = (
            {row["_uuid"][1]: row for row in result["rows"]} for result in results
        )
        datapath_id = f"{dpid:016x}"
        found = [bridge for bridge in bridges.values() if bridge["datapath_id"] == datapath_id]
        if not (found and roots):
            raise OvsdbError(f"it has no bridge with datapath id {datapath_id}")
        self.is_outdated = False
        self.root, self.bridge = next(iter(roots.values())), found[0]

        users = Counter(uuid for port in ports.values() for _, uuid in read_set(port["qos"]))
        every_qos = {uuid: _qos(row, queues, users[uuid]) for uuid, row in qos_rows.items()}
        self.unused_qos = [qos for qos in every_qos.values() if not qos.users]
        in_use = {queue.uuid[1] for qos in every_qos.values() for queue in qos.queues.values()}
        self.unused_queues = [
            row["_uuid"]
            for uuid, row in queues.items()
            if uuid not in in_use and marks.has_mark(row, marks.OURS)
        ]
        self.ports: dict[int, PortState] = {}
        self._interfaces: list[Json] = []
        for row in (ports[uuid] for _, uuid in read_set(self.bridge["ports"])):
            qos = next((every_qos[uuid] for _, uuid in read_set(row["qos"])), None)
            for interface in (interfaces[uuid] for _, uuid in read_set(row["interfaces"])):
                self._interfaces.append(interface)
                for number in read_set(interface["ofport"]):
                    self.ports[number] = PortState(row, interface, qos)

    @property
    def honours_queues(self) -> bool:
        """The userspace datapath ignores set_queue, unless a tc filter does the job instead."""
        has_filter = read_map(self.bridge["external_ids"]).get(marks.HAS_FILTER) == "true"
        return not self.is_userspace or has_filter

    @property
    def is_userspace(self) -> bool:
        return bool(self.bridge["datapath_type"] == "netdev")

    @property
    def has_64_bit_rates(self) -> bool:
        major, _, rest = "".join(read_set(self.root["ovs_version"])).partition(".")
        numbers = major, rest.partition(".")[0]
        return all(n.isdecimal() and len(n) < 9 for n in numbers) and [*map(int, numbers)] >= [3, 2]

    @property
    def may_be_reached_in_band(self) -> bool:
        """In-band control works only through the bridge's own interface."""
        local = self.ports.get(_LOCAL_PORT)
        return local is None or local.interface["admin_state"] != "down"

    def is_current(self, client: OvsdbClient, numbers: list[int]) -> bool:
        """Whether the bridge and these ports are as they were read. Takes in the keeper's reports.

        It reads a few rows, however many ports and queues the database has.
        """
        if self.is_outdated:
            return False
        known = [("Bridge", self.bridge)]
        for port in filter(None, map(self.ports.get, numbers)):
            known += [("Port", port.row), ("Interface", port.interface)]
            known += [("QoS", port.qos.row)] if port.qos else []
        if not self.ports.keys() >= set(numbers):  # a port gets its number after it is added
            known += [("Interface", interface) for interface in self._interfaces]
        results = client.transact(
            [
                select(table, [key for key in row if key != "_uuid"], ["_uuid", "==", row["_uuid"]])
                for table, row in known
            ]
        )
        for (table, row), result in zip(known, results, strict=True):
            if not result["rows"]:
                return False
            [now] = result["rows"]
            if table == "QoS" and _without_report(now) == _without_report(row):
                row.update(now)
            if now != row:
                return False
        return True


def _qos(row: Json, queues: dict[str, Json], users: int) -> QosRow:
    qos = QosRow({key: value for key, value in row.items() if key != "queues"}, users=users)
    for number, reference in read_map(row["queues"]).items():
        queue = queues[reference[1]]
        config = read_map(queue["other_config"]) if marks.has_mark(queue, marks.OURS) else None
        qos.queues[number] = QueueRow(reference, config)
    return qos


def _without_report(qos: Json) -> Json:
    return qos | {"external_ids": read_map(qos["external_ids"]) | {marks.REPORT: ""}}
