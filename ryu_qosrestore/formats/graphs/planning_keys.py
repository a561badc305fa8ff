"""What a link says for planning alone: how often it fails, and what can be bought for it."""

from typing import Any

from ryu_qosrestore.formats.fields import Keys, Values, parse_list, parse_number
from ryu_qosrestore.formats.text import located
from ryu_qosrestore.formats.units import Units
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Link, Module, Offer
from ryu_qosrestore.model.quantities import DURATION, RATE

MAX_COST = 1e18
MAX_MODULES = 100

FAILURE_KEYS = {"mtbf": DURATION, "mttr": DURATION}
OFFER_KEYS = {"installed": RATE, "modules": None, "setup_cost": None}

_MODULE = Keys({"capacity": RATE, "cost": None})


def read_offer(values: Values, default: Offer | None, units: Units) -> Offer | None:
    if not any(key in values for key in OFFER_KEYS):
        return default
    default = default or Offer()
    installed = values.quantity("installed", units.parse_rate)
    modules = values.parsed("modules", _modules, units)
    setup_cost = values.parsed("setup_cost", parse_cost)
    return Offer(
        default.installed_bps if installed is None else installed,
        default.modules if modules is None else modules,
        default.setup_cost if setup_cost is None else setup_cost,
    )


def _modules(value: object, units: Units) -> tuple[Module, ...]:
    check_modules(len(items := parse_list(value)))
    modules = []
    for number, item in enumerate(items, 1):
        with located(f"module {number}"):
            values = _MODULE.read(item)
            if not (capacity := values.quantity("capacity", units.parse_rate)):
                raise InputError("it needs a capacity above zero")
            modules.append(Module(capacity, values.required("cost", parse_cost)))
    return tuple(modules)


def check_modules(count: int) -> None:
    if count > MAX_MODULES:
        raise InputError(f"the limit is {MAX_MODULES} modules to a link")


def parse_cost(value: object) -> float:
    return parse_number(value, 0, MAX_COST)


def planning_document(link: Link) -> dict[str, Any]:
    """None stands for a key that is left out."""
    document: dict[str, Any] = {"mtbf_s": link.mtbf_s, "mttr_s": link.mttr_s}
    if offer := link.offer:
        modules = [{"capacity_bps": each.capacity_bps, "cost": each.cost} for each in offer.modules]
        document["installed_bps"] = offer.installed_bps
        document["modules"] = modules or None
        document["setup_cost"] = offer.setup_cost or None
    return document
