"""Moves other connections, make-before-break, so that a request fits. Nobody loses anything."""

from ryu_qosrestore.admission.contest import Contest
from ryu_qosrestore.routing.decision import Decision


def by_moving(contest: Contest) -> Decision | None:
    return None
