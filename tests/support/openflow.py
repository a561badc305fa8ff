"""Reads OpenFlow 1.3 as a switch does. It shares no code with the controller's encoder."""

from functools import lru_cache
from struct import pack, unpack_from

HELLO, ERROR, ECHO_REQUEST, ECHO_REPLY, FEATURES_REQUEST, FEATURES_REPLY = 0, 1, 2, 3, 5, 6
SET_CONFIG, PACKET_IN, PORT_STATUS, PACKET_OUT, FLOW_MOD, GROUP_MOD = 9, 10, 12, 13, 14, 15
MULTIPART_REQUEST, MULTIPART_REPLY, BARRIER_REQUEST, BARRIER_REPLY, METER_MOD = 18, 19, 20, 21, 29
ROLE_REQUEST, ROLE_REPLY = 24, 25
NO_CHANGE, EQUAL, MASTER, SLAVE = range(4)
IN_PORT, CONTROLLER, ANY = 0xFFFFFFF8, 0xFFFFFFFD, 0xFFFFFFFF

# Errors, as type and code.
BAD_TYPE, BAD_MULTIPART, IS_SLAVE, STALE = (1, 1), (1, 2), (1, 10), (11, 0)
BAD_ACTION, BAD_ACTION_LENGTH, BAD_OUT_GROUP, INCONSISTENT = (2, 0), (2, 1), (2, 9), (2, 10)
BAD_INSTRUCTION, BAD_TABLE = (3, 0), (3, 2)
BAD_WILDCARDS, BAD_FIELD, BAD_VALUE, BAD_PREREQUISITE, FIELD_TWICE = (
    (4, code) for code in (5, 6, 7, 9, 10)
)
TABLE_FULL, BAD_FLOW_COMMAND = (5, 1), (5, 6)
GROUP_EXISTS, OUT_OF_GROUPS, UNKNOWN_GROUP, BAD_GROUP_TYPE = (6, 0), (6, 3), (6, 8), (6, 10)
METER_EXISTS, INVALID_METER, UNKNOWN_METER, OUT_OF_METERS = (12, 1), (12, 2), (12, 3), (12, 10)

_IP, _MPLS = ("eth_type", (0x0800, 0x86DD)), ("eth_type", (0x8847, 0x8848))
# By OXM number: name, width in bits, bytes, and the prerequisite.
FIELDS = {
    0: ("in_port", 32, 4, None),
    2: ("metadata", 64, 8, None),
    3: ("eth_dst", 48, 6, None),
    4: ("eth_src", 48, 6, None),
    5: ("eth_type", 16, 2, None),
    6: ("vlan_vid", 13, 2, None),
    7: ("vlan_pcp", 3, 1, ("vlan_vid", range(0x1000, 0x2000))),
    8: ("ip_dscp", 6, 1, _IP),
    10: ("ip_proto", 8, 1, _IP),
    11: ("ipv4_src", 32, 4, ("eth_type", (0x0800,))),
    12: ("ipv4_dst", 32, 4, ("eth_type", (0x0800,))),
    13: ("tcp_src", 16, 2, ("ip_proto", (6,))),
    14: ("tcp_dst", 16, 2, ("ip_proto", (6,))),
    15: ("udp_src", 16, 2, ("ip_proto", (17,))),
    16: ("udp_dst", 16, 2, ("ip_proto", (17,))),
    17: ("sctp_src", 16, 2, ("ip_proto", (132,))),
    18: ("sctp_dst", 16, 2, ("ip_proto", (132,))),
    22: ("arp_spa", 32, 4, ("eth_type", (0x0806,))),
    23: ("arp_tpa", 32, 4, ("eth_type", (0x0806,))),
    26: ("ipv6_src", 128, 16, ("eth_type", (0x86DD,))),
    27: ("ipv6_dst", 128, 16, ("eth_type", (0x86DD,))),
    29: ("icmpv6_type", 8, 1, ("ip_proto", (58,))),
    31: ("nd_target", 128, 16, ("icmpv6_type", (135, 136))),
    34: ("mpls_label", 20, 4, _MPLS),
    35: ("mpls_tc", 3, 1, _MPLS),
    36: ("mpls_bos", 1, 1, _MPLS),
}
_NUMBERS = {name: number for number, (name, *_) in FIELDS.items()}
_WITH_ETH_TYPE = {17: "push_vlan", 19: "push_mpls", 20: "pop_mpls"}
_WITH_NUMBER = {0: "output", 21: "set_queue", 22: "group"}
_INSTRUCTION_ORDER = ("meter", "apply", "write_metadata", "goto")


class Refused(Exception):
    """The switch answers with this error."""

    def __init__(self, error):
        self.error = error


def message(kind, xid, payload=b""):
    return pack("!BBHI", 4, kind, 8 + len(payload), xid) + payload


def split_messages(data):
    """The whole messages at the start of `data`, and the rest."""
    messages, start = [], 0
    while start + 8 <= len(data):
        end = start + (data[start + 2] << 8 | data[start + 3])
        if end > len(data):
            break
        messages.append(data[start:end])
        start = end
    return messages, data[start:]


def oxm(name, value):
    size = FIELDS[_NUMBERS[name]][2]
    return pack("!HBB", 0x8000, _NUMBERS[name] << 1, size) + value.to_bytes(size)


def padded_match(fields):
    return pack("!HH", 1, 4 + len(fields)) + fields + bytes(-(4 + len(fields)) % 8)


def match_at(data, start):
    """The fields of the match at `start`, and where it ends."""
    (length,) = unpack_from("!H", data, start + 2)
    return data[start + 4 : start + length], start + (length + 7) // 8 * 8


