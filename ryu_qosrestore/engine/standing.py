"""The part of the status that says who is active, and how the database and the webhook stand."""

from ryu_qosrestore.engine.engine import Engine
from ryu_qosrestore.engine.standby import BEHIND, OTHER_FILE
from ryu_qosrestore.engine.views import Document
from ryu_qosrestore.engine.webhook_queue import WebhookQueue


def standing(engine: Engine, webhook: WebhookQueue | None = None) -> Document:
    election, authority = engine.election, engine.authority
    database, warnings = "ok" if engine.settings.database else "none", []
    if authority.keeps_unknown:
        kept = engine.switches.kept
        found = f". {sum(kept.values())} such rules are in {len(kept)} switches" if kept else ""
        database, warnings = "behind", [BEHIND + found]
    if election and election.fault:
        database = "unreachable"
        warnings.append(f"no changes are taken: {election.fault}")
    if election and election.standby.has_other_file:
        warnings.append(OTHER_FILE)
    if webhook:
        warnings += webhook.warnings()
    return {
        "role": "active" if authority.may_write else "standby",
        "active_url": election.active_url if election else None,
        "database": database,
        "warnings": warnings,
    }
