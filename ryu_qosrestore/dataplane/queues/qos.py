"""The operations that give a link's port its QoS row and queues, and what stands in their way.

Rows that we make carry our mark in `external_ids`, and no others are deleted.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count

from ryu_qosrestore.dataplane.rules.port_rules import QueueSettings, read_queue
from ryu_qosrestore.model.quantities import format_rate
from ryu_qosrestore.ovsdb import marks
from ryu_qosrestore.ovsdb.client import Json, as_map, on_row, read_map
from ryu_qosrestore.ovsdb.state import BridgeState, PortState, QosRow, QueueRow

_names = count()


@dataclass(frozen=True, slots=True)
class Circumstances:
    bridge: BridgeState
    has_keeper: Callable[[], bool]
    is_shaped_by_others: Callable[[PortState], bool]  # as far as can be seen from here
    lacks_hfsc: bool


def obstacle(port: PortState, capacity_bps: int, around: Circumstances) -> str:
    """Why the port can have no queues, in words that follow its name; empty if it can."""
    qos = port.qos
    if port.without_qdisc:
        return f"is {port.without_qdisc}, which has no queues"
    if qos and marks.is_kept(qos.row):
        return ""
    if qos and not (qos.is_ours or qos.row["type"] in (marks.HTB, marks.HFSC)):
        return f"has someone else's QoS, of type {qos.row['type'][:40]!r}"
    if around.is_shaped_by_others(port) and not around.has_keeper():
        return (
            "has other tc shaping, such as Mininet's TCLink, which Open vSwitch's queues would "
            "erase. `qosrestore queue-keeper` can put queues below it"
        )
    if _wraps(port, capacity_bps, around.bridge) and not around.has_keeper():
        return (
            f"is faster than the {format_rate(marks.MOST_32_BIT_BPS)} that this Open vSwitch can "
            "shape. Version 3.2 can with HTB, and so can `qosrestore queue-keeper`"
        )
    return ""


def row_operations(port: PortState, capacity_bps: int, around: Circumstances) -> Iterator[Json]:
    """The next step towards a QoS row that is the port's alone, of the right type and rate."""
    qos, blocked = port.qos, bool(obstacle(port, capacity_bps, around))
    if qos is None:
        if not blocked:
            kind, notes = _best_type(port, capacity_bps, around)
            rate = as_map({"max-rate": str(capacity_bps)})
            yield from _attach(port, {"type": kind, "other_config": rate}, notes)
        return
    if blocked and not qos.is_ours and not _wraps(port, capacity_bps, around.bridge):
        return
    if qos.users > 1:  # or each port would get the other's queues and rate
        theirs = {number: row.uuid for number, row in qos.queues.items() if row.config is None}
        copied = {key: qos.row[key] for key in ("type", "other_config")}
        notes = read_map(qos.row["external_ids"])
        yield from _attach(port, copied | {"queues": as_map(theirs)}, notes)
        return
    if _may_change_type(qos, around.bridge):
        kind, notes = _best_type(port, capacity_bps, around)
        if kind != qos.row["type"] or not notes.keys() <= read_map(qos.row["external_ids"]).keys():
            yield on_row("update", "QoS", qos.uuid, row={"type": kind})
            mutations = marks.setting("external_ids", dict(notes))
            yield on_row("mutate", "QoS", qos.uuid, mutations=mutations)
    if not marks.is_kept(qos.row) and _wraps(port, capacity_bps, around.bridge):
        capacity_bps = marks.MOST_32_BIT_BPS
    if read_map(qos.row["other_config"]).get("max-rate") != str(capacity_bps):
        mutations = marks.setting("other_config", {"max-rate": str(capacity_bps)})
        yield on_row("mutate", "QoS", qos.uuid, mutations=mutations)


def _wraps(port: PortState, capacity_bps: int, bridge: BridgeState) -> bool:
    is_bound_to_hfsc = port.qos and port.qos.row["type"] == marks.HFSC and not port.qos.is_ours
    can_count = bridge.has_64_bit_rates and not is_bound_to_hfsc
    return capacity_bps > marks.MOST_32_BIT_BPS and not can_count


