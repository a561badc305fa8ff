"""An OpenFlow 1.3 switch in memory. Where the standard leaves a choice, it does as OVS does."""

from dataclasses import dataclass
from functools import lru_cache
from struct import Struct, pack, unpack_from

from tests.support import openflow as of
from tests.support.model_tables import ALL, FAST_FAILOVER, MOST_REMEMBERED, Flow, Packet, Tables

_FLOW_MOD = Struct("!QQBBHHH")
_MOST_IN_A_REPLY = 60_000
_EXTENSIONS = ("learn", "resubmit", "save_vlan", "restore_vlan")


@dataclass(frozen=True)
class Abilities:
    meters: bool = True
    most_meters: int = 1 << 18
    tables: int = 254
    failover_groups: bool = True
    open_vswitch: bool = True  # has `learn`, `resubmit` and a stack


@dataclass
class Port:
    carrier: bool = True
    live: bool = True
    speed_kbps: int = 10_000_000


class Line:
    """One controller's channel. `send` is a function while it is connected."""

    def __init__(self, switch, send):
        self._switch, self.send, self.role = switch, send, of.EQUAL

    def receive(self, message):
        self._switch.receive(message, self)

    def close(self):
        self.send = None
        self._switch.lines = [line for line in self._switch.lines if line is not self]


