"""Booked connections, as the functions that study failures need them."""

import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.admission.timeline import Timeline
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.planning.checks import check_requests
from ryu_qosrestore.planning.library.topology import Topology

_NOT_RUNNING = {"scheduled": "scheduled", "down": "preempted"}  # by state


class Books(NamedTuple):
    bookings: Bookings  # by id
    admission: Admission
    now: float
    running: list[Request]
    left_out: dict[str, str]  # by id, why it carries no traffic


class HasBooks:
    """A `Plan` or `Reservations`."""

    __slots__ = ()

    @property
    def topology(self) -> Topology:
        raise NotImplementedError

    def books(self) -> Books:
        raise NotImplementedError


def books_of(timeline: Timeline, admission: Admission, rejected: Mapping[str, str]) -> Books:
    running, left_out = [], dict(rejected)
    for key, entry in timeline.entries.items():
        if reason := _NOT_RUNNING.get(timeline.standing(key).state):
            left_out[entry.request.id] = reason
        else:
            running.append(entry.request)
    return Books(timeline.bookings, admission, timeline.now, running, left_out)


def books_in_order(network: Network, requests: Sequence[Request]) -> Books:
    admission, rejected = Admission(clock=time.perf_counter), {}
    timeline = Timeline(network, admission, time.time())
    check_requests(network, requests, timeline.now)
    for request in requests:
        if refusal := timeline.admit(request.id, request, explain=False).rejected:
            rejected[request.id] = refusal.reason
    return books_of(timeline, admission, rejected)
