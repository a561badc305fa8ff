"""All the plans that a job's answer calls for: those of others who make way, and then its own."""

from ryu_qosrestore.control.connection import Connection, Plan
from ryu_qosrestore.control.displacement import taking, with_displaced
from ryu_qosrestore.control.expiry import with_expiry
from ryu_qosrestore.control.jobs import Job
from ryu_qosrestore.control.lsps import Moves, moved_plans, new_plan
from ryu_qosrestore.control.path_computation import Answer
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.shortfall import without_stale_blame
from ryu_qosrestore.model.window import Window


def plans_for_request(
    job: Job, registry: Registry, wanted: Plan, answer: Answer
) -> dict[Connection, Plan]:
    is_preview = job.kind == "preview"
    plan = new_plan(registry, job.connection, wanted, job.directions, answer, is_preview)
    return {job.connection: plan} if is_preview else with_displaced(job, registry, plan)


def plans_for_moves(
    job: Job, registry: Registry, moves: Moves, window: Window | None
) -> dict[Connection, Plan]:
    """`window` is the time for which a search has found the job's own paths to fit."""
    connection, plans = job.connection, moved_plans(registry, moves, claim_old=job.borrows)
    if window and (window != job.window or connection.plan.expiry):
        with taking(job, registry):
            plans[connection] = with_expiry(registry, connection, plans[connection])
    plans = {each: without_stale_blame(plan, registry.topology) for each, plan in plans.items()}
    return with_displaced(job, registry, plans[connection]) if job.steps else plans
