import csv
import io
import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ryu_qosrestore.formats.request import parse_request, request_document
from ryu_qosrestore.formats.requests_file import load_requests
from ryu_qosrestore.formats.table import csv_text
from ryu_qosrestore.model.errors import InputError

NODES = ("Zürich", "Köln", "NO")
ONE = {"id": "v1", "source": "Zürich", "target": "Köln", "rate": "1.5Mbit/s", "max_delay": "60ms"}
TWO = {"id": "007", "source": "Köln", "target": "NO", "rate": "400kbit/s", "max_delay": "12.5ms"}
DOCUMENTS = [{**ONE, "protection": "1:1"}, {**TWO, "protection": "1+1"}]
CLEAN = [parse_request(document) for document in DOCUMENTS]

HEADER = "id,source,target,rate,max_delay,protection\n"
ROWS = "v1,Zürich,Köln,1.5Mbit/s,60ms,1:1\n007,Köln,NO,400kbit/s,12.5ms,1+1\n"
CSV = HEADER + ROWS
BARE = "v1;Zürich;Köln;{};60;1:1\n007;Köln;NO;400;{};1+1\n"
UNITS = "ID;Source;Target;Rate (kbit/s);Max delay [ms];Protection\n"
YAML = """\
- &first {id: v1, source: Zürich, target: Köln, rate: 1.5Mbit/s, max_delay: 60ms, protection: 1:1}
- <<: *first
  id: 007
  source: Köln
  target: NO
  rate: 400 kbit/s
  max_delay: 12.5ms
  protection: 1+1
  comment: the second
"""

SAVED = {
    "plain.csv": CSV,
    "bom.csv": CSV.encode("utf-8-sig"),
    "utf16.txt": CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf16-unmarked.csv": CSV.encode("utf-16-be"),
    "utf32.csv": CSV.encode("utf-32"),
    "windows.csv": CSV.encode("cp1252"),
    "dos.csv": CSV.encode("cp850") + b"\x1a",
    "mac.csv": CSV.replace("\n", "\r").encode("mac-roman"),
    "decomposed.csv": CSV.replace("ü", "u\u0308"),
    "one-column.csv": "".join(f'"{line}"\n' for line in CSV.splitlines()),
    "scheme.csv": CSV.replace("protection", "Scheme").replace("source", "Source node"),
    "sep.csv": "sep=;\n" + CSV.replace(",", ";"),
    "decimal-comma.csv": UNITS + BARE.format("1500", "12,5"),
    "grouped.csv": UNITS + BARE.format("1.500", "12,5"),
    "grouped-comma.csv": UNITS + BARE.format("1,500", "12.5"),
    "grouped-space.csv": UNITS + BARE.format("1\u202f500,00", "12,50"),
    "grouped-swiss.csv": UNITS + BARE.format("1'500", "12.5"),
    "scientific.csv": UNITS + BARE.format("1,5E+03", "12,5"),
    "full-width.csv": UNITS.replace("(", "（") + BARE.format("１５００", "12.5"),
    "quoted-comma.csv": CSV.replace("1.5Mbit/s", '"1,5 Mbit/s"'),
    "units-row.csv": HEADER.replace(",", ";") + ";;-;kbit/s;(ms);\n" + BARE.format(1500, 12.5),
    "wrapped.csv": UNITS.replace("Rate (kbit/s)", '"Rate\n(kbit/s)"') + BARE.format(1500, 12.5),
    "titled.csv": 'Plan, "draft 2",,\n\n,,,,,\n' + HEADER + "\n" + ROWS + ",,,,,\nTotal,,,2,,\n",
    "commented.csv": "# " + HEADER + "#v0,Köln,NO,1kbit/s,1s,1:1\n" + ROWS,
    "joined.csv": HEADER + ROWS.replace("1:1\n", "1:1\n\ufeff" + HEADER),
    "case.csv": HEADER.upper() + ROWS.replace("Köln", "KÖLN").replace("1+1", "Dedicated"),
    "padded.csv": CSV.replace(",", " , ").replace("v1", '"v1"').replace("\n", ",,\n"),
    "synonyms.csv": "Name,From,To,Bandwidth,Latency,Protection\n" + ROWS,
    "guarded.csv": CSV.replace("007", '="007"').replace("1:1", "'1:1"),
    "markdown.txt": "".join(f"| {line} |\n" for line in CSV.split()).replace(",", " | "),
    "no-suffix": CSV,
    "list.json": json.dumps(DOCUMENTS),
    "utf16.json": json.dumps({"requests": DOCUMENTS}, indent=2).encode("utf-16"),
    "fenced.json": f"```json\n{json.dumps(DOCUMENTS)}\n```\n",
    "lines.jsonl": "\n\n".join(map(json.dumps, DOCUMENTS)),
    "lines.txt": "\n".join(map(json.dumps, DOCUMENTS)).replace("max_delay", "maxDelay"),
    "list.yaml": YAML,
    "pasted.yaml": YAML.replace("  ", "\xa0\xa0"),
    "stream.yml": "".join(f"---\n{json.dumps(document)}\n" for document in DOCUMENTS),
}


