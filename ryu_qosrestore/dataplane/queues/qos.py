"""The operations that give a link's port its QoS row and queues, and why a port may get none.

Rows that we make carry our mark in `external_ids`, and no others are deleted.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count

from ryu_qosrestore.dataplane.rules.port_rules import QueueSettings, read_queue
from ryu_qosrestore.model.quantities import format_rate
from ryu_qosrestore.ovsdb import marks
from ryu_qosrestore.ovsdb.client import Json, as_map, on_row, read_map
from ryu_qosrestore.ovsdb.rows import Bridge, Port, Qos, Queue, QueueConfig

_names = count()


@dataclass(frozen=True, slots=True)
class PortContext:
    bridge: Bridge
    has_keeper: Callable[[], bool]
    is_shaped_by_others: Callable[[Port], bool]  # as far as can be seen from here
    lacks_hfsc: bool


def why_no_queues(port: Port, capacity_bps: int, context: PortContext) -> str:
    """Why the port can have no queues, in words that follow its name; empty if it can."""
    qos = port.qos
    if port.without_qdisc:
        return f"is {port.without_qdisc}, which has no queues"
    if qos and marks.is_kept(qos.row):
        return ""
    if qos and not (qos.is_ours or qos.row["type"] in (marks.HTB, marks.HFSC)):
        return f"has someone else's QoS, of type {qos.row['type'][:40]!r}"
    if context.is_shaped_by_others(port) and not context.has_keeper():
        return (
            "has other tc shaping, such as Mininet's TCLink, which Open vSwitch's queues would "
            "erase. `qosrestore queue-keeper` can put queues below it"
        )
    if _overflows_32_bits(port, capacity_bps, context.bridge) and not context.has_keeper():
        return (
            f"is faster than the {format_rate(marks.MOST_32_BIT_BPS)} that this Open vSwitch can "
            "shape. Version 3.2 can with HTB, and so can `qosrestore queue-keeper`"
        )
    return ""


def row_operations(port: Port, capacity_bps: int, context: PortContext) -> Iterator[Json]:
    """The next step towards a QoS row that is the port's alone, of the right type and rate."""
    qos, blocked = port.qos, bool(why_no_queues(port, capacity_bps, context))
    if qos is None:
        if not blocked:
            kind, external_ids = _best_type(port, capacity_bps, context)
            rate = as_map({"max-rate": str(capacity_bps)})
            yield from _attach(port, {"type": kind, "other_config": rate}, external_ids)
        return
    if blocked and not qos.is_ours and not _overflows_32_bits(port, capacity_bps, context.bridge):
        return
    if qos.users > 1:  # or each port would get the other's queues and rate
        theirs = {number: row.uuid for number, row in qos.queues.items() if not row.is_ours}
        copied = {key: qos.row[key] for key in ("type", "other_config")}
        external_ids = read_map(qos.row["external_ids"])
        yield from _attach(port, copied | {"queues": as_map(theirs)}, external_ids)
        return
    if _may_change_type(qos, context.bridge):
        kind, external_ids = _best_type(port, capacity_bps, context)
        if (
            kind != qos.row["type"]
            or not external_ids.keys() <= read_map(qos.row["external_ids"]).keys()
        ):
            yield on_row("update", "QoS", qos.uuid, row={"type": kind})
            mutations = marks.setting("external_ids", dict(external_ids))
            yield on_row("mutate", "QoS", qos.uuid, mutations=mutations)
    if not marks.is_kept(qos.row) and _overflows_32_bits(port, capacity_bps, context.bridge):
        capacity_bps = marks.MOST_32_BIT_BPS
    if read_map(qos.row["other_config"]).get("max-rate") != str(capacity_bps):
        mutations = marks.setting("other_config", {"max-rate": str(capacity_bps)})
        yield on_row("mutate", "QoS", qos.uuid, mutations=mutations)


