"""The ids that rules use, for rules of ours that no connection accounts for."""

from collections.abc import Iterable, Iterator

from ryu_qosrestore.control.ids import FIRST_ID, ID_BITS, meter_of
from ryu_qosrestore.control.topology.state import Switch
from ryu_qosrestore.dataplane.rules import layout
from ryu_qosrestore.openflow import wire

_IDS = range(FIRST_ID, 1 << ID_BITS)


def ids_used_by(keys: Iterable[bytes], switch: Switch) -> frozenset[int]:
    numbers = (number % _IDS.stop for key in keys for number in _numbers(key, switch))
    return frozenset(number for number in numbers if number in _IDS)


def _numbers(key: bytes, switch: Switch) -> Iterator[int]:
    if key[0] == wire.GROUP:
        yield int.from_bytes(key[1:])
    elif key[0] == wire.METER:
        # Meters' numbers run up or down from that of the first id.
        yield FIRST_ID + abs(int.from_bytes(key[1:]) - (meter_of(switch, FIRST_ID) or 0))
    elif key[1] == layout.STEER or key[:4] == wire.flow_key(layout.ENTRY, layout.LABEL_PRIORITY):
        for field in wire.split_fields(key[4:]):
            if field[:4] in (wire.metadata.header, wire.mpls_label.header):
                yield int.from_bytes(field[4:])
            elif field[:4] == wire.vlan_vid.header:
                yield int.from_bytes(field[4:]) & ~wire.VLAN_PRESENT
