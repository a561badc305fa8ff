"""Seeded problems on small networks that `exact` loads as it goes."""

import random

from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.routing.costs import balanced, unit
from ryu_qosrestore.routing.decision import decide
from ryu_qosrestore.routing.protocol import Problem
from ryu_qosrestore.routing.routers.exact import exact
from tests.support import oracle


def arbitrary_costs(rng, network):
    fresh = [rng.choice([0.0, 1.0, rng.uniform(0.1, 9)]) for _ in network.tail]
    reused = [price * rng.choice([0, 1, rng.random()]) for price in fresh]
    return lambda ledger: (fresh, reused)


def loaded_problems(seed, count, **size):
    rng = random.Random(seed)
    network = oracle.random_network(rng, **size)
    return problems_on(network, rng, oracle.random_request, count, [0, 40, 80, 160])


def problems_on(network, rng, draw_request, count, run_ups):
    """Yields each problem with the pairs that are booked, often after a silent run-up."""
    ledger, pairs = Ledger(network), []
    costs = rng.choice([unit, balanced, arbitrary_costs(rng, network)])
    for number in range(-rng.choice(run_ups), count):
        request = draw_request(rng, network)
        avoid = frozenset(rng.sample(range(len(network.links)), rng.choice([0, 0, 0, 1])))
        problem = Problem(ledger, request, costs, avoid)
        if number >= 0:
            yield problem, pairs
        for found in decide(problem, exact).found:
            ledger.book(found.pair)
            pairs.append(found.pair)
        if pairs and rng.random() < 0.2:
            ledger.release(pairs.pop(rng.randrange(len(pairs))))


def market_of(problem, pairs):
    prices = problem.costs(problem.ledger)
    return oracle.Market(problem.ledger.network, pairs, problem.request, prices, problem.avoid)


def optimum_of(problem, pairs, request=None):
    network, prices = problem.ledger.network, problem.costs(problem.ledger)
    return oracle.least_cost(network, pairs, request or problem.request, prices, problem.avoid)
