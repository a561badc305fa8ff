"""A plug-in that writes down all that the release's manual lets a router read."""

import json
import os

from quickest import quickest


def watching(problem):
    ledger, network = problem.ledger, problem.ledger.network
    arcs = range(len(ledger.headroom))
    new_prices, shared_prices = problem.costs(ledger)
    view = {
        "request": [problem.request.id, problem.request.source, problem.request.target],
        "avoid": sorted(network.links[index].id for index in problem.avoid),
        "arcs": {
            f"{network.nodes[network.tail[arc]].name}>{network.nodes[network.head[arc]].name}": {
                "link": network.links[arc >> 1].id,
                "latency_s": network.latency_s[arc],
                "headroom": ledger.headroom[arc],
                "prices": [new_prices[arc], shared_prices[arc]],
                "sharable": {
                    network.links[other >> 1].id: ledger.sharable(arc, network.path_risks([other]))
                    for other in arcs[::2]
                },
            }
            for arc in arcs
        },
    }
    with open(os.environ["ROUTER_VIEWS"], "a") as views:
        print(json.dumps(view), file=views)
    return quickest(problem)
