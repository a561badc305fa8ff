"""Telling a topology's format from its content. A reader is imported when a file needs it."""

import re
from pathlib import Path

from ryu_qosrestore.formats.documents import parse_document
from ryu_qosrestore.formats.graphs.draft import Draft
from ryu_qosrestore.formats.graphs.gml import read_gml
from ryu_qosrestore.formats.graphs.native import read_native
from ryu_qosrestore.formats.graphs.node_link import is_node_link, read_node_link
from ryu_qosrestore.formats.text import Warn, read_text
from ryu_qosrestore.formats.units import Units
from ryu_qosrestore.model.errors import InputError

_GML = re.compile(r"^[ \t]*+graph\s*+\[", re.IGNORECASE | re.MULTILINE)
_SNDLIB = re.compile(r"\A\?SNDlib|^[ \t]*+NODES[ \t]*+\(", re.IGNORECASE | re.MULTILINE)


def is_sndlib_native(text: str) -> bool:
    return not text.lstrip().startswith("<") and bool(_SNDLIB.search(text))


def read_file(path: str | Path, encoding: str | None, units: Units, warn: Warn) -> Draft:
    text, suffix = read_text(path, encoding=encoding, warn=warn), Path(path).suffix
    if text.lstrip().startswith("<") or _SNDLIB.search(text):
        return _read_xml_or_sndlib(text, units)
    if _GML.search(text) or suffix.lower() == ".gml":
        return read_gml(text, units)
    document = parse_document(text, suffix)
    if not isinstance(document, dict):
        raise InputError(
            "not a topology: expected 'nodes' and 'links' in JSON or YAML, GML, GraphML or SNDlib"
        )
    return (read_node_link if is_node_link(document) else read_native)(document, units)


def _read_xml_or_sndlib(text: str, units: Units) -> Draft:
    from ryu_qosrestore.formats.graphs.graphml import read_graphml
    from ryu_qosrestore.formats.graphs.sndlib import read_sndlib_native, read_sndlib_xml
    from ryu_qosrestore.formats.graphs.xml import parse_xml

    if not text.lstrip().startswith("<"):
        return read_sndlib_native(text, units)
    root = parse_xml(text)
    if root.tag not in ("graphml", "network"):
        raise InputError(f"{root.place}: <{root.tag[:60]}> starts neither GraphML nor SNDlib XML")
    return (read_graphml if root.tag == "graphml" else read_sndlib_xml)(root, units)
