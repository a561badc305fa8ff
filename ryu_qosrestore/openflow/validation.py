"""Checks a switch's message before Ryu or os-ken parses it.

Their parsers step from record to record by lengths that they do not check, so one length of zero
makes them loop for ever, and stops every app in the process. This walks the same records first.
Where they step by a fixed size, it demands that size, so that both walks stay together.
Faults that only make those parsers raise are left to them.
"""

from collections.abc import Callable, Iterator

from ryu_qosrestore.openflow import wire

_HELLO, _EXPERIMENTER, _QUEUE_CONFIG_REPLY = 0, 4, 23
_FROM_SWITCHES = frozenset((1, 2, 3, 4, 6, 8, 10, 11, 12, 19, 21, 23, 25, 27))
_GROUP_STATS, _TABLE_FEATURES = 6, 12
_VERSION_BITMAP = 1

_INSTRUCTION_BYTES = {1: 8, 2: 24, 6: 8}  # goto, write metadata, meter
_WITH_ACTIONS = (3, 4, 5)  # write, apply, clear
_OUTPUT, _SET_FIELD, _VENDOR = 0, 25, 0xFFFF
# An experimenter's id, and then its own type of action or message.
_CONNTRACK, _CONTROLLER_2 = bytes.fromhex("00002320 0023"), bytes.fromhex("00002320 0025")
_PACKET_IN_2, _BUNDLE = bytes.fromhex("00002320 0000001e"), bytes.fromhex("4f4e4600 000008fc")
_USER_DATA = 3
_QUEUE_PROPERTIES = (1, 2, _VENDOR)  # os-ken does not step over any other
_LISTS_OF_IDS, _LISTS_OF_TABLES = (0, 1, 4, 5, 6, 7), (2, 3)
_MOST_PROPERTIES = 64  # Ryu keeps a copy of the rest of the message with each


def validated(message: bytes) -> bytes:
    """The message, in a form that is safe to parse. Raises `ValueError` if it has none."""
    version, kind = message[:2]
    if kind == _HELLO:
        return _plain_hello(message)
    if version != wire.VERSION and kind != wire.ERROR:
        raise ValueError(f"its version is {version}, not {wire.VERSION}")
    if kind not in _FROM_SWITCHES:
        raise ValueError("no switch sends that type")
    if kind == wire.MULTIPART_REPLY:
        if check := _LISTINGS.get(_number(message, 8)):
            check(message[16:])
    elif kind == _QUEUE_CONFIG_REPLY:
        _check_queues(message[16:])
    elif kind == _EXPERIMENTER and message[8:16] in (_PACKET_IN_2, _BUNDLE):
        _properties(message[24 if message[8:16] == _BUNDLE else 16 :])
    return message


def _plain_hello(message: bytes) -> bytes:
    """Ryu takes an element's padding for another element, so it gets versions 0 to 31 alone."""
    version, _, _, xid = wire.HEADER.unpack_from(message)
    elements = _properties(message[8:]) if version >= wire.VERSION else []
    bitmaps = [e[4:8] for e in elements if _number(e) == _VERSION_BITMAP and len(e) >= 8]
    body = b"\0\1\0\x08" + bitmaps[0] if bitmaps else b""
    return wire.HEADER.pack(version, _HELLO, 8 + len(body), xid) + body


def _number(data: bytes, at: int = 0) -> int:
    return int.from_bytes(data[at : at + 2])


def _records(
    data: bytes, name: str, least: int, length_at: int = 2, padded: bool = False
) -> Iterator[bytes]:
    start = 0
    while start < len(data):
        length = _number(data, start + length_at)
        _demand(least <= length <= len(data) - start, name, length)
        yield data[start : start + length]
        start += length + (-length % 8 if padded else 0)


def _demand(is_right: bool, name: str, length: int) -> None:
    if not is_right:
        raise ValueError(f"it holds {name} of length {length}")


def _properties(data: bytes) -> list[bytes]:
    found = list(_records(data, "a property", 4, padded=True))
    if len(found) > _MOST_PROPERTIES:
        raise ValueError(f"it holds {len(found)} properties")
    return found


def _check_flows(listing: bytes) -> None:
    for flow in _records(listing, "a flow", 56, length_at=0):
        match = _number(flow, 50)
        _demand(4 <= match <= len(flow) - 48, "a match", match)
        for instruction in _records(flow[48 + match + -match % 8 :], "an instruction", 8):
            kind, length = _number(instruction), len(instruction)
            _demand(length == _INSTRUCTION_BYTES.get(kind, length), "an instruction", length)
            if kind in _WITH_ACTIONS:
                _check_actions(instruction[8:])


def _check_actions(data: bytes, nested: bool = False) -> None:
    for action in _records(data, "an action", 8):
        kind = _number(action)
        if kind not in (_SET_FIELD, _VENDOR):
            _demand(len(action) == (16 if kind == _OUTPUT else 8), "an action", len(action))
        elif kind == _VENDOR and action[4:10] == _CONNTRACK:
            if nested:
                raise ValueError("it holds one ct action inside another")
            _check_actions(action[24:], nested=True)
        elif kind == _VENDOR and action[4:10] == _CONTROLLER_2:
            for item in _properties(action[16:]):
                is_right = len(item) > 4 if _number(item) == _USER_DATA else len(item) <= 8
                _demand(is_right, "a property", len(item))


def _check_groups(listing: bytes) -> None:
    for group in _records(listing, "a group", 8, length_at=0):
        for bucket in _records(group[8:], "a bucket", 16, length_at=0):
            _check_actions(bucket[16:])


def _check_tables(listing: bytes) -> None:
    for table in _records(listing, "a table", 64, length_at=0):
        for item in _properties(table[64:]):
            if _number(item) in _LISTS_OF_IDS:
                list(_records(item[4:], "an id", 4))
            elif _number(item) in _LISTS_OF_TABLES:
                _demand(len(item) <= 4 + wire.ALL_TABLES, "a list of tables", len(item))


def _check_queues(data: bytes) -> None:
    for queue in _records(data, "a queue", 16, length_at=8):
        for item in _records(queue[16:], "a property", 16):
            if _number(item) not in _QUEUE_PROPERTIES:
                raise ValueError(f"it holds the unknown queue property {_number(item)}")


_LISTINGS: dict[int, Callable[[bytes], object]] = {
    wire.FLOWS: _check_flows,
    wire.GROUP_DESC: _check_groups,
    _TABLE_FEATURES: _check_tables,
    _GROUP_STATS: lambda listing: list(_records(listing, "a group", 40, length_at=0)),
    wire.METER_STATS: lambda listing: list(_records(listing, "a meter", 40, length_at=4)),
    wire.METER_CONFIG: lambda listing: list(_records(listing, "a meter", 8, length_at=0)),
}
