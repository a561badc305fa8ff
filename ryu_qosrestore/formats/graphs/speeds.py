"""Speeds as maps and engineers write them: ``45 Mbps DS-3``, ``OC-192c``, ``2x10GE``."""

import re
import unicodedata
from contextlib import suppress
from typing import NamedTuple

from ryu_qosrestore.formats.units import Units
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.quantities import MAX_RATE_BPS, BareNumber, parse_rate

MAX_CAPTION = 200

_LEVEL_BPS = {"oc": 51_840_000, "sts": 51_840_000, "stm": 155_520_000}
_NAMED_BPS = {
    name: bps
    for names, bps in (
        ("ds0", 64_000),
        ("t1 ds1", 1_544_000),
        ("e1", 2_048_000),
        ("t2 ds2", 6_312_000),
        ("e2", 8_448_000),
        ("e3", 34_368_000),
        ("t3 ds3", 44_736_000),
        ("e4", 139_264_000),
        ("fe faste fastethernet", 10**8),
        ("ge gbe gige gigabit gigabitethernet", 10**9),
        ("tenge tengige tengigabitethernet", 10**10),
    )
    for name in names.split()
}
_NUMBER = r"[0-9]+(?:[.,][0-9]+)?"
_SPEED = re.compile(
    rf"""
    (?<![a-z0-9.,])
    (?:(?P<times>[0-9]{{1,3}}|n)\s*[x*]\s*[<>=]*\s*)?
    (?:
        (?P<carrier>oc|sts|stm)[- ]?(?P<level>[0-9]{{1,4}})c?
      | (?P<named>ds[- ]?[0-3]|[et]-?[1-4]|fe|fast[- ]?e(?:thernet)?
          |(?:ten[- ]?)?(?:gb?e|gig[- ]?e|gigabit(?:[- ]?ethernet)?))
      | (?P<megabits>10{{1,3}})[- ]?base-?[a-z]+
      | (?:(?P<least>{_NUMBER})\s*(?:-|/|~|to|or)\s*)?(?P<number>{_NUMBER})[- ]*
        (?P<unit>
            (?:kilo|mega|giga|tera|[kmgt])[- ]?(?:bits?|b)(?:ps|/s(?:ec)?|s)?(?:[- ]ethernet)?
          | (?:gb?|gig)[- ]?e | gbase-?[a-z]+[0-9]? | gigs? | megs? | [kmg]ps | [kg] | (?-i:[MT])
          | bps | bits?/s
        )
    )
    (?:\s*[x*]\s*(?P<copies>[0-9]{{1,3}})(?![.,]?[0-9]))?
    (?![a-z0-9])
    """,
    re.IGNORECASE | re.VERBOSE | re.ASCII,
)
_INEXACT = re.compile(
    r"[<>≤≥~+]|\b(?:up to|less|more|under|above|below|fractional|sub-?rate)\b"
    r"|\b(?:oc|stm|ds)-?[0-9]+c?\s*[-/]\s*[0-9]",
    re.IGNORECASE,
)
_MAY_BE_BYTES = re.compile(r"(?i:[kmgt])B(?![Ee]|[Aa][Ss][Ee])")


class Speed(NamedTuple):
    bps: int
    exact: bool  # or else the lowest figure of a range, a limit or a choice


def caption_speed(caption: str) -> Speed | None:
    """Captions write GB/s for gigabits, and no link is sold by the byte."""
    text = _plain(caption)
    with suppress(InputError):
        return Speed(bps, True) if (bps := parse_rate(text.lower())) else None
    found = [(speed, parts) for parts in _SPEED.finditer(text) if (speed := _speed(parts))]
    if not found:
        return None
    least = min(speed.bps for speed, _ in found)
    if max(speed.bps for speed, _ in found) > 1.05 * least:
        return Speed(least, False)
    # They are one speed, as in "45 Mbps DS-3", and the figure is what the map's reader saw.
    speed = next((speed for speed, parts in found if parts["number"]), found[0][0])
    return Speed(speed.bps, speed.exact and not _INEXACT.search(text))


def parse_speed(value: object, unit: str, units: Units) -> int:
    """A rate, or else the name of one speed and nothing more, such as ``10G`` or ``STM-16``."""
    try:
        return units.parse_rate(value, unit)
    except BareNumber:
        raise
    except InputError:
        text = _plain(value if isinstance(value, str) else "")
        text += unit if re.fullmatch(_NUMBER, text) else ""
        parts = None if _MAY_BE_BYTES.search(text) else _SPEED.fullmatch(text)
        if parts and (speed := _speed(parts)) and speed.exact and not _INEXACT.search(text):
            return speed.bps
        raise


def _plain(caption: str) -> str:
    text = unicodedata.normalize("NFKC", caption[:MAX_CAPTION]).replace("×", "x")
    return " ".join(re.sub("[‐-―−]", "-", text).replace("_", " ").split())


def _speed(parts: re.Match[str]) -> Speed | None:
    if parts["carrier"]:
        bps = _LEVEL_BPS[parts["carrier"].lower()] * int(parts["level"])
    elif parts["named"]:
        bps = _NAMED_BPS.get(re.sub("[- ]", "", parts["named"].lower()), 0)
    elif parts["megabits"]:
        bps = int(parts["megabits"]) * 10**6
    else:
        unit = parts["unit"][0].lower().strip("b") + "bit/s"
        try:
            bps = parse_rate(parts["number"], unit)
            bps = min(bps, parse_rate(parts["least"] or 0, unit) or bps)
        except InputError:
            return None
    counts = [parts["times"] or "1", parts["copies"] or "1"]
    for count in counts:
        bps *= int(count) if count.isdigit() else 1
    is_exact = not parts["least"] and counts[0].isdigit()
    return Speed(bps, is_exact) if 0 < bps <= MAX_RATE_BPS else None
