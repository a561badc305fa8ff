"""What a file of demands says, and how that becomes requests."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from hashlib import sha256

from ryu_qosrestore.formats.fields import MAX_NAME
from ryu_qosrestore.formats.request_defaults import Defaults, check_count
from ryu_qosrestore.formats.text import Warn, located
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.quantities import format_time
from ryu_qosrestore.model.request import SCHEMES, Request

# So loose that a demand of 100 kbit/s reserves only its own rate on a path of 50 links.
LOOSE_BOUND_S = 10.0

Spell = Callable[[str], str]  # a node's name, as the network spells it


@dataclass(frozen=True, slots=True)
class Demand:
    place: str
    source: str
    target: str
    rate_bps: int
    id: str | None = None


@dataclass(slots=True)
class Demands:
    listed: list[Demand] = field(default_factory=list)
    assumed_unit: str = ""  # of the rates, where neither the file nor its user names one
    direction: str = "as listed"

    def add(self, demand: Demand) -> None:
        if demand.rate_bps:
            self.listed.append(demand)
            check_count(len(self.listed))


def requests_of(demands: Demands, spell: Spell, defaults: Defaults, warn: Warn) -> list[Request]:
    """The demands' requests, in order. `warn` hears what was assumed."""
    spelt = [_spelt(demand, spell) for demand in demands.listed]
    kept = [demand for demand in spelt if demand.source != demand.target]
    if not kept:
        raise InputError("it has no demand above zero between two different nodes")
    if loops := len(spelt) - len(kept):
        warn(f"skipped the traffic from a node to itself, {loops:,} of {len(spelt):,} demands")
    listed = len(kept)
    if defaults.both_ways:
        kept = _merged(kept)
    if merged := listed - len(kept):
        warn(f"merged opposite demands, each pair at its larger rate ({merged:,} of them)")
    requests = [
        Request(
            id=name,
            source=demand.source,
            target=demand.target,
            rate_bps=demand.rate_bps,
            max_delay_s=defaults.max_delay_s or LOOSE_BOUND_S,
            protection=defaults.protection or "shared",
            bidirectional=defaults.both_ways,
        )
        for name, demand in zip(_ids(kept), kept, strict=True)
    ]
    if assumed := _assumptions(demands, defaults):
        count = f"{len(requests):,} demand{'s' * (len(requests) > 1)}"
        warn(f"{count}; assumed {'; '.join(assumed)}")
    return requests


def _spelt(demand: Demand, spell: Spell) -> Demand:
    with located(demand.place):
        return replace(demand, source=spell(demand.source), target=spell(demand.target))


def _merged(demands: list[Demand]) -> list[Demand]:
    """A file that lists both directions must not get each of them twice."""
    merged: list[Demand] = []
    waiting: dict[tuple[str, str], deque[int]] = {}
    for demand in demands:
        if opposites := waiting.get((demand.target, demand.source)):
            first = merged[index := opposites.popleft()]
            merged[index] = replace(first, rate_bps=max(first.rate_bps, demand.rate_bps))
        else:
            waiting.setdefault((demand.source, demand.target), deque()).append(len(merged))
            merged.append(demand)
    return merged


def _ids(demands: list[Demand]) -> list[str]:
    """An id that the file lacks follows from the ends, so that `apply` knows the demand again."""
    places: dict[str, str] = {}
    for demand in demands:
        if demand.id in places:
            raise InputError(
                f"{demand.place}: the id {demand.id!r} is already on {places[demand.id]}"
            )
        if demand.id:
            places[demand.id] = demand.place
    taken, ids = set(places), []
    tries: Counter[str] = Counter()
    for demand in demands:
        name, stem = demand.id, _stem(demand)
        while name is None:
            tries[stem] += 1
            candidate = stem if tries[stem] == 1 else f"{stem}.{tries[stem]}"
            name = None if candidate in taken else candidate
        taken.add(name)
        ids.append(name)
    return ids


def _stem(demand: Demand) -> str:
    stem = f"{demand.source}-to-{demand.target}"
    if len(stem) <= MAX_NAME - 8:
        return stem
    return f"{stem[: MAX_NAME - 20]}~{sha256(stem.encode()).hexdigest()[:10]}"


def _assumptions(demands: Demands, defaults: Defaults) -> list[str]:
    """Each with the option that changes it."""
    assumed = []
    if not defaults.both_ways:
        assumed.append(f"that each is one way, {demands.direction} (--both-ways)")
    if demands.assumed_unit:
        assumed.append(f"rates in {demands.assumed_unit} (--unit)")
    if defaults.protection is None:
        assumed.append(f"{SCHEMES['shared']} protection (--protection)")
    if defaults.max_delay_s is None:
        assumed.append(f"a loose delay bound of {format_time(LOOSE_BOUND_S)} (--max-delay)")
    return assumed
