"""The controller's topology file: the user's, with the lab's ports and with its gaps filled."""

import json
from dataclasses import replace

from mininet_scenarios.lab.config import RUN_DIR, LabConfig
from ryu_qosrestore.formats.topology import load_topology, topology_document
from ryu_qosrestore.model.network import Link, Network

PATH = RUN_DIR / "topology.json"


class TopologyCopy:
    def __init__(self, config: LabConfig) -> None:
        self._source = config.source
        self._wired = {link.id: link for link in config.network.links}
        _write(config.network)

    def refresh(self) -> None:
        """Follow the user's file. If that raises `InputError`, the copy stays as it was."""
        if source := self._source:
            network = load_topology(
                source.path,
                capacity_bps=source.capacity_bps,
                delay_s=source.delay_s,
                encoding=source.encoding,
                units=source.units,
            )
            links = map(self._on_its_ports, network.links)
            _write(Network(network.nodes, links, name=network.name, protect=network.protect))

    def _on_its_ports(self, link: Link) -> Link:
        wired = self._wired.get(link.id)
        if wired is None or (wired.a, wired.b) != (link.a, link.b):
            return link
        return replace(link, a_port=wired.a_port, b_port=wired.b_port)


def _write(network: Network) -> None:
    draft = PATH.with_suffix(".new")
    draft.write_text(json.dumps(topology_document(network)))
    draft.replace(PATH)
