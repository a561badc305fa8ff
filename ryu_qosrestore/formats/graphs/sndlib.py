"""SNDlib networks, native and XML. Capacities count Mbit/s, unless the file states its unit."""

import re
from collections.abc import Collection, Iterator
from itertools import zip_longest

from ryu_qosrestore.formats.fields import parse_name
from ryu_qosrestore.formats.graphs.attributes import parse_coordinate
from ryu_qosrestore.formats.graphs.draft import (
    Draft,
    DraftLink,
    DraftNode,
    check_size,
    infer_direction,
)
from ryu_qosrestore.formats.graphs.planning_keys import check_modules, parse_cost
from ryu_qosrestore.formats.graphs.xml import Element
from ryu_qosrestore.formats.text import located
from ryu_qosrestore.formats.units import NO_UNITS, Units
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Module, Offer
from ryu_qosrestore.model.quantities import BareNumber, parse_rate

DEFAULT_UNIT = "Mbit/s"

_WORD = r"[^\s()]++"
_SECTION = re.compile(r"([A-Za-z_]+)\s*\(")
_NODE = re.compile(rf"({_WORD})(?:\s*+\(\s*+(?:({_WORD})\s++({_WORD})\s*+)?\))?")
_LINK = re.compile(rf"{_WORD}\s*+\(\s*+({_WORD})\s++({_WORD})\s*+\)([^()]*+)(?:\(([^()]*+)\))?")
_UNIT = re.compile(r"(K|M|G|T|KILO|MEGA|GIGA|TERA)?(BIT|BYTE)S?(?:PERSEC(?:OND)?|/S)|([KMGT]?)BPS")


def section_lines(text: str, sections: Collection[str]) -> Iterator[tuple[str, str, str]]:
    """The section, place and text of each line of these sections of a native file."""
    section, opened_at = "", 0
    for number, whole in enumerate(text.split("\n"), 1):
        line = whole.partition("#")[0].strip()
        if not line or line.startswith("?"):
            continue
        if not section:
            if heading := _SECTION.fullmatch(line):
                section, opened_at = heading[1].upper(), number
        elif line == ")":
            section = ""
        elif section in sections:
            yield section, f"line {number}", line
    if section in sections:
        raise InputError(f"line {opened_at}: the {section} section is never closed")


def stated_unit(file: str | Element, units: Units = NO_UNITS) -> str:
    """The unit of a native text's or XML root's rates, as we spell it. Empty if it states none.

    One that we do not know is refused, unless `units` has one to take its place.
    """
    if isinstance(file, str):
        pairs = ((place, *line.partition("=")) for _, place, line in section_lines(file, ["META"]))
        found = [(place, value) for place, key, _, value in pairs if key.strip().lower() == "unit"]
    else:
        found = [(element.place, element.text) for element in file.find("meta", "unit")]
    for place, word in found:
        if parts := _UNIT.fullmatch(re.sub(r"[\s_]", "", word).upper()):
            return f"{(parts[1] or parts[3] or '')[:1]}{(parts[2] or 'bit').lower()}/s"
        if word.strip() and not units.rate:
            raise BareNumber(f"{place}: {word.strip()[:40]!r} is not a unit of rate", DEFAULT_UNIT)
    return ""


def rate_unit(file: str | Element, units: Units = NO_UNITS) -> str:
    """What the file's capacities and demands count: its own unit, else the user's, else Mbit/s."""
    return stated_unit(file, units) or units.rate or DEFAULT_UNIT


def read_sndlib_native(text: str, units: Units = NO_UNITS) -> Draft:
    draft, unit = Draft(), rate_unit(text, units)
    for section, place, line in section_lines(text, ("NODES", "LINKS")):
        with located(place):
            _read_line(draft, section, line, place, unit)
    return _finished(draft, text, units)


def _read_line(draft: Draft, section: str, line: str, place: str, unit: str) -> None:
    if section == "NODES" and (node := _NODE.fullmatch(line)):
        draft.nodes.append(_node(place, node[1], node[2], node[3]))
    elif section == "LINKS" and (link := _LINK.fullmatch(line)):
        # Between the two are the cost of what is installed and that of routing, which buy nothing.
        installed, _, _, setup_cost = [*link[3].split(), "", "", "", ""][:4]
        words = (link[4] or "").split()
        modules = list(zip_longest(words[::2], words[1::2]))
        draft.links.append(_link(place, link[1], link[2], installed, modules, setup_cost, unit))
    else:
        form = "name ( lon lat )" if section == "NODES" else "id ( source target ) capacity ..."
        raise InputError(f"expected '{form}', not {line[:60]!r}")
    check_size(len(draft.nodes), len(draft.links))


def read_sndlib_xml(root: Element, units: Units = NO_UNITS) -> Draft:
    draft, unit = Draft(), rate_unit(root, units)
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
            modules = [
                (capacity, module.text_of("cost"))
                for module in link.find("additionalModules", "addModule")
                if (capacity := module.text_of("capacity")) is not None
            ]
            setup_cost = link.text_of("setupCost")
            draft.links.append(_link(link.place, *ends, installed, modules, setup_cost, unit))
    return _finished(draft, root, units)


def _finished(draft: Draft, file: str | Element, units: Units) -> Draft:
    """Whether the links are directed is in the file of SNDlib's model, not in the network's."""
    infer_direction(draft)
    if units.rate and not stated_unit(file, units):
        draft.warnings.append(f"the file states no unit, so its capacities count {units.rate}")
    return draft


def _node(place: str, name: str | None, x: str | None, y: str | None) -> DraftNode:
    position = (parse_coordinate(x), parse_coordinate(y)) if x and y else None
    return DraftNode(place, parse_name(name), parse_name(name), position=position)


def _link(
    place: str,
    a: str | None,
    b: str | None,
    installed: str | None,
    modules: list[tuple[str, str | None]],
    setup_cost: str | None,
    unit: str,
) -> DraftLink:
    check_modules(len(modules))
    offered = [Module(parse_rate(size, unit), parse_cost(cost or 0)) for size, cost in modules]
    offer = Offer(
        parse_rate(installed or 0, unit),
        tuple(module for module in offered if module.capacity_bps),
        parse_cost(setup_cost or 0),
    )
    return DraftLink(place, parse_name(a), parse_name(b), offer=offer if offer != Offer() else None)
