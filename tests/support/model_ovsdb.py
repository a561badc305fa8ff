"""A model switch's OVSDB server, and what Open vSwitch and the queue keeper do with its rows.

Both react before a transaction returns, so that a client never has to wait. `conditions` is any
object with these attributes, which a test may change at any time:

- `scheduler`: whether a queue keeper runs, and whether the kernel has HFSC or only HTB;
- `facts`: by dpid and port, an `mtu` that cannot be raised, `is_card`, or the `limit_bps` and
  `delay_s` of other tc shaping, which only the keeper sees;
- `erased`: the dpids and ports whose queues the kernel has lost, where there is no keeper;
- `without_ovsdb`: the dpids whose server cannot be reached.
"""

from functools import cache

from ryu_qosrestore.dataplane.rules import layout
from ryu_qosrestore.dataplane.rules.port_rules import QueueSettings
from ryu_qosrestore.ovsdb import marks
from ryu_qosrestore.ovsdb.client import ROOT, OvsdbClient, as_map, on_row
from tests.support.model_database import EMPTY_SET, ModelDatabase

_USUAL_MTU = 1500


class ModelClient(OvsdbClient):
    """The real client, with a function call in place of its socket."""

    is_local = False  # or the session would run tc on this machine

    def __init__(self, server):
        self._server = server

    def close(self):
        pass

    def call(self, method, *parameters):
        return self._server.answer(method, parameters)


