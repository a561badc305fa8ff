"""Columns for circuits, constraints and ports, in new sheets and in sheets that mean otherwise."""

import csv
import io
import json
import re

import pytest

from ryu_qosrestore.formats.request import parse_request, request_document
from ryu_qosrestore.formats.request_table import requests_csv
from ryu_qosrestore.formats.requests_file import load_requests
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Link, Network, Node

NETWORK = Network(
    [Node(name, dpid) for dpid, name in enumerate(("a", "z", "hub", "New York", "NA"), 1)],
    [
        Link("a--hub", "a", "hub", 10**9, 0.001, risks=("duct 7",)),
        Link("hub--z", "hub", "z", 10**9, 0.001),
        Link("a--New York", "a", "New York", 10**9, 0.001),
        Link("L4", "New York", "z", 10**9, 0.001),
    ],
)
LEAST = {"source": "a", "target": "z", "rate": "1Mbit/s", "max_delay": "1s"}
PORTS = {"in_port": 1, "out_port": 2}


class Sheet:
    """Loads rows, each with these cells beside the usual ones."""

    def __init__(self, file):
        self._file = file
        self.warnings, self.left_out = [], {}

    def __call__(self, *rows, **options):
        text = io.StringIO()
        writer = csv.DictWriter(text, {key: None for row in (LEAST, *rows) for key in row})
        writer.writeheader()
        writer.writerows(LEAST | row for row in rows)
        requests = load_requests(
            self._file("r.csv", text.getvalue()),
            network=NETWORK,
            warn=self.warnings.append,
            left_out=lambda request, fault: self.left_out.update({request.id: fault}),
            **options,
        )
        return [request_document(request) for request in requests]


@pytest.fixture
def sheet(file):
    return Sheet(file)


@pytest.mark.parametrize(
    "cells",
    [
        {"avoid": "node:hub node:New York link:a--hub risk:duct 7"},
        {"Avoid": "Node: HUB; node: new-york; Link: a–hub; Risk: Duct 7"},
        {"avoid": "nodes=hub,New York,links=a--hub,risks=duct 7"},
        {"avoid": "hub, New York\na--hub; duct 7"},
        {"avoid": '{"nodes": ["hub", "New York"], "links": ["a--hub"], "risks": ["duct 7"]}'},
        {"avoid": "[“node:hub”, “node:New York”, “link:a--hub”, “risk:duct 7”]"},
        {"avoid_nodes": "hub; New York", "avoid.links": "a--hub", "Avoid (risks)": "duct 7"},
        {"avoid": "hub a--hub", "Avoid node": "New York", "avoidRisks": "duct 7"},
    ],
)
def test_avoid_as_people_write_it(sheet, cells):
    avoid = {"nodes": ["hub", "New York"], "links": ["a--hub"], "risks": ["duct 7"]}
    assert (sheet(cells)[0]["avoid"], sheet.warnings) == (avoid, [])


def test_a_switch_may_be_called_like_an_empty_cell(sheet):
    named, blank = sheet({"avoid": "NA"}, {"avoid": "n/a"})
    assert (named["avoid"], "avoid" in blank) == ({"nodes": ["NA"]}, False)


@pytest.mark.parametrize(
    "cell", ["a--hub,hub--z", "a--hub hub--z", "A—Hub -> hub-z", '["a--hub", "hub--z"]']
)
def test_paths(sheet, cell):
    (request,) = sheet({"Service path": cell, "backup_path": "a--New York; l4"})
    assert request["service_path"] == ["a--hub", "hub--z"]
    assert request["backup_path"] == ["a--New York", "L4"]


def test_a_circuit(sheet):
    cells = {"Type": "Ethernet", "VLAN": "100", "Out VLAN": "200.0", "Co-routed": "no", **PORTS}
    (circuit,) = sheet(cells | {"Description": "To the lab,\nroom 2", "protection": "None"})
    match = PORTS | {"vlan": 100, "out_vlan": 200}
    fields = {"type": "ethernet", "co_routed": False, "protection": "none", "match": match}
    meant = parse_request(LEAST | fields | {"description": "To the lab,\nroom 2"}, default_id="x")
    assert circuit | {"id": "x"} == request_document(meant)


