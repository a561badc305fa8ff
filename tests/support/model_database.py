"""The part of RFC 7047 that the controller uses, on tables in memory.

Values stay in the protocol's notation, normalised as ovsdb-server prints them. They are replaced
and never changed in place, so results can share them.
"""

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
        self.changed = []  # table and UUID of committed changes, for the reader to clear
        self._numbers = count(1)
        self._names = {}
        self._undo = []

    def transact(self, operations):
        """All or nothing. A `wait` that would block times out at once."""
        self._names, self._undo, results = {}, [], []
        try:
            for operation in operations:
                results.append(_OPERATIONS[operation["op"]](self, operation["table"], operation))
            self._check_references()
        except Aborted as error:
            for table, uuid, row in reversed(self._undo):
                self._put(table, uuid, row)
            results.append({"error": str(error)})
            return results + [None] * (len(operations) - len(results))
        self.changed += [(table, uuid) for table, uuid, _ in self._undo]
        return results

    def _select(self, table, operation):
        rows, columns = self._where(table, operation), operation["columns"]
        return {"rows": [{column: row[column] for column in columns} for row in rows]}

    def _wait(self, table, operation):
        is_equal = self._select(table, operation)["rows"] == operation["rows"]
        if is_equal != (operation["until"] == "=="):
            raise Aborted("timed out")
        return {}

    def _insert(self, table, operation):
        uuid = ["uuid", f"00000000-0000-0000-0000-{next(self._numbers):012x}"]
        if name := operation.get("uuid-name"):
            self._names[name] = uuid
        self._write(table, uuid[1], {"_uuid": uuid, **SCHEMA[table], **self._row(table, operation)})
        return {"uuid": uuid}

    def _update(self, table, operation):
        for row in (rows := self._where(table, operation)):
            self._write(table, row["_uuid"][1], row | self._row(table, operation))
        return {"count": len(rows)}

    def _delete(self, table, operation):
        for row in (rows := self._where(table, operation)):
            self._write(table, row["_uuid"][1], None)
        return {"count": len(rows)}

    def _mutate(self, table, operation):
        for row in (rows := self._where(table, operation)):
            row = dict(row)
            for column, mutator, value in operation["mutations"]:
                row[column] = self._mutated(row[column], mutator, value)
            self._write(table, row["_uuid"][1], row)
        return {"count": len(rows)}

    def _mutated(self, held, mutator, value):
        if mutator == "+=":
            return held + value
        assert held[0] == "map", "only numbers and maps can be mutated here"
        if mutator == "insert":  # which replaces no value
            return ["map", sorted(map(list, dict(self._value(value)[1] + held[1]).items()))]
        assert (mutator, value[0]) == ("delete", "set")
        return ["map", [pair for pair in held[1] if pair[0] not in value[1]]]

    def _where(self, table, operation):
        rows = self.tables[table].values()
        for column, function, value in operation["where"]:
            if (column, function) == ("_uuid", "==") and len(operation["where"]) == 1:
                row = self.tables[table].get(value[1])
                return [row] if row else []
            rows = [row for row in rows if _FUNCTIONS[function](row[column], value)]
        return list(rows)

    def _row(self, table, operation):
        assert operation["row"].keys() <= SCHEMA[table].keys()
        return {column: self._value(value) for column, value in operation["row"].items()}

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
            self._put(table, uuid, row)

    def _put(self, table, uuid, row):
        if row:
            self.tables[table][uuid] = row
        else:
            del self.tables[table][uuid]

    def _check_references(self):
        if all(table not in ("Port", "QoS", "Queue") for table, _, _ in self._undo):
            return
        ports, qos_rows, queues = (self.tables[table] for table in ("Port", "QoS", "Queue"))
        attached = {port["qos"][1] for port in ports.values() if port["qos"] != EMPTY_SET}
        listed = {uuid[1] for qos in qos_rows.values() for _, uuid in qos["queues"][1]}
        if not (attached <= qos_rows.keys() and listed <= queues.keys()):
            raise Aborted("referential integrity violation")


_OPERATIONS = {
    name: getattr(ModelDatabase, f"_{name}")
    for name in ("select", "wait", "insert", "update", "delete", "mutate")
}
_FUNCTIONS = {
    "==": lambda held, value: held == value,
    "!=": lambda held, value: held != value,
    ">=": lambda held, value: held >= value,
    "includes": lambda held, value: all(pair in held[1] for pair in value[1]),
}