@pytest.mark.parametrize("name", SAVED)
def test_each_saved_form_gives_the_clean_result(file, name):
    assert load_requests(file(name, SAVED[name]), nodes=NODES) == CLEAN


@pytest.mark.parametrize(
    ("cell", "meant"),
    [
        *((time, "shared") for time in ("01:01", "1:01:00 AM", "1899-12-31 01:01:00")),
        *((number, "shared") for number in ("0.042361111", "0,0423611111111", "61", "")),
        *((sum_, "dedicated") for sum_ in ("2", "=1+1", "1 + 1")),
    ],
)
def test_protection_survives_a_spreadsheet(file, cell, meant):
    path = file("r.csv", HEADER + f'v,a,b,1kbps,1s,"{cell}"')
    assert load_requests(path)[0].protection == meant


def test_matches_and_optional_cells(file):
    text = (
        "source,target,rate,max_delay,peak,bidirectional,match.protocol,Dst Port,match\n"
        "a,b,1kbps,1s,n/a,WAHR,udp,5001.0,dscp=46 vlan=7\n"
        "a,b,1kbps,1s,unlimited,no\n"
    )
    first, second = map(request_document, load_requests(file("r.csv", text)))
    assert first["match"] == {"vlan": 7, "protocol": "udp", "dst_port": 5001, "dscp": 46}
    assert (first["id"], first["bidirectional"], "peak_bps" in first) == ("request-1", True, False)
    assert (second["bidirectional"], "match" in second) == (False, False)


def test_what_was_assumed_or_skipped_is_said(file):
    text = HEADER.replace("\n", ",customer\n") + ROWS + "Exported on Monday\n"
    warnings = []
    path = file("r.csv", text.encode("cp1252"))
    assert load_requests(path, warn=warnings.append) == CLEAN
    assert [warning.removeprefix(f"{path}: ") for warning in warnings] == [
        "line 2 is not UTF-8; assumed the code page cp1252 (--encoding sets another)",
        "ignored the columns 'customer'",
        "line 4 is not a request; skipped it",
    ]


def test_a_code_page_is_told_by_the_nodes_or_by_the_user(file):
    path = file("r.csv", (HEADER + "v,Łódź,Kraków,1kbps,1s,1:1").encode("cp1250"))
    assert load_requests(path, nodes=["Łódź", "Kraków"])[0].source == "Łódź"
    assert load_requests(path, encoding="cp1250")[0].source == "Łódź"


def test_text_does_not_decide_the_decimal_mark_of_numbers(file):
    text = "source;target;rate_kbps;peak;max_delay\na;b;1.000;2.5Mbit/s;1s\n"
    with pytest.raises(InputError, match=r"line 2: rate: '1\.000' is ambiguous; write 1000 or 1$"):
        load_requests(file("r.csv", text))


