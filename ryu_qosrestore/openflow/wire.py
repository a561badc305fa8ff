"""OpenFlow 1.3 as bytes: rules, the messages that install them, and the replies that list them.

A rule is a key that names it within its switch and a body, both in wire form. Ten thousand
connections are a third of a million rules: held as Ryu's objects they would fit neither the
memory nor the time that a restart may take, and bytes can be compared with what a switch
reports without being parsed. The tests check these encodings against os-ken's parser.
"""

from collections.abc import Callable, Iterator
from operator import itemgetter
from struct import Struct, pack, unpack_from
from typing import Any, NamedTuple

VERSION = 4
ERROR, PACKET_IN, PORT_STATUS, PACKET_OUT, FLOW_MOD, GROUP_MOD = 1, 10, 12, 13, 14, 15
MULTIPART_REQUEST, MULTIPART_REPLY, BARRIER_REQUEST, BARRIER_REPLY, METER_MOD = 18, 19, 20, 21, 29
FEATURES_REPLY, SET_CONFIG, ROLE_REQUEST, ROLE_REPLY = 6, 9, 24, 25
DESC, FLOWS, QUEUE_STATS, GROUP_DESC, GROUP_FEATURES, METER_STATS = 0, 1, 5, 7, 8, 9
METER_CONFIG, METER_FEATURES, PORT_DESC = 10, 11, 13

MAX_PORT, IN_PORT, CONTROLLER, ANY = 0xFFFFFF00, 0xFFFFFFF8, 0xFFFFFFFD, 0xFFFFFFFF
ALL_TABLES = 0xFF
GROUP_ALL, GROUP_FAST_FAILOVER = 0, 3
ETH_IPV4, ETH_IPV6, ETH_VLAN, ETH_MPLS, ETH_MPLS_MULTICAST = 0x0800, 0x86DD, 0x8100, 0x8847, 0x8848
ETH_ARP, ETH_LLDP, ETH_PROVIDER_VLAN = 0x0806, 0x88CC, 0x88A8

# What is ours in a switch that other apps share. Nothing else is read or touched.
COOKIE, COOKIE_MASK = 0x5152 << 48, 0xFFFF << 48
OUR_GROUPS = range(0x51520000, 0x51540000)
OUR_METERS = range(0x8000, 0x10000)
OUR_XIDS = 0x80000000  # the bit that marks our requests
OUR_MAC = bytes.fromhex("025152000001")  # the source of the frames that we make
_OUR_PROBE = OUR_MAC + ETH_LLDP.to_bytes(2)

FLOW, GROUP, METER = b"FGM"  # a key's first byte

Query = tuple[int, bytes]  # the kind of a listing, and what narrows it

HEADER = Struct("!BBHI")
_FLOW_MOD = Struct("!2sHI16sBB4x2s18sH")
_FLOW_MOD_TYPE, _COOKIES = bytes((VERSION, FLOW_MOD)), pack("!QQ", COOKIE, COOKIE_MASK)
_ANY_FLOW = pack("!III4xH", ANY, ANY, ANY, 1)  # no buffer, port or group, and an OXM match
_PADDING = [bytes(-size % 8) for size in range(8)]
# Length, timeouts, byte count, and the match's length with the header of its first field.
_FLOW_ENTRY = Struct("!H12xI22xQ2x6s")
_MATCH_AT = 48
_NICIRA = 0x2320


def field(number: int, value: bytes, mask: bytes = b"") -> bytes:
    return pack("!HBB", 0x8000, number << 1 | bool(mask), len(value + mask)) + value + mask


