import json
from dataclasses import replace
from ipaddress import ip_network

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_qosrestore.formats.request import (
    match_document,
    parse_match,
    parse_request,
    patch_request,
    request_body,
    request_document,
)
from ryu_qosrestore.formats.request_keys import tidied
from ryu_qosrestore.formats.request_schema import PARTS, MatchDocument, RequestDocument
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.match import Match
from ryu_qosrestore.model.request import Avoid, Request
from tests.support.harness import Harness
from tests.support.model_network import sketch

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)

LEAST = {"id": "v", "source": "a", "target": "b", "rate": "400kbit/s", "max_delay": "60ms"}
UDP = {"dst_ip": "10.0.0.6", "protocol": "udp", "dst_port": 5001}
VOICE = {**LEAST, "peak": "1Mbit/s", "burst": "1512B", "max_packet": "84B", "match": UDP}
CIRCUIT = {**LEAST, "type": "ethernet", "match": {"in_port": 1, "vlan": 100, "out_port": 2}}


def test_a_full_request():
    assert parse_request({**VOICE, "protection": "1+1"}) == Request(
        id="v",
        source="a",
        target="b",
        rate_bps=400_000,
        peak_bps=1_000_000,
        burst_bytes=1512,
        max_packet_bytes=84,
        max_delay_s=0.06,
        protection="dedicated",
        match=Match(dst_ip=ip_network("10.0.0.6/32"), protocol=17, dst_port=5001),
    )


def test_defaults():
    request = parse_request(LEAST)
    assert (request.peak_bps, request.max_packet_bytes, request.burst_bytes) == (None, 1518, 3036)
    assert (request.protection, request.bidirectional) == ("shared", False)
    small = parse_request({**LEAST, "max_packet": 60})
    assert (small.burst_bytes, small.min_packet_bytes) == (120, 60)
    assert parse_request({**LEAST, "id": None}, default_id="made-up").id == "made-up"


@pytest.mark.parametrize(
    "rate", [{"rate_bps": 4e5}, {"rate_kbps": 400}, {"Rate (Mbit/s)": 0.4}, {"rate_kbit_s": 400}]
)
def test_a_key_may_name_the_unit(rate):
    others = {key: value for key, value in LEAST.items() if key != "rate"}
    assert parse_request({**others, **rate}).rate_bps == 400_000


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"rate": 400}, "^rate: '400' is ambiguous"),
        ({"rate": None}, "^rate is missing"),
        ({"rate_bps": 1}, "^rate is given twice"),
        ({"rate_kbps": 1}, "^rate is given twice"),
        ({"rate": "0bps"}, "rate must be above zero"),
        ({"peak": "1kbit/s"}, "peak must be at least rate"),
        ({"burst": float("nan")}, "^burst: "),
        ({"burst": True}, "^burst: "),
        ({"protecton": "1+1"}, "unknown key 'protecton'; did you mean 'protection'"),
        ({"protection": "1:2"}, "^protection: expected shared"),
        ({"bidirectional": "no"}, "expected true or false"),
        ({"dst_ip": "10.0.0.1"}, "belongs inside 'match'"),
        ({"id": ".."}, "no URL"),
        ({"id": "a\x1b[2J"}, "control character"),
        ({"id": "x" * 129}, "1 to 128"),
        ({"match": "udp"}, "^match: expected keys and values"),
        ({"match": {"dst_prt": 1}}, "^match: unknown key 'dst_prt'; did you mean 'dst_port'"),
        ({"match": {"dst_ip": "10.0.0.6/24"}}, "did you mean 10.0.0.0/24"),
        ({"match": {"vlan": 4095}}, "^match: vlan: .* 1 to 4094"),
        ({"match": {"dst_port": 80}}, "need protocol"),
        ({"match": UDP | {"dst_port": "9-1"}}, "^match: dst_port: .* did you mean 1-9"),
        ({"match": UDP | {"dst_port": "1-70000"}}, "^match: dst_port: .* 0 to 65535"),
        ({"match": UDP | {"dst_port": []}}, "1 to 256 ports"),
        ({"match": UDP | {"dst_port": [[80]]}}, "not a list"),
        ({"match": UDP | {"dst_port": "1-65534", "src_port": "1-65534"}}, "900 rules"),
        ({"match": {"out_vlan": 7}}, "out_vlan needs type ethernet"),
        ({"type": "voice"}, "^type: expected ip or ethernet"),
        ({**CIRCUIT, "bidirectional": False}, "^bidirectional: a circuit always"),
        ({"description": "x" * 1001}, "^description: .* limit of 1,000"),
        ({"description": "\x1b[2J"}, "control character"),
        ({"avoid": {"node": ["c"]}}, "^avoid: unknown key 'node'; did you mean 'nodes'"),
        ({"avoid": {"nodes": "c"}}, "^avoid: nodes: expected a list"),
        ({"links": ["a--b"]}, "belongs inside 'avoid'"),
        ({"service_path": ["a--b"] * 257}, "^service_path: .* limit of 256"),
    ],
)
def test_refusals_name_the_field(change, cause):
    with pytest.raises(InputError, match=cause):
        parse_request({**LEAST, **change})


