"""What planning needs of a topology: units, failure rates, modules, and networkx's graphs."""

import json
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

from ryu_qosrestore.formats.topology import load_topology, network_from_graph, topology_document
from ryu_qosrestore.formats.units import Units, parse_duration
from ryu_qosrestore.formats.writing import document_text
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Link, Module, Offer

HOUR = 3600
NATIVE = """\
defaults:
  {delay: 1ms, mtbf: 2 years, mttr: 4h, modules: [{capacity: 10Gbit/s, cost: 3.5}]}
nodes: [a, b, c]
links:
  - {a: a, b: b, capacity: 1Gbit/s, mtbf: 180d, mttr: 20 min}
  - {a: b, b: c, installed: 2Gbit/s, setup_cost: 7, mtbf_hours: 8760}
  - {a: c, b: a, mttr: 0s}
"""


def sndlib(links, unit="", xml=False):
    """Each link has a module of 10, which costs 3, and a setup cost of 5."""
    if not xml:
        lines = "".join(f"L{i} ( {a} {b} ) 0 1 2 5 ( 10 3 )\n" for i, (a, b) in enumerate(links))
        return f"META (\nunit = {unit}\n)\nNODES (\nA\nB\nC\n)\nLINKS (\n{lines})\n"
    module = "<addModule><capacity>10</capacity><cost>3</cost></addModule>"
    rest = f"<setupCost>5</setupCost><additionalModules>{module}</additionalModules>"
    lines = "".join(
        f"<link><source>{a}</source><target>{b}</target>{rest}</link>" for a, b in links
    )
    nodes = "".join(f'<node id="{name}"/>' for name in "ABC")
    structure = f"<networkStructure><nodes>{nodes}</nodes><links>{lines}</links></networkStructure>"
    return f"<network><meta><unit>{unit}</unit></meta>{structure}</network>"


def test_durations():
    hours = {"4h": 4, "30 min": 0.5, "180d": 4320, "1y": 8760, "2 Years": 17520, "8760 hours": 8760}
    hours |= {"1.5 weeks": 252, "6 months": 4380, "1e6 hrs": 1e6}
    assert {text: parse_duration(text) / HOUR for text in hours} == hours
    for text in ("4", "4m", "-1h", "soon", None, "1e99y"):
        with pytest.raises(InputError):
            parse_duration(text)


@pytest.mark.parametrize("suffix", [".json", ".yaml"])
def test_failure_rates_and_modules_survive_conversion(file, suffix):
    network = load_topology(file("net.yaml", NATIVE))
    modules = (Module(10**10, 3.5),)
    assert [(x.capacity_bps, x.mtbf_s, x.mttr_s, x.offer) for x in network.links] == [
        (10**9, 4320 * HOUR, 1200, Offer(0, modules)),
        (2 * 10**9, 8760 * HOUR, 4 * HOUR, Offer(2 * 10**9, modules, 7)),
        (10**10, 17520 * HOUR, 0, Offer(0, modules)),
    ]
    converted = file(f"again{suffix}", document_text(topology_document(network), suffix))
    assert load_topology(converted).links == network.links


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (
            "180d",
            "180",
            "line 5, link 1: mtbf: '180' is ambiguous without a unit, as in 4h or 180d$",
        ),
        ("180d", "0d", "line 5, link 1: mtbf: must be above zero"),
        (", cost: 3.5", "", "defaults: modules: module 1: cost is missing"),
        ("3.5", "-1", "defaults: modules: module 1: cost: expected a number"),
        ("10Gbit/s", "10", "module 1: capacity: .*--unit ms --unit Mbit/s --output"),
    ],
)
def test_faults_in_planning_keys(file, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load_topology(file("net.yaml", NATIVE.replace(old, new)), unit="ms")


def test_another_tools_file_loads_whatever_its_mtbf_is():
    graph, warnings = nx.Graph([(0, 1, {"mtbf": 1000, "MTTR (h)": 2, "delay_ms": 1})]), []
    (link,) = load_topology(graph, warn=warnings.append).links
    assert (link.mtbf_s, link.mttr_s) == (None, 2 * HOUR)
    assert warnings[0].startswith("edge '0' to '1': mtbf: '1000' is ambiguous")


@pytest.mark.parametrize("xml", [False, True])
@pytest.mark.parametrize(
    ("stated", "given", "bps"),
    [
        ("", None, 10**7),
        ("", "Gbit/s", 10**10),
        ("BITSPERSEC", None, 10),
        ("MBITPERSEC", "Gbit/s", 10**7),
        ("GBITPERSEC", None, 10**10),
        ("kbit/s", None, 10**4),
        ("CHANNELS", "kbit/s", 10**4),
    ],
)
def test_sndlib_units_and_modules(file, xml, stated, given, bps):
    (link,) = load_topology(file("net", sndlib(["AB"], stated, xml)), unit=given).links
    assert (link.capacity_bps, link.offer) == (bps, Offer(0, (Module(bps, 3),), 5))


def test_an_unknown_sndlib_unit_is_refused(file):
    with pytest.raises(InputError, match=r"line 2: 'CHANNELS' is not a unit.*--unit"):
        load_topology(file("net", sndlib(["AB"], "CHANNELS")))


@pytest.mark.parametrize("xml", [False, True])
@pytest.mark.parametrize(
    ("listed", "costs"),
    [
        ("AB BA BC CB", {"A--B": 6, "B--C": 6}),
        ("AB AB BA BA BC", {"A--B": 6, "A--B.2": 6, "B--C": 3}),
        ("AB AB", {"A--B": 3, "A--B.2": 3}),
        ("AB BA BC CA", {"A--B": 3, "B--A.2": 3, "B--C": 3, "C--A": 3}),
    ],
)
def test_sndlib_directions_merge_and_parallel_links_stay(file, xml, listed, costs):
    links = load_topology(file("net", sndlib(listed.split(), xml=xml))).links
    assert {link.id: link.offer.modules[0].cost for link in links} == costs


@pytest.mark.parametrize(
    "write",
    [
        nx.write_gml,
        nx.write_graphml,
        lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph, edges="links"))),
        lambda _, path: path.write_text(
            "nodes: [a, b]\ndefaults: {delay: 2}\nlinks: [{a: a, b: b, capacity: 2500}]"
        ),
    ],
)
def test_bare_numbers_need_a_unit(tmp_path, write):
    write(nx.Graph([("a", "b", {"capacity": 2500.0, "delay": 2})]), path := tmp_path / "net")
    with pytest.raises(InputError, match=r"--unit ms\. For a controller, convert"):
        load_topology(path, unit="Mbit/s")
    network = load_topology(path, unit="ms", units=Units(rate="Mbit/s"))
    assert network.links == (Link("a--b", "a", "b", 2_500_000_000, 0.002),)


