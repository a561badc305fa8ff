"""What a link port's rows say of it."""

from dataclasses import replace

from ryu_qosrestore.dataplane.queues import qos
from ryu_qosrestore.dataplane.rules.port_rules import PortReport
from ryu_qosrestore.model.network import Scheduler
from ryu_qosrestore.model.ports import PortFacts
from ryu_qosrestore.ovsdb import marks
from ryu_qosrestore.ovsdb.client import Json
from ryu_qosrestore.ovsdb.qdiscs import QdiscState
from ryu_qosrestore.ovsdb.rows import Port

_VIRTUAL_DRIVERS = ("", "veth", "tun", "openvswitch", "dummy")


def of_interface(port: Port, shaping: QdiscState | None) -> PortFacts:
    is_card = port.driver not in _VIRTUAL_DRIVERS and not port.without_qdisc
    facts = PortFacts(port.name, mtu=port.number("mtu"), is_card=is_card)
    return (
        replace(facts, limit_bps=shaping.limit_bps, delay_s=shaping.delay_s) if shaping else facts
    )


def add_queues(
    report: PortReport,
    number: int,
    capacity_bps: int,
    context: qos.PortContext,
    keeper_problem: str,
    row_problem: str,
) -> None:
    """To what `report` says of that port."""
    bridge, facts = context.bridge, report.facts[number]
    port = bridge.by_number[number]
    blocked = qos.why_no_queues(port, capacity_bps, context)
    if blocked or port.qos is None:
        report.facts[number] = replace(facts, unqueued=blocked or "has no QoS")
        return
    if marks.is_kept(port.qos.row):
        facts = _kept_facts(facts, port.qos.row, keeper_problem, number, report)
    else:
        is_hfsc = port.qos.row["type"] == marks.HFSC
        facts = replace(facts, scheduler=Scheduler("hfsc" if is_hfsc else "htb"))
        report.to_verify.add(number)
    if row_problem:
        facts = replace(facts, unqueued=row_problem)
    if bridge.is_userspace and not bridge.has_queue_filter:
        cause = "is on the userspace datapath, which ignores set_queue"
        facts = replace(facts, scheduler=None, unqueued=cause)
    report.facts[number] = facts


def _kept_facts(
    facts: PortFacts, row: Json, problem: str, number: int, into: PortReport
) -> PortFacts:
    report = marks.read_report(row)
    if report is None:
        return replace(facts, scheduler=None if problem else Scheduler("htb"), unqueued=problem)
    into.drops.update({(number, queue): count for queue, count in report.drops.items()})
    kinds = {"htb": Scheduler("htb", kept=True), "hfsc": Scheduler("hfsc", kept=True)}
    failure = report.error and f"has not got its queues from the queue keeper: {report.error[:300]}"
    return replace(
        facts,
        scheduler=kinds.get(report.scheduler),
        unqueued=problem or failure,
        limit_bps=report.limit_bps,
        delay_s=report.delay_s,
    )