@pytest.mark.parametrize(
    ("document", "defaults"),
    [
        (LEAST, {"type": "ip", "description": " ", "co_routed": False, "service_path": []}),
        (LEAST, {"avoid": {"nodes": [], "links": None}}),
        (CIRCUIT, {"co_routed": True, "bidirectional": True}),
        (CIRCUIT, {"match": CIRCUIT["match"] | {"out_vlan": 100}}),
        (VOICE, {"match": UDP | {"dst_port": [5001, "5001-5001"]}}),
    ],
)
def test_stating_a_default_gives_an_equal_request(document, defaults):
    assert parse_request(document | defaults) == parse_request(document)


def test_the_way_back_to_a_whole_port():
    match = parse_match({"in_port": 1, "out_port": 2, "out_vlan": 7})
    back = {"in_port": 2, "vlan": 7, "out_port": 1, "out_vlan": None}
    assert match_document(match.reversed()) == back


def test_avoid_is_patched_key_by_key():
    before = parse_request({**LEAST, "avoid": {"nodes": ["c"], "links": ["l"]}})
    after = patch_request(before, {"avoid": {"nodes": ["d"], "risks": ["r"]}})
    assert after.avoid == Avoid(("d",), ("l",), ("r",))
    assert patch_request(before, {"avoid": {"nodes": None, "links": []}}).avoid is None


def test_a_patch_between_types():
    circuit = patch_request(parse_request({**CIRCUIT, "type": "ip"}), {"type": "ethernet"})
    assert circuit == parse_request(CIRCUIT) and circuit.is_co_routed
    both_ways = parse_request({**CIRCUIT, "type": "ip", "bidirectional": True})
    assert patch_request(circuit, {"type": "ip"}) == both_ways
    assert not patch_request(circuit, {"type": None, "bidirectional": False}).bidirectional
    with pytest.raises(InputError, match="a circuit takes only in_port"):
        patch_request(parse_request(VOICE), {"type": "ethernet"})


def test_a_match_alone():
    assert parse_match({"protocol": 6, "src_ip": "2001:db8::/32"}).ip_versions == (6,)
    with pytest.raises(InputError, match="match: dscp"):
        parse_match({"dscp": 64})


def test_a_patch_changes_only_what_it_names():
    before = parse_request(VOICE)
    after = patch_request(before, {"rate_kbps": 500, "peak": None, "match": {"dst_port": None}})
    match = replace(before.match, dst_port=None)
    assert after == replace(before, rate_bps=500_000, peak_bps=None, match=match)
    assert patch_request(before, {"match": None}).match is None
    with pytest.raises(InputError, match="id cannot be changed"):
        patch_request(before, {"id": "other"})


@pytest.mark.parametrize(
    ("given", "patches", "burst", "min_packet"),
    [
        ({}, [{"max_packet": 9018}], 18036, 64),
        ({}, [{"max_packet": 40}], 80, 40),
        ({"max_packet": 40}, [{"max_packet": None}], 3036, 64),
        ({}, [{"rate": "1Mbit/s"}, {"max_packet": 200}, {"max_packet": 300}], 600, 64),
        ({"burst": 3036}, [{"max_packet": 200}], 3036, 64),
        ({"burst": 4000}, [{"max_packet": 2000}, {"max_packet": 200}], 4000, 64),
        ({"max_packet": 40, "min_packet": 40}, [{"max_packet": 200}], 400, 40),
        ({}, [{"burst": 3036}, {"max_packet": 200}], 3036, 64),
        ({"burst": 3036}, [{"burst": None}, {"max_packet": 200}], 400, 64),
    ],
)
def test_a_default_follows_max_packet_and_a_named_size_stays(given, patches, burst, min_packet):
    request = parse_request({**LEAST, **given})
    for patch in patches:
        request = patch_request(parse_request(request_document(request), saved=True), patch)
    assert (request.burst_bytes, request.min_packet_bytes) == (burst, min_packet)


