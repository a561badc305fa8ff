"""Goes through every single failure, or every pair, and says which take the most down."""

import time
from collections.abc import Iterable, Iterator, Sequence
from heapq import nlargest
from itertools import combinations
from math import comb

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.control.connection import Connection
from ryu_qosrestore.control.what_if.first_instant import first_instant
from ryu_qosrestore.control.what_if.forecast import Document, Failure, find_risk
from ryu_qosrestore.control.what_if.snapshot import Snapshot
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.planning.failures.booked import snapshot_of
from ryu_qosrestore.planning.failures.contention import Contention
from ryu_qosrestore.planning.failures.what_if import what_if_on

MOST_RANKED_PAIRS = 20_000
MOST_RANKING_WORK = 500_000  # pairs, times the connections that an average failure hits


def worst_failures(bookings: Bookings, count: int = 10) -> Document:
    """The worst `single` and `double` failures at the first instant, `count` of each at most.

    Each is a row of `Survey.row`. Only those that take something down are listed. Quick arithmetic
    picks them, and the controller's failover then gives their figures. Where the pairs are too
    many, those of the busiest links are tried: `pairs_tried` of `pairs`.
    """
    survey = Survey(snapshot_of(bookings))
    failures = survey.failures
    busiest = sorted(failures, key=survey.traffic_bps, reverse=True)
    most = min(MOST_RANKED_PAIRS, MOST_RANKING_WORK / max(survey.mean_hit, 1))
    while comb(len(busiest), 2) > most:
        busiest.pop()
    pairs = list(combinations(filter(set(busiest).__contains__, failures), 2))

    def worst(cases: Iterable[Sequence[Failure]]) -> list[Document]:
        rows = map(survey.row, nlargest(count + 3, cases, key=survey.estimate))
        return [row for row in worst_first(rows) if row["down"]][:count]

    return {
        "single": worst((failure,) for failure in failures),
        "double": worst(pairs),
        "pairs": comb(len(failures), 2),
        "pairs_tried": len(pairs),
    }


def single_failures(network: Network, nodes: bool = False) -> Iterator[Failure]:
    """Each link and shared risk, and each switch if it is asked for or protected against."""
    yield from (Failure("link", link.id) for link in network.links)
    yield from (Failure("risk", name) for name in network.shared_risk_index)
    if nodes or network.protect == "nodes":
        yield from (Failure("node", node.name) for node in network.nodes)


def worst_first(rows: Iterable[Document]) -> list[Document]:
    return sorted(rows, key=lambda row: (-row["down"], -row["down_bps"], -row["switched"]))


class Survey:
    def __init__(self, snapshot: Snapshot, nodes: bool = False) -> None:
        self._snapshot, network = snapshot, snapshot.network
        self._contention = contention = Contention(snapshot)
        self.failures = list(single_failures(network, nodes))
        self._links = {f: network.risk_links(find_risk(network, *f)) for f in self.failures}
        self._cuts = {failure: contention.cut(links) for failure, links in self._links.items()}
        self._link_cuts = [self._cuts[each] for each in self.failures if each.kind == "link"]
        self._rates = list(map(_rate_bps, contention.connections))
        self._places = {each.id: place for place, each in enumerate(contention.connections)}
        self.connections = len(self._places)
        self.mean_hit = sum(len(cut.hit) for cut in self._cuts.values()) / max(len(self._cuts), 1)

    def traffic_bps(self, failure: Failure) -> int:
        return sum(self._rates[way.owner] for way in self._cuts[failure].hit)

    def estimate(self, failures: Sequence[Failure]) -> tuple[int, int]:
        """About how many go down, and with what rate."""
        cuts, contention = [self._cuts[failure] for failure in failures], self._contention
        down = contention.without_path(cuts)
        if full := contention.full_arcs(cuts):
            down |= contention.without_room(cuts, full) | contention.without_room(cuts[::-1], full)
        return len(down), sum(self._rates[place] for place in down)

    def row(self, failures: Sequence[Failure]) -> Document:
        """The first instant, as `what_if` has it.

        `down` counts the connections in `down_ids`, and `down_bps` is the sum of their rates. Of
        them, `no_room` have a whole backup and may not get its bandwidth. `switched` survive.
        """
        contention, connections = self._contention, self._contention.connections
        cuts = [self._cuts[failure] for failure in failures]
        links = {link for failure in failures for link in self._links[failure]}
        down = pathless = contention.without_path(cuts)
        # A backup that one link of a cut breaks may be in use until that link is reported.
        if links and contention.full_arcs([self._link_cuts[link] for link in links]):
            nodes = [name for kind, name in failures if kind == "node"]
            outcomes = first_instant(self._snapshot, links, nodes, only_down=True).outcomes
            lost = (each.id for each, outcome in outcomes.items() if outcome == "down")
            down = {self._places[each] for each in lost if each in self._places}
        return {
            "failures": [failure._asdict() for failure in failures],
            "down": len(down),
            "down_bps": sum(self._rates[place] for place in down),
            "no_room": len(down - pathless),
            "switched": len({way.owner for cut in cuts for way in cut.hit} - down),
            "down_ids": [connections[place].id for place in sorted(down)],
        }

    def after_repair(self, row: Document, costs: str) -> Document:
        """For a `row`. `degraded` counts those with less than they asked for, also if down."""
        failures = [(each["kind"], each["name"]) for each in row["failures"]]
        answer = what_if_on(
            self._snapshot, failures, Admission(costs=costs, clock=time.perf_counter)
        )
        rows = (*answer["connections"], *answer["displaced"])
        down = [each["id"] for each in rows if each["after_repair"]["state"] == "down"]
        return {
            "down": len(down),
            "down_bps": sum(self._rates[self._places[n]] for n in down if n in self._places),
            "degraded": sum(each["after_repair"]["degraded"] for each in rows),
            "down_ids": down,
        }


def _rate_bps(connection: Connection) -> int:
    return sum(leg.request.rate_bps for leg in connection.plan.legs)
