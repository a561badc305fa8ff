"""Telling a topology's format from its content. A reader is imported when a file needs it."""

import re
from functools import partial
from pathlib import Path

from ryu_qosrestore.formats.documents import JSON_SUFFIXES, YAML_SUFFIXES, parse_document
from ryu_qosrestore.formats.fields import squeezed
from ryu_qosrestore.formats.graphs.containerlab import is_containerlab, read_containerlab
from ryu_qosrestore.formats.graphs.draft import Draft, check_size
from ryu_qosrestore.formats.graphs.gml import read_gml
from ryu_qosrestore.formats.graphs.miniedit import is_miniedit, read_miniedit
from ryu_qosrestore.formats.graphs.native import read_native
from ryu_qosrestore.formats.graphs.node_link import is_node_link, read_node_link
from ryu_qosrestore.formats.graphs.repetita import read_repetita
from ryu_qosrestore.formats.table import find_table
from ryu_qosrestore.formats.text import NotText, Warn
from ryu_qosrestore.formats.units import Units
from ryu_qosrestore.formats.workbook import Workbook, read_text_or_workbook
from ryu_qosrestore.model.errors import InputError

FORMATS = (
    "the formats are JSON or YAML with 'nodes' and 'links', GML, GraphML, SNDlib, DOT, REPETITA, "
    "containerlab, MiniEdit, and a CSV or xlsx list of links under a header such as a,b,capacity"
)

_GML = re.compile(r"^[ \t]*+graph\s*+\[", re.IGNORECASE | re.MULTILINE)
_SNDLIB = re.compile(r"\A\?SNDlib|^[ \t]*+NODES[ \t]*+\(", re.IGNORECASE | re.MULTILINE)
_GAP = r"(?:\s++|//[^\n]*+|#[^\n]*+|/\*.*?\*/)*+"
_DOT = re.compile(
    rf'{_GAP}(?:strict\b{_GAP})?(?:di)?graph\b{_GAP}(?:"[^"]*+"|[^\s{{\[:,;]++)?{_GAP}\{{',
    re.IGNORECASE | re.DOTALL,
)
_REPETITA = re.compile(rf"{_GAP}NODES(?:[ \t]++[0-9]++)?[ \t]*+\n", re.IGNORECASE)
_TOP_KEYS = ("nodes", "links", "edges", "defaults")
_TOP_KEY = re.compile(r"""\b(?:nodes|links)["']?[ \t]*+:""", re.IGNORECASE)


def read_file(path: str | Path, encoding: str | None, units: Units, warn: Warn) -> Draft:
    try:
        content = read_text_or_workbook(path, encoding=encoding, warn=warn)
    except NotText as error:
        raise InputError(f"{error}; {FORMATS}") from None
    if isinstance(content, Workbook):
        draft = _read_table(content, units)
    else:
        draft = _read_text(content, Path(path).suffix.lower(), units)
    if draft is None:
        raise InputError(f"not a topology that can be read; {FORMATS}")
    return draft


def _read_text(text: str, suffix: str, units: Units) -> Draft | None:
    if text.lstrip().startswith("<"):
        return _read_xml(text, units)
    if _DOT.match(text):  # before GML, as DOT may have a line "graph [" too
        from ryu_qosrestore.formats.graphs.dot import read_dot

        return read_dot(text, units)
    if _SNDLIB.search(text):
        from ryu_qosrestore.formats.graphs.sndlib import read_sndlib_native

        return read_sndlib_native(text, units)
    if _GML.search(text):
        return read_gml(text, units)
    if _REPETITA.match(text):
        return read_repetita(text, units)
    is_document = text.lstrip().startswith("{") or _TOP_KEY.search(text)
    if (suffix in (".csv", ".tsv") or not is_document) and (draft := _read_table(text, units)):
        return draft
    if suffix == ".gml":
        return read_gml(text, units)
    if is_document or suffix in JSON_SUFFIXES + YAML_SUFFIXES:
        return _read_document(parse_document(text, suffix), units)
    return None


def _read_document(document: object, units: Units) -> Draft | None:
    if not isinstance(document, dict):
        return None
    if is_containerlab(document):
        return read_containerlab(document, units)
    if is_miniedit(document):
        return read_miniedit(document, units)
    if not any(squeezed(str(key)) in _TOP_KEYS for key in document):
        return None
    return (read_node_link if is_node_link(document) else read_native)(document, units)


def _read_table(content: str | Workbook, units: Units) -> Draft | None:
    from ryu_qosrestore.formats.graphs.link_columns import column_of, names_both_ends
    from ryu_qosrestore.formats.graphs.link_list import read_link_list

    def is_column(title: str) -> bool:
        return column_of(title) is not None

    if isinstance(content, Workbook):
        table = content.find_table(is_column, names_both_ends, partial(check_size, 0))
    else:
        table = find_table(content, is_column)
    return read_link_list(table, units) if table and names_both_ends(table.header) else None


def _read_xml(text: str, units: Units) -> Draft:
    from ryu_qosrestore.formats.graphs.graphml import read_graphml
    from ryu_qosrestore.formats.graphs.sndlib import read_sndlib_xml
    from ryu_qosrestore.formats.graphs.xml import parse_xml

    root = parse_xml(text)
    if root.tag == "graphml":
        return read_graphml(root, units)
    if root.tag == "network" and any(root.find("networkStructure")):
        return read_sndlib_xml(root, units)
    raise InputError(
        f"{root.place}: <{root.tag[:60]}> starts neither GraphML nor SNDlib XML; {FORMATS}"
    )
