"""Each switch's pool of ids. An id is a label, and names a group, a meter and a queue."""

from collections import defaultdict

FIRST_ID = 16  # MPLS reserves the labels below
ID_BITS = 15


class IdsExhausted(Exception):
    def __init__(self, node: int) -> None:
        self.node = node


class IdPool:
    def __init__(self, ids_per_switch: int) -> None:
        self._size = ids_per_switch
        self._next: defaultdict[int, int] = defaultdict(int)
        self.taken: set[int] = set()  # of `token`s

    def take(self, node: int) -> int:
        """Ids go round, so that a late packet does not meet its label's next owner."""
        for step in range(self._size):
            offset = (self._next[node] + step) % self._size
            if token(node, FIRST_ID + offset) not in self.taken:
                self._next[node] = offset + 1
                self.taken.add(token(node, FIRST_ID + offset))
                return FIRST_ID + offset
        raise IdsExhausted(node)


def token(node: int, id_at_node: int) -> int:
    return node << ID_BITS | id_at_node
