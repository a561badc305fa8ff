"""Fits a request at the least harm to connections of a lower priority."""

from ryu_qosrestore.admission.contest import Contest
from ryu_qosrestore.routing.decision import Decision


def by_least_harm(contest: Contest) -> Decision | None:
    return None
