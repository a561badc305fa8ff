"""Linux's HTB on one port, packet by packet, with a wire that takes one frame at a time.

Classes that have tokens go first, by priority; then those that borrow. Within a priority each
sends until its deficit is negative. Best effort always has a full-size frame waiting.
"""

from collections import defaultdict, deque
from dataclasses import dataclass, field

_SOON = 1e-9
_ROOT_BUCKET, _LARGEST_FRAME = 1568, 1518


@dataclass
class Leaf:
    """Rates are bytes a second."""

    rate: float
    ceiling: float
    priority: int
    bucket: int
    quantum: int
    waiting: deque = field(default_factory=deque)  # of sizes, and when each was due
    worst_s: float = 0.0  # from when a packet was due at `rate` until it had left

    def __post_init__(self):
        self.tokens = self.ceiling_tokens = self.bucket
        self.charged_at, self.deficits, self._next_due = 0.0, [0, 0], 0.0

    def arrive(self, now, size):
        due = max(now, self._next_due)
        self._next_due = due + size / self.rate
        self.waiting.append((size, due))

    def ready_at(self, root_ready_at):
        """When it may send on its own tokens, and when on borrowed ones."""
        allowed = self.charged_at - self.ceiling_tokens / self.ceiling
        return max(allowed, self.charged_at - self.tokens / self.rate), max(allowed, root_ready_at)

    def charge(self, now, size, borrows):
        elapsed, self.charged_at = now - self.charged_at, now
        self.tokens = min(self.bucket, self.tokens + elapsed * self.rate) - size * (not borrows)
        self.ceiling_tokens = min(self.bucket, self.ceiling_tokens + elapsed * self.ceiling) - size


def simulate(capacity, leaves, arrivals, seconds):
    """`arrivals` are times, leaves and sizes. The leaves' order is that of their class ids."""
    best_effort = Leaf(1500, capacity, 7, _ROOT_BUCKET, 1504)
    leaves, arrivals = [*leaves, best_effort], deque(sorted(arrivals, key=lambda a: a[0]))
    now, root_ready_at, pointers = 0.0, -1.0, defaultdict(int)
    while now < seconds:
        while arrivals and arrivals[0][0] <= now:
            at, leaf, size = arrivals.popleft()
            leaf.arrive(at, size)
        if not best_effort.waiting:
            best_effort.arrive(now, _LARGEST_FRAME)
        ready, next_event = defaultdict(list), arrivals[0][0] if arrivals else seconds
        for number, leaf in enumerate(leaves):
            if leaf.waiting:
                own, borrowed = leaf.ready_at(root_ready_at)
                next_event = min(next_event, own, borrowed)
                if min(own, borrowed) <= now:
                    ready[own > now, leaf.priority].append(number)
        if not ready:
            now = next_event + _SOON
            continue
        row = borrows, _ = min(ready)
        number = next((n for n in ready[row] if n >= pointers[row]), ready[row][0])
        leaf = leaves[number]
        size, due = leaf.waiting.popleft()
        leaf.deficits[borrows] -= size
        pointers[row] = number + (leaf.deficits[borrows] < 0)
        if leaf.deficits[borrows] < 0:
            leaf.deficits[borrows] += leaf.quantum
        leaf.charge(now, size, borrows)
        root_ready_at = max(root_ready_at, now - _ROOT_BUCKET / capacity) + size / capacity
        now += size / capacity
        leaf.worst_s = max(leaf.worst_s, now - due)
    for leaf in leaves:
        if leaf.waiting:
            leaf.worst_s = max(leaf.worst_s, seconds - leaf.waiting[0][1])
