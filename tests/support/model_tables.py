"""A model switch's flows, groups and meters, and what they do to a frame."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import lru_cache
from operator import attrgetter
from struct import Struct

from tests.support import openflow as of
from tests.support.packets import header_fields, rewrite, with_tag

ALL, FAST_FAILOVER = 0, 3
ALL_TABLES = 255
MOST_REMEMBERED = 1 << 18  # of decoded parts of flows, which many switches have in common
_FLOW_STATS = Struct("!HBxI4xH10xQQQ")
# A bucket is an action *set*: one action of a kind, run in this order.
_SET_ORDER = "pop_vlan pop_mpls push_mpls push_vlan set_field set_queue group output"
_RANK = {name: rank for rank, name in enumerate(_SET_ORDER.split())}


@dataclass(slots=True)
class Flow:
    table: int
    priority: int
    cookie: int
    match: bytes
    instructions: bytes
    packets: int = 0
    octets: int = 0
    written_at: float = 0.0
    shown: tuple = (0, 0)  # its counters at the last update, in a switch whose counters lag
    _listed: tuple = field(default=(None, None, b""), compare=False, repr=False)

    def record(self, now, lags):
        """As a listing has it. A benchmark's switches list a million flows at a takeover."""
        listed, instructions, record = self._listed
        age_s = int(now - self.written_at)
        counts = self.shown if lags else (self.packets, self.octets)
        if listed != (age_s, counts) or instructions is not self.instructions:
            tail = of.padded_match(self.match) + self.instructions
            about = self.table, age_s, self.priority, self.cookie, *counts
            record = _FLOW_STATS.pack(_FLOW_STATS.size + len(tail), *about) + tail
            self._listed = (age_s, counts), self.instructions, record
        return record


@dataclass(slots=True)
class Packet:
    frame: bytes
    in_port: int
    metadata: int = 0
    queue: int | None = None
    table: int = 0  # of the last flow that it matched, like the cookie
    cookie: int = 0
    priority: int = 0
    owns_label: bool = False  # this switch has pushed it
    meters: tuple[int, ...] = ()
    saved_vlan: int = 0
    outputs: list = field(default_factory=list)  # of ports and packets; copies share it

    def copy(self):
        return Packet(*_fields_of(self))


_fields_of = attrgetter(*Packet.__slots__)


