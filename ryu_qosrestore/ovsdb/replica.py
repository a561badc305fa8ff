"""A copy of the OVSDB tables that describe ports and queues, for controller and queue keeper.

The keeper monitors the database. The controller reads all but the queues, keeps only its bridge,
and checks that with `is_current`. It has a client for each bridge, so where bridges share a
database, as in Mininet, monitors would send it every queue and every write once for each bridge.
"""

from collections import Counter, defaultdict

from ryu_qosrestore.ovsdb import marks
from ryu_qosrestore.ovsdb.client import (
    Json,
    OvsdbClient,
    OvsdbError,
    as_map,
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
# A monitor leaves out the columns that have their default. For the others, that is the empty set.
_MAPS = ("other_config", "external_ids", "queues", "status", "bfd")
_DEFAULTS: dict[str, Json] = {
    **{column: ["map", []] for column in _MAPS},
    **dict.fromkeys(("name", "type", "datapath_type"), ""),
    **dict.fromkeys(("next_cfg", "cur_cfg"), 0),
}
_SETS = ("ports", "interfaces")  # that can have several elements


class Replica:
    """Empty until `read` or `monitor`. It holds the columns that all users need, and `extra`."""

    def __init__(self, extra: Columns) -> None:
        self._columns = {
            table: names + extra.get(table, []) for table, names in SHARED_COLUMNS.items()
        }
        self._rows: dict[str, dict[str, Json]] = {table: {} for table in self._columns}
        self._qos: dict[str, Qos] = {}
        self._queues: dict[str, Queue] = {}
        self._places: defaultdict[str, set[tuple[str, int]]] = defaultdict(set)  # of each queue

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
                table: {row["_uuid"][1]: {"initial": row} for row in result["rows"]}
                for table, result in zip(columns, results, strict=True)
            }
        )

    def monitor(self, client: OvsdbClient) -> None:
        """Read, and subscribe. The caller then passes each of `client.updates` to `apply`."""
        self.apply(client.monitor(self._columns))

    def apply(self, update: Json) -> None:
        for table in reversed(self._columns):  # a QoS row's queues come before it
            for uuid, change in update.get(table, {}).items():
                [(kind, row)] = change.items()
                if kind == "delete":
                    for held in (self._rows[table], self._qos, self._queues, self._places):
                        held.pop(uuid, None)
                elif table == "Queue":
                    self._change_queue(uuid, row)
                else:
                    self._change_row(table, uuid, row)

    def _change_queue(self, uuid: str, difference: Json) -> None:
        queue = self._queues.setdefault(uuid, Queue(["uuid", uuid], {}, {}))
        for column, pairs in difference.items():
            _patch(queue.other_config if column == "other_config" else queue.external_ids, pairs)
        for qos, number in self._places.get(uuid, ()):
            if qos in self._qos:
                self._qos[qos].changed.add(number)

    def _change_row(self, table: str, uuid: str, difference: Json) -> None:
        if uuid not in self._rows[table]:
            columns = (column for column in self._columns[table] if column != "queues")
            row = {column: _DEFAULTS.get(column, ["set", []]) for column in columns}
            self._rows[table][uuid] = row = row | {"_uuid": ["uuid", uuid]}
            if table == "QoS":
                self._qos[uuid] = Qos(row, {})
        row = self._rows[table][uuid]
        for column, value in difference.items():
            if column == "queues":
                self._relist(self._qos[uuid], value[1])
            else:
                row[column] = _patched(column, row[column], value)

    def _relist(self, qos: Qos, pairs: Json) -> None:
        for number, (_, uuid) in pairs:
            place, before = (qos.uuid[1], number), qos.queues.pop(number, None)
            qos.changed.add(number)
            if before:
                self._places.get(before.uuid[1], set()).discard(place)
            if not before or before.uuid[1] != uuid:
                qos.queues[number] = self._queues[uuid]
                self._places[uuid].add(place)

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


def _patched(column: str, held: Json, difference: Json) -> Json:
    """In the form in which the server would print it."""
    if column in _MAPS:
        _patch(mapping := read_map(held), difference)
        return as_map(dict(sorted(mapping.items())))
    if column in _SETS:
        uuids = {uuid for _, uuid in read_set(held)} ^ {uuid for _, uuid in read_set(difference)}
        references = [["uuid", uuid] for uuid in sorted(uuids)]
        return references[0] if len(references) == 1 else ["set", references]
    return difference


def _patch(mapping: dict[str, str], difference: Json) -> None:
    """A pair that is already there stands for its removal."""
    for key, value in difference[1]:
        if mapping.pop(key, None) != value:
            mapping[key] = value


def _references(row: Json, column: str) -> list[str]:
    return [uuid for _, uuid in read_set(row[column])]


def _without_report(qos: Json) -> Json:
    return qos | {"external_ids": read_map(qos["external_ids"]) | {marks.REPORT: ""}}
