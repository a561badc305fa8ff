"""Brute force over all pairs of paths, and the invariant, written straight from the model.

It shares no arithmetic with the routers or the ledger: it works from the list of booked pairs.
"""

from collections import Counter
from fractions import Fraction
from math import ceil, inf

from ryu_qosrestore.model.network import Link, Network, Node
from ryu_qosrestore.model.request import Request


def risks_of(network, arcs):
    links = [network.links[arc >> 1] for arc in arcs]
    risks = {("link", link.id) for link in links}
    risks |= {("named", name) for link in links for name in link.risks}
    if network.protect == "nodes":
        risks |= {("node", network.head[arc]) for arc in arcs[:-1]}
    return frozenset(risks)


def latency_of(network, arcs):
    links = [network.links[arc >> 1] for arc in arcs]
    return sum(8 * link.mtu / link.capacity_bps + link.delay_s for link in links)


def delay_of(network, request, arcs, rate):
    r, t, b = request.rate_bps, request.peak_bps, 8 * request.burst_bytes
    share = 1 if t is None else 0 if t == r else Fraction(t - rate, t - r)
    return (share * b + 8 * request.max_packet_bytes * len(arcs)) / rate + latency_of(network, arcs)


def rate_of(network, request, arcs):
    r, t, b = request.rate_bps, request.peak_bps, 8 * request.burst_bytes
    drain_s = 0 if t in (None, r) else b / (t - r)
    bits = (b if t is None else drain_s * t) + 8 * request.max_packet_bytes * len(arcs)
    seconds = request.max_delay_s - latency_of(network, arcs) + drain_s
    if seconds <= 0:
        return None
    rate = max(r, ceil(bits / seconds * (1 - 1e-12)))
    return rate if rate <= (request.max_rate_bps or t or rate) else None


def simple_paths(network, request, avoid=(), most_hops=inf):
    target = network.node_index[request.target]

    def extend(arcs, nodes):
        if nodes[-1] == target:
            yield arcs
            return
        for arc in network.out_arcs[nodes[-1]] if len(arcs) < most_hops else ():
            narrow = request.max_packet_bytes - 18 > network.links[arc >> 1].mtu
            if network.head[arc] not in nodes and arc >> 1 not in avoid and not narrow:
                yield from extend((*arcs, arc), (*nodes, network.head[arc]))

    return list(extend((), (network.node_index[request.source],)))


def loads(network, pairs):
    """What each arc carries with no failure, and what each risk would add to it."""
    steady, diverted = Counter(), {}
    for pair in pairs:
        steady.update(dict.fromkeys(pair.service.arcs, pair.service.rate_bps))
        if pair.backup is None:
            continue
        backup = dict.fromkeys(pair.backup.arcs, pair.backup.rate_bps)
        if pair.shared:
            for arc in backup.keys() & pair.service.arcs:  # it carries one path or the other
                backup[arc] = max(0, backup[arc] - pair.service.rate_bps)
            for risk in risks_of(network, pair.service.arcs) - risks_of(network, pair.backup.arcs):
                diverted.setdefault(risk, Counter()).update(backup)
        else:
            steady.update(backup)
    return steady, diverted


class Market:
    """What paths cost beside the booked pairs."""

    def __init__(self, network, pairs, request, prices, avoid=()):
        steady, self.diverted = loads(network, pairs)
        self.fresh, self.reused = prices
        self.shares = request.protection == "shared"
        arcs = range(len(network.tail))
        self.held = [max((load[a] for load in self.diverted.values()), default=0) for a in arcs]
        self.room = [network.links[a >> 1].capacity_bps - steady[a] - self.held[a] for a in arcs]
        self.paths = [
            (path, rate, risks_of(network, path))
            for path in simple_paths(network, request, avoid)
            if (rate := rate_of(network, request, path))
        ]

    def services(self):
        """The cost of each path that fits, by its arcs."""
        return {
            path: sum(self.fresh[arc] * rate for arc in path)
            for path, rate, _ in self.paths
            if all(rate <= self.room[arc] for arc in path)
        }

    def backups(self, risks):
        """The same for the backups of a service path with these risks."""
        rivals = [self.diverted[risk] for risk in risks if risk in self.diverted]
        free = [
            self.shares * (held - max((load[arc] for load in rivals), default=0))
            for arc, held in enumerate(self.held)
        ]
        return {
            path: sum(
                self.reused[arc] * min(rate, free[arc]) + self.fresh[arc] * max(0, rate - free[arc])
                for arc in path
            )
            for path, rate, its_risks in self.paths
            if not risks & its_risks and all(rate <= self.room[arc] + free[arc] for arc in path)
        }


