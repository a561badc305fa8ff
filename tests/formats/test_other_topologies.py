"""Lists of links, DOT, REPETITA, containerlab and MiniEdit, and the refusal of all else."""

import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path
from textwrap import dedent

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ryu_qosrestore.formats.topology import load_topology, topology_document
from ryu_qosrestore.formats.writing import document_text
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Link

CSV = """\
a,b,capacity,delay
Köln,Bonn,10Gbit/s,2ms
Bonn,Mainz,2.5Gbit/s,0.5ms
Mainz,Köln,1Gbit/s,1ms
"""
DOT = """\
// A ring
digraph ring {
  graph [rankdir=LR]
  node [type=switch]; edge [delay=1ms]
  k [label="Köln"]; Bonn
  subgraph cluster_hosts { node [type=host]; h1 }
  k -> Bonn [capacity="10Gbps"; delay=2ms, name=first];
  Bonn:e -> k:w [capacity="10Gbps"];
  Bonn -> Mainz [label="2.5G", delay=0.5ms]  /* by its caption */
  Mainz -> k [bandwidth=1Gbps]
  Mainz -> Bonn [style=invis]
  h1 -> k [capacity=5]
}
"""
REPETITA = """\
NODES 3
label x y
Köln 6.96 50.94
Bonn 7.10 50.73
Mainz 8.27 50.0

EDGES 4
label src dest weight bw delay
e0 0 1 10 10000000 2000
e1 1 0 10 10000000 2000
e2 1 2 10 2500000 500
e3 2 0 10 1000000 1000
"""
CONTAINERLAB = """\
name: ring
topology:
  kinds: {linux: {image: frr}}
  nodes:
    Köln: {kind: linux}
    Bonn:
    Mainz: {}
  links:
    - endpoints: ["Köln:eth1", "Bonn:ethernet-1/1"]
      labels: {capacity: 10G, delay: 2ms}
    - type: veth
      endpoints: [{node: Bonn, interface: eth2}, {node: Mainz, interface: eth1}]
      vars: {speed: 2.5Gbps, latency: 0.5ms}
    - {endpoints: ["Mainz:eth2", "Köln:eth2"]}
    - endpoints: ["Mainz:eth3", "host:mainz"]
    - {type: dummy, endpoint: {node: Bonn, interface: eth9}}
"""
MINIEDIT = """\
{"application": {"ipBase": "10.0.0.0/8"}, "controllers": [], "version": "2",
 "hosts": [{"number": "1", "opts": {"hostname": "h1"}, "x": "5.0", "y": "9.0"}],
 "switches": [
  {"number": "1", "opts": {"hostname": "Köln", "dpid": "10"}, "x": "100.0", "y": "300.0"},
  {"number": "2", "opts": {"hostname": "Bonn", "dpid": ""}, "x": "200.0", "y": "400.0"},
  {"number": "3", "opts": {"hostname": "Mainz"}, "x": "300.0", "y": "500.0"}],
 "links": [
  {"src": "Köln", "dest": "Bonn", "opts": {"bw": 10000, "delay": "2ms"}},
  {"src": "h1", "dest": "Bonn", "opts": {}},
  {"src": "Bonn", "dest": "Mainz", "opts": {"bw": 2500, "delay": "500us", "loss": 1}},
  {"src": "Mainz", "dest": "Köln", "opts": {}}]}
"""
SAMPLES = {
    "net.csv": CSV,
    "net.dot": DOT,
    "net.graph": REPETITA,
    "net.clab.yml": CONTAINERLAB,
    "net.mn": MINIEDIT,
}
RING = (
    Link("Köln--Bonn", "Köln", "Bonn", 10**10, 0.002),
    Link("Bonn--Mainz", "Bonn", "Mainz", 2_500_000_000, 0.0005),
    Link("Mainz--Köln", "Mainz", "Köln", 10**9, 0.001),
)


def ids(network):
    return [link.id for link in network.links]


@pytest.mark.parametrize("name", SAMPLES)
def test_one_ring_in_each_format(file, name):
    windows = SAMPLES[name].replace("\n", "\r\n").encode("utf-16")
    for path in (file(name, SAMPLES[name]), file("no-suffix", windows)):
        network = load_topology(path)
        assert (network.links, list(network.node_index)) == (RING, ["Köln", "Bonn", "Mainz"])