@pytest.mark.parametrize(
    ("kind", "capacities"),
    [(nx.Graph, [5]), (nx.DiGraph, [5]), (nx.MultiGraph, [9, 5]), (nx.MultiDiGraph, [5])],
)
def test_each_class_of_graph(kind, capacities):
    graph = kind([("a", "b", {"capacity_bps": 9}), ("b", "a", {"capacity_bps": 5})], name="two")
    network = network_from_graph(graph)
    assert (network.name, [link.capacity_bps for link in network.links]) == ("two", capacities)


def test_graphs_with_any_nodes_and_numpy_values():
    graph = nx.Graph()
    graph.add_node(np.int64(7), pos=np.array([1.0, 2.0]), id="other")
    graph.add_nodes_from([(0, np.int32(1)), "7", (8, {"name": "Fès"}), ("x", {"label": "y"})])
    attributes = {"capacity": np.int64(10), "delay": np.float32(0.1), "srlg": {np.int8(2), "duct"}}
    graph.add_edge(7, (0, 1), **attributes, source="survey", mtu=np.nan)
    graph.add_edge("7", 8, capacity=Fraction(5, 2), dist=np.float64(400))
    before = repr(nx.to_dict_of_dicts(graph))
    network = load_topology(graph, unit=("Mbit/s", "ms"))
    assert list(network.node_index) == ["7", "0-1", "7-2", "Fès", "x"]
    assert (network.nodes[0].lon, network.nodes[0].lat) == (1, 2)
    assert network.links == (
        Link("7--0-1", "7", "0-1", 10**7, 0.0001, risks=("2", "duct")),
        Link("7-2--Fès", "7-2", "Fès", 2_500_000, 0.002),
    )
    assert repr(nx.to_dict_of_dicts(graph)) == before
    with pytest.raises(InputError, match=r"edge '7' to '0-1': capacity: .*unit='Mbit/s'"):
        load_topology(graph)


def test_defaults_may_be_any_real_number():
    (link,) = load_topology(nx.path_graph(2), capacity_bps=1e6, delay_s=np.int64(0)).links
    assert (link.capacity_bps, type(link.capacity_bps), link.delay_s) == (10**6, int, 0)


@pytest.mark.parametrize(
    "arguments",
    [
        *({"source": value} for value in (None, 0, b"isp18", {}, nx.Graph, nx.Graph(), "a\0")),
        *({"capacity_bps": value} for value in ([1], True, 0, float("nan"), 10**400)),
        *({"delay_s": value} for value in ([], -1, float("inf"))),
        *({"unit": value} for value in (5, [5], "furlong", ["ms", "us"])),
        {"units": "Mbit/s"},
        {"encoding": 8},
        {"warn": None},
    ],
)
def test_wrong_arguments(arguments):
    with pytest.raises(InputError):
        load_topology(**{"source": "isp18", **arguments})