def least_cost(network, pairs, request, prices, avoid=()):
    """The cost of the best pair for the request beside the booked pairs, or None."""
    market = Market(network, pairs, request, prices, avoid)
    best = inf
    for service, cost in sorted(market.services().items(), key=lambda item: item[1]):
        if cost < best:  # else no backup can help
            backups = market.backups(risks_of(network, service))
            best = min(best, cost + min(backups.values(), default=inf))
    return best if best < inf else None


def has_disjoint_paths(network, request, avoid=()):
    risks = [risks_of(network, path) for path in simple_paths(network, request, avoid)]
    return any(not one & other for one in risks for other in risks)


def assert_invariant(network, booked):
    """`booked` holds (request, pair). Under any one risk, all fit and each keeps its bound."""
    steady, diverted = loads(network, [pair for _, pair in booked])
    for extra in (Counter(), *diverted.values()):
        for arc, load in (steady + extra).items():
            assert load <= network.links[arc >> 1].capacity_bps
    for request, pair in booked:
        if request.protection in ("shared", "dedicated"):
            assert not risks_of(network, pair.service.arcs) & risks_of(network, pair.backup.arcs)
        for path in filter(None, (pair.service, pair.backup)):
            nodes = [network.nodes[network.tail[arc]].name for arc in path.arcs]
            heads = [network.nodes[network.head[arc]].name for arc in path.arcs]
            assert [*nodes, request.target] == [request.source, *heads]
            assert request.rate_bps <= path.rate_bps <= (request.rate_limit_bps or path.rate_bps)
            delay = delay_of(network, request, path.arcs, path.rate_bps)
            assert delay <= request.max_delay_s * (1 + 1e-9)


def random_network(rng, most_nodes=8, fewest_nodes=4):
    """Small and awkward: parallel links, shared risks, stubs, and unequal or equal links."""
    names = [f"n{i}" for i in range(rng.randint(fewest_nodes, most_nodes))]
    ends = [(names[i - 1], names[i]) for i in range(rng.choice([0, 0, 0, 1]), len(names))]
    ends += [rng.sample(names, 2) for _ in range(rng.randint(2, len(names)))]
    uniform, risky = rng.random() < 0.3, rng.choice([0, 0, 0.15, 0.3])
    links = [
        Link(
            f"l{i}",
            a,
            b,
            4_000_000 if uniform else rng.choice([1_500_000, 2_500_000, 4_000_000, 9_000_000]),
            0.001 if uniform else rng.choice([0, 0.001, rng.uniform(0, 0.012)]),
            1500 if uniform else rng.choice([1500, 1500, 1500, 576]),
            tuple(risk for risk in ("duct", "bridge") if rng.random() < risky),
        )
        for i, (a, b) in enumerate(ends)
    ]
    nodes = [Node(name, dpid) for dpid, name in enumerate(names, 1)]
    return Network(nodes, links, protect=rng.choice(["links", "links", "nodes"]))


def random_request(rng, network):
    source, target = rng.sample([node.name for node in network.nodes], 2)
    rate = rng.choice([400_000, 400_000, 150_000, rng.randint(50_000, 900_000)])
    peak = rng.choice([None, rate, 1_000_000, 1_000_000, 3_000_000])
    return Request(
        id="r",
        source=source,
        target=target,
        rate_bps=rate,
        peak_bps=peak,
        max_rate_bps=rng.randint(rate, peak or 2 * rate) if rng.random() < 0.2 else None,
        burst_bytes=rng.choice([1512, 1512, 4000]),
        max_packet_bytes=rng.choice([84, 84, 84, 700]),
        max_delay_s=rng.choice([0.03, 0.04, 0.05, 0.06, 0.08, 0.2, rng.uniform(0.01, 0.1)]),
        protection=rng.choice(["shared", "shared", "dedicated"]),
    )


def network_of(links, protect="links", **defaults):
    """From ``"s-a a-t"``, where a link may add Mbit/s and named risks: ``"s-a:2.5:duct"``."""
    made = []
    for number, text in enumerate(links.split()):
        ends, megabits, *risks = text.split(":") if ":" in text else (text, "4")
        options = {"delay_s": 0.001, "risks": tuple(risks)} | defaults
        link_id = f"{ends}.{number}" if any(link.id == ends for link in made) else ends
        made.append(Link(link_id, *ends.split("-"), int(float(megabits) * 1e6), **options))
    names = dict.fromkeys(name for link in made for name in (link.a, link.b))
    return Network([Node(name, dpid) for dpid, name in enumerate(names, 1)], made, protect=protect)


def paper_request(**changes):
    """The traffic of the worked values, from ``s`` to ``t``."""
    fields = {"id": "r", "source": "s", "target": "t", "rate_bps": 400_000, "peak_bps": 1_000_000}
    fields |= {"burst_bytes": 1512, "max_packet_bytes": 84, "max_delay_s": 0.05}
    return Request(**fields | changes)