def test_bytes_are_whole_which_tells_the_mark(file):
    text = "source;target;rate_kbps;burst;max_delay\na;b;1.000;3.036;1s\n"
    (request,) = load_requests(file("r.csv", text))
    assert (request.rate_bps, request.burst_bytes) == (1_000_000, 3036)


def test_only_a_live_file_may_name_hosts_and_it_needs_ids(file):
    path = file("r.csv", HEADER + "v,10.0.0.1,köln,1kbps,1s,1:1")
    (request,) = load_requests(path, nodes=NODES, live=True)
    assert (request.source, request.target) == ("10.0.0.1", "Köln")
    with pytest.raises(InputError, match="source: unknown node"):
        load_requests(path, nodes=NODES)
    with pytest.raises(InputError, match="line 2: id is missing"):
        load_requests(file("r.csv", CSV.replace("v1", "")), live=True)


FAULTY = {
    "name.csv": (CSV.replace(",NO,", ",Zurich,"), "line 3: target: .*did you mean 'Zürich'"),
    "bare.csv": (CSV.replace("400kbit/s", "400"), "line 3: rate: '400' is ambiguous"),
    "either.csv": (UNITS + BARE.format("1,500", "12"), "line 2: rate: .*write 1500 or 1,5$"),
    "column.csv": (CSV.replace("protection", "protecton"), "line 1: .*did you mean 'protection'"),
    "lacking.csv": ("id,source,target,rate\n", "line 1: there is no column for max_delay"),
    "double.csv": (CSV.replace("protection", "rate_bps"), "line 1: .* both give rate"),
    "shifted.csv": (CSV.replace("12.5", "12,5"), "line 3: more cells .* decimal commas"),
    "cut.csv": (CSV + "v3\n", "line 4: source is missing"),
    "quote.csv": (CSV.replace("007", '"007'), "line 3: .*a quote is never closed"),
    "again.csv": (CSV.replace("007", "v1"), "line 3: the id 'v1' is already on line 2"),
    "scheme.csv": (CSV.replace("1+1", "1:2"), "line 3: protection: expected shared"),
    "headless.csv": (ROWS, "none of the first 100 lines is a header"),
    "mixed.csv": (CSV.encode() + b"\xe9", "line 4 is not UTF-8, though others are"),
    "book.xlsx": (b"PK\x03\x04...", "the workbook is damaged"),
    "empty.csv": (" \n", "the file is empty"),
    "many.csv": (HEADER + "a\n" * 100_001, "more requests than the limit of 100,000"),
    "comma.json": (json.dumps(DOCUMENTS)[:-1] + ",\n]", "line [12], column .*comma"),
    "twice.json": ('[\n{"id": "a", "id": "b"}]', "line 2: the key 'id' appears twice"),
    "field.jsonl": (json.dumps(ONE) + '\n{"id": 1}', "line 2, request 2: source is missing"),
    "key.yaml": (YAML.replace("  rate", "  rat"), "line 2, request 2: .*did you mean 'rate'"),
    "newer.json": ('{"version": 2, "connections": []}', "version 2 is not one"),
    "defaults.json": ('{"defaults": {}, "requests": []}', "unknown key 'defaults'"),
    "topology.json": ('{"nodes": [], "links": []}', "this is a topology"),
}


@pytest.mark.parametrize("name", FAULTY)
def test_faults_name_file_line_and_cause(file, name):
    content, cause = FAULTY[name]
    with pytest.raises(InputError, match=f"{name}: {cause}"):
        load_requests(file(name, content), nodes=NODES)


@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=300,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.sampled_from(sorted(SAVED)),
    st.integers(0, 300),
    st.integers(0, 9),
    st.binary(max_size=2) | st.text("\"',;:\n#[]{}&*!-|<= \t", max_size=3).map(str.encode),
)
def test_a_damaged_file_is_read_or_refused(file, name, at, removed, inserted):
    data = SAVED[name] if isinstance(SAVED[name], bytes) else SAVED[name].encode()
    at %= len(data)
    path = file(name, data[:at] + inserted + data[at + removed :])
    try:
        requests = load_requests(path, nodes=NODES)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert all(request.source in NODES for request in requests)


