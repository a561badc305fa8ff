"""The events that wait for the webhook: what to send next, when to try again, what to give up.

It does no I/O. Events are numbered as they are published, and a `gap` stands in for those that
were dropped, at their place in the order.
"""

import logging
import secrets
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from ryu_qosrestore.engine.views import Document

log = logging.getLogger("qosrestore")

Message = tuple[str, Document]  # with its id

BATCH = 100
FIRST_PAUSE_S, LONGEST_PAUSE_S, LONGEST_RETRY_AFTER_S = 0.25, 10.0, 60.0
FAILING_FROM = 2  # failures in a row. One may be an idle connection that was closed just then.
LOG_EVERY_S = 60.0
DROPS_SHOWN_FOR_S = 600.0
DROP_CAUSES = {"overflow": "its queue was full", "refused": "the receiver refused them"}


@dataclass(frozen=True, slots=True)
class Failure:
    cause: str
    status: int | None = None  # if the receiver answered
    retry_after_s: float = 0.0

    @property
    def most_tries(self) -> float:
        """An event that the receiver will never take must not hold up all the others."""
        status = self.status or 0
        if status in (400, 413, 415, 422):  # it objects to this very body
            return 1
        if 400 <= status < 500 and status not in (407, 408, 425, 429):
            return 5
        return 60 if status == 500 else inf


class WebhookQueue:
    def __init__(self, name: str, most_events: int, clock: Callable[[], float]) -> None:
        """`clock` tells the time that events have."""
        self._name, self._clock = name, clock
        self._run = secrets.token_hex(6)  # so that no other process uses the same ids
        self._waiting: deque[Document] = deque(maxlen=most_events)
        self._published = 0
        self._taken: deque[tuple[int, Document]] = deque()  # older than all that are waiting
        self._taken_up_to = 0
        self._untold = 0  # dropped, just before the first that is taken
        self._gap: Message | None = None
        self._is_gap_due = False
        self._tries = self._gap_tries = 0  # that were refused: of the first event, and of the gap
        self._failures = 0  # since the last success
        self._cause = self._drop_cause = ""
        self._dropped_at = -inf
        self._logged_at: dict[Callable[[], str], float] = {}
        self._is_failure_logged = False
        self.delivered = self.failed_attempts = 0
        self.dropped = Counter(dict.fromkeys(DROP_CAUSES, 0))

    @property
    def unsent(self) -> int:
        return len(self._taken) + len(self._waiting)

    @property
    def is_failing(self) -> bool:
        return self._failures >= FAILING_FROM

    @property
    def oldest_s(self) -> float:
        oldest = self._taken[0][1] if self._taken else next(iter(self._waiting), None)
        return max(0.0, self._clock() - oldest["time"]) if oldest else 0.0

    def warnings(self) -> list[str]:
        warnings = []
        if self.is_failing:
            warnings.append(f"{self._failing()}. Events waiting: {self.unsent}")
        if self._clock() < self._dropped_at + DROPS_SHOWN_FOR_S:
            warnings.append(self._dropping())
        return warnings

    def publish(self, event: Document) -> None:
        """When it is full the oldest goes, since the newest say how things stand."""
        if len(self._waiting) == self._waiting.maxlen:
            self._note_drop("overflow", DROP_CAUSES["overflow"])
        self._waiting.append(event)
        self._published += 1

    def batch(self) -> list[Message]:
        """To be sent in order. Call `succeeded` for each, until one has `failed`."""
        if not self._taken and self._waiting:
            first = self._published - len(self._waiting) + 1
            self._tell_of(first - 1 - self._taken_up_to, first - 1, self._waiting[0])
            self._taken_up_to = first - 1 + min(BATCH, len(self._waiting))
            for number in range(first, self._taken_up_to + 1):
                self._taken.append((number, self._waiting.popleft()))
        events = [(f"{self._run}-{number}", event) for number, event in self._taken]
        return [self._gap, *events] if self._gap and self._is_gap_due else events

    def succeeded(self) -> None:
        if not self._is_gap_due:
            self._taken.popleft()
            self.delivered += 1
            self._tries = 0
        # If it takes an event just after it has refused the gap, it will never take one.
        self._gap, self._is_gap_due = None, False
        self._untold = self._gap_tries = self._failures = 0
        if self._is_failure_logged:
            self._is_failure_logged = False
            log.info("the webhook at %s takes events again", self._name)

    def failed(self, failure: Failure) -> float:
        """Returns how long to pause."""
        self.failed_attempts += 1
        if self._is_gap_due:
            self._gap_tries += failure.most_tries < inf
            if self._gap_tries >= failure.most_tries:
                self._is_gap_due = False  # until the next event has been tried
                return 0.0
        else:
            self._tries += failure.most_tries < inf
        self._failures, self._cause = self._failures + 1, failure.cause
        if self.is_failing and self._log(self._failing):
            self._is_failure_logged = True
        if not self._is_gap_due and self._tries >= failure.most_tries:
            self._tries = 0
            self._note_drop("refused", f"{DROP_CAUSES['refused']} ({failure.cause})")
            self._tell_of(1, *self._taken.popleft())
        self._is_gap_due = self._gap is not None
        if failure.most_tries == 1:
            return 0.0
        pause_s = min(FIRST_PAUSE_S * 2.0 ** min(self._failures - 1, 16), LONGEST_PAUSE_S)
        return max(pause_s, min(failure.retry_after_s, LONGEST_RETRY_AFTER_S))

    def _tell_of(self, count: int, last: int, beside: Document) -> None:
        if count:
            self._untold += count
            gap = {"type": "gap", "time": beside["time"], "dropped": self._untold}
            self._gap = f"{self._run}-{last}-gap", gap
        self._is_gap_due = self._gap is not None

    def _note_drop(self, kind: str, cause: str) -> None:
        self.dropped[kind] += 1
        self._dropped_at, self._drop_cause = self._clock(), cause
        self._log(self._dropping)

    def _log(self, sentence: Callable[[], str]) -> bool:
        """Each once a minute at most, however many events there are."""
        if is_due := abs(self._clock() - self._logged_at.get(sentence, -inf)) >= LOG_EVERY_S:
            self._logged_at[sentence] = self._clock()
            log.warning("%s", sentence())
        return is_due

    def _failing(self) -> str:
        return f"the webhook at {self._name} fails: {self._cause}"

    def _dropping(self) -> str:
        return (
            f"events for the webhook at {self._name} were dropped, as {self._drop_cause}. "
            f"Dropped since the start: {self.dropped.total()}"
        )
