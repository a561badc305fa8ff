"""A copy of the OVSDB tables that describe ports and queues, for controller and queue keeper.

The keeper monitors the database. The controller reads it once, keeps only its switch's bridge,
and checks that with `is_current`. It has a client for each bridge, so where bridges share a
database, as in Mininet, monitors would send it every queue and every write once for each bridge.
"""

from collections import Counter

from ryu_qosrestore.ovsdb import marks
from ryu_qosrestore.ovsdb.client import (
    Json,
    OvsdbClient,
    OvsdbError,
    on_row,
    read_map,
    read_set,
    select,
)
from ryu_qosrestore.ovsdb.rows import Bridge, Port, Qos, Queue

Columns = dict[str, list[str]]  # by table

SHARED_COLUMNS = {
    "Open_vSwitch": ["next_cfg"],
    "Bridge": ["datapath_type", "external_ids", "ports"],
    "Port": ["interfaces", "qos"],
    "Interface": ["name", "ifindex", "mtu"],
    "QoS": ["type", "other_config", "external_ids", "queues"],
    "Queue": ["other_config", "external_ids"],
}


class Replica:
    """Empty until `read` or `monitor`. It holds the columns that all users need, and `extra`."""

    def __init__(self, extra: Columns) -> None:
        self._columns = {
            table: names + extra.get(table, []) for table, names in SHARED_COLUMNS.items()
        }
        self._rows: dict[str, dict[str, Json]] = {table: {} for table in self._columns}
        self._qos: dict[str, Qos] = {}
        self._queues: dict[str, Queue] = {}

    def read(self, client: OvsdbClient) -> None:
        """All but the queues, which may be thousands."""
        columns = {
            table: [name for name in names if name != "queues"]
            for table, names in self._columns.items()
            if table != "Queue"
        }
        results = client.transact([select(table, names) for table, names in columns.items()])
        self.apply(
            {
                table: {row["_uuid"][1]: {"new": row} for row in result["rows"]}
                for table, result in zip(columns, results, strict=True)
            }
        )

    def monitor(self, client: OvsdbClient) -> None:
        """Read, and subscribe. The caller then passes each of `client.updates` to `apply`."""
        self.apply(client.monitor(self._columns))

    def apply(self, update: Json) -> None:
        for table in reversed(self._columns):  # a QoS row's queues come before it
            for uuid, change in update.get(table, {}).items():
                if "new" not in change:
                    for held in (self._rows[table], self._qos, self._queues):
                        held.pop(uuid, None)
                else:
                    self._put(table, uuid, change["new"])

    def _put(self, table: str, uuid: str, row: Json) -> None:
        reference = row.setdefault("_uuid", ["uuid", uuid])
        if table == "Queue":
            config, is_ours = read_map(row["other_config"]), marks.has_mark(row, marks.OURS)
            if held := self._queues.get(uuid):  # which its QoS rows go on pointing to
                held.change(config, is_ours)
            else:
                self._queues[uuid] = Queue(reference, config, is_ours)
        elif table == "QoS":
            queues = {
                number: self._queues[queue]
                for number, (_, queue) in row.pop("queues", ["map", []])[1]
            }
            self._qos[uuid] = Qos(row, queues)
        else:
            self._rows[table][uuid] = row

    @property
    def root(self) -> Json:
        """None until the database is initialised."""
        return next(iter(self._rows["Open_vSwitch"].values()), None)

    def bridges(self) -> list[Bridge]:
        """As they are now. Call it again after `apply`."""
        ports, interfaces = self._rows["Port"], self._rows["Interface"]
        users = Counter(uuid for port in ports.values() for uuid in _references(port, "qos"))
        for uuid, each in self._qos.items():
            each.users = users[uuid]
        bridges = []
        for row in self._rows["Bridge"].values():
            members = []
            for port in (ports[uuid] for uuid in _references(row, "ports")):
                qos = next((self._qos[uuid] for uuid in _references(port, "qos")), None)
                members += [Port(port, interfaces[i], qos) for i in _references(port, "interfaces")]
            bridges.append(Bridge(self.root, row, members))
        return bridges

    def bridge(self, dpid: int) -> Bridge:
        """Needs the column `datapath_id`. The result also lists the rows that no port uses."""
        datapath_id = f"{dpid:016x}"
        found = next((b for b in self.bridges() if b.row["datapath_id"] == datapath_id), None)
        if not (found and found.root):
            raise OvsdbError(f"it has no bridge with datapath id {datapath_id}")
        found.unused_qos = [qos for qos in self._qos.values() if not qos.users]
        return found


def is_current(bridge: Bridge, client: OvsdbClient, numbers: list[int]) -> bool:
    """Whether the bridge and these ports are as they were read. Takes in the keeper's reports.

    It reads a few rows, however many ports and queues the database has.
    """
    known = [("Bridge", bridge.row)]
    for port in filter(None, map(bridge.by_number.get, numbers)):
        known += [("Port", port.row), ("Interface", port.interface)]
        known += [("QoS", port.qos.row)] if port.qos else []
    if not bridge.by_number.keys() >= set(numbers):  # a port gets its number after it is added
        known += [("Interface", port.interface) for port in bridge.ports]
    results = client.transact(select_again(known))
    for (table, row), result in zip(known, results, strict=True):
        if not result["rows"]:
            return False
        [now] = result["rows"]
        if table == "QoS" and _without_report(now) == _without_report(row):
            row.update(now)
        if now != row:
            return False
    return True


def select_again(known: list[tuple[str, Json]]) -> list[Json]:
    """For each table and row, a select that gives just that row unless it has changed."""
    return [on_row("select", table, row["_uuid"], columns=list(row)) for table, row in known]


def _references(row: Json, column: str) -> list[str]:
    return [uuid for _, uuid in read_set(row[column])]


def _without_report(qos: Json) -> Json:
    return qos | {"external_ids": read_map(qos["external_ids"]) | {marks.REPORT: ""}}