@pytest.mark.parametrize(
    ("cell", "ports"),
    [
        *(
            (cell, 5060)
            for cell in (
                "5060",
                "5060.0",
                "5060,00",
                "5,060",
                "5.060",
                "5.060E+03",
                "５０６０",
                "5\u202f060",
            )
        ),
        *((cell, "16384-32767") for cell in ("16384 – 32767", "16,384-32,767", "16384 to 32767")),
        *((cell, [80, 443]) for cell in ("80,443", "443; 80", "80 443", "[80, 443]", "'80,443")),
        ("22, 443", [22, 443]),
        ("5060,5061, 9000—9010", ["5060-5061", "9000-9010"]),
    ],
)
def test_ports(sheet, cell, ports):
    assert sheet({"protocol": "udp", "dst_port": cell})[0]["match"]["dst_port"] == ports


def test_ports_in_a_match_cell(sheet):
    (request,) = sheet({"match": "protocol=tcp,dst_port=22,443, 8000 - 8080,dscp=46"})
    assert request["match"] == {"protocol": "tcp", "dst_port": [22, 443, "8000-8080"], "dscp": 46}


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("22,443", "ambiguous; write 22443, or '22, 443'"),
        *(
            (cell, "as text")
            for cell in ("Oct-20", "2-Jan", "2026-10-20", "80443", "80.443", "5.06E+03")
        ),
        *((cell, "expected a port") for cell in ("01-02", "80¹")),
        ("90-80", "did you mean 80-90"),
        ("1," * 5000, "1 to 256 ports"),
    ],
    ids=lambda value: value[:12],
)
def test_ports_that_cannot_be_trusted(sheet, cell, cause):
    with pytest.raises(InputError, match=f"line 2: match: dst_port: .*{cause}"):
        sheet({"protocol": "udp", "dst_port": cell})


@pytest.mark.parametrize(
    "cells",
    [
        {"Type": "voice"},
        {"Type": "Ethernet", "dst_ip": "10.0.0.1"},
        {"Type": "Internet", "dscp": "46"},
        {"Avoid": "Mondays"},
        {"Avoid": "not via hub if possible"},
        {"Service path": "the northern route"},
        {"Backup path": "LTE"},
        {"Co-routed": "yes"},
        {"Co-routed": "with v7"},
        {"Out VLAN": "20", "vlan": "10"},
        {"Description": "x" * 1001},
        {"Description": "\x1b[2J"},
        {"Priority": "High"},
        {"Start": "2030-01-01"},
    ],
    ids=lambda cells: ascii(cells)[:40],
)
def test_a_column_with_another_meaning_is_ignored(sheet, cells):
    title = next(iter(cells))
    assert sheet(cells) == sheet(cells, ignored_columns=[title])
    (warning,) = sheet.warnings
    assert "ignored the column" in warning and repr(title) in warning


def test_beside_other_types_only_a_row_with_ports_is_a_circuit(sheet):
    assert sheet({"Type": "Ethernet"}, {"Type": "IP"})[0]["type"] == "ethernet"
    assert sheet({"id": "x", "Type": "Ethernet"}, live=True)[0]["type"] == "ip"
    requests = sheet({"Type": "Ethernet"}, {"Type": "voice"}, {"Type": "Ethernet", **PORTS})
    assert [request["type"] for request in requests] == ["ip", "ip", "ethernet"]


