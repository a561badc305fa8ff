"""The demands of SNDlib's files."""

import re

from ryu_qosrestore.formats.demands.demand import Demand, Demands
from ryu_qosrestore.formats.text import located
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.quantities import parse_rate

_DEMAND = re.compile(r"(\S+)\s*\(\s*(\S+)\s+([^\s)]+)\s*\)\s*\S+\s+(\S+).*")


def read_native_demands(text: str, unit: str) -> Demands:
    demands = Demands(assumed_unit="" if unit else "Mbit/s")
    inside = False
    for number, whole in enumerate(text.split("\n"), 1):
        line = whole.partition("#")[0].strip()
        if line.startswith("DEMANDS") or line == ")":
            inside = line != ")"
        elif inside and line:
            with located(place := f"line {number}"):
                if not (parts := _DEMAND.fullmatch(line)):
                    raise InputError("expected 'id ( source target ) routing_unit value'")
                rate_bps = parse_rate(parts[4], unit or "Mbit/s")
                demands.add(Demand(place, parts[2], parts[3], rate_bps, parts[1]))
    return demands
