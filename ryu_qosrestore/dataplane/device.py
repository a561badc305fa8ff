"""Something that holds rules: a switch's OpenFlow tables, or its OVSDB."""

from collections import deque
from collections.abc import Callable, Hashable

Owner = Hashable


class Device:
    """Knows what it should hold. Each change gets a number, and is confirmed in that order."""

    def __init__(self, dpid: int) -> None:
        self.dpid = dpid
        self.rules: dict[bytes, bytes] = {}
        self.owners: dict[bytes, Owner] = {}
        self.issued = 0
        self.confirmed = 0
        self.online = False  # in line with `rules`, but for changes on their way
        self._waiting: deque[tuple[int, Callable[[], None]]] = deque()

    @property
    def optional(self) -> bool:
        """Whether traffic flows without it, so that nothing waits for it while it is away."""
        return False

    def holds(self, key: bytes, body: bytes, owner: Owner) -> bool:
        """A key can pass between owners, as a port does between links. The last one has it."""
        return self.rules.get(key) == body and self.owners[key] == owner

    def change(self, key: bytes, body: bytes | None, owner: Owner) -> int:
        before = self.rules.get(key)
        if body is None:
            self.rules.pop(key, None)
            self.owners.pop(key, None)
        else:
            self.rules[key] = body
            self.owners[key] = owner
        self.issued += 1
        self._changed(key, body, before)
        return self.issued

    def after_next_confirmation(self, wake: Callable[[], None]) -> None:
        """Call `wake` once all that is issued so far is confirmed, or the device goes away."""
        self._waiting.append((self.issued, wake))

    def confirm(self, number: int) -> None:
        self.confirmed = max(self.confirmed, number)
        due = []
        while self._waiting and self._waiting[0][0] <= number:
            due.append(self._waiting.popleft()[1])
        for wake in due:
            wake()

    def go_offline(self) -> None:
        self.online = False
        waiting, self._waiting = self._waiting, deque()
        for _, wake in waiting:
            wake()

    def _changed(self, key: bytes, body: bytes | None, before: bytes | None) -> None:
        raise NotImplementedError
