"""Topologies for your own Mininet: `mn --custom "$(qosrestore lab topos)" --topo isp18`.

`mn` runs this file in its own Python, which may not have this package. So the file imports
nothing of it, and reads only the JSON that `qosrestore topology --output` writes.
"""

import json
from pathlib import Path

from mininet.topo import Topo


def from_file(path: str | Path) -> Topo:
    """Switch `s7` has dpid 7, and its host `h7` is at 10.0.0.7."""
    document = json.loads(Path(path).read_text(encoding="utf-8"))
    topo = Topo()
    numbers = {}
    for position, node in enumerate(document["nodes"], start=1):
        number = numbers[node["name"]] = node.get("dpid", position)
        topo.addSwitch(f"s{number}", dpid=f"{number:016x}", protocols="OpenFlow13")
        topo.addHost(f"h{number}", ip=f"10.0.{number // 255}.{number % 255}/8")
        topo.addLink(f"h{number}", f"s{number}")
    for link in document["links"]:
        a, b = (f"s{numbers[link[end]]}" for end in "ab")
        topo.addLink(a, b, port1=link.get("a_port"), port2=link.get("b_port"))
    return topo


# `mn` does not set `__file__`.
_PACKAGES = Path(from_file.__code__.co_filename).resolve().parents[1]

topos = {
    "isp18": lambda: from_file(_PACKAGES / "ryu_qosrestore" / "formats" / "isp18.json"),
    "file": from_file,
}