SHEETS = {
    "german": "Netz 2027\n\nVon;Nach;Bandwidth [Mbit/s];Latency (ms);Owner\n"
    "Köln;Bonn;10.000;2;x\nBonn;Mainz;2.500;0,5;x\n;;;;\nMainz;Köln;1.000;1;x\nSumme;;13.500;;\n",
    "units below": "A-End\tZ-End\tSpeed\tDelay\n\t\tGbit/s\tus\n"
    "Köln\tBonn\t10\t2000\n# the old one\nBONN\tMainz\t2.5\t500\nmainz\tKöln\tGE\tn/a\n",
    "pandas": ",source,target,capacity_gbps,distance_km\n"
    "0,Köln,Bonn,10.0,400\n1,Bonn,Mainz,2.5,100\n2,Mainz,Köln,,200\n",
    "both ways": "Node 1,Node 2,BW,Length\nKöln,Bonn,10G,400km\nBonn,Köln,40G,400\n"
    "Bonn,Mainz,2.5G,100\nMainz,Bonn,2.5G,100000 m\nMainz,Köln,1G,200\nKöln,Mainz,1G,200\n",
    "markdown": "| Site A | Site B | Capacity | Delay | Port A |\n|---|---|---|---|---|\n"
    "| Köln | Bonn | 10GE | 2 ms | Gi0/1 |\n| Bonn | Mainz | 2.5 Gbps | 0.5 ms | 1 |\n"
    "| Mainz | Köln | - | - | 2 |\n",
}


@pytest.mark.parametrize("name", SHEETS)
def test_lists_of_links_as_people_write_them(file, name):
    assert load_topology(file("links.txt", SHEETS[name])).links == RING


def test_every_column_of_a_list(file):
    text = (
        "Name,ID,From,To,From port,To port,MTU,SRLG 1,SRLG 2,MTBF (years),MTTR\n"
        'Main,L1,NA,b,1,2,"9,000",Duct 7; bridge,101 102,2,4h\n'
        "Spare,L2,b,NA,3,4,,duct 7,101.0,,\n"
    )
    one, other = load_topology(file("links.csv", text)).links
    risks = ("Duct 7", "bridge", "101", "102")
    assert one == Link("L1", "NA", "b", 10**9, 0.001, 9000, risks, 1, 2, 0, 63_072_000, 14_400)
    assert other == Link("L2", "b", "NA", 10**9, 0.001, 1500, ("Duct 7", "101"), 3, 4)


def test_the_list_in_the_docs(file):
    page = (Path(__file__).parents[2] / "docs/files.md").read_text()
    example = dedent(re.search(r"^    Site A,.*?\n\n", page, re.DOTALL | re.MULTILINE)[0])
    assert [
        (x.capacity_bps, x.delay_s, x.risks) for x in load_topology(file("l", example)).links
    ] == [
        (10e9, 0.0009, ("tunnel",)),
        (2.5e9, 0.000475, ()),
        (2488.32e6, 0.0007, ("tunnel", "bridge")),
    ]


def test_a_row_like_a_short_header_is_a_link(file):
    assert ids(load_topology(file("links.csv", "a,b\na,b\nb,c\n"))) == ["a--b", "b--c"]


@pytest.mark.parametrize(
    ("text", "links"),
    [
        ("graph { a -- b -- c; a -- b }", "a--b b--c a--b.2"),
        ("strict graph { a -- b; b -- a; a -- b }", "a--b"),
        ("graph { a -- b; b -- a; b -- c; c -- b }", "a--b b--c"),
        ("graph { a -- { b -- c } -- d }", "b--c a--b a--c b--d c--d"),
        (
            'GRAPH{"node"--"x:y":p; -1--subgraph1; "a"+"b"--"q\\"r"}',
            'node--x:y -1--subgraph1 ab--q"r',
        ),
        ('graph { a [label=<<b>A</b>>]; b [label="\\N"]; a -- b [label=E1] }', "a--b"),
    ],
)
def test_the_meaning_of_dot(file, text, links):
    network = load_topology(file("net.gv", text))
    assert ids(network) == links.split()
    assert {link.capacity_bps for link in network.links} == {10**9}


