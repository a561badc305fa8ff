"""The tables, priorities, queues and id ranges that the rules share."""

from dataclasses import dataclass

from ryu_qosrestore.control.ids import ID_BITS
from ryu_qosrestore.control.topology.state import Switch
from ryu_qosrestore.openflow import wire

Rule = tuple[int, bytes, bytes]  # dpid, key, body

ENTRY = 0  # sorts by port and label
LOCATE = 9  # a host's packet: put the switch of its destination in the metadata
CLASSIFY = 10  # police it, label it, and name its path in the metadata
LATCH = 11  # on Open vSwitch, lets LEARNED rename the path
STEER = 12  # sends it down the path that the metadata names
SOURCE = 13  # best effort: is the sender known?
FORWARD = 14  # best effort, and connections' tagged packets: by destination
DELIVER = 15  # to its host: a connection's packet, or a tagged one
LEARNED = 16
TABLES = LEARNED + 1

# ENTRY's priorities leave room for other apps: above the ports' rules, and below the labels'.
LABEL_PRIORITY, GUARD_PRIORITY, CORE_PRIORITY, EDGE_PRIORITY = 40_000, 39_000, 2, 1
CONNECTION_PRIORITY, BYPASS_PRIORITY, CLASS_PRIORITY, PLAIN_PRIORITY = 3000, 2000, 1000, 100
ATTACHMENT_PRIORITY = LABEL_PRIORITY + 2  # in ENTRY: all that enters at a circuit's port or VLAN
PRIVATE_PRIORITY = 65_001  # in CLASSIFY: above IP's classifiers, and below circuits'

# What LOCATE says of a destination that is at no one switch.
UNKNOWN_HOST, MANY_HOSTS = 0, 0xFFFFFFFF
# In a tagged frame's metadata at its last switch, with its host's port if that is known.
TO_PORT = 1 << 32

# Queue 0 takes what names no queue, as LLDP and BFD do. A path's queue is its id.
LIVENESS_QUEUE, BEST_EFFORT_QUEUE, RETURN_QUEUE = 0, 1, 2
# A label is an id and three bits that say what the packet is doing on that path.
RETURNING = 0x8000  # on its way back to the ingress after a failure
UPSTREAM = 0x10000  # a 1+1 backup copy on its way up the service path
RESOLVING = 0x20000 | RETURNING  # ARP or neighbour discovery, either way, in the same queue
TEST_LABEL = 14  # which MPLS reserves for tests; the next switch counts such frames
BEST_EFFORT_TAG = 1  # on a link the outer VLAN tag is always ours, so no host can choose one
# In place of that tag, one that repeats the VLAN of the host's: only this may pass by a circuit.
REPEATING_PCP = 3
REPEATING = REPEATING_PCP << ID_BITS

EDGE_GROUP = wire.OUR_GROUPS[1]  # every port that leads to hosts, and is not wholly a circuit's

_CLASSIFIER = wire.flow_key(CLASSIFY, CONNECTION_PRIORITY)
_NEXT_TABLE = wire.flow_key(CLASSIFY + 1, 0)
_PRIVATE = wire.flow_key(CLASSIFY, PRIVATE_PRIORITY)


@dataclass(frozen=True, slots=True, kw_only=True)
class Options:
    meters: bool = True
    ovsdb: bool = False
    queues: bool = False
    best_effort: bool = True
    policer_slack_s: float = 0.05
    punts_per_s: int = 200


def place_of(switch: Switch) -> int:
    """What LOCATE says of a host at this switch."""
    return switch.index + 1


def is_classifier(key: bytes) -> bool:
    return _CLASSIFIER <= key < _NEXT_TABLE and key[:4] != _PRIVATE


def steer_key(lsp_id: int, labelled: bytes) -> bytes:
    """`labelled` is the field that proves that the packet has a label to set."""
    return wire.flow_key(STEER, PLAIN_PRIORITY, wire.metadata(lsp_id), labelled)


def latched_id(key: bytes) -> int | None:
    """The path that a flow learned by the switch has left, if the key is such a flow's."""
    if key[0] == wire.FLOW and key[1] == LEARNED and key[4:8] == wire.metadata.header:
        return int.from_bytes(key[8:16])
    return None
