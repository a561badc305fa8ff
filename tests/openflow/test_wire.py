"""Every kind of message that the controller sends, held against os-ken's parser and encoder."""

from collections import Counter
from types import SimpleNamespace

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from ryu_qosrestore.openflow import replies, wire
from tests.support.model_network import sketch
from tests.support.model_tables import Flow
from tests.support.proof.scenes import RING, Scene

DATAPATH = SimpleNamespace(ofproto=ofp, ofproto_parser=parser)
MATCHES = [
    {"protocol": "udp", "dst_port": 1, "src_port": 2, "dscp": 46, "in_port": 1, "out_port": 1},
    {"protocol": "tcp", "dst_port": 3, "src_port": 4, "vlan": 7, "src_ip": "10.1.0.0/16"},
    {"protocol": "sctp", "dst_port": 5, "src_port": 6, "dst_ip": "10.0.0.5"},
    {"protocol": "icmpv6", "src_ip": "fd00::1", "dst_ip": "fd00:1::/48"},
]


class Recorded(Scene):
    def __init__(self, *arguments, **options):
        self.sent, self.answers = [], []
        super().__init__(*arguments, **options)

    def send(self, dpid, messages):
        self.sent += wire.entries(messages, length_at=2)
        super().send(dpid, messages)

    def _from_switch(self, dpid, message):
        self.answers.append(message)
        super()._from_switch(dpid, message)


@pytest.fixture(scope="module")
def talk(tmp_path_factory):
    options = {"dedicated_failover": "switch", "scheduler": "htb without the keeper"}
    scene = Recorded(sketch(RING), tmp_path_factory.mktemp("wire"), **options)
    for version in (4, 6):
        ends = (scene.net.address(host, version) for host in "az")
        scene.book(f"ipv{version}", *ends)
    for n, match in enumerate(MATCHES):
        protection = ("shared", "dedicated")[n % 2]
        scene.book(f"c{n}", match=match, protection=protection, max_delay_ms=200)
    scene.wait(scene.audit())
    scene.cut("c--d")
    scene.advance(6, tick_s=1)
    scene.wait(scene.delete("c0"))
    scene.kill()
    return scene


def parse(message):
    return parser.msg_parser(DATAPATH, *wire.HEADER.unpack_from(message), message)


def each(kind, data):
    """The records in `data`, which os-ken has no parser for as a list."""
    found, at = [], 0
    while at < len(data):
        found.append(kind.parser(data, at))
        at += found[-1].len
    return found


def rebuilt(message):
    """The message as os-ken reads it and then writes it."""
    kind, number = message[1], lambda start, end: int.from_bytes(message[start:end])
    if kind == ofp.OFPT_FLOW_MOD:
        made = parse(message)
        made.buf, made.match = None, parser.OFPMatch(**dict(made.match.items()))
    elif kind == ofp.OFPT_GROUP_MOD:
        buckets = each(parser.OFPBucket, message[16:])
        made = parser.OFPGroupMod(DATAPATH, number(8, 10), message[10], number(12, 16), buckets)
    elif kind == ofp.OFPT_METER_MOD:
        bands = each(parser.OFPMeterBandHeader, message[16:])
        made = parser.OFPMeterMod(DATAPATH, number(8, 10), number(10, 12), number(12, 16), bands)
    elif kind == ofp.OFPT_PACKET_OUT:
        end = 24 + number(16, 18)
        actions = each(parser.OFPAction, message[24:end])
        made = parser.OFPPacketOut(
            DATAPATH, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, actions, message[end:]
        )
    elif kind == ofp.OFPT_MULTIPART_REQUEST:
        made = listing_request(number(8, 10), message[16:])
    elif kind == ofp.OFPT_SET_CONFIG:
        made = parser.OFPSetConfig(DATAPATH, ofp.OFPC_FRAG_NORMAL, ofp.OFPCML_NO_BUFFER)
    else:
        made = parser.OFPBarrierRequest(DATAPATH)
    made.xid = number(4, 8)
    made.serialize()
    return bytes(made.buf)