class ModelSwitch:
    def __init__(self, dpid, transmit, abilities=None):
        self.dpid = dpid
        self.abilities = abilities or Abilities()
        self.ports = {}
        self.queues = {}  # that its kernel has: their drops, by port and queue
        self.lines = []
        self.generation = None
        self.on_write = None  # a function of the line, for each change and packet-out that it takes
        self._asker = self._only = Line(self, None)
        self.refuses = None  # a function of each flow-, group- or meter-mod that installs
        self.errors = []  # that the controller brought on itself
        self.changes = 0  # flow-, group- and meter-mods received
        self._transmit = transmit
        self.wipe()

    def connect(self, send):
        self.lines.append(line := Line(self, send))
        return line

    @property
    def to_controller(self):
        """For a switch with one controller: a function while it is connected."""
        return self.lines[0].send if self.lines else None

    @to_controller.setter
    def to_controller(self, send):
        line = self.lines[0] if self.lines else self._only
        line.send, self.lines = send, [line] if send else []

    def wipe(self):
        self.generation = None
        self.tables = Tables(
            lambda port: port in self.ports and self.ports[port].live,
            copies_tags=not self.abilities.open_vswitch,
        )

    def set_port(self, number, port):
        """Add, change or (with None) remove a port, and tell the controller."""
        before = self.ports.pop(number, None)
        if port:
            self.ports[number] = port
        if port != before:
            self.report_port(number, reason=0 if before is None else 2 if port else 1)

    def report_port(self, number, reason=2):
        status = of.message(of.PORT_STATUS, 0, pack("!B7x", reason) + self._describe_port(number))
        for line in self.lines:
            line.send(status)

    def forward(self, frame, in_port, dry=False):
        """The ports and packets that leave. A dry run changes nothing and tells nobody."""
        leaving = []
        for port, packet in self.tables.process(Packet(frame, in_port), dry):
            if port != of.CONTROLLER:
                leaving.append((port, packet))
            elif not dry:
                head = pack("!IHBBQ", of.ANY, len(packet.frame), 1, packet.table, packet.cookie)
                match = of.padded_match(of.oxm("in_port", in_port))
                punted = of.message(of.PACKET_IN, 0, head + match + bytes(2) + packet.frame)
                for line in self.lines:
                    if line.role != of.SLAVE:
                        line.send(punted)
        return leaving

    def receive(self, message, line=None):
        self._asker = line or (self.lines[0] if self.lines else self._only)
        version, kind, length, xid = unpack_from("!BBHI", message)
        assert length == len(message)
        assert version == 4 or kind == of.HELLO
        try:
            self._handle(kind, xid, message)
        except of.Refused as refusal:
            is_multipart = kind == of.MULTIPART_REQUEST
            if not is_multipart and refusal.error not in _NO_FAULTS:
                self.errors.append((refusal.error, message))
            self._send(of.ERROR, xid, pack("!HH", *refusal.error) + message[:64])

    def _handle(self, kind, xid, message):
        if kind in _WRITES:
            if self._asker.role == of.SLAVE:
                raise of.Refused(of.IS_SLAVE)
            if self.on_write:
                self.on_write(self._asker)
        if kind == of.FLOW_MOD:
            self._flow_mod(message)
        elif kind == of.BARRIER_REQUEST:
            self._send(of.BARRIER_REPLY, xid)
        elif kind == of.PACKET_OUT:
            _, in_port, length = unpack_from("!IIH", message, 8)
            packet = Packet(message[24 + length :], in_port)
            self.tables.run(of.read_actions(message[24 : 24 + length]), packet, False)
            for port, leaving in packet.outputs:
                self._transmit(self.dpid, port, leaving.frame)
        elif kind == of.GROUP_MOD:
            self._group_mod(message)
        elif kind == of.METER_MOD:
            self._meter_mod(message)
        elif kind == of.MULTIPART_REQUEST:
            self._list(xid, int.from_bytes(message[8:10]), message[16:])
        elif kind == of.ROLE_REQUEST:
            self._role_request(xid, *unpack_from("!I4xQ", message, 8))
        elif kind == of.ECHO_REQUEST:
            self._send(of.ECHO_REPLY, xid, message[8:])
        elif kind == of.FEATURES_REQUEST:
            self._send(
                of.FEATURES_REPLY,
                xid,
                pack("!QIBB2xII", self.dpid, 0, self.abilities.tables, 0, 0x4F, 0),
            )
        elif kind not in (of.HELLO, of.SET_CONFIG, of.ECHO_REPLY):
            raise of.Refused(of.BAD_TYPE)

    def _role_request(self, xid, role, generation):
        if role in (of.MASTER, of.SLAVE):
            if self.generation is not None and (generation - self.generation) % 2**64 >= 2**63:
                raise of.Refused(of.STALE)
            self.generation = generation
        for line in self.lines if role == of.MASTER else ():
            line.role = of.SLAVE if line.role == of.MASTER else line.role
        self._asker.role = role or self._asker.role
        known = 2**64 - 1 if self.generation is None else self.generation
        self._send(of.ROLE_REPLY, xid, pack("!I4xQ", self._asker.role, known))

    def _flow_mod(self, message):
        self.changes += 1
        cookie, cookie_mask, table, command, _, _, priority = _FLOW_MOD.unpack_from(message, 8)
        match, end = of.match_at(message, 48)
        shape, values, headers = _read_match(match)
        if command == 4:
            flow = self.tables.flows.get((table, priority, shape, values))
            if flow and not (flow.cookie ^ cookie) & cookie_mask:
                self.tables.delete_flow((table, priority, shape, values))
            return
        if command != 0:
            raise of.Refused(of.BAD_FLOW_COMMAND)
        self._maybe_refuse(message)
        instructions = message[end:]
        goto, meter, doubtful = _examined(instructions, headers)
        if goto <= table:
            raise of.Refused(of.BAD_TABLE)
        if meter is not None and meter not in self.tables.meters:
            raise of.Refused(of.INVALID_METER)
        self._check_actions(doubtful)
        self.tables.add_flow(Flow(table, priority, cookie, match, instructions), (shape, values))

    def _group_mod(self, message):
        command, kind, number = unpack_from("!HBxI", message, 8)
        errors = (of.GROUP_EXISTS, of.UNKNOWN_GROUP)
        if self._installs(message, command, "group", number, errors):
            if kind != ALL and not (kind == FAST_FAILOVER and self.abilities.failover_groups):
                raise of.Refused(of.BAD_GROUP_TYPE)
            for _, actions in of.read_buckets(message[16:]):
                self._check_actions(actions)
            self.tables.groups[number] = (kind, message[16:])

    def _meter_mod(self, message):
        command, flags, number = unpack_from("!HHI", message, 8)
        if not self.abilities.meters or number > self.abilities.most_meters:
            raise of.Refused(of.INVALID_METER)
        if self._installs(message, command, "meter", number, (of.METER_EXISTS, of.UNKNOWN_METER)):
            self.tables.meters[number] = (flags, message[16:])

    def _installs(self, message, command, kind, number, errors):
        """Carry out a deletion, or check an addition (0) or a modification (1)."""
        self.changes += 1
        if command == 2:
            self.tables.delete_with_flows(kind, number)
            return False
        self._maybe_refuse(message)
        if (number in (self.tables.groups if kind == "group" else self.tables.meters)) != command:
            raise of.Refused(errors[command])
        return True

    def _maybe_refuse(self, message):
        if self.refuses and self.refuses(message):
            raise of.Refused(_OUT_OF_ROOM[message[1]])

    def _check_actions(self, actions):
        for name, *arguments in actions:
            if name == "group" and arguments[0] not in self.tables.groups:
                raise of.Refused(of.BAD_OUT_GROUP)
            if name in _EXTENSIONS and not self.abilities.open_vswitch:
                raise of.Refused(of.BAD_ACTION)

    def _list(self, xid, kind, request):
        records = self._records(kind, request)
        step = _MOST_IN_A_REPLY // max(map(len, records), default=1) or 1
        for start in range(0, len(records) or 1, step):
            head = pack("!HH4x", kind, start + step < len(records))
            self._send(of.MULTIPART_REPLY, xid, head + b"".join(records[start : start + step]))

    def _records(self, kind, request):
        tables, abilities = self.tables, self.abilities
        if kind == 0:
            hardware = b"Open vSwitch" if abilities.open_vswitch else b"Plain switch"
            return [pack("256s256s256s32s256s", b"Model", hardware, b"1", b"None", b"None")]
        if kind == 1:
            return tables.records(*unpack_from("!B15xQQ", request), of.match_at(request, 32)[0])
        if kind == 5:
            asked = unpack_from("!II", request)
            queues = self.queues if asked == (0xFFFFFFFF,) * 2 else self.queues.keys() & {asked}
            return [pack("!II16xQ8x", *queue, self.queues[queue]) for queue in queues]
        if kind == 7:
            groups = tables.groups.items()
            return [pack("!HBxI", 8 + len(data), type_, n) + data for n, (type_, data) in groups]
        if kind == 8:
            types = 1 << ALL | abilities.failover_groups << FAST_FAILOVER
            return [pack("!10I", types, 7, *[0xFFFFFF00] * 4, *[0x03FF9801] * 4)]
        if kind == 9 and abilities.meters:
            (asked,) = unpack_from("!I", request)
            meters = tables.meters if asked == of.ANY else tables.meters.keys() & {asked}
            return [pack("!IH50x", number, 56) for number in meters]
        if kind == 10 and abilities.meters:
            meters = tables.meters.items()
            return [pack("!HHI", 8 + len(data), flags, n) + data for n, (flags, data) in meters]
        if kind == 11 and abilities.meters:
            return [pack("!IIIBB2x", abilities.most_meters, 1 << 1, 15, 8, 0)]
        if kind == 13:
            return [self._describe_port(number) for number in self.ports]
        raise of.Refused(of.BAD_MULTIPART)

    def _describe_port(self, number):
        port = self.ports.get(number) or Port(False, False)
        mac = b"\x06" + self.dpid.to_bytes(3) + number.to_bytes(2)
        state = (not port.carrier) | port.live << 2
        return pack(
            "!I4x6s2x16sII16xII", number, mac, b"p%d" % number, 0, state, port.speed_kbps, 0
        )

    def _send(self, kind, xid, payload=b""):
        if self._asker.send:
            self._asker.send(of.message(kind, xid, payload))


