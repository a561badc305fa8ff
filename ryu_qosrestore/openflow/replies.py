"""Reads what a switch says of itself, its ports and its packets."""

from collections.abc import Iterator
from struct import Struct, unpack_from

from ryu_qosrestore.model.ports import PLENTY_OF_METERS, Features, Port
from ryu_qosrestore.openflow import wire

_PORT = Struct("!I4x6s2x16xII16xI4x")
_QUEUE = Struct("!II16xQ8x")
_PORT_DOWN = _LINK_DOWN = 1
_LIVE = 4
_PORT_DELETED = 1
_ERRORS = {
    1: "bad request",
    2: "bad action",
    3: "bad instruction",
    4: "bad match",
    5: "flow-mod failed",
    6: "group-mod failed",
    12: "meter-mod failed",
}
_CAUSES = {
    (5, 1): "table full",
    (6, 3): "out of groups",
    (12, 10): "out of meters",
    **dict.fromkeys(((1, 9), (3, 2), (5, 2)), "it has too few tables"),
}


def read_ports(listing: bytes) -> dict[int, Port]:
    ports = (
        Port(
            number,
            mac,
            carrier=not (config & _PORT_DOWN or state & _LINK_DOWN),
            live=bool(state & _LIVE),
            speed_bps=1000 * kbps,
        )
        for number, mac, config, state, kbps in _PORT.iter_unpack(listing)
    )
    return {port.number: port for port in ports if port.number <= wire.MAX_PORT}


def read_port_status(message: bytes) -> tuple[int, Port | None]:
    (number,) = unpack_from("!I", message, 16)
    ports = {} if message[8] == _PORT_DELETED else read_ports(message[16 : 16 + _PORT.size])
    return number, ports.get(number)


def read_packet_in(message: bytes) -> tuple[int, int, bytes]:
    """The table that sent it, the port where it came in, and the frame."""
    (match_length,) = unpack_from("!H", message, 26)
    fields = wire.split_fields(message[28 : 24 + match_length])
    port = next((int.from_bytes(f[4:]) for f in fields if f[:4] == wire.in_port.header), 0)
    return message[15], port, wire.packet_in_frame(message)


def read_features(listings: dict[int, list[bytes]]) -> Features:
    def first(kind: int) -> bytes:
        return b"".join(listings.get(kind, ())).ljust(16, b"\0")

    most_meters, bands, abilities = unpack_from("!III", first(wire.METER_FEATURES))
    drop_band, kbps_packets_and_burst = 1 << 1, 0b111
    (group_types,) = unpack_from("!I", first(wire.GROUP_FEATURES))
    return Features(
        meters=most_meters > 0
        and bool(bands & drop_band)
        and abilities & kbps_packets_and_burst == kbps_packets_and_burst,
        failover_groups=bool(group_types & 1 << wire.GROUP_FAST_FAILOVER),
        open_vswitch=b"Open vSwitch" in first(wire.DESC)[:512],
        most_meters=min(most_meters, PLENTY_OF_METERS) or PLENTY_OF_METERS,
    )


def read_introduction(features_reply: bytes) -> tuple[int, int, int]:
    """The switch's dpid, its number of tables, and the channel's number: 0 unless auxiliary."""
    dpid, tables, auxiliary = unpack_from("!Q4xBB", features_reply, 8)
    return dpid, tables, auxiliary


def read_queue_drops(listing: bytes) -> dict[tuple[int, int], int]:
    """By port and queue."""
    return {(port, queue): drops for port, queue, drops in _QUEUE.iter_unpack(listing)}


def read_meter_drops(listing: bytes) -> Iterator[tuple[bytes, int]]:
    for entry in wire.entries(listing, length_at=4):
        yield wire.meter_key(int.from_bytes(entry[:4])), int.from_bytes(entry[40:48])


def error_text(kind: int, code: int) -> str:
    return _CAUSES.get((kind, code)) or f"{_ERRORS.get(kind, f'error {kind}')}, code {code}"