def test_defaults_in_dot_hold_from_there_on_and_within_their_subgraph(file):
    text = "graph { a--b; edge [delay=2ms]; b--c; { edge [delay=3ms]; c--d } d--a }"
    links = load_topology(file("net.dot", text)).links
    assert [link.delay_s for link in links] == [0.001, 0.002, 0.003, 0.002]


def test_dpids_are_those_that_the_switches_will_have(file):
    def dpids(name, text):
        return [node.dpid for node in load_topology(file(name, text)).nodes]

    assert dpids("net.dot", "graph { a [id=7]; b [id=3] }") == [7, 3]
    assert dpids("net.dot", "graph { a [id=1]; b [id=0] }") == [1, 2]
    assert dpids("net.mn", MINIEDIT.replace("Mainz", "s12")) == [16, 1, 12]


def test_units_of_bare_numbers(file):
    def first(name, text):
        link = load_topology(file(name, text), unit=["Mbit/s", "ms"]).links[0]
        return link.capacity_bps, link.delay_s

    assert first("net.csv", "from,to,capacity,delay\nx,y,10,2\n") == (10**7, 0.002)
    assert first("net.csv", "from,to,capacity_kbps,delay\nx,y,10,2us\n") == (10**4, 2e-6)
    assert first("net.dot", "graph { x -- y [bw=10, delay=2] }") == (10**7, 0.002)
    assert first("net.graph", REPETITA) == (10**13, 2)
    assert first("net.mn", MINIEDIT.replace('"2ms"', '"3"')) == (10**10, 0.003)
    assert first("net.yml", CONTAINERLAB.replace("10G", "10")) == (10**7, 0.002)


MANY = range(10_001)
FAULTY = {
    "bare.csv": (CSV.replace("10Gbit/s", "10"), "line 2: capacity: .*--unit Mbit/s"),
    "bare.dot": (DOT.replace("2ms", "2"), "edge 'k' to 'Bonn': delay: .*--unit ms"),
    "bare.mn": (MINIEDIT.replace("2ms", "2"), "line 8, link 1: delay: .*--unit ms"),
    "end.csv": (CSV.replace("Bonn,Mainz", "Bonn,"), "line 3: b is missing"),
    "zero.csv": (CSV.replace("10G", "0G"), "line 2: capacity: must be above zero"),
    "comma.csv": (CSV.replace("2.5", "2,5"), "line 3: more cells than the header"),
    "mark.csv": ("a;b;bw_mbps\nx;y;1.000\n", "line 2: capacity: '1.000' is ambiguous"),
    "typo.csv": (CSV.replace("capacity", "capcity"), "line 1: .*did you mean 'capacity'"),
    "twice.csv": (CSV.replace("delay", "speed"), "line 1: .*both give capacity"),
    "requests.csv": ("source,target,rate,max_delay\nx,y,1Mbps,5ms", "line 1: .*file of requests"),
    "header.csv": ("a,b,capacity\n", "line 1: there are no links"),
    "long.csv": ("from,to\n" + "x,y\n" * 50_001, "the limit is 10,000 nodes and 50,000 links"),
    "cut.dot": (DOT[:-3], "line 12: not valid DOT: a '{' is never closed"),
    "quote.dot": ('graph {\n"a -- b }', 'line 2: this " is never closed'),
    "syntax.dot": ("graph {\n/*\n*/ a -- b\n= }", "line 4: not valid DOT"),
    "two.dot": ("graph { a } graph { b }", "expected one graph, and found 2"),
    "long.dot": ("graph { a [" + "x=1," * 15_000 + "] }", "line 1: the limit for DOT is 60,000"),
    "again.dot": ("graph {" + "a;" * 1001 + "}", "line 1: the limit for DOT"),
    "deep.dot": ("graph " + "{" * 9 + "a" + "}" * 9, "line 1: the limit for DOT"),
    "square.dot": ("graph { {%s} -- {%s} }" % ((" ".join(map(str, range(225))),) * 2), "the limit"),
    "cut.graph": (REPETITA[: REPETITA.index("e3")], "line 7: 4 EDGES are announced, and 3 follow"),
    "end.graph": (REPETITA.replace("2 0 10", "3 0 10"), "line 12: .* from 0 to 2, not 3"),
    "long.graph": ("NODES\n" + "n 0 0\n" * len(MANY), "line 10002: the limit is 10,000 nodes"),
    "end.yml": (CONTAINERLAB.replace('"Bonn:', '"Bon:'), "line 9, link 1: .*did you mean 'Bonn'"),
    "one.yml": (CONTAINERLAB.replace('"Köln:eth1", ', ""), "line 9, link 1: expected two"),
    "long.yml": (json.dumps({"topology": {"nodes": dict.fromkeys(MANY)}}), "the limit is 10,000"),
    "long.mn": (json.dumps({"hosts": [], "switches": list(MANY)}), "the limit is 10,000"),
}


