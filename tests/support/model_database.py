"""The part of RFC 7047 that the controller uses, on tables in memory.

Values stay in the protocol's notation, normalised as ovsdb-server prints them. They are replaced
and never changed in place, so results can share them. So that a change costs the same however many
queues there are, a QoS row's `queues` are kept apart from it, and equal Queue rows are one object.
"""

from collections import defaultdict
from itertools import count

EMPTY_SET, EMPTY_MAP = ["set", []], ["map", []]
_MAPS = dict.fromkeys(("other_config", "external_ids"), EMPTY_MAP)
# Each column's default, which also gives its type.
SCHEMA = {
    "Open_vSwitch": {"next_cfg": 0, "cur_cfg": 0, **_MAPS}
    | dict.fromkeys(("bridges", "ovs_version"), EMPTY_SET),
    "Bridge": {"name": "", "datapath_type": "", **_MAPS}
    | dict.fromkeys(("ports", "datapath_id"), EMPTY_SET),
    "Port": {"name": "", "interfaces": EMPTY_SET, "qos": EMPTY_SET},
    "Interface": {"name": "", "type": "", "status": EMPTY_MAP, "bfd": EMPTY_MAP, **_MAPS}
    | dict.fromkeys(("ofport", "ifindex", "admin_state", "mtu", "mtu_request"), EMPTY_SET),
    "QoS": {"type": "", "queues": EMPTY_MAP, **_MAPS},
    "Queue": _MAPS,
}


class Aborted(Exception):
    """Its argument is the error's name in the protocol."""


