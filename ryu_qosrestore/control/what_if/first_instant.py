"""What the backups alone make of a failure, before any path is searched for.

Where backups compete for bandwidth, the order of the links' reports decides who gets it. Each
connection is then given its worst outcome in any order. With too many orders to try, every
connection that could lose is taken to lose.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Literal

from ryu_qosrestore.control.connection import Connection, Leg, Plan
from ryu_qosrestore.control.rebooking import Rebooking, crosses, lacks_room
from ryu_qosrestore.control.state import would_survive
from ryu_qosrestore.control.what_if.orders import Order, count_orders, every_order, some_orders
from ryu_qosrestore.control.what_if.snapshot import Snapshot, WhatIfState
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import link_of
from ryu_qosrestore.model.paths import Pair

Outcome = Literal["down", "switches-to-backup", "loses-backup"]
Outcomes = dict[Connection, Outcome]

ALWAYS_TRIED = count_orders(2)
MOST_TRIED = 192  # orders: those of four links
MOST_WORK = 5_000  # orders, times the connections on the links
_WORST_FIRST = ("down", "switches-to-backup", "loses-backup")


@dataclass(slots=True)
class FirstInstant:
    outcomes: Outcomes = field(default_factory=dict)
    depends_on_order: set[Connection] = field(default_factory=set)
    full_arcs: set[int] = field(default_factory=set)  # where a backup may find no room
    tried: dict[Order, Outcomes] = field(default_factory=dict)
    is_bound: bool = False  # there were too many orders, so the outcomes may be too gloomy


def first_instant(
    snapshot: Snapshot,
    failed: Collection[int],
    nodes: Collection[str] = (),
    only_down: bool = False,
) -> FirstInstant:
    """`failed` has the links, also those at the `nodes` that fail.

    `only_down` is quicker, and may miss some that lose only their backup.
    """
    links = sorted(link for link in failed if snapshot.on_link.get(link))
    orders, bound, short = some_orders(links)[:1], Outcomes(), set[int]()
    if len(links) > 1:
        bound, short = _at_worst(snapshot, links, nodes)
    result = FirstInstant()
    if bound:
        hit = len({connection for link in links for connection in snapshot.on_link[link]})
        most = max(ALWAYS_TRIED, min(MOST_TRIED, MOST_WORK // hit))
        result.is_bound = count_orders(min(len(links), 10)) > most
        orders = some_orders(links) if result.is_bound else list(every_order(links))
    for order in orders:
        result.tried[order] = _try(snapshot, order, nodes, only_down)
    for outcomes in (*result.tried.values(), bound if result.is_bound else {}):
        for connection, outcome in outcomes.items():
            known = result.outcomes.get(connection, outcome)
            result.outcomes[connection] = min(known, outcome, key=_WORST_FIRST.index)
    is_broken = crosses({*failed, *snapshot.topology.down})
    for connection, outcome in snapshot.paced(result.outcomes.items()):
        if any(each.get(connection) != outcome for each in result.tried.values()):
            result.depends_on_order.add(connection)
        for leg in connection.plan.legs if outcome == "down" and short else ():
            if leg.service and leg.backup and is_broken(leg.service) and not is_broken(leg.backup):
                result.full_arcs |= short.intersection(leg.backup.path.arcs)
    return result


def ends_at(plan: Plan, nodes: Collection[str]) -> bool:
    return plan.request.source in nodes or plan.request.target in nodes


def _try(snapshot: Snapshot, order: Order, nodes: Collection[str], only_down: bool) -> Outcomes:
    books, down = WhatIfState(snapshot), set(snapshot.topology.down)
    rebooking = Rebooking(books)
    for group in order:
        down.update(group)
        rebooking.note_failed(group)
        for link in group:
            if only_down and link == order[-1][-1]:  # no later report needs the backups' bookings
                books.on_link = defaultdict(list)
            hit = _admitted(snapshot.on_link[link])
            for _ in rebooking.after_failure(hit, crosses(down)):
                snapshot.pause()
    outcomes = Outcomes()
    for connection in snapshot.paced(_admitted(books.changed)):
        is_cut_off = ends_at(connection.plan, nodes)
        after = books.plan_of(connection)
        outcomes[connection] = "down" if is_cut_off else _outcome(snapshot, connection, after)
    return outcomes


def _outcome(snapshot: Snapshot, connection: Connection, after: Plan) -> Outcome:
    """A backup is lost if it crosses the failure, or if others would take its bandwidth."""
    if not all(leg.service for leg in after.legs):
        return "down"
    legs = enumerate(zip(connection.plan.legs, after.legs, strict=True))
    moved = [index for index, (old, new) in legs if new.service is not old.service]
    if not moved:
        return "loses-backup"
    is_ready = all(would_survive(connection, index, snapshot.topology) for index in moved)
    return "switches-to-backup" if is_ready and snapshot.policy.failover else "down"


def _at_worst(
    snapshot: Snapshot, links: list[int], nodes: Collection[str]
) -> tuple[Outcomes, set[int]]:
    """Who could lose for want of room in some order, and the arcs that could turn a backup away.

    It puts to use every 1:1 backup that could be, if only until the next report, and frees nothing.
    """
    ledger, failed = snapshot.bookings.ledger.grown(snapshot.network), set(links)
    hit = _admitted({connection: None for link in links for connection in snapshot.on_link[link]})
    movers = [
        (each, leg)
        for each in snapshot.paced(hit)
        for leg in each.plan.legs
        if _may_move(leg, failed)
    ]
    # Those that end at a protected switch give way to those that cross it: see `Rebooking`.
    at_one_node = len(nodes) == 1 and all(
        {snapshot.network.links[link].a, snapshot.network.links[link].b} & {*nodes}
        for link in links
    )
    giving_way = nodes if at_one_node and snapshot.network.protect == "nodes" else ()
    loaded = _use(
        ledger, (leg for c, leg in snapshot.paced(movers) if not ends_at(c.plan, giving_way))
    )
    short = {arc for arc in loaded if _is_short(ledger, arc)}
    loaded |= _use(
        ledger, (leg for c, leg in snapshot.paced(movers) if ends_at(c.plan, giving_way))
    )
    bound = Outcomes()
    for arc in filter(ledger.is_overbooked, sorted(loaded)):
        room = ledger.headroom[arc] + ledger.shared[arc]
        for connection in snapshot.paced(_admitted(snapshot.on_link[link_of(arc)])):
            legs = () if connection in bound else connection.plan.legs
            if any(lacks_room(ledger, leg, arc, room) for leg in legs):
                bound[connection] = "loses-backup"
    for connection, leg in movers:
        if leg.backup and not short.isdisjoint(leg.backup.path.arcs):
            bound[connection] = "down"
    return bound, short


def _may_move(leg: Leg, failed: set[int]) -> bool:
    if not (leg.shared and leg.service and leg.backup):
        return False
    return bool(failed.intersection(leg.service.path.links).difference(leg.backup.path.links))


def _use(ledger: Ledger, legs: Iterator[Leg]) -> set[int]:
    """Book each backup as in use, beside its service path. Returns the backups' arcs."""
    arcs = set[int]()
    for leg in legs:
        assert leg.pair and leg.backup
        ledger.release(leg.pair)
        for lsp in leg.lsps():
            ledger.book(Pair(lsp.path, None, True))
        arcs.update(leg.backup.path.arcs)
    return arcs


def _is_short(ledger: Ledger, arc: int) -> bool:
    """Whether what is in use is too much for it, even if no other backup ever is."""
    no_risk = (ledger.network.risk_count,)
    return ledger.headroom[arc] + ledger.shared[arc] < 0 or ledger.htb.is_overloaded(arc, no_risk)


def _admitted(connections: Iterable[Connection]) -> list[Connection]:
    return [connection for connection in connections if connection.stage == "admitted"]