_OUT_OF_ROOM = {
    of.FLOW_MOD: of.TABLE_FULL,
    of.GROUP_MOD: of.OUT_OF_GROUPS,
    of.METER_MOD: of.OUT_OF_METERS,
}
_NO_FAULTS = (*_OUT_OF_ROOM.values(), of.IS_SLAVE, of.STALE)
_WRITES = (of.FLOW_MOD, of.GROUP_MOD, of.METER_MOD, of.PACKET_OUT)


@lru_cache(maxsize=MOST_REMEMBERED)
def _read_match(match):
    """Also all that an action can rely on: the EtherType, and whether there is a tag."""
    shape, values = of.read_match(match)
    known = {name: value for (name, _), value in zip(shape, values, strict=True)}
    return shape, values, (known.get("eth_type"), known.get("vlan_vid", 0) & 0x1000)


@lru_cache(maxsize=MOST_REMEMBERED)
def _examined(data, headers):
    """The next table, the meter, and the actions that a switch may be unable to take."""
    instructions = of.read_instructions(data)
    actions = instructions.get("apply", ())
    of.check_consistency((("eth_type", -1), ("vlan_vid", -1)), headers, actions)
    doubtful = tuple(action for action in actions if action[0] in ("group", *_EXTENSIONS))
    return instructions.get("goto", 255), instructions.get("meter"), doubtful