class ModelDatabase:
    def __init__(self):
        self.tables = {table: {} for table in SCHEMA}  # rows by UUID
        self.queues = defaultdict(dict)  # by QoS row's UUID, then by number: a Queue row's UUID
        # Committed changes, for the reader to clear.
        self.changed = []  # table and UUID
        self.relisted = []  # a QoS row's UUID, and a queue's number
        self._numbers = count(1)
        self._names = {}
        self._queue_rows = {}
        self._undo, self._undo_listing = [], []

    def transact(self, operations):
        """All or nothing. A `wait` that would block times out at once."""
        self._names, self._undo, self._undo_listing, results = {}, [], [], []
        try:
            for operation in operations:
                results.append(_OPERATIONS[operation["op"]](self, operation["table"], operation))
            if self._undo or self._undo_listing:
                self._check_references()
        except Aborted as error:
            for table, uuid, row in reversed(self._undo):
                _put(self.tables[table], uuid, row)
            for qos, number, uuid in reversed(self._undo_listing):
                _put(self.queues[qos], number, uuid)
            results.append({"error": str(error)})
            return results + [None] * (len(operations) - len(results))
        self.changed += [(table, uuid) for table, uuid, _ in self._undo]
        self.relisted += [(qos, number) for qos, number, _ in self._undo_listing]
        return results

    def _cell(self, uuid, row, column):
        if column == "queues":
            return ["map", [[n, ["uuid", queue]] for n, queue in sorted(self.queues[uuid].items())]]
        return ["uuid", uuid] if column == "_uuid" else row[column]

    def _select(self, table, operation):
        rows, columns = self._where(table, operation), operation["columns"]
        return {"rows": [{c: self._cell(uuid, row, c) for c in columns} for uuid, row in rows]}

    def _wait(self, table, operation):
        is_equal = self._select(table, operation)["rows"] == operation["rows"]
        if is_equal != (operation["until"] == "=="):
            raise Aborted("timed out")
        return {}

    def _insert(self, table, operation):
        uuid = f"00000000-0000-0000-0000-{next(self._numbers):012x}"
        if name := operation.get("uuid-name"):
            self._names[name] = ["uuid", uuid]
        if table != "Queue":
            self._set(table, uuid, {"_uuid": ["uuid", uuid], **SCHEMA[table]}, operation["row"])
        elif row := self._queue_rows.get(text := repr(operation["row"])):
            self._write(table, uuid, row)
        else:
            self._set(table, uuid, SCHEMA[table], operation["row"])
            self._queue_rows[text] = self.tables[table][uuid]
        return {"uuid": ["uuid", uuid]}

    def _update(self, table, operation):
        for uuid, row in (rows := self._where(table, operation)):
            self._set(table, uuid, row, operation["row"])
        return {"count": len(rows)}

    def _delete(self, table, operation):
        for uuid, _ in (rows := self._where(table, operation)):
            self._write(table, uuid, None)
            if table == "QoS":
                self._mutate_queues(uuid, "delete", ["set", list(self.queues[uuid])])
        return {"count": len(rows)}

    def _mutate(self, table, operation):
        for uuid, row in (rows := self._where(table, operation)):
            for column, mutator, value in operation["mutations"]:
                if column == "queues":
                    self._mutate_queues(uuid, mutator, value)
                else:
                    row = row | {column: self._mutated(row[column], mutator, value)}
            self._write(table, uuid, row)
        return {"count": len(rows)}

    def _mutate_queues(self, qos, mutator, value):
        queues = self.queues[qos]
        if mutator == "delete":
            self._undo_listing += [(qos, n, queues.pop(n)) for n in value[1] if n in queues]
            return
        for number, queue in value[1]:
            if number not in queues:
                self._undo_listing.append((qos, number, None))
                queues[number] = self._value(queue)[1]

    def _mutated(self, held, mutator, value):
        if mutator == "+=":
            return held + value
        assert held[0] == "map", "only numbers and maps can be mutated here"
        if mutator == "insert":  # which replaces no value
            return ["map", sorted(map(list, dict(self._value(value)[1] + held[1]).items()))]
        assert (mutator, value[0]) == ("delete", "set")
        return ["map", [pair for pair in held[1] if pair[0] not in value[1]]]

    def _where(self, table, operation):
        rows = self.tables[table].items()
        for column, function, value in operation["where"]:
            if (column, function) == ("_uuid", "=="):  # which comes first, if at all
                row = self.tables[table].get(value[1])
                rows = [(value[1], row)] if row else []
            else:
                holds, value = _FUNCTIONS[function], self._value(value)
                rows = [(uuid, row) for uuid, row in rows if holds(row[column], value)]
        return list(rows)

    def _set(self, table, uuid, row, values):
        assert values.keys() <= SCHEMA[table].keys()
        if "queues" in values:
            self._mutate_queues(uuid, "delete", ["set", list(self.queues[uuid])])
            self._mutate_queues(uuid, "insert", values["queues"])
        cells = {column: self._value(v) for column, v in values.items() if column != "queues"}
        self._write(table, uuid, row | cells)

    def _value(self, value):
        if not isinstance(value, list):
            return value
        kind, content = value
        if kind == "map":
            return ["map", sorted([key, self._value(item)] for key, item in content)]
        if kind == "set":
            items = sorted(map(self._value, content))
            return items[0] if len(items) == 1 else ["set", items]
        return self._names[content] if kind == "named-uuid" else value

    def _write(self, table, uuid, row):
        before = self.tables[table].get(uuid)
        if row != before:
            self._undo.append((table, uuid, before))
            _put(self.tables[table], uuid, row)

    def _check_references(self):
        ports, qos_rows, queues = (self.tables[table] for table in ("Port", "QoS", "Queue"))
        listed = {self.queues[qos].get(number) for qos, number, _ in self._undo_listing} - {None}
        deleted = {uuid for table, uuid, _ in self._undo if table == "Queue" and uuid not in queues}
        if deleted - {uuid for _, _, uuid in self._undo_listing}:
            listed = {uuid for each in self.queues.values() for uuid in each.values()}
        attached = {port["qos"][1] for port in ports.values() if port["qos"] != EMPTY_SET}
        if not (attached <= qos_rows.keys() and listed <= queues.keys()):
            raise Aborted("referential integrity violation")


def _put(mapping, key, value):
    if value:
        mapping[key] = value
    else:
        del mapping[key]


_OPERATIONS = {
    name: getattr(ModelDatabase, f"_{name}")
    for name in ("select", "wait", "insert", "update", "delete", "mutate")
}
_FUNCTIONS = {
    "==": lambda held, value: held == value,
    "!=": lambda held, value: held != value,
    ">=": lambda held, value: held >= value,
    "includes": lambda held, value: all(pair in held[1] for pair in value[1]),
    "excludes": lambda held, value: all(pair not in held[1] for pair in value[1]),
}
