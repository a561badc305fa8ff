"""What a plan file says of the controller that it was made for."""

from typing import Any, NamedTuple

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Network, Scheduler
from ryu_qosrestore.model.quantities import MAX_RATE_BPS

KEY = "as_controller"


class PlanMark(NamedTuple):
    control_bps: int  # kept back on every arc
    scheduler: Scheduler | None


def mark_document(network: Network) -> dict[str, Any]:
    """Empty for a network with no controller's overhead."""
    if not network.overhead.label_bytes:
        return {}
    scheduler = next(iter(network.schedulers), None)
    queues = {"scheduler": scheduler.kind, "queue_keeper": scheduler.kept} if scheduler else {}
    return {KEY: {"control_bps": network.overhead.control_bps, **queues}}


def parse_mark(given: object) -> PlanMark:
    match given:
        case {"control_bps": int(bps), **queues} if 0 <= bps <= MAX_RATE_BPS:
            match queues:
                case {"scheduler": "htb" | "hfsc" as kind, "queue_keeper": bool(kept)}:
                    return PlanMark(bps, Scheduler("htb" if kind == "htb" else "hfsc", kept))
                case _ if not queues:
                    return PlanMark(bps, None)
    raise InputError(f"{KEY}: this is not what `plan` wrote; take the key out, or plan again")
