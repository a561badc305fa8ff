"""The lab that a drill's rounds share, and what watches it."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from mininet_scenarios.drills.link_watch import LinkWatch
from mininet_scenarios.drills.stalls import StallWatch
from mininet_scenarios.drills.targets import Target
from mininet_scenarios.errors import LabError
from mininet_scenarios.lab.client import Lab
from ryu_qosrestore.client.rest import Client
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.quantities import format_time

_PATIENCE_S = 60
_CLEARING_S = 900  # a link that has been lossy before is tested for longer


@dataclass(frozen=True)
class Stage:
    lab: Lab
    api: Client
    network: Network
    links: LinkWatch
    stalls: StallWatch

    def settle(self, broken: Sequence[Target] = ()) -> None:
        """Wait until the controller knows which links work, and has nothing left to do."""
        working = len(self.network.links) - len({i for target in broken for i in target.links})
        switch_lost = any(target.is_switch for target in broken)
        deadline = time.monotonic() + _PATIENCE_S
        while True:
            status = self.api.get("/status")
            is_done = status["settled"] or switch_lost or status["database"] == "unreachable"
            if status["links"]["up"] == working and is_done and status["role"] == "active":
                return
            if time.monotonic() > deadline:
                raise LabError(
                    f"the controller did not settle in {format_time(_PATIENCE_S)}: "
                    f"it has {status['links']['up']} links up, of {working} that work"
                )
            time.sleep(0.05)

    def await_cleared(self) -> None:
        """Wait until the controller trusts again the links that an earlier round made lossy."""
        deadline = time.monotonic() + _CLEARING_S
        while lossy := [link["id"] for link in self.api.get("/topology")["links"] if link["loss"]]:
            if time.monotonic() > deadline:
                raise LabError(
                    f"{lossy[0]} was mended, and the controller still suspects it after "
                    f"{format_time(_CLEARING_S)}"
                )
            time.sleep(0.5)