class ModelOvsdb:
    def __init__(self, net, dpid, conditions, database=None):
        self._net, self._dpid, self._conditions = net, dpid, conditions
        self._switch = net.switches[dpid]
        self.database = database or ModelDatabase()
        self._queues = None
        self._ports = {}  # by number: the UUIDs of its Port and Interface rows
        self._last_seen = None
        self._made_by_open_vswitch = {}  # ports whose queues it lists over OpenFlow, by QoS row
        bridge = {"name": net.names[dpid], "datapath_id": f"{dpid:016x}"}
        root = {"ovs_version": "3.1.0", "bridges": ["named-uuid", "Bridge"]}
        made = self._apply(_insert("Bridge", bridge), _insert("Open_vSwitch", root))
        self._bridge, self._root = (result["uuid"] for result in made)

    @property
    def queues(self):
        """The connections' queues in its rows: settings, by port and queue."""
        if self._queues is None:
            self._queues = {
                (port, number): _read_queue(self.database.tables["Queue"][uuid])
                for port, qos in self._qos_rows().items()
                for number, uuid in self.database.queues[qos["_uuid"][1]].items()
                if number > layout.RETURN_QUEUE
            }
        return self._queues

    def answer(self, method, parameters):
        if self._dpid in self._conditions.without_ovsdb:
            raise ConnectionError("the model's server is stopped")
        if method == "lock":
            return {"locked": not self._conditions.scheduler.kept}
        if method == "unlock":
            return {}
        assert (method, parameters[0]) == ("transact", "Open_vSwitch")
        results = self.database.transact(parameters[1:])
        if self.database.changed or self.database.relisted:
            self._react()
        return results

    def refresh(self):
        """Take in what has happened to the switch's ports and to the conditions."""
        conditions = self._conditions
        facts = {end: dict(changes) for end, changes in conditions.facts.items()}
        ports = set(self._switch.ports)
        seen = conditions.scheduler, facts, set(conditions.erased), ports, len(self._net.cable_at)
        if seen != self._last_seen:
            self._last_seen = seen
            self._update_ports()
            self._react(everywhere=True)

    def _update_ports(self):
        for number in self._ports.keys() - self._switch.ports.keys():
            port, interface = self._ports.pop(number)  # its QoS row stays behind
            deletions = on_row("delete", "Port", port), on_row("delete", "Interface", interface)
            self._apply(*deletions, self._listing_ports())
        for number in self._switch.ports.keys() - self._ports.keys():
            interface, port, _ = self._apply(
                _insert("Interface", {"name": f"p{number}", "ofport": number}),
                _insert("Port", {"name": f"p{number}", "interfaces": ["named-uuid", "Interface"]}),
                self._listing_ports(["named-uuid", "Port"]),
            )
            self._ports[number] = port["uuid"], interface["uuid"]

    def _listing_ports(self, *added):
        ports = [*(port for port, _ in self._ports.values()), *added]
        return on_row("update", "Bridge", self._bridge, row={"ports": ["set", ports]})

    def _qos_rows(self):
        used = {n: self._row("Port", port)["qos"] for n, (port, _) in self._ports.items()}
        return {n: self._row("QoS", qos) for n, qos in used.items() if qos != EMPTY_SET}

    def _react(self, everywhere=False):
        self._queues = None
        if everywhere or any(t in ("Port", "Interface", "QoS") for t, _ in self.database.changed):
            self._configure_ports()
        for qos, number in self.database.relisted:
            if port := self._made_by_open_vswitch.get(qos):
                if number in self.database.queues[qos]:
                    self._switch.queues.setdefault((port, number), 0)
                else:
                    self._switch.queues.pop((port, number), None)
        change = self._row("Open_vSwitch", self._root)["next_cfg"]
        self._apply({"op": "update", **ROOT, "row": {"cur_cfg": change}})
        if self._conditions.scheduler.kept:
            self._apply(marks.confirming(str(change)))
        self.database.changed.clear()
        self.database.relisted.clear()

    # Open vSwitch.

    def _configure_ports(self):
        for number, (port, interface) in self._ports.items():
            facts = self._conditions.facts.get((self._dpid, number), {})
            self._configure_interface(number, self._row("Interface", interface), facts)
            if (qos := self._row("Port", port)["qos"]) != EMPTY_SET:
                self._keep(self._row("QoS", qos), facts)
        kinds = (marks.HTB, self._conditions.scheduler.kind == "hfsc" and marks.HFSC)
        self._made_by_open_vswitch = {
            qos["_uuid"][1]: port
            for port, qos in self._qos_rows().items()
            if qos["type"] in kinds and (self._dpid, port) not in self._conditions.erased
        }
        self._switch.queues = {
            (port, number): self._switch.queues.get((port, number), 0)
            for qos, port in self._made_by_open_vswitch.items()
            for number in self.database.queues[qos]
        }

    def _configure_interface(self, number, row, facts):
        cable = self._net.cable_at.get((self._dpid, number))
        mtu = (cable and cable.link.mtu) or _USUAL_MTU
        state = {
            "mtu": facts.get("mtu", mtu if row["mtu_request"] == EMPTY_SET else row["mtu_request"]),
            "status": as_map({"driver_name": "e1000" if facts.get("is_card") else "dummy"}),
        }
        if any(row[column] != value for column, value in state.items()):
            self._apply(on_row("update", "Interface", row["_uuid"], row=state))
        if cable:
            self._net.set_bfd((self._dpid, number), ["enable", "true"] in row["bfd"][1])

    # The queue keeper.

    def _keep(self, qos, facts):
        """A keeper takes the row over and reports on it. One that has gone has handed it back."""
        scheduler = self._conditions.scheduler
        if scheduler.kept:
            report = _report(scheduler.kind, facts.get("limit_bps", 0), facts.get("delay_s", 0.0))
            if marks.is_kept(qos) and [marks.REPORT, report] in qos["external_ids"][1]:
                return
            kind, notes = marks.NOOP, {marks.KEPT: "true", marks.REPORT: report}
        elif marks.is_kept(qos):
            kind = marks.HFSC if marks.read_report(qos).scheduler == "hfsc" else marks.HTB
            notes = dict.fromkeys((marks.KEPT, marks.REPORT))
        else:
            return
        self._apply(
            on_row("update", "QoS", qos["_uuid"], row={"type": kind}),
            on_row("mutate", "QoS", qos["_uuid"], mutations=marks.setting("external_ids", notes)),
        )

    def _row(self, table, uuid):
        return self.database.tables[table][uuid[1]]

    def _apply(self, *operations):
        results = self.database.transact(operations)
        assert results[-1] and "error" not in results[-1], results
        return results


def _insert(table, row):
    return {"op": "insert", "table": table, "row": row, "uuid-name": table}


@cache
def _report(scheduler, limit_bps, delay_s):
    return marks.Report(scheduler, "", limit_bps, delay_s, {}).text()


def _read_queue(row):
    return _settings(tuple(map(tuple, row["other_config"][1])))


@cache
def _settings(pairs):
    config = {key: int(value) for key, value in pairs}
    return QueueSettings(
        rate_bps=config.get("min-rate", 0),
        ceiling_bps=config.get("max-rate", 0),
        priority=config.get("priority", 0),
        bucket_bytes=config.get("burst", 0) // 8,
        quantum_bytes=config.get(marks.QUANTUM, 0),
        ceiling_bucket_bytes=config.get(marks.CEILING_BUCKET, 0),
        most_packets=config.get(marks.MOST_PACKETS, 0),
    )
