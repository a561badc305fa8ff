"""Demands from SNDlib, TopoHub and traffic matrices, read as requests."""

import csv
import io
import json
from datetime import UTC
from importlib.resources import files
from itertools import pairwise
from types import SimpleNamespace

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ryu_qosrestore.admission.library import Reservations
from ryu_qosrestore.formats.demands.demand import LOOSE_BOUND_S
from ryu_qosrestore.formats.request import parse_request, request_body
from ryu_qosrestore.formats.requests_file import load_requests
from ryu_qosrestore.formats.topology import load_topology
from ryu_qosrestore.formats.units import Units
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Link, Network, Node

NODES = ["a", "b", "Zürich"]
MEANT = {("a", "b"): 20_500_000, ("a", "Zürich"): 1_200_000_000, ("Zürich", "b"): 3_000_000}
MBPS = Units("Mbit/s")

NATIVE = """?SNDlib native format; type: network; version: 1.0
NODES (
  a ( 1 2 )
)
DEMANDS (
  D1 ( a b ) 1 20.50 UNLIMITED
  D2 ( a Zürich ) 4 300.00 UNLIMITED  # in multiples of 4
  D3 ( b a ) 1 0.00 2
  D4 (Zürich b) 1 3 UNLIMITED
)
ADMISSIBLE_PATHS (
  # none
)
"""
XML = """<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <meta><unit>GBITPERSEC</unit></meta>
 <demands>
  <demand id="D1"><source>a</source><target>b</target><demandValue> 0.0205 </demandValue></demand>
  <demand id="D2"><source>a</source><target>Zürich</target>
   <routingUnit>4</routingUnit><demandValue>0.3</demandValue></demand>
  <demand id="D3"><source>b</source><target>a</target><demandValue>0.0</demandValue></demand>
  <demand id="D4"><source>Zürich</source><target>b</target><demandValue>3E-3</demandValue></demand>
 </demands>
</network>
"""
HUB = {
    "directed": False,
    "graph": {"demands": {"0": {"1": 20.5, "2": 1200}, "1": {"0": 0}, "2": {"1": 3}}},
    "nodes": [{"id": number, "name": name} for number, name in enumerate(NODES)],
    "edges": [{"source": 0, "target": 1}],
}
MATRIX = "from\\to (Mbit/s),a,b,Zürich\na,0,20.5,1200\nb,0,0,0\nZürich,0,3,0\n"
BARE = MATRIX.replace("from\\to (Mbit/s)", "")
TURNED = "a,b,Zürich\n{0}a,,,\n{0}b,20.5,,3\n{0}Zürich,1200,,\n"
LONG = "source,target,rate (Mbit/s)\na,b,20.5\na,Zürich,1200\nb,a,0\nZürich,b,3\n"
REQUESTS = "id,source,target,rate,max_delay,protection\nx,a,b,2,50,1+1\ny,b,a,400kbit/s,,\n"

