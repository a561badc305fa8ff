"""What a controller with no connections does when `apply` gives it a plan.

Networks here come from `controller_network`. Requests are as users write them, with named paths.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import cast

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.model.network import Link, Network
from ryu_qosrestore.model.paths import Pair, Path
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.service import on_links
from ryu_qosrestore.routing.decision import Decision
from ryu_qosrestore.routing.real_links import CROWDED_LINKS, SHALLOW_LINKS

SEARCH_STEPS = 2000  # for one request; a limit in steps gives the same result on every run
_MOST_REROUTINGS = 8
_MOST_WIDENINGS = 40
_FIRST_WIDENING = 0.005  # of a link's capacity; it grows each time that the link is widened


@dataclass(frozen=True, slots=True)
class Deployment:
    requests: list[Request]  # in the order in which they were given
    decisions: dict[str, Decision]  # by id
    bookings: Bookings

    @property
    def refused(self) -> list[Request]:
        """Without these, all the others are admitted just as they were here."""
        return [request for request in self.requests if self.decisions[request.id].rejected]


def deployment_order(request: Request) -> tuple[int, float, int, str]:
    """What `apply` sorts new connections with named paths by. Tight bounds go early."""
    return request.seniority, request.max_delay_s, request.rate_bps, request.id


def deploy(network: Network, requests: Sequence[Request], now: float = -inf) -> Deployment:
    """Admit them in `deployment_order`, displacing nobody."""
    admission, bookings = Admission(steps=SEARCH_STEPS), Bookings(network)
    decisions = {
        request.id: _admit(admission, bookings, request, now)
        for request in sorted(requests, key=deployment_order)
    }
    return Deployment(list(requests), decisions, bookings)


def deploy_or_reroute(
    network: Network, requests: Sequence[Request], fixed: Iterable[str] = (), now: float = -inf
) -> Deployment:
    """`deploy`, giving other paths to those that are refused, unless their ids are `fixed`."""
    admission, keeps = Admission(costs="unit", steps=SEARCH_STEPS), set(fixed)
    best = last = deploy(network, requests, now)
    for _ in range(_MOST_REROUTINGS):
        bookings, moved = last.bookings.copied(), {}
        for request in sorted(last.refused, key=deployment_order):
            if request.id not in keeps:
                found = _admit(admission, bookings, with_free_paths(request), now).found
                if found:
                    moved[request.id] = on_paths(network, request, found[0].pair)
        if (rerouted := [moved.get(each.id, each) for each in last.requests]) == last.requests:
            break
        last = deploy(network, rerouted, now)
        best = min(best, last, key=_refusals_by_priority)
    return best


def widened_to_deploy(
    network: Network,
    requests: Sequence[Request],
    at_least: Callable[[Link, int], int] = lambda _, bps: bps,
    now: float = -inf,
) -> Deployment:
    """`deploy`, with more capacity where the queues need it. Its ledger has the new network.

    `at_least` gives the capacity that a link can be bought with, for one that it needs.
    """
    best = last = deploy(network, requests, now)
    refusals, widenings = Counter[str](), Counter[str]()
    for _ in range(_MOST_WIDENINGS):
        short: set[str] = set()
        for request in last.refused:
            rejected = last.decisions[request.id].rejected
            if not rejected or rejected.reason != "no-capacity" or SHALLOW_LINKS in rejected.hints:
                continue
            hints = rejected.hints
            named = cast(list[str], hints.get("full_links") or hints.get(CROWDED_LINKS) or [])
            refusals[request.id] += 1
            short.update(named)
            # A wait on one link raises the rate on all of the path.
            if not named or refusals[request.id] % 3 == 0:
                short.update(request.service_path, request.backup_path)
        if not short:
            break
        widenings.update(short)
        links = list(network.links)
        for index in map(network.find_link, short):
            link = links[index]
            share = _FIRST_WIDENING * 1.4 ** (widenings[link.id] - 1)
            needed_bps = link.capacity_bps + 1 + int(link.capacity_bps * share)
            links[index] = replace(link, capacity_bps=at_least(link, needed_bps))
        network = with_links(network, links)
        last = deploy(network, requests, now)
        best = min(best, last, key=_refusals_by_priority)
    return best


def co_routed(request: Request) -> Request:
    """For a search whose answer is to be named: the way back of a named path has the same links."""
    return replace(request, co_routed=True) if request.bidirectional else request


def with_free_paths(request: Request) -> Request:
    return co_routed(request.without_named_paths())


def on_paths(network: Network, request: Request, pair: Pair) -> Request:
    def ids(path: Path | None) -> tuple[str, ...]:
        return tuple(network.links[link].id for link in path.links) if path else ()

    return replace(request, service_path=ids(pair.service), backup_path=ids(pair.backup))


def _admit(admission: Admission, bookings: Bookings, request: Request, now: float) -> Decision:
    booked = on_links(request) if bookings.ledger.network.overhead.label_bytes else request
    return admission.admit(bookings, request.id, booked, explain=False, preempt=False, now=now)


def _refusals_by_priority(deployment: Deployment) -> list[int]:
    refused = Counter(request.seniority for request in deployment.refused)
    return [refused[rank] for rank in sorted({each.seniority for each in deployment.requests})]


def with_links(network: Network, links: Iterable[Link]) -> Network:
    return Network(
        network.nodes,
        links,
        name=network.name,
        protect=network.protect,
        overhead=network.overhead,
        schedulers=network.schedulers,
    )