@lru_cache(maxsize=1 << 14)
def read_match(data):
    """The match's shape, as (name, mask) pairs, and its values in the same order."""
    values, masks, start = {}, {}, 0
    while start < len(data):
        name, value, mask, prerequisite, start = _read_field(data, start)
        if name in values:
            raise Refused(FIELD_TWICE)
        if prerequisite and values.get(prerequisite[0]) not in prerequisite[1]:
            raise Refused(BAD_PREREQUISITE)
        values[name], masks[name] = value, mask
    names = sorted(values)
    return _shared(tuple((name, masks[name]) for name in names)), tuple(map(values.get, names))


@lru_cache(maxsize=1 << 14)
def read_instructions(data):
    """A dict from each instruction's name to its argument, in the order in which they run."""
    found = {}
    for kind, item in _items(data):
        if kind == 1:
            found["goto"] = item[4]
        elif kind == 2:
            found["write_metadata"] = unpack_from("!QQ", item, 8)
        elif kind == 4:
            found["apply"] = read_actions(item[8:])
        elif kind == 6:
            found["meter"] = int.from_bytes(item[4:8])
        else:
            raise Refused(BAD_INSTRUCTION)
    return {name: found[name] for name in _INSTRUCTION_ORDER if name in found}


@lru_cache(maxsize=1 << 14)
def read_actions(data):
    return tuple(_read_action(kind, item) for kind, item in _items(data))


@lru_cache(maxsize=1 << 14)
def read_buckets(data):
    """Each bucket's watched port and actions."""
    buckets, start = [], 0
    while start < len(data):
        length, _, watched = unpack_from("!HHI", data, start)
        buckets.append((watched, read_actions(data[start + 16 : start + length])))
        start += length
    return tuple(buckets)


@lru_cache(maxsize=1 << 14)
def check_consistency(shape, values, actions):
    """An action may only touch a header that the match, or an earlier action, makes sure of."""
    known = {name: value for (name, _), value in zip(shape, values, strict=True)}
    eth_type, tagged = known.get("eth_type"), known.get("vlan_vid", 0) & 0x1000
    for name, *arguments in actions:
        subject = arguments[0] if name == "set_field" else name
        if subject in ("pop_mpls", "mpls_label", "mpls_tc") and eth_type not in _MPLS[1]:
            raise Refused(INCONSISTENT)
        if subject in ("pop_vlan", "vlan_vid", "vlan_pcp") and not tagged:
            raise Refused(INCONSISTENT)
        if name in ("push_mpls", "pop_mpls"):
            eth_type = arguments[0]
        elif name in ("push_vlan", "pop_vlan"):
            tagged = name == "push_vlan"


@lru_cache
def _shared(shape):
    return shape  # one copy for the thousands of flows that have it


def _items(data):
    start = 0
    while start < len(data):
        kind, length = unpack_from("!HH", data, start)
        if length < 8 or length % 8 or start + length > len(data):
            raise Refused(BAD_ACTION_LENGTH)
        yield kind, data[start : start + length]
        start += length


def _read_field(data, start):
    family, number, length = unpack_from("!HBB", data, start)
    if family != 0x8000 or number >> 1 not in FIELDS:
        raise Refused(BAD_FIELD)
    name, bits, size, prerequisite = FIELDS[number >> 1]
    value_end, end = start + 4 + size, start + 4 + length
    value = int.from_bytes(data[start + 4 : value_end])
    if length != size << (number & 1) or value >> bits:
        raise Refused(BAD_VALUE)
    mask = int.from_bytes(data[value_end:end]) if number & 1 else -1
    if value & ~mask:
        raise Refused(BAD_WILDCARDS)
    return name, value, mask, prerequisite, end


def _read_action(kind, item):
    if kind in _WITH_NUMBER:
        return _WITH_NUMBER[kind], int.from_bytes(item[4:8])
    if kind in _WITH_ETH_TYPE:
        return _WITH_ETH_TYPE[kind], int.from_bytes(item[4:6])
    if kind == 18:
        return ("pop_vlan",)
    if kind == 25:
        return "set_field", *_read_field(item, 4)[:2]
    if kind == 0xFFFF and item[4:10] == pack("!IH", 0x2320, 14):
        return "resubmit", item[12]
    if kind == 0xFFFF and item[4:10] == pack("!IH", 0x2320, 16):
        return "learn", *_read_learn(item)
    for name, subtype in (("save_vlan", 27), ("restore_vlan", 28)):  # a stack's push and pop
        if kind == 0xFFFF and item[4:18] == pack("!IHHIH", 0x2320, subtype, 0, 0x80000C02, 12):
            return (name,)
    raise Refused(BAD_ACTION)


def _read_learn(item):
    """Table, cookie, whether its flows go with this one, priority, match and instructions."""
    priority, cookie, flags, table = unpack_from("!HQHB", item, 14)
    match, actions, start = b"", b"", 32
    while start < len(item) and (header := int.from_bytes(item[start : start + 2])):
        size = 2 * (((header & 0x7FF) + 15) // 16)
        value = int.from_bytes(item[start + 2 : start + 2 + size])
        name, bits, *_ = FIELDS[item[start + 4 + size] >> 1]
        if not header & 0x2000 or header & 0x7FF != bits:  # only whole fields, from constants
            raise Refused(BAD_ACTION)
        if header & 0x800:
            field = oxm(name, value)
            padding = bytes(-(4 + len(field)) % 8)
            actions += pack("!HH", 25, 4 + len(field + padding)) + field + padding
        else:
            match += oxm(name, value)
        start += 8 + size
    instructions = pack("!HH4x", 4, 8 + len(actions)) + actions
    return table, cookie, bool(flags & 2), priority, match, instructions