def test_written_csv_holds_no_formula():
    cells = ["=SUM(A1)", "+1", "-x", "@x", " =1", "a;=1", "a-b", 'say "hi"', -1.5]
    _, row = csv.reader(io.StringIO(csv_text(["h"], [cells])))
    assert row == ["'=SUM(A1)", "'+1", "'-x", "'@x", "' =1", "a;'=1", "a-b", 'say "hi"', "-1.5"]


@pytest.mark.parametrize(
    ("name", "page"),
    [
        ("голос", "cp1251"),
        ("语音", "gbk"),
        ("音声", "cp932"),
        ("Łódź", "cp1250"),
        ("für", "cp850"),
        ("vidéo", "mac-roman"),
    ],
)
def test_a_name_in_another_code_page_is_refused_rather_than_garbled(file, name, page):
    path = file("r.csv", f"{HEADER}{name},a,b,1kbps,1s,1:1".encode(page))
    with pytest.raises(InputError, match=r"line 2: id: .* give --encoding"):
        load_requests(path)
    assert load_requests(path, encoding=page)[0].id == name
    titled = file("r.csv", f"{name}\n{HEADER}v,a,b,1kbps,1s,1:1".encode(page))
    assert load_requests(titled)[0].id == "v"


@pytest.mark.parametrize("name", ["São Paulo–Conceição", "L’Haÿ 5 €", "ÅRHUS", "«Straße»", "n°2"])
def test_western_names_need_no_option(file, name):
    path = file("r.csv", f"{HEADER}{name},a,b,1kbps,900µs,1:1".encode("cp1252"))
    assert load_requests(path)[0].id == name


def test_remarks_may_stand_anywhere(file):
    request = "source: a, target: b, rate: 1kbps, max_delay: 1s, match: {dscp: 46, Note: EF}"
    path = file("r.yaml", f"version: 1.0\nnotes: x\nconnections:\n- {{{request}, remarks: y}}")
    assert load_requests(path)[0].match.dscp == 46


def test_gaps_in_a_name_do_not_count_unless_they_tell_nodes_apart(file):
    path = file("r.csv", HEADER + "v,New York,a,1kbps,1s,Dedicated (1+1)")
    (request,) = load_requests(path, nodes=["new-york", "a"])
    assert (request.source, request.protection) == ("new-york", "dedicated")
    with pytest.raises(InputError, match="unknown node 'New York'"):
        load_requests(path, nodes=["new-york", "new_york", "a"])


def test_a_row_with_another_delimiter_is_not_taken_for_a_caption(file):
    with pytest.raises(InputError, match="line 4: "):
        load_requests(file("r.csv", CSV + "w;a;b;1 Mbps;60 ms\n"))


def with_excess(tmp_path, *cells):
    rows = (f"{row},{cell}\n" for row, cell in zip(ROWS.splitlines(), cells, strict=True))
    path = tmp_path / "sheet.csv"
    path.write_text(HEADER.replace("\n", ",Excess\n") + "".join(rows))
    return path


def test_a_column_gives_excess(tmp_path):
    requests = load_requests(with_excess(tmp_path, " Drop", ""))
    assert [request.excess for request in requests] == ["drop", "shape"]


def test_a_column_of_that_name_with_another_meaning_is_ignored(tmp_path):
    warnings = []
    assert load_requests(with_excess(tmp_path, "5%", "12%"), warn=warnings.append) == CLEAN
    assert ["ignored the column 'Excess': line 2" in text for text in warnings] == [True]


def test_any_column_can_be_ignored_by_name(tmp_path):
    path = with_excess(tmp_path, "drop", "drop")
    assert load_requests(path, ignored_columns=["excess"]) == CLEAN
    with pytest.raises(InputError, match=r"--ignore-column.*Exces"):
        load_requests(path, ignored_columns=["Exces"])
