"""The earliest start at which a request that was refused would fit."""

from ryu_qosrestore.admission.contest import Contest
from ryu_qosrestore.routing.protocol import Rejected


def with_earliest_start(contest: Contest, rejected: Rejected, now: float) -> Rejected:
    return rejected
