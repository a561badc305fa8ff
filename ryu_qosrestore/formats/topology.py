"""Topology files. What is in the file decides its format, not what it is called."""

import os
import re
from difflib import get_close_matches
from pathlib import Path

from ryu_qosrestore.formats.documents import parse_document
from ryu_qosrestore.formats.graphs.attributes import label_of
from ryu_qosrestore.formats.graphs.draft import Draft, assemble
from ryu_qosrestore.formats.graphs.gml import read_gml
from ryu_qosrestore.formats.graphs.native import read_native, topology_document
from ryu_qosrestore.formats.graphs.node_link import is_node_link, read_node_link
from ryu_qosrestore.formats.text import Warn, ignore, located, read_text
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Network

__all__ = ["BUILT_IN", "load_topology", "topology_document"]

BUILT_IN = {"isp18": Path(__file__).with_name("isp18.json")}

_GML = re.compile(r"^[ \t]*+graph\s*+\[", re.IGNORECASE | re.MULTILINE)
_SNDLIB = re.compile(r"\A\?SNDlib|^[ \t]*+NODES[ \t]*+\(", re.IGNORECASE | re.MULTILINE)


def load_topology(
    source: str | Path,
    *,
    capacity_bps: int | None = None,
    delay_s: float | None = None,
    encoding: str | None = None,
    warn: Warn = ignore,
) -> Network:
    """Read ``isp18`` or a file.

    `capacity_bps` and `delay_s` fill in what the file lacks, and `warn` hears what was assumed.
    """

    def warn_of_file(message: str) -> None:
        warn(f"{source}: {message}")

    if capacity_bps is not None and capacity_bps <= 0:
        raise InputError("the capacity must be above zero")
    path = BUILT_IN.get(source, source) if isinstance(source, str) else source
    with located(source):
        if not os.path.exists(path) and (near := get_close_matches(str(source), BUILT_IN)):
            raise InputError(f"there is no such file; did you mean {near[0]!r}?")
        draft = _read(read_text(path, encoding=encoding, warn=warn_of_file), Path(path).suffix)
        draft.name = draft.name or label_of(Path(path).stem)
        return assemble(draft, capacity_bps, delay_s, warn_of_file)


def _read(text: str, suffix: str) -> Draft:
    if text.lstrip().startswith("<") or _SNDLIB.search(text):
        return _read_xml_or_sndlib(text)
    if _GML.search(text) or suffix.lower() == ".gml":
        return read_gml(text)
    document = parse_document(text, suffix)
    if not isinstance(document, dict):
        raise InputError(
            "not a topology: expected 'nodes' and 'links' in JSON or YAML, GML, GraphML or SNDlib"
        )
    return read_node_link(document) if is_node_link(document) else read_native(document)


def _read_xml_or_sndlib(text: str) -> Draft:
    # The XML parser is slow to import, and most runs never need it.
    from ryu_qosrestore.formats.graphs.graphml import read_graphml
    from ryu_qosrestore.formats.graphs.sndlib import read_sndlib_native, read_sndlib_xml
    from ryu_qosrestore.formats.graphs.xml import parse_xml

    if not text.lstrip().startswith("<"):
        return read_sndlib_native(text)
    root = parse_xml(text)
    if root.tag not in ("graphml", "network"):
        raise InputError(f"{root.place}: <{root.tag[:60]}> starts neither GraphML nor SNDlib XML")
    return read_graphml(root) if root.tag == "graphml" else read_sndlib_xml(root)
