"""The answer to a what-if, the same for a running controller and for a file of requests."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import islice
from typing import Any, NamedTuple

from ryu_qosrestore.control.connection import Connection, Leg, Plan, State, Verdict
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.what_if.first_instant import ends_at, first_instant
from ryu_qosrestore.control.what_if.orders import Order, count_orders, every_order, some_orders
from ryu_qosrestore.control.what_if.repair import RepairRun, Search
from ryu_qosrestore.control.what_if.snapshot import Snapshot
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Network, unknown_name

Document = dict[str, Any]

KINDS = ("link", "node", "risk")
MOST_FAILURES = 64
LEAST_ORDERS, MOST_ORDERS = count_orders(2), count_orders(3)  # in which to run a repair
MOST_REPAIRS = 1000  # orders, times the connections that are hit
_STATES: tuple[State, ...] = ("down", "unprotected", "protected")  # the worst first
_TOO_MANY_ORDERS = (
    "these links can be reported in too many orders to try, so every connection that could lose "
    "the contest for bandwidth at the first instant is said to lose it"
)
_SOME_ORDERS = (
    "the repair was worked out for only some orders of these links' reports; where bandwidth is "
    "scarce, another order may leave other connections short"
)


class Failure(NamedTuple):
    kind: str
    name: str


def find_risk(network: Network, kind: str, name: str) -> int:
    if kind == "link":
        return network.find_link(name)
    if kind == "node":
        return network.node_risk(network.find_node(name))
    if kind != "risk":
        raise InputError(f"what fails is a link, a node or a risk, not {kind[:100]!r}")
    if name not in network.shared_risk_index:
        raise InputError(unknown_name("risk", name, network.shared_risk_index))
    return network.shared_risk_index[name]


def check_count(failures: Collection[object]) -> None:
    if not 1 <= len(failures) <= MOST_FAILURES:
        raise InputError(f"name from 1 to {MOST_FAILURES} links, nodes or risks that fail")


class Forecast:
    """It works out the first instant. Call `repair` if that is wanted, and read the `document`."""

    def __init__(self, snapshot: Snapshot, failures: Sequence[tuple[str, str]]) -> None:
        check_count(failures)
        self._snapshot, network = snapshot, snapshot.network
        risks = {find_risk(network, kind, name): kind for kind, name in failures}
        self._failures = [Failure(kind, network.risk_name(risk)) for risk, kind in risks.items()]
        self._nodes = {name for kind, name in self._failures if kind == "node"}
        self._links = set[int]().union(*map(network.risk_links, risks))
        self._links -= snapshot.topology.forgotten
        self._first = first_instant(snapshot, self._links, self._nodes)
        self._runs: list[dict[str, Verdict]] = []  # of the repair
        self._has_every_order = False  # or else another may end worse

    def repair(self, search: Search, may_go_on: Callable[[], bool] = lambda: True) -> None:
        """Once where there is room to spare, and otherwise in several orders and at two speeds.

        The runs that have ended count, also if `search` raises or if it may not go on to the next.
        """
        orders = self._orders_to_repair()
        for order, is_slow in ((order, is_slow) for is_slow in (False, True) for order in orders):
            run = RepairRun(self._snapshot, search, is_slow)
            run.run(self._links, order)
            self._runs.append(self._verdicts(run.registry))
            if len(self._runs) == 1 and self._has_room_to_spare(run.registry, self._runs[0]):
                self._has_every_order = True
                return
            links = min(sum(map(len, order)), 10)
            self._has_every_order = min(len(self._runs), len(orders)) >= count_orders(links)
            if not may_go_on():
                return

    @property
    def has_repair(self) -> bool:
        return bool(self._runs)

    def document(self) -> Document:
        """Its `connections` are an iterator, so that a caller can pause in a long list."""
        first, network = self._first, self._snapshot.network
        hit = {connection.id for connection in first.outcomes}
        outcomes, harmed = Counter(first.outcomes.values()), self._after_repair()
        states = Counter(verdict.state for verdict, _ in harmed.values())
        is_short = any(verdict.degraded for verdict, _ in harmed.values())
        is_sampled = is_short and not self._has_every_order
        return {
            **self._failures[0]._asdict(),
            "failures": [failure._asdict() for failure in self._failures],
            "links": [network.links[link].id for link in sorted(self._links)],
            "first_instant": {
                "down": outcomes["down"],
                "switches_to_backup": outcomes["switches-to-backup"],
                "loses_backup": outcomes["loses-backup"],
            },
            "after_repair": {state: states[state] for state in _STATES} if self._runs else None,
            "down_in_one_order": self._down_in_one_order(),
            "full_links": [network.links[n].id for n in sorted({a >> 1 for a in first.full_arcs})],
            "displaced": [
                {"id": name, "after_repair": _state(*after)}
                for name, after in harmed.items()
                if name not in hit
            ],
            "warnings": [_TOO_MANY_ORDERS] * first.is_bound + [_SOME_ORDERS] * is_sampled,
            "connections": (
                self._row(connection, harmed.get(connection.id))
                for connection in sorted(first.outcomes, key=Connection.standing)
            ),
        }

    def _down_in_one_order(self) -> Document:
        """The most. Rivals that are each down in some order need not be down together."""
        first = self._first
        orders = [first.outcomes] if first.is_bound else first.tried.values()
        repaired = (sum(each.state == "down" for each in run.values()) for run in self._runs)
        return {
            "first_instant": max(Counter(each.values())["down"] for each in orders),
            "after_repair": max(repaired, default=None),
        }

    def _row(self, connection: Connection, after: tuple[Verdict, bool] | None) -> Document:
        first, plan, outcome = self._first, connection.plan, self._first.outcomes[connection]
        cut = [leg for leg in plan.legs if leg.service and leg.service.path.crosses(self._links)]
        role = "endpoint" if ends_at(plan, self._nodes) else "service" if cut else "backup"
        usable = [leg for leg in cut if leg.backup and not leg.backup.path.crosses(self._links)]
        moving = [leg for leg in usable if leg.shared and leg.backup]
        arcs = {arc for leg in moving if leg.backup for arc in leg.backup.path.arcs}
        hops = [self._hops_to_failure(leg) for leg in moving if leg.local]
        return {
            "id": connection.id,
            "role": role,
            "outcome": outcome,
            "contended": not arcs.isdisjoint(first.full_arcs),
            "depends_on_order": connection in first.depends_on_order,
            "crank_back_hops": max(hops) if hops and outcome != "down" else None,
            "after_repair": after and _state(*after),
        }

    def _hops_to_failure(self, leg: Leg) -> int:
        assert leg.service
        return next(n for n, link in enumerate(leg.service.path.links) if link in self._links)

    def _orders_to_repair(self) -> list[Order]:
        """Repairs of equal rank go in the order of the reports, so any order may end differently.

        Where not all can be tried, those come first in which the first instant does.
        """
        tried = self._first.tried
        links = [link for group in next(iter(tried)) for link in group]
        orders = some_orders(links)
        for order, outcomes in tried.items():
            if all(outcomes != tried.get(other) for other in orders):
                orders.append(order)
        orders += islice(every_order(links), MOST_ORDERS)
        most = min(MOST_ORDERS, MOST_REPAIRS // max(len(self._first.outcomes), 1))
        return list(dict.fromkeys(orders))[: max(most, LEAST_ORDERS)]

    def _verdicts(self, registry: Registry) -> dict[str, Verdict]:
        """Of those that the failure touches, and of those that lose something to a repair."""
        verdicts = {}
        for before in self._snapshot.paced(self._snapshot.connections):
            after = registry.connections[before.id]
            is_hit = before in self._first.outcomes
            if before.stage != "admitted" or before.plan.booked:
                continue
            if is_hit or after.plan is not before.plan:
                registry.refresh(after)
                if is_hit or _has_lost(before.plan, after.plan, after.verdict):
                    verdicts[before.id] = after.verdict
        return verdicts

    def _has_room_to_spare(self, registry: Registry, verdicts: dict[str, Verdict]) -> bool:
        """Whether every arc could also take all the paths that were found, wherever they were."""
        network, down = self._snapshot.network, registry.topology.down
        up = [arc for arc in range(len(network.tail)) if arc >> 1 not in down]
        is_short = any(verdict.degraded for verdict in verdicts.values())
        if self._first.depends_on_order or (is_short and any(map(network.is_htb, up))):
            return False  # HTB's queues can be full before the link is
        plans = ((c.plan, registry.connections[c.id].plan) for c in self._first.outcomes)
        needed = sum(len(pair[0].legs) * _highest_rate(pair) for pair in plans)
        return all(registry.ledger.headroom[arc] >= needed for arc in up)

    def _after_repair(self) -> dict[str, tuple[Verdict, bool]]:
        """Each one's worst state in any run, and whether another run leaves it better off."""
        runs, worst = self._runs, {}
        for name in self._snapshot.paced(dict.fromkeys(name for run in runs for name in run)):
            verdicts = [run[name] for run in runs if name in run]
            varies = len(verdicts) < len(runs) or len({*map(_rank, verdicts)}) > 1
            worst[name] = min(verdicts, key=_rank), varies
        return worst


def _rank(verdict: Verdict) -> tuple[int, bool]:
    return _STATES.index(verdict.state), not verdict.degraded


def _state(verdict: Verdict, varies: bool) -> Document:
    return {
        "state": verdict.state,
        "degraded": verdict.degraded,
        "detail": verdict.detail,
        "depends_on_order": varies,
    }


def _has_lost(before: Plan, after: Plan, verdict: Verdict) -> bool:
    legs = zip(before.legs, after.legs, strict=True)
    has_fewer = any(len(new.lsps()) < len(old.lsps()) for old, new in legs)
    is_taken = (after.preempted_by, after.expiry) != (before.preempted_by, before.expiry)
    return verdict.degraded and (has_fewer or is_taken)


def _highest_rate(plans: Iterable[Plan]) -> int:
    lsps = (lsp for plan in plans for leg in plan.legs for lsp in leg.lsps())
    return max((lsp.path.rate_bps for lsp in lsps), default=0)
