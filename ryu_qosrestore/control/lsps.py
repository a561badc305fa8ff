"""Turns paths into plans, with an id for each new LSP at each switch.

These raise `IdsExhausted`. The ids taken by then are the connection's until it is cleared.
"""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace

from ryu_qosrestore.control.connection import Connection, Leg, Lsp, Plan
from ryu_qosrestore.control.ids import FOR_LABELS, FOR_TAGS, token
from ryu_qosrestore.control.path_computation import Answer
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair, Path
from ryu_qosrestore.model.request import Request

Moves = dict[tuple[Connection, int], Pair | None]  # the paths that each of some legs is to have


def new_plan(
    registry: Registry,
    connection: Connection,
    wanted: Plan,
    directions: Iterable[Request],
    answer: Answer,
    preview: bool,
) -> Plan:
    """For a user's request. A preview takes no ids, nor does a plan that starts later."""
    network, legs, starts_later = registry.topology.network, [], not answer.window.has_begun
    for request, pair in zip(directions, answer.pairs, strict=True):
        leg = preview_leg(network, request, pair)
        if preview and not starts_later:
            leg = replace(leg, precedence=registry.matches.precedence(request, connection))
        legs.append(leg if preview or starts_later else with_own_ids(registry, connection, leg))
    figures = (answer.cost, answer.optimal, answer.compute_ms)
    plan = Plan(wanted.asked, wanted.request, tuple(legs), *figures, wanted.macs)
    plan = plan.scheduled_on(legs) if starts_later else plan
    if not (wanted.takes_copies or wanted.request.shares_backup):
        return replace(plan, takes_copies=False)
    return _with_local_failover(registry, connection, plan, range(len(legs)))


def preview_leg(network: Network, request: Request, pair: Pair | None) -> Leg:
    """One without ids."""
    paths = pair.paths() if pair else ()
    lsps = (Lsp(path, tuple(network.path_nodes(path.arcs)), ()) for path in paths)
    return Leg(request, network.node_index[request.source], 0, next(lsps, None), next(lsps, None))


def with_own_ids(registry: Registry, connection: Connection, preview: Leg) -> Leg:
    request, ingress, switches = preview.request, preview.ingress, registry.topology.switch_list
    precedence = registry.matches.precedence(request, connection)
    meter = registry.ids.take_for_meter(switches[ingress])
    connection.held_ids += (token(ingress, meter),)
    tagged = preview.tagged
    lsps = (new_lsp(registry, connection, lsp.path, tagged) for lsp in preview.lsps())
    local = preview.local and _fails_over_alone(registry, preview)
    service, backup = next(lsps, None), next(lsps, None)
    return Leg(request, ingress, meter, service, backup, local=local, precedence=precedence)


def with_ids(registry: Registry, connection: Connection, preview: Plan) -> Plan:
    """The plan to install for a preview. One that keeps the connection's LSPs has their ids."""
    if preview.booked or all(leg.meter for leg in preview.legs):
        return preview
    pairs = tuple(leg.pair for leg in preview.legs if leg.pair)
    answer = Answer(pairs, None, preview.cost, preview.optimal, preview.compute_ms)
    directions = (leg.request for leg in preview.legs)
    return new_plan(registry, connection, preview, directions, answer, preview=False)


def no_labels(registry: Registry, node: int, **extra: object) -> Refusal:
    name = registry.topology.switch_list[node].node.name
    return Refusal("conflict", "no-labels", f"switch {name} has no label left", **extra)


def moved_plans(
    registry: Registry, moves: Moves, claim_old: bool, preview: bool = False
) -> dict[Connection, Plan]:
    """With `claim_old`, each leg will revert to the paths that it leaves."""
    plans: dict[Connection, Plan] = {}
    network = registry.topology.network
    for (connection, index), pair in moves.items():
        plan = plans.get(connection, registry.plan_of(connection))
        leg = plan.routed[index]
        if plan.booked:  # it is prepared afresh, if its start is near
            legs = [
                replace(preview_leg(network, x.request, x.pair), local=x.local) for x in plan.booked
            ]
            legs[index] = preview_leg(network, leg.request, pair)
            plan = plan.scheduled_on(legs)
        elif preview:
            plan = plan.with_leg(index, preview_leg(network, leg.request, pair))
        else:
            plan = plan.with_leg(index, _moved(registry, connection, leg, pair, claim_old))
        plans[connection] = replace(plan, optimal=False)
    with ExitStack() as supposed:

        def suppose(connection: Connection) -> None:
            if len(plans) > 1:
                reservation = registry.reservation(plans[connection])
                supposed.enter_context(registry.bookings.supposing(connection.serial, reservation))

        for connection in plans:
            suppose(connection)
        for connection, index in moves:  # with the room that is left once all have their paths
            plans[connection] = _with_local_failover(
                registry, connection, plans[connection], [index]
            )
            suppose(connection)
    return {c: _with_one_claim(plan, registry.plan_of(c)) for c, plan in plans.items()}


