"""A link's capacity, delay, MTU and risks: from the file, the ports, and the operator's changes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ryu_qosrestore.control.policy import Policy
from ryu_qosrestore.model.network import Link
from ryu_qosrestore.model.ports import PortFacts
from ryu_qosrestore.model.service import LABEL_BYTES

_USUAL_MTU = 1500


@dataclass(frozen=True, slots=True)
class Override:
    """An operator's value for a field of `Link`. It holds until the file's own value changes."""

    value: Any
    in_file: Any  # when it was set; None if the file did not have the link


Overrides = Mapping[str, Override]


def overridden(before: Overrides, changes: Mapping[str, Any], declared: Link | None) -> Overrides:
    """A change to None takes the override away."""
    kept = {key: override for key, override in before.items() if key not in changes}
    values = ((key, value) for key, value in changes.items() if value is not None)
    return kept | {key: Override(value, getattr(declared, key, None)) for key, value in values}


def still_in_force(overrides: Overrides, declared: Link | None) -> Overrides:
    return {k: each for k, each in overrides.items() if each.in_file == getattr(declared, k, None)}


def measured(link: Link, speed_bps: int, facts: tuple[PortFacts, ...], policy: Policy) -> Link:
    """For a link that is not in the file."""
    rates = filter(None, (speed_bps, *(end.limit_bps for end in facts)))
    return replace(
        link,
        capacity_bps=min(rates, default=policy.default_capacity_bps),
        delay_s=max(end.delay_s for end in facts) or policy.default_delay_s,
        mtu=max(min(end.mtu or 0 for end in facts) - LABEL_BYTES, _USUAL_MTU),
    )


def in_effect(link: Link, overrides: Overrides, speed_bps: int, top_speed_bps: int) -> Link:
    """Virtual ports state speeds that mean nothing, so only one that has fallen is a limit."""
    if overrides:
        link = replace(link, **{key: override.value for key, override in overrides.items()})
    if speed_bps < min(top_speed_bps, link.capacity_bps):
        return replace(link, capacity_bps=speed_bps)
    return link
