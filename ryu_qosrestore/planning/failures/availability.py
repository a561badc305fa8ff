"""Each connection's share of the time in which it is up, with no re-routing.

A connection is up while each direction has its service path, or its backup and that one's
bandwidth. The time without a path is exact, by inclusion and exclusion. The time without room on a
shared backup is summed over all states with few failures, and sampled from the others.
"""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from itertools import combinations, product
from math import fsum, prod, sqrt

from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.control.what_if.forecast import Document
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.planning.failures.booked import snapshot_of
from ryu_qosrestore.planning.failures.components import Component
from ryu_qosrestore.planning.failures.contention import Contention, Cut, Links, Way, members
from ryu_qosrestore.planning.failures.states import States

YEAR_S = 365 * 86_400
MOST_LISTED, MOST_SAMPLED, LEAST_SAMPLED = 120_000, 20_000, 500  # states
# Each of the two goes through about this many backups at most, which takes some seconds.
MOST_WORK = 3_000_000
SEED = 1

_ALWAYS_LEFT_OUT = (
    "Re-routing. A controller looks for new paths when the booked ones fail, and may find some.",
    "The moment that each failover takes, maintenance, and failures of hosts or of the controller.",
)
_HISTORY = (
    "Failures that are over. Room on a shared backup goes by the order of those that still last, "
    "though a connection may have got it earlier. This matters only where links are unreliable."
)


def availability_of(bookings: Bookings, components: Sequence[Component]) -> Document:
    """Of the connections that are running. `components_of` gives the components."""
    network, contention = bookings.ledger.network, Contention(snapshot_of(bookings))
    not_counted = [*_ALWAYS_LEFT_OUT, *_never_failing(network, components)]
    components = [each for each in components if each.odds and each.links]
    cuts = [contention.cut(each.links) for each in components]
    rivals = sum(len(cut.rivals) for cut in cuts) / max(len(cuts), 1)
    most_listed = min(MOST_LISTED, int(MOST_WORK / (1 + 2 * rivals))) if rivals else 0
    states = States(components, most_listed)
    listed = _listed_losses(contention, cuts, states)
    failures = max(states.depth + 1, sum(each.odds / (1 + each.odds) for each in components))
    samples = min(MOST_SAMPLED, max(LEAST_SAMPLED, int(MOST_WORK / (1 + failures * rivals))))
    samples = samples if rivals and states.unlisted else 0
    sampled = _sampled_losses(contention, cuts, states, samples)
    paths = _Paths(network, components)
    rows = []
    for place, (connection, ways) in enumerate(
        zip(contention.connections, contention.ways, strict=True)
    ):
        with_path, at_stake, estimate = paths.measure(ways, states.all_up), 0.0, 0.0
        if samples and (contending := [way for way in ways if way.needs]):
            # The unlisted states in which it depends on a backup that others may have filled.
            at_stake = paths.measure(ways, states.unlisted_with_all_up)
            at_stake -= paths.measure(ways, states.unlisted_with_all_up, contending)
            at_stake = max(at_stake, 0.0)
            estimate = states.unlisted * _at_most(sampled[place]) / samples
        no_room = listed[place] + min(estimate, at_stake)
        at_most = with_path - listed[place]
        rows.append(
            {
                "id": connection.id,
                "availability": _share(with_path - no_room),
                "availability_at_least": _share(at_most - at_stake),
                "availability_at_most": _share(at_most),
                "downtime_s_per_year": YEAR_S * (1 - _share(with_path - no_room)),
                "no_room_s_per_year": YEAR_S * no_room,
            }
        )
    if rivals:
        not_counted.append(_HISTORY)
    return {
        "connections": rows,
        "contention": {
            "failures_enumerated": states.depth,
            "probability_of_more": states.unlisted,
            "samples": samples,
        }
        if rivals
        else None,
        "method": _method(states, bool(rivals), samples),
        "not_counted": not_counted,
    }


class _Paths:
    def __init__(self, network: Network, components: Sequence[Component]) -> None:
        self._breaking: list[list[int]] = [[] for _ in network.links]
        for number, component in enumerate(components):
            for link in component.links:
                self._breaking[link].append(number)

    def measure(
        self,
        ways: Sequence[Way],
        all_up: Callable[[Sequence[int]], float],
        on_service: Collection[Way] = (),
    ) -> float:
        """The probability that each way has a whole path, and those `on_service` that one.

        `all_up` gives the probability that some components all work.
        """
        choices = [
            [(1, way.service), (1, way.backup), (-1, way.service | way.backup)]
            if way.backup and way not in on_service
            else [(1, way.service)]
            for way in ways
        ]
        return fsum(
            prod(sign for sign, _ in terms) * all_up(self._needed([links for _, links in terms]))
            for terms in product(*choices)
        )

    def _needed(self, paths: list[Links]) -> list[int]:
        return list({n for path in paths for link in members(path) for n in self._breaking[link]})


def _listed_losses(contention: Contention, cuts: list[Cut], states: States) -> list[float]:
    losses = [0.0] * len(contention.connections)
    for size in range(1, states.depth + 1):
        for down in combinations(range(len(cuts)), size):
            if full := contention.full_arcs([cuts[n] for n in down]):
                for state, chance in states.in_each_order(down):
                    for place in contention.without_room([cuts[n] for n in state], full):
                        losses[place] += chance
    return losses


def _sampled_losses(
    contention: Contention, cuts: list[Cut], states: States, samples: int
) -> Counter[int]:
    losses = Counter[int]()
    for state in states.sample_of_unlisted(samples, SEED) if samples else ():
        in_order = [cuts[n] for n in state]
        if full := contention.full_arcs(in_order):
            losses.update(contention.without_room(in_order, full))
    return losses


def _at_most(count: int) -> float:
    """The largest mean that a count this low is within three standard deviations of."""
    return (sqrt(count + 1) + 1.5) ** 2


def _share(value: float) -> float:
    return min(max(value, 0.0), 1.0)


def _method(states: States, can_contend: bool, samples: int) -> str:
    if not can_contend:
        return "Any number of failures at once is counted exactly. No backup can lack room."
    if not samples:
        return "Any number of failures at once is counted exactly, also in the contest for room."
    return (
        "Lost paths are counted exactly, for any number of failures at once, and lack of room on "
        f"shared backups for up to {states.depth}. More are down for {100 * states.unlisted:.2g}% "
        f"of the time: lack of room then is taken from {samples:,} samples, and rounded up by "
        "three standard deviations. The lower limit counts all of that time on a backup as lost."
    )


def _never_failing(network: Network, components: Sequence[Component]) -> list[str]:
    kinds, sentences = {each.kind for each in components}, []
    if "node" not in kinds:
        sentences.append("Failures of switches. Give --node-mtbf to count them.")
    if network.shared_risk_index and "risk" not in kinds:
        sentences.append(
            "Failures of the topology's shared risks, which take several links down together. "
            "Give --risk-mtbf to count them."
        )
    return sentences
