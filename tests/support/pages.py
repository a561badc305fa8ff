"""Pages of reports, from real admissions."""

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.timeline import Timeline
from ryu_qosrestore.formats.results import decision_document, standing_document
from ryu_qosrestore.model.network import Link, Network, Node
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.planning.loads import Loads

HOSTILE = ["</title><script>alert(1)</script>", '=1+1;"@x', "東京&amp;", "{{7*7}}\u202e"]


def routed(network, requests):
    """The bookings, and the report that ``route --json`` would print."""
    timeline = Timeline(network, Admission())
    decisions = [timeline.admit(request.id, request) for request in requests]
    results = [
        decision_document(network, request, one)
        | (standing_document(network, one, timeline.standing(request.id)) if one.found else {})
        for request, one in zip(requests, decisions, strict=True)
    ]
    loads, admitted = Loads(timeline.bookings), len(timeline.entries)
    return timeline.bookings, {
        "results": results,
        "router": "exact",
        "costs": "balanced",
        "admitted": admitted,
        "rejected": len(results) - admitted,
        "bandwidth": loads.bandwidth(),
        "worst_failure": loads.worst_failure(),
        "links": loads.links(),
    }


def hostile_ring(count):
    """A ring with one link doubled, and that many requests, all with awkward names."""
    ends = [*zip(HOSTILE, HOSTILE[1:] + HOSTILE[:1], strict=True), HOSTILE[:2]]
    links = [Link(f"{a}{n}", a, b, 10**9, 0.001) for n, (a, b) in enumerate(ends)]
    nodes = [Node(name, dpid) for dpid, name in enumerate(HOSTILE, 1)]
    terms = {"source": HOSTILE[0], "target": HOSTILE[2], "rate_bps": 10**6, "max_delay_s": 1}
    requests = [Request(id=f"=<img src=x>{n}", **terms) for n in range(count)]
    return Network(nodes, links, name=HOSTILE[0]), requests