def _may_change_type(qos: QosRow, bridge: BridgeState) -> bool:
    """A new type is a new qdisc, without the filters and the meaning of others' priorities."""
    if not qos.is_ours or marks.is_kept(qos.row):
        return False
    has_filter = bridge.is_userspace and bridge.honours_queues and qos.row["type"] == marks.HTB
    return not has_filter and all(row.config is not None for row in qos.queues.values())


def _best_type(
    port: PortState, capacity_bps: int, around: Circumstances
) -> tuple[str, dict[str, str]]:
    """The type, and the marks that go with it."""
    # A row that Open vSwitch already serves is the keeper's to take over.
    if (port.qos is None or port.qos.row["type"] == marks.HANDS_OFF) and around.has_keeper():
        return marks.HANDS_OFF, {marks.KEPT: "true"}
    if around.is_shaped_by_others(port):
        return marks.HANDS_OFF, {}
    if around.lacks_hfsc or (port.qos and marks.has_mark(port.qos.row, marks.NO_HFSC)):
        return marks.HTB, {marks.NO_HFSC: "true"}
    return marks.HTB if capacity_bps > marks.MOST_32_BIT_BPS else marks.HFSC, {}


def _attach(port: PortState, row: Json, notes: dict[str, str]) -> Iterator[Json]:
    name = _new_name()
    yield _insert("QoS", name, row, notes)
    yield on_row("update", "Port", port.row["_uuid"], row={"qos": name})


def queue_operations(qos: QosRow, wanted: dict[int, bytes]) -> Iterator[Json]:
    """Also notes the changes in `qos`, where new rows have their names until they are made."""
    gone = [n for n, row in qos.queues.items() if row.config is not None and n not in wanted]
    for number in gone:
        yield on_row("delete", "Queue", qos.queues.pop(number).uuid)
    added = {}
    for number, body in wanted.items():
        held = qos.queues.get(number)
        if held and (held.body == body or held.config is None):
            continue
        config = _config(read_queue(body))
        if held is None:
            added[number] = _new_name()
            yield _insert("Queue", added[number], {"other_config": as_map(config)}, {})
        elif held.config != config:
            yield on_row("update", "Queue", held.uuid, row={"other_config": as_map(config)})
        qos.queues[number] = QueueRow(held.uuid if held else added[number], config, body)
    if gone or added:
        mutations = [["queues", "delete", ["set", gone]], ["queues", "insert", as_map(added)]]
        yield on_row("mutate", "QoS", qos.uuid, mutations=mutations)


def clearing_operations(bridge: BridgeState) -> Iterator[Json]:
    """OVSDB keeps QoS and Queue rows when their port is removed."""
    for qos in bridge.unused_qos:
        yield from queue_operations(qos, {})
        if qos.is_ours:
            yield on_row("delete", "QoS", qos.uuid)
    yield from (on_row("delete", "Queue", uuid) for uuid in bridge.unused_queues)
    bridge.unused_qos, bridge.unused_queues = [], []


def _config(queue: QueueSettings) -> dict[str, str]:
    numbers = {
        "min-rate": queue.rate_bps,
        "max-rate": queue.ceiling_bps,
        "burst": 8 * queue.bucket_bytes,
        marks.QUANTUM: queue.quantum_bytes,
        marks.CEILING_BUCKET: queue.ceiling_bucket_bytes,
        marks.MOST_PACKETS: queue.most_packets,
    }
    return {key: str(n) for key, n in numbers.items() if n} | {"priority": str(queue.priority)}


def _new_name() -> Json:
    return ["named-uuid", f"row{next(_names)}"]


def _insert(table: str, name: Json, row: Json, notes: dict[str, str]) -> Json:
    marked = {**row, "external_ids": as_map(notes | {marks.OURS: "true"})}
    return {"op": "insert", "table": table, "uuid-name": name[1], "row": marked}
