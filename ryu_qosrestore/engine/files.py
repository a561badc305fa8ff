"""The files that the settings name, as they were read."""

import logging
from dataclasses import dataclass

from ryu_qosrestore.engine.classes import load_classes
from ryu_qosrestore.engine.settings import Settings
from ryu_qosrestore.formats.topology import load_topology
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.request import Request

log = logging.getLogger("qosrestore")


@dataclass(frozen=True, slots=True)
class Files:
    declared: Network | None
    classes: list[Request]


def read_files(settings: Settings) -> Files:
    declared = None
    if settings.topology:
        declared = load_topology(settings.topology, warn=log.warning)
        for name in (node.name for node in declared.nodes if node.dpid == 0):
            log.warning("%s has dpid 0, which no Open vSwitch can have", name)
    return Files(declared, load_classes(settings.classes) if settings.classes else [])
