"""For a network that is too small: which links to enlarge, by what each choice would admit.

A request needs two paths, so one link's upgrade often admits nothing. The candidates are therefore
the sets of links that each rejected request lacks room on, and each of those links alone.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ryu_qosrestore.model.network import Module, link_of
from ryu_qosrestore.model.paths import Pair, backup_risks
from ryu_qosrestore.model.quantities import RATE
from ryu_qosrestore.planning.plan.deadline import Deadline
from ryu_qosrestore.planning.plan.modules import Catalogue, Purchase, catalogues
from ryu_qosrestore.planning.plan.placement import Placement
from ryu_qosrestore.planning.plan.search import STEPS
from ryu_qosrestore.planning.plan.sizing import never_full, with_capacities
from ryu_qosrestore.routing.costs import balanced

MOST_TRIED, MOST_LISTED = 60, 20
_PRICE_OF_A_FULL_ARC = 1000.0


@dataclass(frozen=True, slots=True)
class Upgrade:
    purchases: dict[int, Purchase]  # by link
    admits: list[int]  # rejected requests that then fit, with nothing else moved


def ranked_upgrades(
    placement: Placement, modules: Sequence[Module] | None, deadline: Deadline
) -> list[Upgrade]:
    """Those that admit the most first, by priority, and of those the cheapest."""
    if deadline.has_passed:
        return []
    requests = placement.requests
    waiting = placement.in_order(
        placement.waiting(range(len(requests))), lambda number: requests[number].rate_bps
    )
    roomy = placement.on(never_full(placement.network))
    roomy.restore(placement.layout)
    votes, lacking, helped = Counter[frozenset[int]](), Counter[int](), list[int]()
    proposing = deadline.share(0.3)
    for number in waiting:
        if proposing.has_passed:
            helped.append(number)
        elif (short := _shortfalls(placement, roomy, number, proposing)) is not None:
            helped.append(number)
            lacking |= short
            votes.update({frozenset(short), *(frozenset([link]) for link in short)} - {frozenset()})
    upgrades, offered = [], catalogues(placement.network, modules, on_top=True)
    for links, _ in votes.most_common(MOST_TRIED):
        purchases = {i: _enlarged(offered[i], lacking[i]) for i in sorted(links)}
        admits = _admitted_with(placement, purchases, helped, deadline)
        if deadline.has_passed:
            break
        upgrades += [Upgrade(purchases, admits)] if admits else []

    def rank(upgrade: Upgrade) -> tuple[list[int], float]:
        counts = Counter(requests[number].seniority for number in upgrade.admits)
        by_priority = [-counts[seniority] for seniority in range(len(placement.admitted))]
        return by_priority, sum(purchase.cost for purchase in upgrade.purchases.values())

    listed: list[Upgrade] = []
    for upgrade in sorted(upgrades, key=rank):
        # More links that admit no more are no choice worth listing.
        if not any(better.purchases.keys() <= upgrade.purchases.keys() for better in listed):
            listed.append(upgrade)
    return listed[:MOST_LISTED]


def _shortfalls(
    placement: Placement, roomy: Placement, number: int, deadline: Deadline
) -> Counter[int] | None:
    """By link, what a request lacks on the pair with the fewest full arcs. None if it has none."""
    request, ledger = (
        placement.requests[number],
        placement.bookings.during(placement.window(number)),
    )
    fresh = [1.0 if free >= request.rate_bps else _PRICE_OF_A_FULL_ARC for free in ledger.headroom]
    prices = fresh, [0.0] * len(fresh)
    found = roomy.route(number, deadline, lambda _: prices, steps=10 * STEPS, dry_run=True).found
    if not found:
        return None
    pair, short = found[0].pair, Counter[int]()
    for one in (pair, pair.mirrored()) if request.bidirectional else (pair,):
        for path in one.paths():
            risks = backup_risks(placement.network, one) if path is one.backup else ()
            for arc in path.arcs:
                free = ledger.headroom[arc] + (ledger.sharable(arc, risks) if risks else 0)
                short |= Counter({link_of(arc): path.rate_bps - free})
    # With room on every link, it is their speed that keeps it from its bound.
    slow = min(_links_of(pair), key=lambda link: placement.network.links[link].capacity_bps)
    return short or Counter({slow: 1})


def _links_of(pair: Pair) -> list[int]:
    return [link for path in pair.paths() for link in path.links]


def _enlarged(catalogue: Catalogue, lacking_bps: int) -> Purchase:
    """The cheapest modules that cover what is lacking. Without modules, it at least doubles."""
    present_bps = catalogue.offer.installed_bps
    added_bps = lacking_bps if catalogue.offer.modules else max(lacking_bps, present_bps)
    return catalogue.at_least(min(RATE.most, present_bps + added_bps))


def _admitted_with(
    placement: Placement, purchases: dict[int, Purchase], waiting: Sequence[int], deadline: Deadline
) -> list[int]:
    capacities = [link.capacity_bps for link in placement.network.links]
    for link, purchase in purchases.items():
        capacities[link] = purchase.capacity_bps
    larger = placement.on(with_capacities(placement.network, capacities))
    larger.restore(placement.layout)
    return [
        number
        for number in waiting
        if not deadline.has_passed and larger.route(number, deadline, balanced, steps=STEPS).found
    ]
