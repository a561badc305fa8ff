"""The queues that an audit has yet to compare, and the pace at which audits go."""

from math import inf

STEP = 1000  # queues in one transaction
_QUEUES_A_SECOND, _BURST_S = 2500, 2.0
_SURVEY_COST = 0.5  # of reading that a queue exists, against comparing its settings


class Pace:
    """Gives turns to the audits of any number of switches, so that they leave time for changes."""

    def __init__(self) -> None:
        self._free_at = -inf

    def book(self, queues: float, now: float) -> float:
        """Returns the time of the turn."""
        start = max(self._free_at, now - _BURST_S)
        self._free_at = start + queues / _QUEUES_A_SECOND
        return start


class Backlog:
    def __init__(self) -> None:
        self.needs_survey = True  # of which queues exist; that fills the backlog
        self._keys: list[bytes] = []  # the last are compared first

    def cost(self, rules: int) -> float:
        """Of the next step, in queues; 0 if there is none."""
        return 1 + _SURVEY_COST * rules if self.needs_survey else min(len(self._keys), STEP)

    def add(self, keys: list[bytes], rules: int) -> None:
        self._keys += keys
        if len(self._keys) > rules + STEP:
            self.needs_survey, self._keys = True, self._keys[-STEP:]

    def surveyed(self, keys: list[bytes]) -> None:
        """The latest changes stay first, since a predecessor may have left those half done."""
        self.needs_survey, self._keys = False, keys + self._keys[-STEP // 2 :]

    def take(self) -> list[bytes]:
        keys = self._keys[-STEP:]
        del self._keys[-STEP:]
        return keys
