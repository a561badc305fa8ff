"""The reference experiment of Rosenbaum, Chou, Jha and Medhi."""

from dataclasses import replace

from ryu_qosrestore.model.request import Protection, Request
from ryu_qosrestore.planning.simulation.run import Scenario

TRAFFIC = Request(
    id="simulated",
    source="source",
    target="target",
    rate_bps=400_000,
    peak_bps=1_000_000,
    burst_bytes=1512,
    max_packet_bytes=84,
    min_packet_bytes=1,  # it counts only where packets gain labels
    max_delay_s=0.2,
)
LOADS: dict[Protection, float] = {"dedicated": 55.0, "shared": 85.0}
BOUNDS_S = (0.05, 0.06, 0.07, 0.08, 0.1, 0.15, 0.2)
STATIC_RATES_BPS = (400_000, 700_000, 1_000_000)


def figure_scenarios(protection: Protection, like: Scenario) -> list[Scenario]:
    """One figure's points. `like` gives the length and the seed of the runs."""
    like = replace(like, load=LOADS[protection])
    curves = [
        like,
        replace(like, costs="balanced"),
        replace(like, router="decomposed"),
        *(replace(like, router="static", static_rate_bps=rate) for rate in STATIC_RATES_BPS),
        replace(like, costs="balanced", make_room=True),
    ]
    return [
        replace(curve, traffic=replace(TRAFFIC, protection=protection, max_delay_s=bound))
        for curve in curves
        for bound in BOUNDS_S
    ]
