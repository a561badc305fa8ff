"""SNDlib networks, native and XML. Their capacities count Mbit/s; their demands are not read."""

import re
from collections.abc import Iterable

from ryu_qosrestore.formats.fields import parse_name
from ryu_qosrestore.formats.graphs.attributes import parse_coordinate
from ryu_qosrestore.formats.graphs.draft import Draft, DraftLink, DraftNode, check_size
from ryu_qosrestore.formats.graphs.xml import Element
from ryu_qosrestore.formats.text import located
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.quantities import parse_rate

_WORD = r"[^\s()]++"
_SECTION = re.compile(r"([A-Za-z_]+)\s*\(")
_NODE = re.compile(rf"({_WORD})(?:\s*+\(\s*+(?:({_WORD})\s++({_WORD})\s*+)?\))?")
_LINK = re.compile(
    rf"{_WORD}\s*+\(\s*+({_WORD})\s++({_WORD})\s*+\)\s*+({_WORD})?[^()]*+(?:\(([^()]*+)\))?"
)


def read_sndlib_native(text: str) -> Draft:
    draft = Draft()
    section, opened_at = "", 0
    for number, whole in enumerate(text.split("\n"), 1):
        line, place = whole.partition("#")[0].strip(), f"line {number}"
        if not line or line.startswith("?"):
            continue
        if not section:
            if heading := _SECTION.fullmatch(line):
                section, opened_at = heading[1].upper(), number
        elif line == ")":
            section = ""
        elif section in ("NODES", "LINKS"):
            with located(place):
                _read_line(draft, section, line, place)
    if section in ("NODES", "LINKS"):
        raise InputError(f"line {opened_at}: the {section} section is never closed")
    return draft


def _read_line(draft: Draft, section: str, line: str, place: str) -> None:
    if section == "NODES" and (node := _NODE.fullmatch(line)):
        draft.nodes.append(_node(place, node[1], node[2], node[3]))
    elif section == "LINKS" and (link := _LINK.fullmatch(line)):
        modules = (link[4] or "").split()[::2]  # each capacity is followed by its cost
        draft.links.append(_link(place, link[1], link[2], link[3], modules))
    else:
        form = "name ( lon lat )" if section == "NODES" else "id ( source target ) capacity ..."
        raise InputError(f"expected '{form}', not {line[:60]!r}")
    check_size(len(draft.nodes), len(draft.links))


def read_sndlib_xml(root: Element) -> Draft:
    draft = Draft()
    for nodes in root.find("networkStructure", "nodes"):
        draft.geographic = nodes.attributes.get("coordinatesType") != "pixel"
        for node in nodes.find("node"):
            with located(node.place):
                x, y = node.text_of("coordinates", "x"), node.text_of("coordinates", "y")
                draft.nodes.append(_node(node.place, node.attributes.get("id"), x, y))
    for link in root.find("networkStructure", "links", "link"):
        with located(link.place):
            ends = link.text_of("source"), link.text_of("target")
            installed = link.text_of("preInstalledModule", "capacity")
            modules = link.find("additionalModules", "addModule", "capacity")
            draft.links.append(_link(link.place, *ends, installed, (m.text for m in modules)))
    return draft


def _node(place: str, name: str | None, x: str | None, y: str | None) -> DraftNode:
    position = (parse_coordinate(x), parse_coordinate(y)) if x and y else None
    return DraftNode(place, parse_name(name), parse_name(name), position=position)


def _link(
    place: str, a: str | None, b: str | None, installed: str | None, modules: Iterable[str]
) -> DraftLink:
    sizes = [parse_rate(module, "Mbit/s") for module in modules]
    return DraftLink(
        place,
        parse_name(a),
        parse_name(b),
        capacity_bps=parse_rate(installed or 0, "Mbit/s"),
        module_bps=min(filter(None, sizes), default=None),
    )