def _overflows_32_bits(port: Port, capacity_bps: int, bridge: Bridge) -> bool:
    is_bound_to_hfsc = port.qos and port.qos.row["type"] == marks.HFSC and not port.qos.is_ours
    can_count = bridge.has_64_bit_rates and not is_bound_to_hfsc
    return capacity_bps > marks.MOST_32_BIT_BPS and not can_count


def _may_change_type(qos: Qos, bridge: Bridge) -> bool:
    """A new type is a new qdisc, without the filters and the meaning of others' priorities."""
    if not qos.is_ours or marks.is_kept(qos.row):
        return False
    has_filter = bridge.has_queue_filter and qos.row["type"] == marks.HTB
    return not has_filter and all(row.is_ours for row in qos.queues.values())


def _best_type(port: Port, capacity_bps: int, context: PortContext) -> tuple[str, dict[str, str]]:
    """The type, and the `external_ids` that go with it."""
    # A row that Open vSwitch already serves is the keeper's to take over.
    if (port.qos is None or port.qos.row["type"] == marks.NOOP) and context.has_keeper():
        return marks.NOOP, {marks.KEPT: "true"}
    if context.is_shaped_by_others(port):
        return marks.NOOP, {}
    if context.lacks_hfsc or (port.qos and marks.has_mark(port.qos.row, marks.NO_HFSC)):
        return marks.HTB, {marks.NO_HFSC: "true"}
    return marks.HTB if capacity_bps > marks.MOST_32_BIT_BPS else marks.HFSC, {}


def _attach(port: Port, row: Json, external_ids: dict[str, str]) -> Iterator[Json]:
    name = _new_name()
    yield _insert("QoS", name, row, external_ids)
    yield on_row("update", "Port", port.row["_uuid"], row={"qos": name})


def queue_operations(qos: Qos, wanted: dict[int, bytes]) -> Iterator[Json]:
    """Also notes the changes in `qos`, where new rows have their names until they are made."""
    gone = [n for n, row in qos.queues.items() if row.is_ours and n not in wanted]
    for number in gone:
        yield on_row("delete", "Queue", qos.queues.pop(number).uuid)
    added = {}
    for number, body in wanted.items():
        held = qos.queues.get(number)
        if held and (held.rule == body or not held.is_ours):
            continue
        config = _config(read_queue(body)).other_config()
        if held is None:
            added[number] = _new_name()
            yield _insert("Queue", added[number], {"other_config": as_map(config)}, {})
        elif held.other_config != config:
            yield on_row("update", "Queue", held.uuid, row={"other_config": as_map(config)})
        qos.queues[number] = Queue(held.uuid if held else added[number], config, True, body)
    if gone or added:
        mutations = [["queues", "delete", ["set", gone]], ["queues", "insert", as_map(added)]]
        yield on_row("mutate", "QoS", qos.uuid, mutations=mutations)


def cleanup_operations(bridge: Bridge) -> Iterator[Json]:
    """OVSDB keeps QoS and Queue rows when their port is removed."""
    for qos in bridge.unused_qos:
        yield from queue_operations(qos, {})
        if qos.is_ours:
            yield on_row("delete", "QoS", qos.uuid)
    yield from (on_row("delete", "Queue", row.uuid) for row in bridge.unused_queues if row.is_ours)
    bridge.unused_qos, bridge.unused_queues = [], []


def _config(queue: QueueSettings) -> QueueConfig:
    return QueueConfig(
        min_bps=queue.rate_bps,
        max_bps=queue.ceiling_bps,
        burst_bits=8 * queue.bucket_bytes,
        priority=queue.priority,
        quantum_bytes=queue.quantum_bytes,
        ceiling_bucket_bytes=queue.ceiling_bucket_bytes,
        most_packets=queue.most_packets,
    )


def _new_name() -> Json:
    return ["named-uuid", f"row{next(_names)}"]


def _insert(table: str, name: Json, row: Json, external_ids: dict[str, str]) -> Json:
    marked = {**row, "external_ids": as_map(external_ids | {marks.OURS: "true"})}
    return {"op": "insert", "table": table, "uuid-name": name[1], "row": marked}