class Tables:
    def __init__(self, is_live, copies_tags):
        """By the standard a new VLAN tag copies the one below. Open vSwitch's is blank."""
        self._copies_tags = copies_tags
        self._is_live = is_live
        self.clock, self._lags = lambda: 0.0, False
        self.flows = {}  # by table, priority, shape and values
        self.groups = {}  # type and buckets
        self.meters = {}  # flags and bands
        self._by_table = defaultdict(dict)  # the same flows
        self._shapes = defaultdict(Counter)  # by table: how many have each priority and shape
        self._search_order = {}
        self._lookups = defaultdict(dict)  # by table: the flow found for each packet, or None
        self._users = defaultdict(set)  # the flows that name each group, meter or learn action

    def add_flow(self, flow, read_match=None):
        key = (flow.table, flow.priority, *(read_match or of.read_match(flow.match)))
        old = self.flows.get(key)
        self.flows[key] = self._by_table[flow.table][key] = flow
        self._lookups.pop(flow.table, None)
        needs = _needs(flow.instructions)
        for needed in needs:
            self._users[needed].add(key)
        flow.written_at = self.clock()
        if old:
            flow.packets, flow.octets, flow.shown = old.packets, old.octets, old.shown
            self._release(key, _needs(old.instructions) - needs)
        else:
            self._count_shape(key, 1)

    def delete_flow(self, key):
        if flow := self.flows.pop(key, None):
            del self._by_table[flow.table][key]
            self._lookups.pop(flow.table, None)
            self._count_shape(key, -1)
            self._release(key, _needs(flow.instructions))

    def update_counters(self):
        """From the first call on, listings show the counters as of the last one."""
        self._lags = True
        for flow in self.flows.values():
            flow.shown = flow.packets, flow.octets

    def records(self, table, cookie, mask, match):
        """Of the flows that have just these fields, or of all if there is none."""
        flows = self.flows if table == ALL_TABLES else self._by_table[table]
        if match:
            shape, values = of.read_match(match)
            keys = ((table, priority, shape, values) for priority, _ in self._shapes[table])
            flows = {key: flows[key] for key in keys if key in flows}
        now, cookie = self.clock(), cookie & mask
        return [x.record(now, self._lags) for x in flows.values() if x.cookie & mask == cookie]

    def delete_with_flows(self, kind, number):
        (self.groups if kind == "group" else self.meters).pop(number, None)
        for key in list(self._users.get((kind, number), ())):
            self.delete_flow(key)

    def process(self, packet, dry):
        """The ports that the packet leaves by, each with the packet as it is then."""
        self._look_up(0, packet, dry)
        return packet.outputs

    def run(self, actions, packet, dry):
        for name, *arguments in actions:
            if name == "output":
                (port,) = arguments
                if port != packet.in_port:  # going back takes the special port
                    port = packet.in_port if port == of.IN_PORT else port
                    packet.outputs.append((port, packet.copy()))
            elif name == "group":
                self._run_group(*arguments, packet, dry)
            elif name == "set_queue":
                (packet.queue,) = arguments
            elif name == "resubmit":
                self._look_up(*arguments, packet, dry)
            elif name == "learn":
                table, cookie, _, priority, match, instructions = arguments
                if not dry:
                    self.add_flow(Flow(table, priority, cookie, match, instructions))
            elif name == "save_vlan":
                packet.saved_vlan = header_fields(packet.frame)["vlan_vid"]
            elif name == "restore_vlan":
                packet.frame = rewrite(packet.frame, "set_field", "vlan_vid", packet.saved_vlan)
            elif name == "push_vlan" and self._copies_tags:
                below = header_fields(packet.frame)
                tag = below["vlan_vid"] & 0xFFF, below.get("vlan_pcp", 0), *arguments
                packet.frame = with_tag(packet.frame, *tag)
            elif arguments[:1] == ["metadata"]:
                packet.metadata = arguments[1]
            else:
                if arguments[:1] == ["mpls_label"]:
                    self._forget_unread_class(packet)
                packet.owns_label |= name == "push_mpls"
                packet.frame = rewrite(packet.frame, name, *arguments)

    def _forget_unread_class(self, packet):
        """Open vSwitch caches a swap for all the values of a field that no lookup has read, and
        then writes the first packet's. A lookup reads the fields of each flow that could win."""
        reads = any(
            priority >= packet.priority and "mpls_tc" in dict(shape)
            for priority, shape in self._shapes[packet.table]
        )
        if not (reads or packet.owns_label):
            packet.frame = rewrite(packet.frame, "set_field", "mpls_tc", 0)

    def _look_up(self, table, packet, dry):
        known, key = self._lookups[table], (packet.frame, packet.in_port, packet.metadata)
        if key not in known:
            known[key] = self.best_flow(table, packet)
        flow = known[key]
        if flow is None:
            return
        if not dry:
            flow.packets += 1
            flow.octets += len(packet.frame)
        packet.table, packet.cookie, packet.priority = table, flow.cookie, flow.priority
        for name, argument in of.read_instructions(flow.instructions).items():
            if name == "meter":
                packet.meters += (argument,)
            elif name == "apply":
                self.run(argument, packet, dry)
            elif name == "write_metadata":
                packet.metadata = packet.metadata & ~argument[1] | argument[0] & argument[1]
            else:
                self._look_up(argument, packet, dry)

    def best_flow(self, table, packet):
        if table not in self._search_order:
            self._search_order[table] = sorted(self._shapes[table], reverse=True)
        fields = dict(header_fields(packet.frame), in_port=packet.in_port, metadata=packet.metadata)
        best = None
        for priority, shape in self._search_order[table]:
            if best and priority < best.priority:
                break
            values = tuple([fields.get(name, 0) & mask for name, mask in shape])
            if flow := self.flows.get((table, priority, shape, values)):
                assert not best or best.instructions == flow.instructions, "two flows tie"
                best = flow
        return best

    def _run_group(self, number, packet, dry):
        kind, data = self.groups.get(number, (ALL, b""))
        for watched, actions in _action_sets(data):
            if kind == ALL or self._is_live(watched):
                self.run(actions, packet.copy(), dry)
                if kind == FAST_FAILOVER:
                    break

    def _count_shape(self, key, step):
        shapes, shape = self._shapes[key[0]], key[1:3]
        count = shapes[shape] = shapes.get(shape, 0) + step
        if count == (step > 0):
            self._search_order.pop(key[0], None)
        if not count:
            del shapes[shape]

    def _release(self, key, needs):
        for needed in needs:
            self._users[needed].discard(key)
            if not self._users[needed]:
                del self._users[needed]
                if needed[0] == "learn":
                    for learned, flow in list(self.flows.items()):
                        if (flow.table, flow.cookie) == needed[1:]:
                            self.delete_flow(learned)


@lru_cache(maxsize=1 << 14)
def _action_sets(data):
    """Each bucket's watched port, and its actions in the order in which they run."""
    buckets = []
    for watched, actions in of.read_buckets(data):
        chosen = {a[:2] if a[0] == "set_field" else a[0]: a for a in actions}
        if "group" in chosen:
            chosen.pop("output", None)
        buckets.append((watched, sorted(chosen.values(), key=lambda a: _RANK[a[0]])))
    return buckets


@lru_cache(maxsize=MOST_REMEMBERED)
def _needs(data):
    instructions = of.read_instructions(data)
    needs = {("meter", instructions["meter"])} if "meter" in instructions else set()
    for action in instructions.get("apply", ()):
        if action[0] == "group":
            needs.add(action)
        elif action[0] == "learn" and action[3]:
            needs.add(action[:3])
    return frozenset(needs)
