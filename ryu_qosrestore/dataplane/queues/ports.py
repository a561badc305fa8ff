"""The operations that set up a bridge and its ports, apart from their queues."""

from collections.abc import Iterator

from ryu_qosrestore.dataplane.rules.port_rules import PortSettings
from ryu_qosrestore.model.service import LABEL_BYTES
from ryu_qosrestore.ovsdb import marks
from ryu_qosrestore.ovsdb.client import Json, on_row, read_map
from ryu_qosrestore.ovsdb.rows import Bridge, Port

_BFD_KEYS = ("enable", "min_tx", "min_rx", "bfd_local_dst_mac", "bfd_remote_dst_mac")


def bridge_operations(bridge: Bridge) -> Iterator[Json]:
    if _has_in_band_control(bridge) and not bridge.may_be_reached_in_band:
        mutations = marks.setting("other_config", {"disable-in-band": "true"})
        yield on_row("mutate", "Bridge", bridge.row["_uuid"], mutations=mutations)


def _has_in_band_control(bridge: Bridge) -> bool:
    is_disabled: str = read_map(bridge.row["other_config"]).get("disable-in-band", "")
    return is_disabled.lower() != "true"


def bridge_notes(bridge: Bridge) -> Iterator[str]:
    if _has_in_band_control(bridge):
        yield (
            "in-band control is on, and its hidden flows can loop a host's ARP. Unless the switch "
            f"is reached through {bridge.row['name']}: ovs-vsctl set Bridge "
            f"{bridge.row['name']} other_config:disable-in-band=true"
        )
    if read_map(bridge.root["other_config"]).get("vlan-limit", "1") != "1":
        yield "other_config:vlan-limit is not 1, so frames with two VLAN tags are damaged or lost"


def bfd_operations(port: Port, settings: PortSettings | None) -> Iterator[Json]:
    wanted: dict[str, str | None] = dict.fromkeys(_BFD_KEYS)
    is_ours = marks.has_mark(port.interface, marks.OURS)
    if settings and settings.bfd_ms:
        # Without the last, any UDP packet to BFD's port passes for the session's, and ends it.
        interval, address = str(settings.bfd_ms), settings.bfd_address.hex(":")
        values = "true", interval, interval, address, address if settings.bfd_guarded else None
        wanted = dict(zip(_BFD_KEYS, values, strict=True))
    elif not is_ours:
        return
    held = read_map(port.interface["bfd"])
    if is_ours != bool(wanted["enable"]) or any(held.get(k) != v for k, v in wanted.items()):
        mutations = marks.setting("bfd", wanted) + marks.marking(marks.OURS, wanted["enable"])
        yield on_row("mutate", "Interface", port.interface["_uuid"], mutations=mutations)


def mtu_operations(port: Port, settings: PortSettings | None) -> Iterator[Json]:
    """Only room for the label is added. A port that is shorter still may have to be."""
    mtu, asked = port.number("mtu"), port.number("mtu_request")
    if not (settings and mtu and settings.mtu - LABEL_BYTES <= mtu < settings.mtu):
        return
    if asked is None or (
        asked != settings.mtu and marks.has_mark(port.interface, marks.RAISED_MTU)
    ):
        row = "Interface", port.interface["_uuid"]
        yield on_row("update", *row, row={"mtu_request": settings.mtu})
        yield on_row("mutate", *row, mutations=marks.marking(marks.RAISED_MTU, "true"))