def test_values_that_fit_are_honoured_beside_those_that_do_not(sheet):
    requests = sheet({"Avoid": "hub"}, {"Avoid": "Mondays"}, {}, {"Avoid": "ask Kim"})
    assert [r.get("avoid") for r in requests] == [{"nodes": ["hub"]}, None, None, None]
    (warning,) = sheet.warnings
    assert "ignored 2 of 3 values of 'Avoid', so their requests go without: line 3: " in warning
    assert warning.endswith("(also line 5)")


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"avoid": "node:hubb"}, "avoid: unknown node 'hubb'; did you mean 'hub'"),
        ({"avoid": "hubb"}, "did you mean 'hub'"),
        ({"avoid": "hub, elsewhere"}, "unknown name 'elsewhere'"),
        ({"avoid": '{"nodes": ["hub"'}, "avoid: "),
        ({"avoid": "a"}, "own ends"),
        ({"avoid_risks": "flood"}, "unknown risk 'flood'"),
        ({"service_path": "a--hub, hub--y"}, "unknown link 'hub--y'"),
        ({"service_path": "a--hub, L4"}, "L4 does not go on from hub"),
        ({"backup_path": "a--hub,hub--z", "protection": "none"}, "has no backup_path"),
        ({"type": "ethernt", **PORTS}, "expected ip or ethernet"),
        ({"type": "ethernet", "in_port": 1}, "needs both in_port and out_port"),
        ({"type": "ethernet", "out_vlan": 5000, **PORTS}, "out_vlan: .* 1 to 4094"),
        ({"type": "ethernet", "match": "in_port=1 out_port=1 out_vlan=2", "avoid": "hubb"}, "hubb"),
    ],
    ids=str,
)
def test_a_faulty_constraint_costs_only_its_own_row(sheet, cells, cause):
    requests = sheet(cells, {"avoid": "node:hub"})
    assert [(r["id"], r["avoid"]) for r in requests] == [("request-2", {"nodes": ["hub"]})]
    (warning,) = sheet.warnings
    assert re.match(f"line 2: .*{cause}", sheet.left_out["request-1"])
    assert warning.endswith(f"left out 'request-1': {sheet.left_out['request-1']}")


def test_such_columns_spoil_neither_a_row_of_units_nor_each_other(file):
    text = "source,target,rate,max_delay,Type,type,Description,Types,avod\n"
    text += ",,kbit/s,ms,text,,free text\na,z,1,1,ip,voice,first\n"
    warnings = []
    (request,) = load_requests(file("r.csv", text), warn=warnings.append)
    assert (request.rate_bps, request.description) == (1000, "first")
    assert any("'avod' is not read; did you mean 'avoid'" in warning for warning in warnings)


def test_a_document_is_refused_for_a_faulty_constraint_but_not_for_a_remark(file):
    def load(**fields):
        return load_requests(file("r.json", json.dumps([LEAST | fields])), network=NETWORK)

    assert load(description={"owner": "Kim"}) == load()
    assert load(description=7, avoid="node:HUB")[0].avoid.nodes == ("hub",)
    with pytest.raises(InputError, match="request 1: avoid: nodes: unknown node 'hubb'"):
        load(avoid={"nodes": ["hubb"]})


def test_an_export_may_name_what_the_network_has_lost(file):
    export = {"version": 1, "connections": [LEAST | {"avoid": {"nodes": ["gone"]}}]}
    (request,) = load_requests(file("r.json", json.dumps(export)), network=NETWORK)
    assert request.avoid.nodes == ("gone",)


def test_a_table_that_is_written_is_read_back_and_holds_no_formula(file):
    fields = [
        {"id": "=1+1", "description": '@x, "y";=z\n- point', "match": {}},
        {"id": "007", "description": "-", "burst": 3036, "avoid": {"nodes": ["NA", "New York"]}},
        {"id": "c", "type": "ethernet", "match": PORTS | {"out_vlan": 7}, "co_routed": False},
        {"id": "p", "match": {"protocol": "tcp", "dst_port": [22, 443], "src_port": "1-2"}},
        {"id": "n", "service_path": ["a--hub", "hub--z"], "backup_path": ["a--New York", "L4"]},
    ]
    requests = [parse_request(LEAST | each) for each in fields]
    data = requests_csv(requests)
    assert load_requests(file("r.csv", data), network=NETWORK, live=True) == requests
    rows = csv.reader(io.StringIO(data.decode("utf-8-sig")))
    assert not [cell for row in rows for cell in row if cell.startswith(tuple("=+-@"))]
    with pytest.raises(InputError, match=r"'#1a' would change.* write \.json"):
        requests_csv([parse_request(LEAST | {"id": "#1a"})])