def listing_request(kind, body):
    if kind == ofp.OFPMP_FLOW:
        ours = {"cookie": wire.COOKIE, "cookie_mask": wire.COOKIE_MASK}
        return parser.OFPFlowStatsRequest(DATAPATH, table_id=body[0], **ours)
    if kind == ofp.OFPMP_QUEUE:
        port, queue = int.from_bytes(body[:4]), int.from_bytes(body[4:])
        return parser.OFPQueueStatsRequest(DATAPATH, port_no=port, queue_id=queue)
    return {
        ofp.OFPMP_DESC: parser.OFPDescStatsRequest,
        ofp.OFPMP_GROUP_DESC: parser.OFPGroupDescStatsRequest,
        ofp.OFPMP_GROUP_FEATURES: parser.OFPGroupFeaturesStatsRequest,
        ofp.OFPMP_METER: parser.OFPMeterStatsRequest,
        ofp.OFPMP_METER_CONFIG: parser.OFPMeterConfigStatsRequest,
        ofp.OFPMP_METER_FEATURES: parser.OFPMeterFeaturesStatsRequest,
        ofp.OFPMP_PORT_DESC: parser.OFPPortDescStatsRequest,
    }[kind](DATAPATH)


def test_os_ken_writes_the_same_bytes(talk):
    for message in talk.sent:
        assert rebuilt(message) == message
    assert len(Counter(message[1] for message in talk.sent)) == 7


def test_a_classifier_means_what_was_asked(talk):
    flows = [parse(message) for message in talk.sent if message[1] == ofp.OFPT_FLOW_MOD]
    flow, _ = (flow for flow in flows if flow.match.get("tcp_dst") == 3)
    assert dict(flow.match.items()) == {
        "metadata": flow.match["metadata"],  # where its destination is
        "eth_type": 0x0800,
        "vlan_vid": ofp.OFPVID_PRESENT | 7,
        "ip_proto": 6,
        "ipv4_src": ("10.1.0.0", "255.255.0.0"),
        "tcp_src": 4,
        "tcp_dst": 3,
    }
    meter, apply, _, _ = flow.instructions
    names = [type(action).__name__.removeprefix("OFPAction") for action in apply.actions]
    assert names == ["PushVlan"]
    listed = (parse(m) for m in talk.answers if m[1] == ofp.OFPT_MULTIPART_REPLY)
    meters = (row for one in listed if one.type == ofp.OFPMP_METER_CONFIG for row in one.body)
    (found,) = (row for row in meters if row.meter_id == meter.meter_id)
    assert found.flags == ofp.OFPMF_KBPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS
    assert 1000 <= found.bands[0].rate <= 1080


def test_os_ken_reads_the_switches_answers_as_we_do(talk):
    compared = set()
    for message in talk.answers:
        theirs = parse(message)
        if isinstance(theirs, parser.OFPPacketIn):
            expected = (theirs.table_id, theirs.match["in_port"], theirs.data)
            assert replies.read_packet_in(message) == expected
        elif isinstance(theirs, parser.OFPPortStatus):
            number, port = replies.read_port_status(message)
            desc = theirs.desc
            assert (number, port.mac.hex(":")) == (desc.port_no, desc.hw_addr)
            assert port.carrier is not bool(desc.state & ofp.OFPPS_LINK_DOWN)
            assert port.live is bool(desc.state & ofp.OFPPS_LIVE)
            assert port.speed_bps == 1000 * desc.curr_speed
        elif isinstance(theirs, parser.OFPFlowStatsReply):
            ours = [
                (key[1], int.from_bytes(key[2:4]), n) for key, _, n in wire.read_flows(message[16:])
            ]
            assert ours == [(f.table_id, f.priority, f.byte_count) for f in theirs.body]
        else:
            continue
        compared.add(type(theirs))
    assert len(compared) == 3


def test_flows_that_look_alike_are_each_read_by_their_own_fields():
    port, tcp, udp = wire.in_port(1), wire.PORT_FIELDS[6][1](80), wire.PORT_FIELDS[17][1](80)
    ip = wire.eth_type(wire.ETH_IPV4)
    matches = [(port, tcp, ip), (port, ip, udp), (), (port, tcp, ip), (ip, port, udp)]
    flows = [
        Flow(3, 7, 0, b"".join(fields), wire.goto(4), octets=n) for n, fields in enumerate(matches)
    ]
    listing = b"".join(flow.record(0, False) for flow in flows)
    assert list(wire.read_flows(listing)) == [
        (wire.flow_key(3, 7, *fields), wire.goto(4), n) for n, fields in enumerate(matches)
    ]
    with pytest.raises(ValueError, match="too short"):
        list(wire.read_flows(listing + bytes(64)))