class Field:
    """One OXM match field, made by calling it with a number."""

    def __init__(self, number: int, size: int) -> None:
        self.header = field(number, bytes(size))[:4]
        self._number, self._size = number, size
        self._action = pack("!HH", 25, (size + 15) // 8 * 8) + self.header
        self._padding = bytes(-size % 8)

    def __call__(self, value: int) -> bytes:
        return self.header + value.to_bytes(self._size)

    def masked(self, value: int, mask: int) -> bytes:
        """As a switch reports it: with no mask if that is full, and not at all if it is empty."""
        if mask == (1 << 8 * self._size) - 1:
            return self(value)
        parts = value.to_bytes(self._size), mask.to_bytes(self._size)
        return field(self._number, *parts) if mask else b""

    def set(self, value: int) -> bytes:
        return self._action + value.to_bytes(self._size) + self._padding


in_port, metadata, eth_dst, eth_src = Field(0, 4), Field(2, 8), Field(3, 6), Field(4, 6)
eth_type, vlan_vid, ip_dscp, ip_proto = Field(5, 2), Field(6, 2), Field(8, 1), Field(10, 1)
mpls_label, mpls_tc, mpls_bos = Field(34, 4), Field(35, 1), Field(36, 1)
ADDRESS_FIELDS = {4: (11, 12), 6: (26, 27)}  # by IP version: source, destination
PORT_FIELDS = {
    6: (Field(13, 2), Field(14, 2)),
    17: (Field(15, 2), Field(16, 2)),
    132: (Field(17, 2), Field(18, 2)),
}
vlan_pcp, arp_spa, arp_tpa = Field(7, 1), Field(22, 4), Field(23, 4)
icmpv6_type, nd_target = Field(29, 1), Field(31, 16)
VLAN_PRESENT = 0x1000
TAGGED = field(6, VLAN_PRESENT.to_bytes(2), VLAN_PRESENT.to_bytes(2))
TO_A_GROUP = field(3, b"\1" + bytes(5), b"\1" + bytes(5))  # broadcast or multicast


def vlan(number: int | None) -> bytes:
    """Matches one VLAN or, with None, untagged frames."""
    return vlan_vid(0 if number is None else VLAN_PRESENT | number)


def output(port: int) -> bytes:
    return pack("!HHIH6x", 0, 16, port, 0xFFFF if port == CONTROLLER else 0)


PUSH_VLAN = pack("!HHH2x", 17, 8, ETH_VLAN)
POP_VLAN = pack("!HH4x", 18, 8)
PUSH_MPLS = pack("!HHH2x", 19, 8, ETH_MPLS)
# Open vSwitch only: its new tag has VLAN 0, so its stack carries the old tag's 12 bits across.
_SAVE_VLAN, _RESTORE_VLAN = (
    pack("!HHIHH4sH6x", 0xFFFF, 24, _NICIRA, subtype, 0, vlan_vid.header, 12)
    for subtype in (27, 28)
)
PUSH_SAME_VLAN = _SAVE_VLAN + PUSH_VLAN + _RESTORE_VLAN


def pop_mpls(payload_type: int) -> bytes:
    return pack("!HHH2x", 20, 8, payload_type)


def set_queue(queue: int) -> bytes:
    return pack("!HHI", 21, 8, queue)


def to_group(group: int) -> bytes:
    return pack("!HHI", 22, 8, group)


def resubmit(table: int) -> bytes:
    """Open vSwitch only: look the packet up in `table`, then carry on."""
    return pack("!HHIHHB3x", 0xFFFF, 16, _NICIRA, 14, IN_PORT & 0xFFFF, table)


def learn_metadata(table: int, priority: int, before: int, after: int) -> bytes:
    """Open vSwitch only: add a flow to `table` that turns one metadata value into another."""
    immediate, load, bits, delete_with_this_flow = 1 << 13, 1 << 11, 64, 2
    specs = pack("!HQ4sH", immediate | bits, before, metadata.header, 0)
    specs += pack("!HQ4sH", immediate | load | bits, after, metadata.header, 0)
    # OVS deletes learned flows by cookie, so each pair of values has its own.
    cookie = COOKIE | before << 16 | after
    head = (0xFFFF, 32 + len(specs), _NICIRA, 16, priority, cookie, delete_with_this_flow, table)
    return pack("!HHIH4xHQHB5x", *head) + specs


# Instructions, in the order in which a switch runs and reports them.


def use_meter(meter: int) -> bytes:
    return pack("!HHI", 6, 8, meter)


def meter_used(instructions: bytes) -> int | None:
    return int.from_bytes(instructions[4:8]) if instructions[:2] == b"\0\6" else None


def apply(*actions: bytes) -> bytes:
    joined = b"".join(actions)
    return pack("!HH4x", 4, 8 + len(joined)) + joined


def write_metadata(value: int) -> bytes:
    return pack("!HH4xQQ", 2, 24, value, 2**64 - 1)


def goto(table: int) -> bytes:
    return pack("!HHB3x", 1, 8, table)


def flow_key(table: int, priority: int, *fields: bytes) -> bytes:
    # Sorted fields compare equal to a switch's, and each prerequisite comes before its user.
    return pack("!BBH", FLOW, table, priority) + b"".join(sorted(fields))


def group_key(group: int) -> bytes:
    return pack("!BI", GROUP, group)


def group_body(kind: int, *buckets: tuple[int, bytes]) -> bytes:
    """Each bucket is the port that it watches, and its actions."""
    packed = (pack("!HHII4x", 16 + len(acts), 0, port, ANY) + acts for port, acts in buckets)
    return bytes([kind]) + b"".join(packed)


def meter_key(meter: int) -> bytes:
    return pack("!BI", METER, meter)


def meter_body(rate: int, burst: int, *, packets: bool = False) -> bytes:
    """Drop above `rate` kbit/s and `burst` kbit, or the same in packets."""
    with_burst, with_stats, drop = 4, 8, 1
    flags = (2 if packets else 1) | with_burst | with_stats
    return pack("!HHHII4x", flags, drop, 16, min(rate, ANY), min(burst, ANY))


def marked(burst: int) -> int:
    """A burst size that ends in 7, as nobody's round number does. A meter has no cookie."""
    return burst + (7 - burst) % 10


def is_marked_meter(body: bytes) -> bool:
    rate, burst = int.from_bytes(body[6:10]), int.from_bytes(body[10:14])
    return body == meter_body(rate, marked(burst))


def message(kind: int, xid: int, payload: bytes = b"") -> bytes:
    return HEADER.pack(VERSION, kind, 8 + len(payload), xid) + payload


def split_messages(data: bytes) -> tuple[list[bytes], bytes]:
    """The whole messages at the start of `data`, and the rest."""
    messages, start = [], 0
    while len(data) - start >= HEADER.size:
        end = start + (data[start + 2] << 8 | data[start + 3])
        if end < start + HEADER.size:
            raise ValueError("a message is shorter than its header")
        if end > len(data):
            break
        messages.append(data[start:end])
        start = end
    return messages, data[start:]


def packet_in_frame(message: bytes) -> bytes:
    match_length = int.from_bytes(message[26:28])
    return message[24 + (match_length + 7) // 8 * 8 + 2 :]


def is_for_us(message: bytes) -> bool:
    """Whether it answers one of our requests, or holds a packet that one of our flows sent.

    Our probes count whichever flow sent them: Ryu's `--observe-links` puts one above ours.
    """
    _, kind, _, xid = HEADER.unpack_from(message)
    if kind == PACKET_IN:
        if int.from_bytes(message[16:24]) & COOKIE_MASK == COOKIE:
            return True
        return packet_in_frame(message)[6:14] == _OUR_PROBE
    return bool(xid & OUR_XIDS) and kind in (BARRIER_REPLY, MULTIPART_REPLY, ROLE_REPLY, ERROR)


def rule_message(xid: int, key: bytes, body: bytes | None, exists: bool) -> bytes:
    """Install the rule or, with no body, delete it."""
    if key[0] == FLOW:
        match_length, add, delete_strict = len(key), 0, 4  # a match's header is a key's size
        tail = key[4:] + _PADDING[match_length & 7] + (body or b"")
        command = delete_strict if body is None else add
        size = _FLOW_MOD.size + len(tail)
        head = _FLOW_MOD.pack(
            _FLOW_MOD_TYPE, size, xid, _COOKIES, key[1], command, key[2:4], _ANY_FLOW, match_length
        )
        return head + tail
    verb = pack("!H", 2 if body is None else exists)
    if key[0] == GROUP:
        body = body or b"\0"
        return message(GROUP_MOD, xid, verb + body[:1] + b"\0" + key[1:] + body[1:])
    body = body or b"\0\0"
    return message(METER_MOD, xid, verb + body[:2] + key[1:] + body[2:])


def packet_out(xid: int, ports: list[int], frame: bytes, queue: int = 0) -> bytes:
    actions = (set_queue(queue) if queue else b"") + b"".join(output(port) for port in ports)
    return message(PACKET_OUT, xid, pack("!IIH6x", ANY, CONTROLLER, len(actions)) + actions + frame)


def query_for_all(kind: int, table: int = ALL_TABLES) -> Query:
    if kind == FLOWS:
        return query_for_rule(flow_key(table, 0))
    if kind == QUEUE_STATS:
        return query_for_queue((ANY, ANY))
    return kind, pack("!I4x", ANY) if kind in (METER_CONFIG, METER_STATS) else b""


def query_for_rule(key: bytes) -> Query:
    """For a meter's counters, or for the flows of a table that have at least the key's fields."""
    if key[0] == METER:
        return METER_STATS, key[1:] + bytes(4)
    head = pack("!B3xII4xQQHH", key[1], ANY, ANY, COOKIE, COOKIE_MASK, 1, len(key))
    return FLOWS, head + key[4:] + _PADDING[len(key) & 7]


def query_for_queue(port_and_queue: tuple[int, int]) -> Query:
    return QUEUE_STATS, pack("!II", *port_and_queue)


def listing_request(xid: int, query: Query) -> bytes:
    return message(MULTIPART_REQUEST, xid, pack("!HH4x", query[0], 0) + query[1])


def entries(listing: bytes, length_at: int = 0) -> Iterator[bytes]:
    """The records of a listing, each of which holds its own length."""
    start = 0
    while start < len(listing):
        (length,) = unpack_from("!H", listing, start + length_at)
        if length < 8:
            raise ValueError("a listing holds a record that is too short")
        yield listing[start : start + length]
        start += length


def split_fields(match: bytes) -> list[bytes]:
    fields, start = [], 0
    while start < len(match):
        end = start + 4 + match[start + 3]
        fields.append(match[start:end])
        start = end
    return fields


class _Shape(NamedTuple):
    """Where the parts of a flow's record are, if its match has these fields in this order."""

    read_headers: Callable[[bytes, int], tuple[bytes, ...]]
    headers: tuple[bytes, ...]
    read_parts: Callable[[bytes, int], tuple[bytes, ...]]
    in_key_order: Callable[[tuple[bytes, ...]], Any]
    body_at: int


def _shape_of(entry: bytes) -> _Shape:
    match_length = int.from_bytes(entry[_MATCH_AT + 2 : _MATCH_AT + 4])
    fields = split_fields(entry[_MATCH_AT + 4 : _MATCH_AT + match_length])
    order = sorted(range(len(fields)), key=fields.__getitem__)
    return _Shape(
        Struct("52x" + "".join(f"4s{len(each) - 4}x" for each in fields)).unpack_from,
        tuple(each[:4] for each in fields),
        Struct("2x1s9x2s38x" + "".join(f"{len(each)}s" for each in fields)).unpack_from,
        itemgetter(0, 1, *(2 + place for place in order)),
        _MATCH_AT + (match_length + 7) // 8 * 8,
    )


def read_flows(listing: bytes) -> Iterator[tuple[bytes, bytes, int]]:
    """Each flow's key, body and byte count.

    A switch has many flows of few shapes, so the order of the fields is worked out once for each.
    """
    shapes: dict[bytes, _Shape] = {}
    start, size, read_entry, join = 0, len(listing), _FLOW_ENTRY.unpack_from, b"".join
    while start < size:
        length, expires, octets, kind = read_entry(listing, start)
        if length < _FLOW_ENTRY.size:
            raise ValueError("a listing holds a record that is too short")
        end, shape = start + length, shapes.get(kind)
        if shape is None or shape[0](listing, start) != shape[1]:
            shape = shapes[kind] = _shape_of(listing[start:end])
        _, _, read_parts, in_key_order, body_at = shape
        key = b"F" + join(in_key_order(read_parts(listing, start)))
        body = listing[start + body_at : end]
        # None of ours expires, so one that does must compare as wrong.
        yield key, body + b"\0" if expires else body, octets
        start = end


def read_rules(
    kind: int, listing: bytes, meters: range = OUR_METERS
) -> Iterator[tuple[bytes, bytes]]:
    """Our rules among those that a switch has listed."""
    if kind == FLOWS:
        return map(itemgetter(0, 1), read_flows(listing))
    return _read_numbered(kind, listing, meters)


def _read_numbered(kind: int, listing: bytes, meters: range) -> Iterator[tuple[bytes, bytes]]:
    for entry in entries(listing):
        number = int.from_bytes(entry[4:8])
        if kind == GROUP_DESC and number in OUR_GROUPS:
            yield b"G" + entry[4:8], entry[2:3] + entry[8:]
        elif kind == METER_CONFIG and number in meters:
            yield meter_key(number), entry[2:4] + entry[8:]