def with_copies_that_fit(registry: Registry, connection: Connection, plan: Plan) -> Plan:
    """Leaves a new leg's failover to the controller, if its upstream copies have no room."""
    had = registry.plan_of(connection).routed
    for index, leg in enumerate(plan.routed):
        if leg not in had and not _has_room_for_copies(registry, connection, plan, leg):
            plan = _with_routed(plan, index, replace(leg, local=False))
    return plan


def new_lsp(registry: Registry, connection: Connection, path: Path, tagged: bool) -> Lsp:
    nodes = tuple(registry.topology.network.path_nodes(path.arcs))
    places = FOR_TAGS if tagged else FOR_LABELS
    ids: list[int] = []
    try:
        for node in nodes:
            ids.append(registry.ids.take(node, places))
    finally:
        connection.held_ids += tuple(map(token, nodes, ids))
    return Lsp(path, nodes, tuple(ids))


def _moved(
    registry: Registry, connection: Connection, leg: Leg, pair: Pair | None, claim_old: bool
) -> Leg:
    if pair is None:
        return leg.without_paths()
    # A path that changes its role gets new labels: in 1+1, old ones would deliver twice.
    service, home = leg.service, leg.home or (leg.pair if claim_old else None)
    if service is None or service.path != pair.service:
        service = new_lsp(registry, connection, pair.service, leg.tagged)
    backup = new_lsp(registry, connection, pair.backup, leg.tagged) if pair.backup else None
    if home and _books_the_same(home.service, pair.service):
        home = None if _books_the_same(home.backup, pair.backup) else home
    return replace(leg.left_with(service), backup=backup, home=home)


def _with_one_claim(plan: Plan, before: Plan) -> Plan:
    """Co-routed legs revert together, so neither gives up its claim before the other."""
    if not plan.request.is_co_routed or len({leg.home is None for leg in plan.legs}) == 1:
        return plan
    legs = zip(plan.legs, before.legs, strict=True)
    return plan.with_legs(*(replace(new, home=old.home or old.pair) for new, old in legs))


def _books_the_same(one: Path | None, other: Path | None) -> bool:
    """Other HTB classes on the same links may borrow from someone's claim."""
    return one == (replace(other, delay_s=one.delay_s) if one and other else other)


def _with_local_failover(
    registry: Registry, connection: Connection, plan: Plan, legs: Iterable[int]
) -> Plan:
    """Let the switches fail these legs over alone, where they can and there is room."""
    policy = registry.policy
    for index in legs:
        leg = replace(plan.routed[index], local=True)
        wanted = policy.local_failover if leg.shared else policy.dedicated_in_switches
        if not (wanted and _fails_over_alone(registry, leg)):
            continue
        local = _with_routed(plan, index, leg)
        if _has_room_for_copies(registry, connection, local, leg):
            plan = local
    return plan


def _has_room_for_copies(registry: Registry, connection: Connection, plan: Plan, leg: Leg) -> bool:
    if not (copies := leg.upstream_copies):
        return True
    arcs, bookings = copies.service.arcs, registry.bookings
    with bookings.supposing(connection.serial, registry.reservation(plan)):
        room = bookings.during(plan.span.window, arcs=arcs)
        return all(room.headroom[arc] >= 0 for arc in arcs)


def _with_routed(plan: Plan, index: int, leg: Leg) -> Plan:
    routed = (*plan.routed[:index], leg, *plan.routed[index + 1 :])
    return plan.scheduled_on(routed) if plan.booked else plan.with_legs(*routed)


def _fails_over_alone(registry: Registry, leg: Leg) -> bool:
    switches = registry.topology.switch_list
    if not (leg.service and leg.backup):
        return False
    return all(switches[node].features.failover_groups for node in leg.service.nodes)
