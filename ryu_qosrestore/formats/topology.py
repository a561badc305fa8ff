"""Topology files. What is in the file decides its format, not what it is called."""

import os
from collections.abc import Iterable
from contextlib import suppress
from difflib import get_close_matches
from math import ceil
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING

from ryu_qosrestore.formats.graphs.attributes import label_of
from ryu_qosrestore.formats.graphs.detect import read_file
from ryu_qosrestore.formats.graphs.draft import assemble
from ryu_qosrestore.formats.graphs.native import topology_document
from ryu_qosrestore.formats.graphs.networkx_graph import is_graph, read_graph
from ryu_qosrestore.formats.text import Warn, ignore, located
from ryu_qosrestore.formats.units import NO_UNITS, Units, parse_units
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.quantities import MAX_RATE_BPS, MAX_TIME_S, BareNumber

if TYPE_CHECKING:
    from networkx import Graph

__all__ = ["BUILT_IN", "load_topology", "network_from_graph", "topology_document"]

BUILT_IN = {"isp18": Path(__file__).with_name("isp18.json")}


def load_topology(
    source: "str | os.PathLike[str] | Graph",
    *,
    capacity_bps: float | None = None,
    delay_s: float | None = None,
    encoding: str | None = None,
    unit: str | Iterable[str] | None = None,
    units: Units = NO_UNITS,
    warn: Warn = ignore,
) -> Network:
    """Read ``isp18``, a file or a networkx graph.

    `capacity_bps` and `delay_s` fill in what the source lacks, and `warn` hears what was assumed.
    `unit` is that of bare numbers: ``"Mbit/s"``, or ``["Mbit/s", "ms"]``. `units` is the same,
    already parsed.
    """

    def warn_of_file(message: str) -> None:
        warn(f"{name}: {message}")

    units = _all_units(unit, units)
    if is_graph(source):
        return network_from_graph(
            source, capacity_bps=capacity_bps, delay_s=delay_s, units=units, warn=warn
        )
    name = os.fspath(source) if isinstance(source, os.PathLike) else source
    if not isinstance(name, str) or "\0" in name:
        raise _wrong_type("the topology", "isp18, a file's path or a networkx graph", source)
    if not isinstance(encoding, str | None):
        raise _wrong_type("encoding", "a name such as 'cp1250'", encoding)
    defaults = _link_defaults(capacity_bps, delay_s, warn)
    path = BUILT_IN.get(name, name) if isinstance(source, str) else Path(name)
    with located(name):
        if not os.path.exists(path) and (near := get_close_matches(name, BUILT_IN)):
            raise InputError(f"there is no such file; did you mean {near[0]!r}?")
        try:
            draft = read_file(path, encoding, units, warn_of_file)
        except BareNumber as error:
            given = " ".join(f"--unit {u}" for u in (units.rate, units.time, error.example) if u)
            raise InputError(
                f"{error}; give the unit of bare numbers, such as --unit {error.example}. For a "
                f"controller, convert the file: qosrestore topology FILE {given} --output NEW.yaml"
            ) from None
        draft.name = draft.name or label_of(Path(path).stem)
        return assemble(draft, *defaults, warn_of_file)


def network_from_graph(
    graph: "Graph",
    *,
    capacity_bps: float | None = None,
    delay_s: float | None = None,
    units: Units = NO_UNITS,
    warn: Warn = ignore,
) -> Network:
    """A networkx graph of any class, with the attributes that GraphML and GML files have.

    A node that is a number or a tuple is named by its ``label`` or ``name``, or else as ``7`` or
    ``0-1``. Opposite edges of a directed graph become one link. The graph is left as it is.
    """
    if not is_graph(graph):
        raise _wrong_type("the graph", "a networkx graph", graph)
    defaults = _link_defaults(capacity_bps, delay_s, warn)
    if not len(graph):
        raise InputError("the graph has no nodes")
    try:
        draft = read_graph(graph, _all_units(None, units))
    except BareNumber as error:
        hint = f"such as unit={error.example!r} (--unit in a command)"
        raise InputError(f"{error}; give the unit of bare numbers, {hint}") from None
    return assemble(draft, *defaults, warn)


def _all_units(unit: object, units: object) -> Units:
    if not isinstance(units, Units):
        raise InputError("units: expected Units; give names such as 'Mbit/s' as unit")
    names = [] if unit is None else [unit] if isinstance(unit, str) else unit
    if not isinstance(names, list | tuple | set) or not all(isinstance(n, str) for n in names):
        raise _wrong_type("unit", "a name such as 'Mbit/s', or a list of names", unit)
    with located("unit"):
        return parse_units([*filter(None, (units.rate, units.time)), *names])


def _link_defaults(
    capacity_bps: object, delay_s: object, warn: object
) -> tuple[int | None, float | None]:
    if not callable(warn):
        raise _wrong_type("warn", "a function", warn)
    capacity = _number("capacity_bps", capacity_bps, MAX_RATE_BPS)
    if capacity is not None and capacity <= 0:
        raise InputError("the capacity must be above zero")
    delay = _number("delay_s", delay_s, MAX_TIME_S)
    if delay is not None and delay < 0:
        raise InputError("the delay must not be negative")
    return None if capacity is None else ceil(capacity), delay


def _number(name: str, value: object, most: int) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real):
        raise _wrong_type(name, "a number", value)
    with suppress(OverflowError):
        if abs(float(value)) <= most:
            return float(value)
    raise InputError(f"{name}: expected a number up to {most:.0e}")


def _wrong_type(name: str, expected: str, value: object) -> InputError:
    return InputError(f"{name}: expected {expected}, not {type(value).__name__}")
