"""What a set of bookings asks of the network: loads, savings and the worst failure."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from math import inf
from typing import Any, NamedTuple

from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.model.constraints import exposed_risks
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import Network, arcs_of, link_of
from ryu_qosrestore.model.paths import Pair, arcs_of_pairs, backup_needs
from ryu_qosrestore.model.window import format_seconds

_Direction = tuple[Hashable, Pair]  # a connection's id, and one of its directions


class _Load(NamedTuple):
    reserved_bps: int = 0
    service_bps: int = 0
    unshared_bps: int = 0  # what the backups would need if each had its own bandwidth


class Loads:
    """Each arc is taken at the instant when it is fullest, and a failure when it is worst."""

    def __init__(self, bookings: Bookings) -> None:
        self._bookings, self._network = bookings, bookings.ledger.network
        self._fullest = [_Load()] * len(self._network.tail)
        self._worst: tuple[float, int] | None = None  # a time and a risk
        self._replay()

    def links(self) -> list[dict[str, Any]]:
        """What each link holds. Each amount is given twice: a→b, then b→a."""
        documents = []
        for number, link in enumerate(self._network.links):
            loads = [self._fullest[arc] for arc in arcs_of(number)]
            documents.append(
                {
                    "id": link.id,
                    "a": link.a,
                    "b": link.b,
                    "capacity_bps": link.capacity_bps,
                    "service_bps": [load.service_bps for load in loads],
                    "backup_bps": [load.reserved_bps - load.service_bps for load in loads],
                    "reserved_bps": [load.reserved_bps for load in loads],
                    "utilisation": [load.reserved_bps / link.capacity_bps for load in loads],
                }
            )
        return documents

    def bandwidth(self) -> dict[str, int]:
        """Sums over all arcs. The saving is against giving each backup its own bandwidth."""
        reserved, service, unshared = map(sum, zip(_Load(), *self._fullest, strict=True))
        return {
            "service_bps": service,
            "backup_bps": reserved - service,
            "saved_by_sharing_bps": unshared - (reserved - service),
        }

    def worst_failure(self) -> dict[str, Any] | None:
        """The risk that breaks most service bandwidth, and the fullest link while it lasts.

        Only what a service path crosses counts as a risk. It takes down what is exposed to it, and
        a switch also what ends there.
        """
        if self._worst is None:
            return None
        time, risk = self._worst
        reservations = self._bookings.reservations.items()
        then = [(key, p) for key, one in reservations for p in one.span.left_of(one.pairs, time)]
        when = {"time": format_seconds(time)} if time > -inf else {}
        return _failure(self._network, then, risk) | when

    def _replay(self) -> None:
        network, ledger = self._network, Ledger(self._network)
        unshared, broken, crossings = Counter[int](), Counter[int](), Counter[int]()
        worst_bps = 0
        for time, changes in self._changes():
            risks: set[int] = set()
            for pair, sign in changes:
                (ledger.book if sign > 0 else ledger.release)(pair)
                for arc, bps in backup_needs(pair).items():
                    unshared[arc] += sign * bps
                crossed = network.path_risks(pair.service.arcs)
                for risk in crossed:
                    crossings[risk] += sign
                for risk in (*crossed, *_ends(network, pair)):
                    broken[risk] += sign * pair.service.rate_bps
                    risks.add(risk)
            for arc in set(arcs_of_pairs(pair for pair, _ in changes)):
                reserved_bps = network.bookable_bps[arc] - ledger.headroom[arc]
                load = _Load(reserved_bps, ledger.service[arc], unshared[arc])
                self._fullest[arc] = max(self._fullest[arc], load)
            for risk in sorted(risks):
                if crossings[risk] and broken[risk] > worst_bps:
                    worst_bps, self._worst = broken[risk], (time, risk)

    def _changes(self) -> Iterator[tuple[float, list[tuple[Pair, int]]]]:
        """In order of time, the pairs that come (1) and go (-1)."""
        changes: defaultdict[float, list[tuple[Pair, int]]] = defaultdict(list)
        for reservation in self._bookings.reservations.values():
            for piece in reservation.pieces():
                for time, sign in zip(piece.window, (1, -1), strict=True):
                    changes[time] += ((pair, sign) for pair in piece.pairs)
        return ((time, changes[time]) for time in sorted(changes) if time < inf)


def _ends(network: Network, pair: Pair) -> tuple[int, int]:
    """The two switches, as risks."""
    arcs = pair.service.arcs
    return network.node_risk(network.tail[arcs[0]]), network.node_risk(network.head[arcs[-1]])


def _failure(network: Network, directions: Sequence[_Direction], risk: int) -> dict[str, Any]:
    ledger, moved, lost = Ledger(network), list[_Direction](), list[_Direction]()
    for key, pair in directions:
        ledger.book(pair)
        if risk in _ends(network, pair) or risk in exposed_risks(network, pair):
            lost.append((key, pair))
        elif risk in network.path_risks(pair.service.arcs):
            moved.append((key, pair))

    # A broken service path keeps its bandwidth: its traffic flows as far as the failure.
    def share(arc: int) -> float:
        load = ledger.service[arc] + ledger.dedicated[arc] + ledger.demand[arc].get(risk, 0)
        return load / network.links[link_of(arc)].capacity_bps

    failed = set(network.risk_links(risk))
    left = (arc for arc in range(len(network.tail)) if link_of(arc) not in failed)
    fullest = max(left, key=share, default=None)
    node = risk - len(network.links)
    return {
        "kind": "link" if node < 0 else "node" if node < len(network.nodes) else "risk",
        "name": network.risk_name(risk),
        "connections": list(dict.fromkeys(name for name, _ in moved)),
        "lost": list(dict.fromkeys(name for name, _ in lost)),
        "moved_bps": sum(pair.service.rate_bps for _, pair in moved),
        "fullest_link": None if fullest is None else network.links[link_of(fullest)].id,
        "fullest_utilisation": 0.0 if fullest is None else share(fullest),
    }
