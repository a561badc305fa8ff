import json

import networkx as nx
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ryu_qosrestore.formats.topology import load_topology, topology_document
from ryu_qosrestore.formats.writing import document_text
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Link, Module, Node, Offer

NATIVE = """\
protect: nodes
defaults: {capacity: 4Mbit/s, delay: 1ms}
nodes:
  - {name: a, lon: 8.5, lat: 47.4}
  - {name: b, dpid: 1}
  - {name: NO, dpid: "00:00:00:00:00:00:00:1f"}
links:
  - {a: a, b: b, risks: [duct-7], a_port: 3, b_port: 4}
  - {a: a, b: b, capacity_mbps: 10, delay: 0ms, mtu: 9000}
  - {a: b, b: NO, id: sea-cable}
"""
GML = """\
Creator "by hand"
graph [
  label "Tiny"
  # Repeated labels, a parallel link without "multigraph 1", and a self-loop.
  node [ id 0 label "K&#246;ln" Longitude 0.0 Latitude 0.0 ]
  node [ id 1 label "None" Longitude 1.0 Latitude 0.0 Note "a [bracket]
    and a second line" ]
  node [ id 2 label "None" ]
  node [ id 3 label "None-2" ]
  edge [ source 0 target 1 LinkSpeedRaw 155000000.0 LinkLabel "fast" ]
  edge [ source 0 target 1 LinkLabel "OC-48" ]
  edge [ source 1 target 2 LinkLabel "10 Gbps" ]
  edge [ source 2 target 2 ]
  edge [ source 2 target 3 LinkLabel "MPLS" ]
]
"""
GRAPHML = """\
<?xml version="1.0" encoding="utf-8"?>
<!DOCTYPE graphml SYSTEM "graphml.dtd">
<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="urn:y">
  <key id="d0" for="node" attr.name="label"/>
  <key id="d1" for="edge" attr.name="LinkSpeedRaw"><default>2e6</default></key>
  <key id="d2" for="edge" attr.name="id"/>
  <graph edgedefault="undirected">
    <node id="0"><data key="d0">Köln</data></node>
    <node id="1">
      <data key="g"><y:ShapeNode><y:NodeLabel>Bonn</y:NodeLabel></y:ShapeNode></data>
    </node>
    <node id="alone"/>
    <edge source="0" target="1"><data key="d2">e0</data></edge>
    <edge source="0" target="1"><data key="d2">e0</data><data key="d1">3e6</data></edge>
  </graph>
</graphml>
"""
NODE_LINK = """\
{"directed": false, "graph": {"name": "two"},
 "nodes": [{"id": 7, "name": "Fès", "pos": [-5, 34]}, {"id": 9, "name": "Fès", "pos": [-6, 33]}],
 "edges": [{"source": 7, "target": 9, "dist": 300, "ecmp": {"x": 1}}]}
"""
SNDLIB = """\
?SNDlib native format; type: network; version: 1.0
META (
  unit = MBITPERSEC
)
NODES (
  A ( 0.00 0.00 ) # a comment
  B ( 0.00 1.00 )
  C
)
LINKS (
  L1 ( A B ) 40.00 0.00 0.00 1.00 ( 155.00 1.00 )
  L2 ( B C ) 0.00 0.00 0.00 1.00 ( 622.00 3.00 155.00 1.00 )
)
DEMANDS (
  D1 ( A C ) 1 5.00 UNLIMITED
)
"""
SNDLIB_XML = """\
<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network"><networkStructure>
  <nodes coordinatesType="pixel">
    <node id="Bodø"><coordinates><x>10</x><y>20</y></coordinates></node>
    <node id="Oslo"><coordinates><x>40</x><y>60</y></coordinates></node>
  </nodes>
  <links><link id="L1"><source>Bodø</source><target>Oslo</target>
    <additionalModules><addModule><capacity>1000.0</capacity></addModule></additionalModules>
  </link></links>
</networkStructure></network>
"""
SAMPLES = {
    "native.yaml": NATIVE,
    "zoo.gml": GML,
    "zoo.graphml": GRAPHML,
    "node-link.json": NODE_LINK,
    "sndlib.txt": SNDLIB,
    "sndlib.xml": SNDLIB_XML,
}
DEGREE_S = pytest.approx(111.195 / 200_000, rel=1e-4)


def names(network):
    return [node.name for node in network.nodes]


def capacities(network):
    return [link.capacity_bps for link in network.links]


