"""Each switch's pool of ids. An id is a label, and names a group, a meter and a queue."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from ryu_qosrestore.control.topology.state import Switch
from ryu_qosrestore.model.ports import PLENTY_OF_METERS

FIRST_ID = 16  # MPLS reserves the labels below
ID_BITS = 15
LAST_TAG = 4094

# Where each use looks for an id, in order. The low ones are the last that an MPLS label takes: a
# VLAN tag holds no others, and on a switch with few meters only the lowest name one.
_LOW, _MIDDLE = range(FIRST_ID, 1024), range(1024, LAST_TAG + 1)
FOR_TAGS = (_MIDDLE, _LOW)
FOR_LABELS = (range(LAST_TAG + 1, 1 << ID_BITS), *FOR_TAGS)

SWITCH_METERS = 2  # for packets to the controller
_FIRST_OF_PLENTY = 0x8000


class IdsExhausted(Exception):
    def __init__(self, node: int) -> None:
        self.node = node


class Tokens:
    """A set of `token`s, as a byte for each: a million of them would take 70 MB in a `set`."""

    def __init__(self, marks: bytes | bytearray = b"") -> None:
        self._marks = bytearray(marks)

    def __contains__(self, token: int) -> bool:
        return token < len(self._marks) and self._marks[token] == 1

    def __iter__(self) -> Iterator[int]:
        token = -1
        while (token := self._marks.find(1, token + 1)) >= 0:
            yield token

    def add(self, token: int) -> None:
        if token >= len(self._marks):
            self._marks += bytes(token + 1 - len(self._marks))
        self._marks[token] = 1

    def update(self, tokens: Iterable[int]) -> None:
        for each in tokens:
            self.add(each)

    def difference_update(self, tokens: Iterable[int]) -> None:
        for each in filter(self.__contains__, tokens):
            self._marks[each] = 0

    def copy(self) -> "Tokens":
        return Tokens(self._marks)


class IdPool:
    def __init__(self, ids_per_switch: int) -> None:
        self._end = FIRST_ID + ids_per_switch
        self._next: defaultdict[tuple[int, int], int] = defaultdict(int)
        self.taken = Tokens()
        self.unknown: set[int] = set()  # those of rules that no connection here accounts for

    def take(self, node: int, places: Iterable[range] = FOR_LABELS) -> int:
        """Ids go round, so that a late packet does not meet its label's next owner."""
        for place in places:
            size = min(place.stop, self._end) - place.start
            for step in range(size):
                offset = (self._next[node, place.start] + step) % size
                if self._is_free(token(node, place[offset])):
                    self._next[node, place.start] = offset + 1
                    self.taken.add(token(node, place[offset]))
                    return place[offset]
        raise IdsExhausted(node)

    def take_for_meter(self, switch: Switch) -> int:
        """One that names a free meter, if there is any."""
        if switch.features.meters and switch.features.most_meters < PLENTY_OF_METERS:
            for candidate in range(FIRST_ID, self._end):
                if (meter := meter_of(switch, candidate)) is None:
                    break
                is_free = self._is_free(token(switch.index, candidate))
                if is_free and meter not in switch.foreign_meters:
                    self.taken.add(token(switch.index, candidate))
                    return candidate
        return self.take(switch.index)

    def _is_free(self, candidate: int) -> bool:
        return candidate not in self.taken and candidate not in self.unknown


def token(node: int, id_at_node: int) -> int:
    return node << ID_BITS | id_at_node


def meter_of(switch: Switch, id_at_node: int) -> int | None:
    """The meter that an id names. Few meters are taken from the top, away from other apps'."""
    most = switch.features.most_meters
    if not switch.features.meters:
        return None
    if most >= PLENTY_OF_METERS:
        return _FIRST_OF_PLENTY + id_at_node
    meter = most - len(switch_meters(switch)) - (id_at_node - FIRST_ID)
    return meter if meter > 0 else None


def switch_meters(switch: Switch) -> range:
    """None where connections need the few that there are."""
    most = switch.features.most_meters
    if not switch.features.meters or most < 4 * SWITCH_METERS:
        return range(0)
    first = _FIRST_OF_PLENTY + 1 if most >= PLENTY_OF_METERS else most - SWITCH_METERS + 1
    return range(first, first + SWITCH_METERS)