SAVED = {
    "native.txt": NATIVE,
    "demands only": NATIVE[NATIVE.index("DEMANDS") :].replace("\n", "\r\n"),
    "unit.txt": "META (\n unit = KBITPERSEC\n)\n"
    + NATIVE.replace(" 1 20.50", " 1 20500").replace("300.00", "3e5").replace(" 3 ", " 3000 "),
    "comment.txt": NATIVE.replace("DEMANDS", "# id, source, target, unit, value\nDEMANDS"),
    "matrix.xml": XML,
    "hub.json": json.dumps(HUB),
    "matrix.csv": MATRIX,
    "title.csv": "Load on the 10 Gbit/s ring\nAll in Mbps\n\n" + BARE,
    "footnote.csv": BARE + "\nSource: forecast (Mbit/s)\n",
    "cells.csv": ",a,b,Zürich\na,X,20.5 Mbit/s,1.2 Gbps\nb,-,X,n/a\nZürich,–,3Mbps,X\n",
    "german.csv": "Mbit/s;A;B;ZÜRICH;Summe\nA;;20,5;1.200;1.220,5\nZürich;0,00;3\nSumme;0;23,5\n",
    "totals.csv": 'Mbps,a,b,Zürich,Total out,Notes\na,,20.5,"1,200",1220.5,busy\n'
    "Zürich,,3,,3\nGrand Total,,23.5,1200,1223.5\n",
    "margin.tsv": "\t\tTo\n\tMbit/s\tb\tZürich\nFrom\ta\t20.5\t1200\n\tZürich\t3\n",
    "both words.csv": "Source,Destination\n" + MATRIX,
    "table.md": "| Mbit/s | b | Zürich |\n|---|--:|--:|\n| a | 20.5 | 1200 |\n| Zürich | 3 | |\n",
    "r.csv": "# Mbit/s\n" + BARE[1:],
    "pandas.csv": "target (Mbit/s),b,Zürich,All\nsource,,,\na,20.5,1200.0,1220.5\nZürich,3.0,,3\n",
    "turned.csv": "to \\ from (Mbit/s)," + TURNED.format(""),
    "turned corner.csv": "Mbit/s\ntarget," + TURNED.format(""),
    "turned pandas.csv": "Mbit/s\nsource," + TURNED.format("").replace("\n", "\ntarget\n", 1),
    "turned margin.csv": ",Mbit/s," + TURNED.format("To,"),
    "turned heading.csv": ",From\nMbit/s," + TURNED.format(""),
    "long.csv": LONG,
    "origin.csv": LONG.replace("source,target,rate", "Origin,Destination,Demand"),
    "unit title.csv": LONG.replace("source,target,rate (Mbit/s)", "from,to,Mbit/s"),
    "melted.csv": LONG + "a,a,\nb,Zürich,\n",
}


@pytest.fixture
def load(file):
    def load(content, name="demands.csv", nodes=NODES, **options):
        warnings = []
        requests = load_requests(file(name, content), nodes=nodes, warn=warnings.append, **options)
        rates = {(one.source, one.target): one.rate_bps for one in requests}
        ids = [one.id for one in requests]
        return SimpleNamespace(requests=requests, rates=rates, ids=ids, said="\n".join(warnings))

    return load


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for row in csv.reader(io.StringIO(text)):
            sheet.append([float(c) if c.replace(".", "").isdigit() else c or None for c in row])
    book.save(data := io.BytesIO())
    return data.getvalue()


@pytest.mark.parametrize("name", SAVED)
def test_every_form_gives_the_same_demands(load, name):
    read = load(SAVED[name], name, live=True)
    assert read.rates == MEANT and len(read.requests) == 3
    assert [parse_request(request_body(one)) for one in read.requests] == read.requests


def test_a_matrix_is_known_without_a_network(load):
    assert load(MATRIX, nodes=()).rates == MEANT


def test_nodes_may_be_numbers_or_have_a_totals_name(load):
    read = load(",1,2,3\n1,0,2,3\n2,3,0,3\n3,1,0,0\n", nodes="123", units=Units("bit/s"))
    assert [one.rate_bps for one in read.requests] == [2, 3, 3, 3, 1]
    read = load("bps,a,Total\na,,5\nTotal,7,\n", nodes=["a", "Total"])
    assert read.rates == {("a", "Total"): 5, ("Total", "a"): 7}


def test_a_heading_may_be_wrapped(load):
    read = load('bps,a,"New\nYork"\na,,5\nNew York,7\n', nodes=["a", "new-york"])
    assert read.rates == {("a", "new-york"): 5, ("new-york", "a"): 7}


def test_what_was_assumed_is_said_and_can_be_changed(load):
    read = load(NATIVE)
    for words in ("3 demands", "one way, as listed", "in Mbit/s", "1:1", "bound of 10 s"):
        assert words in read.said
    assert {(r.protection, r.max_delay_s, r.bidirectional) for r in read.requests} == {
        ("shared", LOOSE_BOUND_S, False)
    }
    read = load(NATIVE, units=Units("kbit/s"), max_delay_s=0.05, protection="1+1", both_ways=True)
    first = read.requests[0]
    assert (first.rate_bps, first.max_delay_s, first.protection) == (20_500, 0.05, "dedicated")
    assert first.bidirectional and not read.said
    assert "from column to row" in load(SAVED["turned.csv"]).said
    assert "in Mbps, from the caption on line 2" in load(SAVED["title.csv"]).said