def test_isp18_is_built_in():
    warnings = []
    network = load_topology("isp18", warn=warnings.append)
    assert (len(network.nodes), len(network.links), warnings) == (18, 30, [])
    assert {(link.capacity_bps, link.delay_s, link.mtu) for link in network.links} == {
        (4_000_000, 0.001, 1500)
    }


def test_native(file):
    network = load_topology(file("net.yaml", NATIVE))
    assert (network.name, network.protect) == ("net", "nodes")
    assert network.nodes == (Node("a", 2, 8.5, 47.4), Node("b", 1), Node("NO", 31))
    assert network.links == (
        Link("a--b", "a", "b", 4_000_000, 0.001, 1500, ("duct-7",), 3, 4),
        Link("a--b.2", "a", "b", 10_000_000, 0.0, 9000),
        Link("sea-cable", "b", "NO", 4_000_000, 0.001),
    )


def test_gml(file):
    warnings = []
    network = load_topology(file("zoo.gml", GML), delay_s=0.002, warn=warnings.append)
    assert (network.name, names(network)) == ("Tiny", ["Köln", "None", "None-3", "None-2"])
    assert [link.id for link in network.links][:2] == ["Köln--None", "Köln--None.2"]
    assert capacities(network) == [155_000_000, 2_488_320_000, 10**10, 10**9]
    assert [link.delay_s for link in network.links] == [DEGREE_S, DEGREE_S, 0.002, 0.002]
    assert [warning.partition("zoo.gml: ")[2] for warning in warnings] == [
        "made repeated names unique: 'None-3'",
        "dropped self-loops at 'None-3'",
        "2 of 4 links: delay assumed from distance, at 200 km a millisecond",
        "2 of 4 links: no delay, so 2 ms as asked",
        "1 of 4 links: found no speed in the caption, so assumed 1 Gbit/s "
        "(--capacity sets another): 'MPLS'",
    ]


def test_graphml(file):
    network = load_topology(file("zoo.graphml", GRAPHML), capacity_bps=1)
    assert (names(network), capacities(network)) == (["Köln", "Bonn", "alone"], [2e6, 3e6])


def test_node_link(file):
    network = load_topology(file("hub.json", NODE_LINK))
    assert network.nodes == (Node("Fès", 1, -5, 34), Node("Fès-2", 2, -6, 33))
    assert (network.name, network.links[0].delay_s) == ("two", 0.0015)


def test_sndlib_modules_yield_to_a_given_capacity(file):
    path = file("net.txt", SNDLIB)
    assert capacities(load_topology(path)) == [40e6, 155e6]
    assert capacities(load_topology(path, capacity_bps=10**6)) == [40e6, 1e6]
    assert [link.delay_s for link in load_topology(path).links] == [DEGREE_S, 0.001]


@pytest.mark.parametrize("x", ["40", "4000"])
def test_pixels_are_not_distances(file, x):
    text = SNDLIB_XML.replace("<x>40<", f"<x>{x}<")
    network = load_topology(file("net.xml", text.encode("latin-1")))
    offer = Offer(modules=(Module(10**9, 0),))
    assert network.links == (Link("Bodø--Oslo", "Bodø", "Oslo", 10**9, 0.001, offer=offer),)
    assert all(abs(node.lon) <= 180 for node in network.nodes)


def test_in_our_format_a_given_delay_beats_the_coordinates(file):
    nodes = [{"name": "a", "lon": 0, "lat": 0}, {"name": "b", "lon": 1, "lat": 0}]
    path = file("net.json", json.dumps({"nodes": nodes, "links": [{"a": "a", "b": "b"}]}))
    assert load_topology(path).links[0].delay_s == DEGREE_S
    assert load_topology(path, delay_s=0.0).links[0].delay_s == 0


@pytest.mark.parametrize(
    "write",
    [
        nx.write_gml,
        nx.write_graphml,
        lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph, edges="links"))),
    ],
)
def test_opposite_edges_from_networkx_are_one_link(tmp_path, write):
    graph = nx.MultiDiGraph()
    graph.add_edge("å", "b", bandwidth="10Mbit/s", delay_ms=1.0)
    graph.add_edge("b", "å", bandwidth="5Mbit/s", delay_ms=2.0)
    write(graph, tmp_path / "graph")
    assert load_topology(tmp_path / "graph").links == (Link("å--b", "å", "b", 5_000_000, 0.002),)


