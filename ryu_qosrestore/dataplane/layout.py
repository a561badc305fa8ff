"""The tables, priorities, queues and id ranges that the rules share."""

from dataclasses import dataclass
from struct import pack, unpack

from ryu_qosrestore.dataplane import wire

Rule = tuple[int, bytes, bytes]  # dpid, key, body

ENTRY = 0  # sorts by port and label
CLASSIFY = 10  # a host's packet: police it, label it, and name its path in the metadata
LATCH = 11  # on Open vSwitch, lets LEARNED rename the path
STEER = 12  # sends it down the path that the metadata names
SOURCE = 13  # best effort: is the sender known?
FORWARD = 14  # best effort: by destination
DELIVER = 15  # a connection's packet, its label gone: to its host
LEARNED = 16

# ENTRY's priorities leave room for other apps: above the ports' rules, and below the labels'.
LABEL_PRIORITY, GUARD_PRIORITY, CORE_PRIORITY, EDGE_PRIORITY = 40_000, 39_000, 2, 1
CONNECTION_PRIORITY, BYPASS_PRIORITY, CLASS_PRIORITY, PLAIN_PRIORITY = 3000, 2000, 1000, 100

# Queue 0 takes what names no queue, as LLDP and BFD do. A path's queue is its label.
LIVENESS_QUEUE, BEST_EFFORT_QUEUE, RETURN_QUEUE = 0, 1, 2
RETURNING = 0x8000  # label bit: on its way back to the ingress after a failure
UPSTREAM = 0x10000  # label bit: a 1+1 backup copy on its way up the service path

PUNT_METER, PROBE_METER = wire.OUR_METERS[1], wire.OUR_METERS[2]
EDGE_GROUP = wire.OUR_GROUPS[1]  # every port that leads to hosts

PORT_QOS, PORT_BFD, QUEUE = b"PBQ"  # first bytes of the keys that go over OVSDB
OVSDB_KINDS = frozenset((PORT_QOS, PORT_BFD, QUEUE))
_CLASSIFIER = wire.flow_key(CLASSIFY, CONNECTION_PRIORITY)


@dataclass(frozen=True, slots=True, kw_only=True)
class Options:
    meters: bool = True
    queues: bool = False
    best_effort: bool = True
    policer_slack_s: float = 0.05
    punts_per_s: int = 200


def is_classifier(key: bytes) -> bool:
    return key.startswith(_CLASSIFIER)


def steer_key(tunnel_id: int) -> bytes:
    fields = (wire.metadata(tunnel_id), wire.eth_type(wire.ETH_MPLS))
    return wire.flow_key(STEER, PLAIN_PRIORITY, *fields)


def latched_id(key: bytes) -> int | None:
    """The path that a flow learned by the switch has left, if the key is such a flow's."""
    if key[0] == wire.FLOW and key[1] == LEARNED and key[4:8] == wire.metadata.header:
        return int.from_bytes(key[8:16])
    return None


def ovsdb_key(kind: int, port: int, queue: int = 0) -> bytes:
    return pack("!BIH", kind, port, queue)


def ovsdb_rule(dpid: int, kind: int, port: int, value: int, queue: int = 0) -> Rule:
    """`value` is a port's capacity, a queue's rate, or BFD's interval in ms."""
    return dpid, ovsdb_key(kind, port, queue), value.to_bytes(8)


def read_ovsdb_rule(key: bytes, body: bytes) -> tuple[int, int, int, int]:
    kind, port, queue = unpack("!BIH", key)
    return kind, port, queue, int.from_bytes(body)
