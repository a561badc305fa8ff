"""A list of modules as it is typed: ``1Gbit/s,10Gbit/s``, or ``1Gbit/s=100,10Gbit/s=400``."""

from math import inf

from ryu_qosrestore.formats.graphs.native import parse_capacity
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Module

MOST_MODULES = 50
FREE = "free"


def parse_modules(text: str) -> tuple[Module, ...]:
    """Without costs, a module costs its Gbit/s. ``free`` gives none, for capacities of any size."""
    if text.strip().casefold() == FREE:
        return ()
    items = [item.replace(":", "=").partition("=") for item in text.split(",")]
    if len(items) > MOST_MODULES:
        raise InputError(f"the limit is {MOST_MODULES} modules")
    if len({sign for _, sign, _ in items}) > 1:
        raise InputError("give a cost for every module or for none, as in 1Gbit/s=100,10Gbit/s=400")
    modules: dict[int, Module] = {}
    for size, sign, cost in items:
        if (bps := parse_capacity(size)) in modules:
            raise InputError(f"{size.strip()} is there twice")
        modules[bps] = Module(bps, _cost(cost) if sign else bps / 1e9)
    return tuple(modules.values())


def _cost(text: str) -> float:
    try:
        cost = float(text)
    except ValueError:
        cost = 0.0
    if not 0 < cost < inf:
        raise InputError(f"the cost {text.strip()[:40]!r} is not a number above 0")
    return cost