@pytest.mark.parametrize("name", SAMPLES)
def test_encoding_and_conversion_change_nothing(file, name):
    clean = load_topology(file(name, SAMPLES[name]))
    document = topology_document(clean)
    for other, content in (
        ("no-suffix", SAMPLES[name].replace("\n", "\r\n").encode("utf-16")),
        ("ours.json", document_text(document)),
        ("ours.yaml", document_text(document, ".yaml")),
    ):
        again = load_topology(file(other, content))
        assert (again.nodes, again.links, again.protect) == (
            clean.nodes,
            clean.links,
            clean.protect,
        )


ENTITY = '<!DOCTYPE graphml [<!ENTITY a "aaaa">]><graphml>&a;</graphml>'
FAULTY = {
    "end.yaml": (NATIVE.replace("b: NO", "b: No"), "line 10, link 3: .*did you mean 'NO'"),
    "key.yaml": (NATIVE.replace("risks", "risk"), "line 8, link 1: .*did you mean 'risks'"),
    "bare.yaml": (NATIVE.replace("4Mbit/s", "4"), "defaults: capacity: '4' is ambiguous"),
    "zero.yaml": (NATIVE.replace("mbps: 10", "mbps: 0"), "line 9, link 2: capacity: must be above"),
    "node.yaml": (NATIVE.replace("name: b", "name: a"), "line 5, node 2: node 'a' appears twice"),
    "dpid.yaml": (NATIVE.replace("dpid: 1}", "dpid: 31}"), "line 6, node 3: 'b' has dpid 31 too"),
    "port.yaml": (NATIVE.replace("mtu: 9000", "a_port: 3"), "line 9, link 2: port 3 of 'a'"),
    "id.yaml": (NATIVE.replace("mtu: 9000", "id: sea-cable"), "line 10, .*appears twice"),
    "lat.yaml": (NATIVE.replace("47.4", "147.4"), "line 4, node 1: lat: expected a number"),
    "cut.gml": (GML[:-3], "line 2: this '\\[' is never closed"),
    "end.gml": (GML.replace("target 3", "target 4"), "line 14: unknown node '4'"),
    "deep.gml": ("graph [" + " a [" * 1000, "line 1: nested deeper"),
    "bare.json": (NODE_LINK.replace("dist", "capacity"), "line 3, link 1: capacity: .*ambiguous"),
    "cut.txt": (SNDLIB[: SNDLIB.index("  L2")], "line 10: the LINKS section is never closed"),
    "cut.xml": (SNDLIB_XML[:-30], "line 10: not valid XML"),
    "entity.graphml": (ENTITY, "the file declares XML entities"),
    "external.xml": (ENTITY.replace('"aaaa"', 'SYSTEM "other.xml"'), "the file declares XML ent"),
    "deep.xml": ("<a>" * 1000, "line 1: nested deeper"),
    "page.html": ("<html></html>", "line 1: <html> starts neither"),
    "prose.txt": ("hello", "not a topology"),
    "empty.json": ('{"nodes": []}', "the file has no nodes"),
    "large.json": (json.dumps({"nodes": list(range(10_001))}), "the limit is 10,000 nodes"),
}


@pytest.mark.parametrize("name", FAULTY)
def test_faults_name_file_line_and_cause(file, name):
    content, cause = FAULTY[name]
    with pytest.raises(InputError, match=f"{name}: {cause}"):
        load_topology(file(name, content))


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
    st.text("\"',:\n#[]{}()<>&*-.e019 \x01é", max_size=3),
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


def test_our_keys_count_beside_source_and_target(file):
    text = "nodes: [{name: a}, {name: b}]\nlinks: [{source: a, target: b}]\n"
    network = load_topology(file("t.yaml", text + "protect: nodes\ndefaults: {capacity: 5kbps}"))
    assert (network.protect, network.links[0].capacity_bps) == ("nodes", 5000)


def test_framing_has_a_default_and_survives_conversion(tmp_path):
    path = tmp_path / "net.yaml"
    text = NATIVE.replace("delay: 1ms}", "delay: 1ms, framing: 24}")
    path.write_text(text.replace("mtu: 9000", "framing: 0B"))
    network = load_topology(path)
    assert [link.framing for link in network.links] == [24, 0, 24]
    path.write_text(document_text(topology_document(network), ".yaml"))
    assert load_topology(path).links == network.links
    path.write_text(text.replace("framing: 24", "framing: -1"))
    with pytest.raises(InputError, match="framing"):
        load_topology(path)
