"""Turns the steps of a search for room into other connections' plans, and trusts none of them."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from math import inf

from ryu_qosrestore.control.connection import Connection, Displaced, Expiry, Leg, Plan
from ryu_qosrestore.control.jobs import Job
from ryu_qosrestore.control.lsps import Moves, moved_plans, with_copies_that_fit
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.model.check import fits_in
from ryu_qosrestore.model.constraints import exposed_risks
from ryu_qosrestore.model.paths import Pair, arcs_of_pairs
from ryu_qosrestore.model.reservation import Reservation, Step

Steps = Mapping[Connection, Step]  # in order


def by_connection(registry: Registry, steps: tuple[Step, ...]) -> Steps | None:
    """None if one of them is gone."""
    if not steps:
        return {}
    keys = {step.key for step in steps}
    found: dict[object, Connection] = {c.serial: c for c in registry.known() if c.serial in keys}
    return {found[step.key]: step for step in steps} if len(found) == len(steps) else None


def displaced_by(steps: Steps) -> Displaced:
    return Displaced(
        tuple(connection.id for connection, step in steps.items() if step.is_loss),
        tuple(connection.id for connection, step in steps.items() if not step.is_loss),
    )


@contextmanager
def taking(job: Job, registry: Registry) -> Iterator[bool]:
    """Suppose that the job's steps are taken. It gives false if one of them must not be."""
    with ExitStack() as supposed:
        for connection, step in job.steps.items():
            if not (
                _is_allowed(job, registry, connection, step) and _fits(job, registry, connection)
            ):
                yield False
                return
            supposed.enter_context(registry.bookings.supposing(step.key, step.becomes))
        yield True


def needing_room(job: Job) -> set[Connection]:
    """Those whose new paths count on the steps before theirs."""
    kept = (
        (c, {path for pair in s.was.pairs for path in pair.paths()}) for c, s in job.steps.items()
    )
    movers = {c for c, old in kept if any({*p.paths()} - old for p in job.steps[c].becomes.pairs)}
    return movers | {job.connection} if job.steps else movers


def upsets_claims(job: Job) -> bool:
    """A request ends its victims' claims. A repair gives them new ones, which may clash with its
    own: that one outlives being ended while the change is under way.
    """
    return any(job.borrows or step.was.claimed for step in job.steps.values())


def with_displaced(
    job: Job, registry: Registry, own: Plan, preview: bool = False
) -> dict[Connection, Plan]:
    """The new plans of those that make way, in order, and then the job's own.

    One that a repair displaces keeps a claim, since the repair has its own home to return to.
    """
    plans: dict[Connection, Plan] = {}
    if not job.steps:
        return {job.connection: own}
    with ExitStack() as supposed:
        # So that no mover takes room for upstream copies that a later step counts on.
        steps = (
            (step.key, replace(step.becomes, held=step.was.pairs, held_span=step.was.span))
            for step in job.steps.values()
        )
        both = registry.reservation(own, registry.plan_of(job.connection))
        for key, reservation in (*steps, (job.connection.serial, both)):
            supposed.enter_context(registry.bookings.supposing(key, reservation))
        for connection, step in job.steps.items():
            old = registry.plan_of(connection)
            wanted = enumerate(_by_leg(old, step.becomes, registry))
            moves: Moves = {(connection, n): new for n, new in wanted if new != old.routed[n].pair}
            plan = moved_plans(registry, moves, job.borrows, preview).get(connection, old)
            if not job.borrows:
                plan = plan.with_legs(*(replace(leg, home=None) for leg in plan.legs))
            _, of_paths, of_backups = step.becomes.span
            ends_early = of_paths < plan.request.window.end
            taker = job.connection.id if step.is_loss else ""
            plan = plan.expiring(Expiry(of_paths if ends_early else inf, of_backups), taker)
            if any(_loses(registry, old.routed[n], new) for (_, n), new in moves.items()):
                plan = replace(plan, preempted_by=taker)
            plans[connection] = plan
            reservation = registry.reservation(plan)
            supposed.enter_context(registry.bookings.supposing(step.key, reservation))
        # The search does not know of new copies, so it may have moved another into their room.
        return plans | {job.connection: with_copies_that_fit(registry, job.connection, own)}


def _is_allowed(job: Job, registry: Registry, connection: Connection, step: Step) -> bool:
    plan, present = registry.plan_of(connection), registry.bookings.get(step.key)
    if replace(present, request=None) != replace(step.was, request=None) or not plan.legs:
        return False
    was, span = present.span, step.becomes.span
    if span.start != was.start or span.end > was.end or span.backups_end > was.backups_end:
        return False
    both = zip(plan.routed, _by_leg(plan, step.becomes, registry), strict=True)
    if step.is_loss != (span != was or any(_loses(registry, *each) for each in both)):
        return False
    if job.preempts and job.request.outranks(plan.request):
        return True
    return job.makes_room and not (step.is_loss or plan.request.has_named_paths)


def _loses(registry: Registry, leg: Leg, new: Pair | None) -> bool:
    if not (leg.pair and new):
        return leg.pair is not None
    network = registry.topology.network
    if leg.pair.backup is None:
        return False
    exposed = len(exposed_risks(network, new)) - len(exposed_risks(network, leg.pair))
    return new.backup is None or exposed > 0


def _fits(job: Job, registry: Registry, connection: Connection) -> bool:
    """Whether the paths that are new in its step do, beside all that has yet to move."""
    plan, step, bookings = registry.plan_of(connection), job.steps[connection], registry.bookings
    window, beside = step.becomes.span.window, list[Pair]()
    avoid = registry.outages(job.nodes_to_avoid).during(window)
    legs = zip(plan.routed, _by_leg(plan, step.becomes, registry), strict=True)
    for leg, pair in sorted(legs, key=lambda each: _is_new(*each)):
        if pair and _is_new(leg, pair):
            standing = [lsp.path for lsp in leg.lsps()]
            with bookings.supposing(step.key, replace(step.becomes, pairs=tuple(beside))):
                ledger = bookings.during(window, job.borrows, arcs_of_pairs([pair]))
                if not fits_in(ledger, leg.request, pair, avoid, standing):
                    return False
        beside += [pair] if pair else []
    return True


def _is_new(leg: Leg, pair: Pair | None) -> bool:
    return bool(pair and pair != leg.pair and pair != leg.without_backup().pair)


def _by_leg(plan: Plan, reservation: Reservation, registry: Registry) -> list[Pair | None]:
    network = registry.topology.network
    by_ends = {
        (network.tail[pair.service.arcs[0]], network.head[pair.service.arcs[-1]]): pair
        for pair in reservation.pairs
    }
    return [by_ends.get((leg.ingress, network.node_index[leg.request.target])) for leg in plan.legs]
