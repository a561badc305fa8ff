"""The headings of a list of links, as people write them."""

import re
from decimal import Decimal
from difflib import get_close_matches

from ryu_qosrestore.formats.fields import REMARKS, Keys, squeezed
from ryu_qosrestore.formats.graphs.attributes import MAX_KM
from ryu_qosrestore.formats.graphs.planning_keys import FAILURE_KEYS
from ryu_qosrestore.formats.text import Warn
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.quantities import RATE, SIZE, TIME, Dimension

Column = tuple[str, str]  # a key's own name, and the unit that its heading names

_KM = {"km": Decimal(1), "m": Decimal("0.001")} | dict.fromkeys(
    ("mi", "miles"), Decimal("1.609344")
)
LENGTH = Dimension("length", "120km", lambda unit: _KM.get(unit.lower()), int(MAX_KM), "km", "km")

_PLACES = "node site switch router device city pop end endpoint side location id name"
_SIDES = {"a": "a 1 from source src origin start", "b": "b z 2 to target dst dest destination end"}
_SPELLINGS = {
    "a": "u, von, quelle",
    "b": "v, nach, ziel",
    "id": "link, link id, link name, name, circuit, circuit id",
    "capacity": "bandwidth, bw, speed, rate, cap, link capacity, link bandwidth, link speed, "
    "line rate, bit rate, port speed",
    "delay": "latency, link delay, link latency, propagation delay, one way delay, one way latency",
    "length": "km, distance, dist, link length, fibre length, fiber length",
    "risks": "risk, srlg, srlgs, srlg id, srlg ids, shared risk, shared risks, risk group, "
    "risk groups, shared risk group, shared risk groups, shared risk link group, "
    "shared risk link groups, duct, ducts, conduit",
}


def _of_sides(words: list[str], suffix: str) -> dict[str, str]:
    """``Site A``, ``A end``, ``node1``, ``from``."""
    return {
        spelling: end + suffix
        for end, sides in _SIDES.items()
        for side in sides.split()
        for word in words
        for spelling in (side + word, word + side)
        if not spelling.isdigit()
    }


KEYS = Keys(
    {
        **dict.fromkeys(("a", "b", "id", "risks", "a_port", "b_port")),
        "capacity": RATE,
        "delay": TIME,
        "length": LENGTH,
        "mtu": SIZE,
        "framing": SIZE,
        **FAILURE_KEYS,
    },
    {
        **_of_sides(["", *_PLACES.split()], ""),
        **_of_sides(["port"], "_port"),
        **{each: name for name, spellings in _SPELLINGS.items() for each in spellings.split(", ")},
    },
)
_FIGURE = re.compile(r"(?!20[0-9]{2}$)[0-9][0-9.,]*\s*([kmgtu]\S{0,5})?", re.IGNORECASE)  # no year
_OF_REQUESTS = Keys({"max_delay": TIME, "burst": SIZE}, {"max_latency": "max_delay"})


def column_of(title: str) -> Column | None:
    if found := KEYS.find(title):
        return found
    numbered = KEYS.find(title.rstrip("0123456789 #"))  # SRLG 1, SRLG 2
    return numbered if numbered and numbered[0] == "risks" else None


def names_both_ends(header: list[str]) -> bool:
    """A link from a to b does too, and shows by its figures that it is no header."""
    if any(_FIGURE.fullmatch(title) for title in header):
        return False
    return {"a", "b"} <= {column[0] for title in header if (column := column_of(title))}


def read_header(header: list[str], warn: Warn) -> dict[int, Column]:
    if title := next(filter(_OF_REQUESTS.find, header), None):
        raise InputError(f"with its column {title!r}, this is a file of requests, not a topology")
    found = {i: column for i, title in enumerate(header) if (column := column_of(title))}
    columns: dict[int, Column] = {}
    # Beside a column "id", one called "name" is only a label; so is "End" beside "To".
    for i in sorted(found, key=lambda i: squeezed(header[i]) in ("name", "start", "end")):
        name = found[i][0]
        rival = next((header[j] for j in columns if columns[j][0] == name != "risks"), None)
        if not rival:
            columns[i] = found[i]
        elif name != "id" and squeezed(header[i]) not in ("start", "end"):
            raise InputError(
                f"the columns {rival!r} and {header[i]!r} both give {name}; rename one"
            )
    absent = {"capacity", "delay", "risks"} - {name for name, _ in columns.values()}
    spellings = [*absent, *(each for name in absent for each in _SPELLINGS[name].split(", "))]
    unread = [title for i, title in enumerate(header) if title and i not in columns]
    for title in unread[:100]:
        stem = re.sub(r"[(\[].*", "", title[:100].casefold(), flags=re.DOTALL).strip()
        if near := get_close_matches(stem, [s for s in spellings if len(s) > 4], n=1, cutoff=0.8):
            raise InputError(f"unknown column {title[:100]!r}; did you mean {near[0]!r}?")
    if unread := [title for title in unread if squeezed(title) not in REMARKS]:
        warn(f"ignored the columns {', '.join(repr(title[:40]) for title in unread[:20])}")
    return dict(sorted(columns.items()))
