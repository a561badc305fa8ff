"""What failures would do to booked connections: at the first instant, and after repair."""

import time
from collections.abc import Sequence
from functools import partial
from math import inf

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.control.path_computation import Answer, PathComputer, Task, Update
from ryu_qosrestore.control.what_if.forecast import Document, Forecast
from ryu_qosrestore.control.what_if.snapshot import Snapshot
from ryu_qosrestore.planning.failures.booked import snapshot_of

_AS_BY_DEFAULT = Admission(clock=time.perf_counter)


def what_if(
    bookings: Bookings,
    failures: Sequence[tuple[str, str]],
    *,
    repair: bool = True,
    now: float = -inf,
    admission: Admission = _AS_BY_DEFAULT,
) -> Document:
    """The document of `GET /what-if`, as plain data. It changes no booking.

    bookings: such as `Timeline.bookings`. Each reservation has its request, and its key is its id.
    failures: each a kind and a name, such as `("link", "a--b")`, `("node", "c")`, `("risk", "x")`.
    repair: also say what the controller's repair would leave, which takes searches.
    now: the calendar time of the failures, which matters only if some connections start later.
    admission: the costs and the time limit of those searches.
    """
    return what_if_on(snapshot_of(bookings, now), failures, admission if repair else None)


def what_if_on(
    snapshot: Snapshot, failures: Sequence[tuple[str, str]], admission: Admission | None
) -> Document:
    """Without an `admission`, only the first instant."""
    forecast = Forecast(snapshot, failures)
    if admission:
        forecast.repair(partial(_search, PathComputer(admission)))
    document = forecast.document()
    return document | {"connections": list(document["connections"])}


def _search(computer: PathComputer, update: Update, task: Task) -> Answer:
    computer.update(update)
    return computer.solve(task)