@pytest.mark.parametrize("content", [XML, MATRIX, LONG, SAVED["title.csv"]])
def test_the_files_own_unit_comes_first(load, content):
    assert load(content, units=Units("kbit/s")).rates == MEANT


def test_limits_on_paths_are_said_not_to_apply(load):
    assert "not applied" not in load(NATIVE).said + load(XML).said
    native = NATIVE.replace("3 UNLIMITED", "3 4").replace("# none", "D1 (\n P ( L1 )\n )")
    extra = "<maxPathLength>4</maxPathLength><admissiblePaths><admissiblePath/></admissiblePaths>"
    for content in (native, XML.replace("</demand>", f"{extra}</demand>", 1)):
        said = load(content).said
        assert "path length of 1 of its demands is not applied" in said
        assert "admissible paths are not applied" in said


def test_the_diagonal_is_skipped(load):
    read = load(MATRIX.replace("b,0,0", "b,0,9"))
    assert read.rates == MEANT and "from a node to itself, 1 of 4" in read.said


def test_both_ways_books_a_pair_once(load):
    half = "Mbit/s,a,b,Zürich\na\nb,2\nZürich,3,4\n"
    full = "Mbit/s,a,b,Zürich\na,,1,3\nb,2,,4\nZürich,3,4,\n"
    for content in (half, full):
        read = load(content, both_ways=True)
        rates = {frozenset(ends): rate // 10**6 for ends, rate in read.rates.items()}
        assert rates == dict(
            zip(map(frozenset, ("ab", NODES[::2], NODES[1:])), (2, 3, 4), strict=True)
        )
        assert len(read.requests) == 3 and all(one.bidirectional for one in read.requests)


def test_ids_follow_from_the_ends(load):
    ids = ["a-to-b", "a-to-Zürich", "Zürich-to-b"]
    assert load(MATRIX).ids == load(LONG.upper().replace("MBIT/S", "Mbit/s")).ids == ids
    assert load(MATRIX.replace("20.5", "0")).ids == ids[1:]
    assert load(NATIVE).ids == ["D1", "D2", "D4"]
    read = load(LONG + "a,b,1\n")
    assert read.ids[-1] == "a-to-b.2" and "repeat a pair" in read.said
    named = "id,source,target,demand\n,a,b,1\na-to-b,b,a,1\n"
    assert load(named, units=MBPS).ids == ["a-to-b.2", "a-to-b"]


def test_long_names_give_valid_ids(load):
    a, b, c = ("x" * 127 + last for last in "abc")
    read = load(f"bps,{b},{c}\n{a},1,2\n", nodes=[a, b, c])
    assert len({parse_request(request_body(one)).id for one in read.requests}) == 2


def test_repeated_names_are_those_of_the_topology(file):
    nodes = [{"id": key, "name": "x"} for key in (2, 0)] + [{"id": 1, "name": "0"}]
    path = file("hub.json", json.dumps(HUB | {"nodes": nodes}))
    requests = load_requests(path, network=load_topology(path))
    assert [(r.source, r.target) for r in requests] == [("x-2", "0"), ("x-2", "x"), ("x", "0")]


def test_topohubs_polska_reserves_only_its_rates():
    path = str(files("topohub") / "data/sndlib/polska.json")
    network = load_topology(path, capacity_bps=10**11)
    requests = load_requests(path, network=network)
    assert (len(requests), sum(one.rate_bps for one in requests)) == (66, 9_943_000_000)
    reservations = Reservations(network)
    for request in requests:
        admitted = reservations.admit(request)
        assert admitted.service.rate_bps == admitted.backup.rate_bps == request.rate_bps


def test_the_loose_bound_costs_nothing_on_fifty_links(load):
    names = [f"n{number}" for number in range(51)]
    links = [Link(a, a, b, 10**9, 0.01) for a, b in pairwise(names)]
    network = Network((Node(name, dpid) for dpid, name in enumerate(names, 1)), links)
    (request,) = load(
        "source,target,rate\nn0,n50,100kbit/s", nodes=names, protection="none"
    ).requests
    assert Reservations(network).admit(request).service.rate_bps == 100_000


def test_defaults_are_for_requests_that_state_none(load):
    options = {"units": Units("Mbit/s", "ms"), "max_delay_s": 0.2, "protection": "none"}
    rows = [
        {"id": "x", "source": "a", "target": "b", "rate": 2, "delay_ms": 50, "protection": "1+1"},
        {"id": "y", "source": "b", "target": "a", "rate_kbps": 400},
    ]
    saved = {"r.csv": REQUESTS, "r.json": json.dumps(rows), "r.xlsx": workbook(Sheet=REQUESTS)}
    for name, content in saved.items():
        requests = load(content, name, **options).requests
        assert [(r.rate_bps, r.max_delay_s, r.protection) for r in requests] == [
            (2_000_000, 0.05, "dedicated"),
            (400_000, 0.2, "none"),
        ]
    read = load("id,source,target,rate,traffic\nx,a,b,1Mbps,voice\n", max_delay_s=0.2)
    assert read.requests[0].max_delay_s == 0.2 and "ignored the columns 'traffic'" in read.said


def test_a_list_with_times_is_not_taken_for_demands(load):
    content = "source,target,rate,start date\na,b,1Mbps,2040-01-02\n"
    assert load(content, time_zone=UTC, max_delay_s=1).requests[0].start.year == 2040


@pytest.mark.parametrize("content", [MATRIX, LONG, SAVED["title.csv"]])
def test_the_sheet_of_demands_is_found_in_a_workbook(load, file, content):
    links = "source,target,capacity,delay\na,b,1Gbit/s,1ms\n"
    other = MATRIX.replace("20.5", "1.125")
    data = workbook(Links=links, Later=other, Demands=content)
    read = load(data, "plan.xlsx")
    assert read.rates == MEANT and "read the sheet 'Demands', not 'Later'" in read.said
    assert load_requests(f"{file('plan.xlsx', data)}#later")[0].rate_bps == 1_125_000


def test_a_column_of_a_matrix_can_be_ignored(load):
    content = "Mbit/s,Region,b,Zürich\na,north,20.5,1200\nZürich,south,3\n"
    assert load(content, ignored_columns=["region"]).rates == MEANT


def square(size, cell):
    names = [f"n{number}" for number in range(size)]
    return "\n".join([",".join(["bps", *names]), *(name + f",{cell}" * size for name in names)])


NO_DEMANDS = "this is a topology with no demands"
FAULTY = {
    "bare.csv": (BARE, "line 2, column b: '20.5' has no unit.*--unit Mbit/s"),
    "ring.csv": ("The 10 Gbit/s ring\n" + BARE, "line 3, column b: '20.5' has no unit"),
    "total.csv": (BARE.replace("\n", ",Total (Gbit/s)\n", 1), "line 2, .* has no unit"),
    "units.csv": ("kbit/s or Gbit/s\n" + BARE, "line 1: .* both kbit/s and Gbit/s"),
    "bare list.csv": (LONG.replace(" (Mbit/s)", ""), "line 2: rate: .*--unit Mbit/s"),
    "bare requests.csv": (REQUESTS, "line 2: rate: '2' is ambiguous.*--unit Mbit/s"),
    "either.csv": ("Mbit/s;a;b\na;;1.200\nb;3\n", "line 2, column b: '1.200' is ambiguous"),
    "negative.csv": (MATRIX.replace(",3,", ",-3,"), "line 4, column b: '-3' is negative"),
    "word.csv": (MATRIX.replace(",3,", ",tbd,"), "line 4, column b: 'tbd' is not a rate"),
    "column.csv": (MATRIX.replace("Zürich", "Zurich", 1), "line 1: .*did you mean 'Zürich'"),
    "row.csv": (MATRIX + "All Saints,.5\n", "line 5: unknown node 'All Saints'"),
    "nameless.csv": (MATRIX + ",1,2,3\n", "line 5: the row has rates, but no node's name"),
    "wide.csv": (MATRIX.replace("20.5", "20,5"), "line 2: '1200' is in a column that has no"),
    "two columns.csv": (MATRIX.replace(",b,", ",A,"), "line 1: two columns are for 'a'"),
    "two matrices.csv": (MATRIX * 2, "line 6: 'a' already has a row, on line 2"),
    "zeros.csv": ("bps,a,b\na,0,0\nb,0,0\n", "it has no demand above zero"),
    "numbers.csv": ("0,1\n2,0\n", "none of the first 100 lines .* traffic matrix"),
    "two rates.csv": ("source,target,demand,value\n", "line 1: either 'demand' or 'value'"),
    "no bound.csv": ("id,source,target,rate\n", "line 1: .*max_delay; --max-delay gives"),
    "line.txt": (NATIVE.replace("1 20.50 UNLIMITED", "20.5"), "line 6: expected 'id"),
    "node.txt": (NATIVE.replace("( a b", "( a c"), "line 6: unknown node 'c'"),
    "again.txt": (NATIVE.replace("D4", "D1"), "line 9: the id 'D1' is already on line 6"),
    "cut.txt": (NATIVE[: NATIVE.index("  D3")], "line 5: the DEMANDS section is never closed"),
    "huge.txt": (NATIVE.replace("4 300.00", "4000 1e8"), "line 7: .* above the limit"),
    "value.xml": (XML.replace("<demandValue>0.3</demandValue>", ""), "line 6: demandValue is"),
    "unit.xml": (XML.replace("GBITPERSEC", "ERLANG"), "line 3: 'ERLANG' is not a unit.*--unit"),
    "page.xml": ("<html/>", "line 1: <html> does not start SNDlib XML"),
    "list.json": (json.dumps(HUB | {"graph": {"demands": [1]}}), "graph.demands: expected a map"),
    "hub.json": (json.dumps(HUB | {"graph": {"demands": {}}}), NO_DEMANDS),
    "net.txt": (NATIVE[: NATIVE.index("DEMANDS")], NO_DEMANDS),
    "net.gml": ('graph [\n node [ id 0 label "a" ]\n]', NO_DEMANDS),
    "net.graphml": ("<graphml><graph/></graphml>", NO_DEMANDS),
    "net.dot": ("graph net {\n a -- b\n}", NO_DEMANDS),
    "net.clab.yml": ("name: lab\ntopology:\n  nodes: {a: {}}\n", NO_DEMANDS),
    "links.csv": ("source,target,capacity\na,b,1Gbit/s\n", f"line 1: .*{NO_DEMANDS}"),
}


@pytest.mark.parametrize("name", FAULTY)
def test_faults_name_the_place_and_the_cause(load, name):
    content, cause = FAULTY[name]
    with pytest.raises(InputError, match=f"{name}: {cause}"):
        load(content, name)


def test_files_past_a_limit_are_refused(load):
    with pytest.raises(InputError, match="limit of 1,000 nodes a side"):
        load(square(1001, 0), nodes=())
    for content in (square(320, 1), "DEMANDS (\n" + "D ( a b ) 1 1\n" * 100_001 + ")"):
        with pytest.raises(InputError, match="limit of 100,000"):
            load(content, nodes=())


@pytest.mark.parametrize(
    "options", [{"max_delay_s": 0}, {"max_delay_s": []}, {"protection": 2}, {"units": "Mbit/s"}]
)
def test_a_wrong_argument_is_named(load, options):
    with pytest.raises(InputError, match=f"^{next(iter(options))}: "):
        load(MATRIX, **options)


@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=500,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.sampled_from(sorted(SAVED)),
    st.integers(0, 700),
    st.integers(0, 9),
    st.binary(max_size=2) | st.text("\"',;:\n#[]{}()0-|<>=. \t", max_size=3).map(str.encode),
)
def test_a_damaged_file_is_read_or_refused(load, name, at, removed, inserted):
    data = SAVED[name].encode()
    at %= len(data)
    try:
        read = load(data[:at] + inserted + data[at + removed :], name)
    except InputError as error:
        assert f"{name}: " in str(error)
    else:
        assert {end for ends in read.rates for end in ends} <= set(NODES)
        assert len(set(read.ids)) == len(read.ids)
