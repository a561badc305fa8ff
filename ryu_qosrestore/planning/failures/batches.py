"""Runs a `Survey` over many cases, on all cores once that proves worth their start."""

import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import TypeVar

from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.control.what_if.forecast import Document
from ryu_qosrestore.planning.failures.booked import snapshot_of
from ryu_qosrestore.planning.failures.ranking import Survey
from ryu_qosrestore.planning.processes import cores, process_pool

Case = TypeVar("Case")

ALONE_FOR_S = 2.0
CHUNK_S = 0.5


class Batches:
    def __init__(
        self, bookings: Bookings, now: float, nodes: bool, alone_for_s: float = ALONE_FOR_S
    ) -> None:
        self.survey = Survey(snapshot_of(bookings, now), nodes)
        self._books = bookings.ledger.network, list(bookings.reservations.items()), now, nodes
        self._alone_for_s = alone_for_s

    def map(
        self, work: Callable[[Survey, Case], Document], cases: Sequence[Case]
    ) -> Iterator[Document]:
        """The results, in order. `work` must be something that can be pickled."""
        began = time.monotonic()
        for done, case in enumerate(cases, 1):
            yield work(self.survey, case)
            spent_s, left = time.monotonic() - began, len(cases) - done
            if self._alone_for_s < spent_s * min(1, left / done) and cores() > 1:
                in_worker = partial(_in_worker, pickle.dumps(self._books), work)
                with process_pool(min(cores(), left)) as pool:
                    at_once = max(1, int(CHUNK_S * done / spent_s))
                    yield from pool.map(in_worker, cases[done:], chunksize=at_once)
                return


def _in_worker(books: bytes, work: Callable[[Survey, Case], Document], case: Case) -> Document:
    return work(_survey(books), case)


@lru_cache(maxsize=1)
def _survey(books: bytes) -> Survey:
    network, reservations, now, nodes = pickle.loads(books)
    bookings = Bookings(network)
    for key, reservation in reservations:
        bookings.put(key, reservation)
    return Survey(snapshot_of(bookings, now), nodes)
