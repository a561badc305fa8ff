"""The operations that give a link's port its QoS row, and why a port may get no queues.

Rows that we make carry our mark in `external_ids`, and no others are deleted.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from itertools import count

from ryu_qosrestore.model.quantities import format_rate
from ryu_qosrestore.ovsdb import marks
from ryu_qosrestore.ovsdb.client import Json, as_map, on_row, read_map, wait_for
from ryu_qosrestore.ovsdb.rows import Bridge, Port, Qos

_names = count()


@dataclass(frozen=True, slots=True)
class PortContext:
    bridge: Bridge
    has_keeper: Callable[[], bool]
    is_shaped_by_others: Callable[[Port], bool]  # as far as can be seen from here
    theirs: Callable[[Qos], dict[int, Json]]  # reads other people's queues in it
    without_hfsc: Collection[int]  # ports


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
        theirs = context.theirs(qos)
        copied = {key: qos.row[key] for key in ("type", "other_config")}
        external_ids = read_map(qos.row["external_ids"])
        yield from _attach(port, copied | {"queues": as_map(theirs)}, external_ids)
        return
    if _may_change_type(qos, context.bridge):
        kind, external_ids = _best_type(port, capacity_bps, context)
        has_marks = external_ids.keys() <= read_map(qos.row["external_ids"]).keys()
        # A new qdisc would also change the meaning of other people's priorities.
        if not (kind == qos.row["type"] and has_marks) and not context.theirs(qos):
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
    """A new type is a new qdisc, without the filters."""
    if not qos.is_ours or marks.is_kept(qos.row):
        return False
    return not (bridge.has_queue_filter and qos.row["type"] == marks.HTB)


def _best_type(port: Port, capacity_bps: int, context: PortContext) -> tuple[str, dict[str, str]]:
    """The type, and the `external_ids` that go with it."""
    # A row that Open vSwitch already serves is the keeper's to take over.
    if (port.qos is None or port.qos.row["type"] == marks.NOOP) and context.has_keeper():
        return marks.NOOP, {marks.KEPT: "true"}
    if context.is_shaped_by_others(port):
        return marks.NOOP, {}
    lacks_hfsc = port.number("ofport") in context.without_hfsc
    if lacks_hfsc or (port.qos and marks.has_mark(port.qos.row, marks.NO_HFSC)):
        return marks.HTB, {marks.NO_HFSC: "true"}
    return marks.HTB if capacity_bps > marks.MOST_32_BIT_BPS else marks.HFSC, {}


def _attach(port: Port, row: Json, external_ids: dict[str, str]) -> Iterator[Json]:
    name = _new_name()
    # Or it could replace a row that someone has attached since the port was read.
    yield wait_for("Port", *([key, "==", port.row[key]] for key in ("_uuid", "qos")))
    yield _insert("QoS", name, row, external_ids)
    yield on_row("update", "Port", port.row["_uuid"], row={"qos": name})


def _new_name() -> Json:
    return ["named-uuid", f"row{next(_names)}"]


def _insert(table: str, name: Json, row: Json, external_ids: dict[str, str]) -> Json:
    marked = {**row, "external_ids": as_map(external_ids | {marks.OURS: "true"})}
    return {"op": "insert", "table": table, "uuid-name": name[1], "row": marked}
