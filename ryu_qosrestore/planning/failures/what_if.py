"""What failures would do to booked connections: at the first instant, and after repair."""

import time
from collections.abc import Callable, Sequence
from math import inf

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.control.path_computation import Answer, PathComputer, Task, Update
from ryu_qosrestore.control.what_if.forecast import Document, Forecast
from ryu_qosrestore.control.what_if.snapshot import Snapshot
from ryu_qosrestore.planning.failures.booked import snapshot_of

MORE_ORDERS_FOR_S = 60.0  # after this, it begins no further run of the repair
_AS_BY_DEFAULT = Admission(clock=time.perf_counter)


def what_if(
    bookings: Bookings,
    failures: Sequence[tuple[str, str]],
    *,
    repair: bool = True,
    now: float = -inf,
    admission: Admission = _AS_BY_DEFAULT,
    on_search: Callable[[], None] = lambda: None,
) -> Document:
    """The document of `GET /what-if`, as plain data. It changes no booking.

    bookings: such as `Timeline.bookings`. Each reservation has its request, and its key is its id.
    failures: each a kind and a name, such as `("link", "a--b")`, `("node", "c")`, `("risk", "x")`.
    repair: also say what the controller's repair would leave, which takes searches.
    now: the calendar time of the failures, which matters only if some connections start later.
    admission: the costs and the time limit of those searches.
    on_search: is called after each of them, to show progress.
    """
    return what_if_on(
        snapshot_of(bookings, now), failures, admission if repair else None, on_search
    )


def what_if_on(
    snapshot: Snapshot,
    failures: Sequence[tuple[str, str]],
    admission: Admission | None,
    on_search: Callable[[], None] = lambda: None,
) -> Document:
    """Without an `admission`, only the first instant."""
    forecast = Forecast(snapshot, failures)
    if admission:
        computer, enough_at = PathComputer(admission), time.monotonic() + MORE_ORDERS_FOR_S

        def search(update: Update, task: Task) -> Answer:
            computer.update(update)
            answer = computer.solve(task)
            on_search()
            return answer

        forecast.repair(search, lambda: time.monotonic() < enough_at)
    document = forecast.document()
    return document | {"connections": list(document["connections"])}
