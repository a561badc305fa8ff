"""The demands of SNDlib's networks and demand matrices, native and XML."""

import re
from math import ceil

from ryu_qosrestore.formats.demands.demand import Demand, Demands
from ryu_qosrestore.formats.fields import parse_name, parse_whole
from ryu_qosrestore.formats.graphs.sndlib import rate_unit, section_lines, stated_unit
from ryu_qosrestore.formats.graphs.xml import Element, parse_xml
from ryu_qosrestore.formats.request_defaults import NO_DEMANDS, check_count
from ryu_qosrestore.formats.text import Warn, located
from ryu_qosrestore.formats.units import Units
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.quantities import MAX_RATE_BPS, RATE

_WORD = r"([^\s()]++)"
_DEMAND = re.compile(
    rf"{_WORD}\s*+\(\s*+{_WORD}\s++{_WORD}\s*+\)\s*+{_WORD}\s++{_WORD}(?:\s++{_WORD})?"
)
_HAS_PATHS = re.compile(r"^[ \t]*+ADMISSIBLE_PATHS\s*+\((?:\s|#.*+)*+[^)]", re.M | re.I)
_FIELDS = ("source", "target", "routingUnit", "demandValue", "maxPathLength")

# Its place, and then its id and `_FIELDS`, as the file gives them.
Listed = tuple[str, tuple[str | None, ...]]


def read_sndlib_demands(text: str, units: Units, warn: Warn) -> Demands:
    file: str | Element
    if text.lstrip().startswith("<"):
        file = parse_xml(text)
        listed, has_paths = _xml_demands(file), any(map(_is_path, file.descendants()))
    else:
        file, listed, has_paths = text, _native_demands(text), bool(_HAS_PATHS.search(text))
    if not listed:
        raise InputError(NO_DEMANDS)
    unit, stated = rate_unit(file, units), stated_unit(file, units)
    demands, limited = Demands(assumed_unit="" if stated or units.rate else unit), 0
    for place, (name, source, target, routing_unit, value, most_links) in listed:
        with located(place):
            for key, given in (("source", source), ("target", target), ("demandValue", value)):
                if not given:
                    raise InputError(f"{key} is missing")
            rate_bps = _rate(value, routing_unit, unit)
            name = parse_name(name) if name else None
            demands.add(Demand(place, parse_name(source), parse_name(target), rate_bps, name))
        limited += bool(rate_bps and most_links and most_links.upper() != "UNLIMITED")
    if limited:
        warn(f"the maximum path length of {limited:,} of its demands is not applied")
    if has_paths:
        warn("its admissible paths are not applied, so a demand may take any path")
    return demands


def _rate(value: str | None, routing_unit: str | None, unit: str) -> int:
    """SNDlib counts a demand in multiples of its routing unit, such as 3 times 155 Mbit/s."""
    with located("routing unit"):
        multiple = parse_whole(routing_unit or 1, 1, MAX_RATE_BPS)
    if (rate_bps := ceil(RATE.read(value, unit) * multiple)) > MAX_RATE_BPS:
        raise InputError(f"the demand is above the limit of {MAX_RATE_BPS:.0e} bit/s")
    return rate_bps


def _native_demands(text: str) -> list[Listed]:
    listed: list[Listed] = []
    for _, place, line in section_lines(text, ["DEMANDS"]):
        if not (parts := _DEMAND.fullmatch(line)):
            form = "id ( source target ) routing_unit value max_path_length"
            raise InputError(f"{place}: expected '{form}', not {line[:60]!r}")
        listed.append((place, parts.groups()))
        check_count(len(listed))
    return listed


def _xml_demands(root: Element) -> list[Listed]:
    if root.tag not in ("network", "graphml", "demands"):
        raise InputError(f"{root.place}: <{root.tag[:60]}> does not start SNDlib XML")
    found = list(root.find("demand") if root.tag == "demands" else root.find("demands", "demand"))
    check_count(len(found))
    return [(one.place, (one.attributes.get("id"), *map(one.text_of, _FIELDS))) for one in found]


def _is_path(element: Element) -> bool:
    return element.tag == "admissiblePath"
