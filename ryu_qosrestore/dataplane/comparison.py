"""Reads a switch's listings against the rules that it should hold."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from ryu_qosrestore.dataplane.device import Device, Owner
from ryu_qosrestore.dataplane.rules import layout
from ryu_qosrestore.dataplane.rules.labels import MPLS, OUTER_TAG
from ryu_qosrestore.model.ports import PLENTY_OF_METERS, Features
from ryu_qosrestore.openflow import replies, wire

Listings = dict[int, list[bytes]]  # by kind
Counts = dict[Owner, dict[bytes, int]]  # by the key of each rule that has counted something

RULE_LISTINGS = (wire.FLOWS, wire.GROUP_DESC, wire.METER_CONFIG)
_ADD_ORDER = {wire.METER: 0, wire.GROUP: 1, wire.FLOW: 2}


@dataclass(slots=True)
class Drift:
    missing: int = 0
    wrong: int = 0
    stale: int = 0
    kept: tuple[bytes, ...] = ()  # the keys of rules that nobody wants, and that were left

    def __bool__(self) -> bool:
        return bool(self.missing or self.wrong or self.stale)


def held_rules(
    listings: Listings, features: Features, device: Device
) -> tuple[dict[bytes, bytes], frozenset[int]]:
    """The rules that may be ours, and the meters among them that are other apps'."""
    has_few_meters = features.most_meters < PLENTY_OF_METERS
    meters = range(1, features.most_meters + 1) if has_few_meters else wire.OUR_METERS
    held: dict[bytes, bytes] = {}
    for kind in RULE_LISTINGS:
        for listing in listings.get(kind, ()):
            held.update(wire.read_rules(kind, listing, meters))
    return held, _foreign_meters(held, device) if has_few_meters else frozenset()


def _foreign_meters(held: dict[bytes, bytes], device: Device) -> frozenset[int]:
    """With no range to itself, the controller knows its meters by its flows, or their mark."""
    used = {wire.meter_used(body) for key, body in held.items() if key[0] == wire.FLOW}
    meters = (key for key in held if key[0] == wire.METER and key not in device.rules)
    unknown = (key for key in meters if not wire.is_marked_meter(held[key]))
    return frozenset(meter for key in unknown if (meter := int.from_bytes(key[1:])) not in used)


def latches(flows: Iterable[bytes], device: Device) -> dict[bytes, tuple[Owner, int]]:
    """The flows that the switch has learned for paths that still exist, with owner and id."""
    learned = ((key, layout.latched_id(key)) for key in flows if key[1] == layout.LEARNED)
    return {key: (owner, i) for key, i in learned if i and (owner := _owner_of_path(i, device))}


def _owner_of_path(lsp_id: int, device: Device) -> Owner | None:
    keys = (layout.steer_key(lsp_id, labels.present) for labels in (MPLS, OUTER_TAG))
    return next(filter(None, map(device.owners.get, keys)), None)


def counts(listings: Listings, device: Device) -> tuple[Counts, Counts]:
    """The flows' bytes, and the meters' drops."""
    octets: Counts = defaultdict(dict)
    for listing in listings.get(wire.FLOWS, ()):
        for key, _, count in wire.read_flows(listing):
            if key in device.owners:
                octets[device.owners[key]].update({key: count} if count else {})
    drops: Counts = defaultdict(dict)
    for listing in listings.get(wire.METER_STATS, ()):
        for key, count in replies.read_meter_drops(listing):
            if count and key in device.owners:
                drops[device.owners[key]][key] = count
    return octets, drops


def order_of_adding(key: bytes) -> tuple[int, bool, int, int, bytes]:
    """Meters, groups from the lowest id (the edge group) up, flows from the last table to the
    first, so that none sends packets to one that is still empty, and classifiers last. In a table
    the highest priority goes first, so that no packet meets a rule that another should shadow."""
    table, priority = (key[1], int.from_bytes(key[2:4])) if key[0] == wire.FLOW else (0, 0)
    return _ADD_ORDER[key[0]], layout.is_classifier(key), -table, -priority, key