@pytest.mark.parametrize(("stored", "burst"), [(3036, 400), (5000, 5000)])
def test_a_size_that_the_release_stored_follows_if_it_is_the_default(stored, burst):
    record = {**LEAST, "burst_bytes": stored, "max_packet_bytes": 1518, "min_packet_bytes": 64}
    request = parse_request(record, saved=True)
    assert patch_request(request, {"max_packet": 200}).burst_bytes == burst


@pytest.mark.parametrize(("given", "burst"), [({}, 400), ({"burst": 3036}, 3036)])
def test_a_restart_keeps_defaults_and_named_sizes_apart(tmp_path, given, burst):
    harness = Harness(sketch("a-b b-c c-a"), tmp_path)
    harness.wait(harness.add(**{**LEAST, "max_delay": "1s", **given}))
    harness.restart()
    harness.settle(2.0)
    harness.wait(harness.patch("v", max_packet=200))
    assert harness.show("v")["request"]["burst_bytes"] == burst


def test_the_schema_has_a_valid_example_for_every_key():
    schema = RequestDocument.model_json_schema()
    for key, about in schema["properties"].items():
        if key not in PARTS:
            fields = {
                "source": "a",
                "target": "b",
                key: json.loads(about["description"].split("`")[-2]),
            }
            assert getattr(RequestDocument.model_validate(fields), key) is not None


matches = st.fixed_dictionaries(
    {"protocol": st.sampled_from(["udp", "TCP", 132])},
    optional={
        "dst_ip": st.ip_addresses().map(str),
        "dst_port": st.integers(0, 65535) | st.lists(st.sampled_from([7, 8, "9-99"]), min_size=1),
        "vlan": st.integers(1, 4094),
    },
)
documents = st.fixed_dictionaries(
    {
        "id": st.just("v"),
        "source": st.text(st.characters(categories=["L", "N"]), min_size=1, max_size=8),
        "target": st.just("<b>"),
        "rate_bps": st.integers(1, 10**9),
        "max_delay_s": st.floats(1e-6, 1e3),
    },
    optional={
        "peak_gbps": st.floats(1, 100),
        "max_packet": st.integers(1, 9000) | st.just(4500),
        "burst": st.sampled_from([9000, 20_000]),
        "bidirectional": st.booleans(),
        "protection": st.sampled_from(["1:1", "1+1", "partial", "none"]),
        "match": matches | st.just({}),
        "description": st.sampled_from(["", "n/a", "two\nlines"]),
        "avoid": st.dictionaries(st.sampled_from(["links", "risks"]), st.just(["a, b", "NA"])),
        "service_path": st.lists(st.sampled_from(["a--b", "[x]"]), max_size=2),
    },
)
kinds = st.sampled_from(
    [
        {},
        {"bidirectional": True, "co_routed": True},
        {"type": "ethernet", "bidirectional": None, "match": CIRCUIT["match"] | {"out_vlan": 7}},
        {"type": "ethernet", "bidirectional": True, "match": None, "co_routed": False},
    ]
)
requests = st.builds(lambda usual, kind: parse_request(usual | kind), documents, kinds)


def merge_patch(before, after):
    patch = {key: None for key in before if key not in after}
    for key, value in after.items():
        if (old := before.get(key)) != value:
            patch[key] = merge_patch(old, value) if isinstance(old, dict) else value
    return patch


@seeded
@given(requests, requests)
def test_documents_and_patches_are_exact(first, second):
    document = json.loads(json.dumps(request_document(first)))
    assert parse_request(document, saved=True) == first
    assert parse_request(tidied(document), saved=True) == first
    assert parse_request(request_body(first)) == first
    assert request_body(parse_request(document)).items() >= request_body(first).items()
    assert patch_request(first, merge_patch(request_body(first), request_body(second))) == second


keys = st.sampled_from([*RequestDocument.model_fields, *MatchDocument.model_fields, "rate_kbps"])
words = st.sampled_from(["1ms", "1Mbit/s", "udp", "1:1", "10.0.0.0/8", "::1", "a=b", "{", "²"])
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | words,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(keys, inner, max_size=2),
    max_leaves=4,
)


@seeded
@given(st.dictionaries(keys | st.text(max_size=5) | st.integers(), values, max_size=2), values)
def test_any_document_is_read_or_refused(changes, anything):
    for read in (
        lambda: parse_request({**VOICE, **changes}),
        lambda: parse_request(tidied({**VOICE, **changes})),
        lambda: parse_request({**LEAST, "match": changes}),
        lambda: patch_request(parse_request(VOICE), changes),
        lambda: parse_request(anything),
    ):
        try:
            request = read()
        except InputError as error:
            assert str(error)
        else:
            stored = json.dumps(request_document(request), allow_nan=False, ensure_ascii=False)
            assert parse_request(json.loads(stored.encode()), saved=True) == request
