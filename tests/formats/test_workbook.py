import io
import re
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ryu_qosrestore.formats import workbook
from ryu_qosrestore.formats.requests_file import load_requests
from ryu_qosrestore.formats.topology import load_topology
from ryu_qosrestore.formats.workbook import read_text_or_workbook
from ryu_qosrestore.model.errors import InputError

LINKS = [["From", "To", "Capacity (Gbit/s)"], ["x", "y", 2.488], ["y", "z", 10]]
SHEET = "xl/worksheets/sheet1.xml"


def saved(sheets, edit=lambda book: None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    edit(book)
    book.save(data := io.BytesIO())
    return data.getvalue()


def with_part(data, name, change):
    with zipfile.ZipFile(io.BytesIO(data)) as old:
        parts = {part: old.read(part) for part in old.namelist()}
    parts[name] = change(parts.get(name, b""))
    with zipfile.ZipFile(
        new := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        for part, content in parts.items():
            archive.writestr(part, content)
    return new.getvalue()


BOOK = saved({"Links": LINKS})


def rows_of(path, warn=lambda _: None):
    return list(read_text_or_workbook(path, warn=warn).sheets[0].rows())


def capacities(path, **options):
    return [link.capacity_bps for link in load_topology(path, **options).links]


def test_cells_are_the_text_that_csv_would_hold(file):
    cells = [
        (7, "7"),
        (0.1 + 0.2, "0.3"),
        (1.234, "1.2340"),
        (1e-7, "0.0000001"),
        (4e17, "400000000000000000"),
        (True, "true"),
        (" Ko\u0308ln ", "Köln"),
        (None, ""),
        (time(1, 1), "01:01:00"),
        (timedelta(hours=25), "25:00:00"),
        (date(2027, 3, 2), "2027-03-02"),
        (datetime(2027, 3, 2), "2027-03-02 00:00:00"),
    ]
    path = file("b.xlsx", saved({"S": [[], [value for value, _ in cells]]}))
    assert rows_of(path) == [(2, [text for _, text in cells])]


def test_titles_merged_cells_and_units_in_formats(file):
    def edit(book):
        book.active.merge_cells("A1:C1")
        book.active.merge_cells("A4:A5")
        book.active["C5"].number_format = '0 "Mbit/s"'

    rows = [
        ["Links from A to B"],
        [],
        *LINKS[:2],
        [None, "z", 100],
        ["y", "z", 1],
        ["Total", None, 9],
    ]
    links = load_topology(file("no-suffix", saved({"S": rows}, edit))).links
    assert [(link.id, link.capacity_bps) for link in links] == [
        ("x--y", 2_488_000_000),
        ("x--z", 100_000_000),
        ("y--z", 1_000_000_000),
    ]


def test_a_formula_gives_its_saved_value_and_never_an_empty_cell(file):
    data, warnings = saved({"S": [LINKS[0], ["x", "y", "=2*5"]]}), []
    with pytest.raises(InputError, match=r"line 2: capacity: '=2\*5' is not a rate"):
        load_topology(file("b.xlsx", data), warn=warnings.append)
    assert "the formula in C2 of 'S' has no saved value" in warnings[0]
    worked_out = with_part(data, SHEET, lambda xml: re.sub(rb"<v ?/>|<v></v>", b"<v>10</v>", xml))
    assert capacities(file("b.xlsx", worked_out)) == [10**10]


def test_a_number_as_text_is_not_guessed(file):
    def with_text(*cells):
        return file("b.xlsx", saved({"S": LINKS + [["z", "x", cell] for cell in cells]}))

    assert capacities(with_text("1.544 Mbit/s"))[2:] == [1_544_000]
    assert capacities(with_text("2,488", "0,5")) == [2488e6, 10e9, 2488e6, 500e6]
    with pytest.raises(InputError, match="line 4: capacity: '2,488' is ambiguous"):
        capacities(with_text("2,488"))


@pytest.mark.parametrize(
    "rows",
    [
        [["Mbit/s", "x", "y", "z"], ["x", None, 2.5, "2,488"], ["y", 1, None, 1]],
        [["source", "target", "rate (Mbit/s)"], ["x", "y", 2.5], ["x", "z", "2,488"]],
    ],
)
def test_nor_is_a_demand_as_text(file, rows):
    with pytest.raises(InputError, match="'2,488' is ambiguous"):
        load_requests(file("b.xlsx", saved({"S": rows})), nodes="xyz")


def test_a_wrong_stated_size_cuts_nothing_off(file):
    data = with_part(BOOK, SHEET, lambda xml: xml.replace(b'"A1:C3"', b'"A1:A1"'))
    assert capacities(file("b.xlsx", data)) == [2_488_000_000, 10**10]


def test_the_sheet_is_found_or_chosen(file):
    def hide(book):
        book["Old"].sheet_state = "hidden"

    sheets = {
        "Sites": [["id", "name", "mtu", "km"]],
        "Old": [LINKS[0], ["x", "y", 1]],
        "Now": LINKS,
        "Next year": [LINKS[0], ["x", "y", 40]],
    }
    path, warnings = file("b.xlsx", saved(sheets, hide)), []
    assert capacities(path, warn=warnings.append) == [2_488_000_000, 10**10]
    assert "read the sheet 'Now', not 'Next year'" in warnings[0]
    assert (capacities(f"{path}#next year"), capacities(f"{path}#Old")) == ([4e10], [1e9])
    with pytest.raises(InputError, match="unknown sheet 'Nwo'; did you mean 'Now'"):
        load_topology(f"{path}#Nwo")


def in_sheet(rows):
    return SHEET, lambda xml: xml.replace(b"</sheetData>", rows + b"</sheetData>")


def test_limits(file):
    entity = b'<!DOCTYPE w [<!ENTITY a "aaaa">]>'
    for cause, (part, change) in {
        "above the limit of 64 MiB": ("xl/a.bin", lambda _: bytes(workbook.MAX_UNPACKED_BYTES)),
        "more cells than the limit of 1,000,000": in_sheet(b"<c/>" * workbook.MAX_CELLS),
        "too many cells or styles": ("xl/styles.xml", lambda _: b"<xf/>" * 200_001),
        "more sheets than the limit of 100": ("xl/workbook.xml", lambda _: b"<sheet />" * 101),
        "50,000 links": in_sheet(b"<row><c><v>1</v></c></row>" * 49_999),
        "more rows than the limit": in_sheet(b'<row r="2000000000"><c><v>1</v></c></row>'),
        "as CSV, it would be above": in_sheet(b'<row><c r="XFD9"/></row>' * 1100),
        "the workbook is damaged": (SHEET, lambda xml: entity + xml),
    }.items():
        with pytest.raises(InputError, match=cause):
            load_topology(file("b.xlsx", with_part(BOOK, part, change)))


@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.sampled_from([None, SHEET, "xl/workbook.xml", "xl/styles.xml", "[Content_Types].xml"]),
    st.integers(0, 10_000),
    st.integers(0, 12),
    st.text('"<>/ 019Ast-', max_size=3),
)
def test_a_damaged_workbook_is_read_or_refused(file, part, at, removed, inserted):
    def damaged(data):
        return data[: at % len(data)] + inserted.encode() + data[at % len(data) + removed :]

    path = file("b.xlsx", with_part(BOOK, part, damaged) if part else damaged(BOOK))
    try:
        assert len(load_topology(path).links) <= 2
    except InputError as error:
        assert str(error).startswith(str(path))
