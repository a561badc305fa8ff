"""Connections of each kind that has rules of its own, and a frame that each must carry."""

from tests.support.lab import udp

# Four ways from a to z, so that one can fail and one be drained with every connection protected.
LINKS = "a-b b-z a-c c-z a-d d-z a-e e-z"


def requests(address_of):
    """By the UDP port of their traffic."""
    kinds = {
        1: {},
        2: {"protection": "dedicated"},
        3: {"bidirectional": True},
        4: {"protection": "dedicated", "bidirectional": True},
        5: {"match": udp(5, vlan=7)},
        6: {"source": address_of("a"), "target": address_of("z")},
        7: {"source": "z", "target": "a", "protection": "dedicated", "match": udp(7, vlan=7)},
    }
    common = {"source": "a", "target": "z", "rate": "200kbit/s", "max_delay": "2s"}
    return {
        port: {"id": f"c{port}", **common, "match": udp(port), **more}
        for port, more in kinds.items()
    }


def headers(request):
    return {"vlan": request["match"]["vlan"]} if "vlan" in request["match"] else {}


def idle_link(connections, failed):
    """One to drain, on a way that the failure has left whole."""
    used = {link for each in connections for link in each["service"]["links"]}
    ways = [{f"a--{node}", f"{node}--z"} for node in "bcde"]
    return min(min((way for way in ways if failed not in way), key=lambda way: len(way & used)))