@pytest.mark.parametrize("name", FAULTY)
def test_faults_name_file_place_and_cause(file, name):
    content, cause = FAULTY[name]
    with pytest.raises(InputError, match=f"{name}: {cause}"):
        load_topology(file(name, content))


OTHERS = {
    "latencies.intra": "San+Jose,+CA4062 Anaheim,+CA4101 4\nAnaheim,+CA4101 San+Jose,+CA4062 4\n",
    "1221.cch": "1 @Sydney,+Australia + bb (2) -> <2> <3> =r1.example.net r0\n",
    "no-header.csv": "a,b,1Gbit/s,2ms\nb,c,1Gbit/s,2ms\n",
    "topo.py": "class Ring(Topo):\n    def build(self):\n        self.addLink(a, b)\n",
    "minindn.conf": "[nodes]\na: _\n[links]\na:b delay=10ms\n",
    "cytoscape.json": '{"elements": {"nodes": [], "edges": []}}',
    "lab.gns3": '{"topology": {"nodes": [], "links": []}}',
    "net.gexf": "<gexf><graph/></gexf>",
    "libvirt.xml": "<network><name>default</name></network>",
    "old.xls": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(100),
    "map.png": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)),
    "net.gml.gz": b"\x1f\x8b\x08\0",
}


@pytest.mark.parametrize("name", [*OTHERS, "book.ods"])
def test_any_other_format_is_refused_with_those_that_are_read(file, name):
    path = file(name, OTHERS.get(name, ""))
    if name not in OTHERS:
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("content.xml", "<office/>")
    with pytest.raises(InputError, match=r"GraphML.*DOT, REPETITA, containerlab, MiniEdit.*xlsx"):
        load_topology(path)


def test_a_missing_library_is_named_with_its_extra(file):
    with zipfile.ZipFile(book := file("net.xlsx", ""), "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
    program = """if True:
        import sys
        sys.modules.update(pydot=None, openpyxl=None)
        from ryu_qosrestore import InputError, load_topology
        for path in sys.argv[1:]:
            try:
                print(len(load_topology(path).links))
            except InputError as error:
                print(str(error).rpartition(": ")[2])
    """
    command = [sys.executable, "-c", program, file("net.dot", DOT), book, file("net.csv", CSV)]
    assert subprocess.check_output(command, text=True).splitlines() == [
        "pip install 'ryu-qosrestore[dot]'",
        "pip install 'ryu-qosrestore[xlsx]'",
        "3",
    ]


@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=300,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.sampled_from(sorted(SAMPLES)),
    st.integers(0, 1000),
    st.integers(0, 12),
    st.text("\"',;:=\n#[]{}<>/*-.e019 \x01é", max_size=3),
)
def test_a_damaged_file_is_read_or_refused(file, name, at, removed, inserted):
    at %= len(SAMPLES[name])
    path = file(name, SAMPLES[name][:at] + inserted + SAMPLES[name][at + removed :])
    try:
        network = load_topology(path)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        again = load_topology(file("again.json", document_text(topology_document(network))))
        assert (again.nodes, again.links) == (network.nodes, network.links)
