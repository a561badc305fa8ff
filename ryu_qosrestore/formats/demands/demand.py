"""What a file of demands says, and how that becomes requests."""

from collections import Counter
from dataclasses import dataclass, field
from hashlib import sha256

from ryu_qosrestore.formats.fields import MAX_NAME
from ryu_qosrestore.formats.names import Names
from ryu_qosrestore.formats.request_defaults import Defaults, check_count
from ryu_qosrestore.formats.text import Warn, located
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.quantities import format_time
from ryu_qosrestore.model.request import SCHEMES, Request

# So loose that a demand of 100 kbit/s reserves only its own rate on a path of 50 links.
LOOSE_BOUND_S = 10.0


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

    def add(self, demand: Demand) -> None:
        if demand.rate_bps:
            self.listed.append(demand)
            check_count(len(self.listed))


def requests_of(demands: Demands, names: Names, defaults: Defaults, warn: Warn) -> list[Request]:
    """One request for each demand, in order. `warn` hears what was assumed."""
    requests: dict[str, Request] = {}
    places: dict[str, str] = {}
    repeats: Counter[str] = Counter()
    loops = 0
    for demand in demands.listed:
        with located(demand.place):
            source, target = names.spelt("node", demand.source), names.spelt("node", demand.target)
            if source == target:
                loops += 1
                continue
            name = demand.id or _id(source, target, repeats)
            if name in places:
                raise InputError(f"the id {name!r} is already on {places[name]}")
            places[name] = demand.place
            requests[name] = Request(
                id=name,
                source=source,
                target=target,
                rate_bps=demand.rate_bps,
                max_delay_s=defaults.max_delay_s or LOOSE_BOUND_S,
                protection=defaults.protection or "shared",
            )
    if not requests:
        raise InputError("it has no demand above zero between two different nodes")
    if loops:
        warn(f"skipped {loops:,} demands from a node to itself")
    warn(_assumptions(len(requests), demands.assumed_unit, defaults))
    return list(requests.values())


def _id(source: str, target: str, repeats: Counter[str]) -> str:
    """It follows from the ends alone, so that `apply` knows a demand again in a changed file."""
    name = f"{source}-to-{target}"
    if len(name) > MAX_NAME - 8:
        name = f"{name[: MAX_NAME - 20]}~{sha256(name.encode()).hexdigest()[:10]}"
    repeats[name] += 1
    return name if repeats[name] == 1 else f"{name}.{repeats[name]}"


def _assumptions(count: int, unit: str, defaults: Defaults) -> str:
    parts = ["one way, as listed"]
    if unit:
        parts.append(f"in {unit} (--unit sets another)")
    if defaults.protection is None:
        parts.append(f"with {SCHEMES['shared']} protection (--protection)")
    if defaults.max_delay_s is None:
        parts.append(f"with a loose delay bound of {format_time(LOOSE_BOUND_S)} (--max-delay)")
    return f"{count:,} demands, each assumed to be {', '.join(parts)}"
