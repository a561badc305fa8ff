"""A router of one's own: the quickest path with room, then the quickest that is left."""

import networkx as nx

from ryu_qosrestore import Found, Problem, Rejected, answer


def quickest(problem: Problem) -> Found | Rejected:
    network, request, paths = problem.ledger.network, problem.request, []
    for _ in ("service", "backup"):
        graph, taken = nx.DiGraph(), {arc >> 1 for path in paths for arc in path} | problem.avoid
        for arc, room in enumerate(problem.ledger.headroom):
            if room >= request.rate_bps and arc >> 1 not in taken:
                ends = network.nodes[network.tail[arc]].name, network.nodes[network.head[arc]].name
                graph.add_edge(*ends, arc=arc, weight=network.latency_s[arc])
        try:
            nodes = nx.dijkstra_path(graph, request.source, request.target)
        except nx.NetworkXException:
            return Rejected("not-found", "no path is left")
        paths.append([graph.edges[hop]["arc"] for hop in nx.utils.pairwise(nodes)])
    return answer(problem, *paths)
