"""Keeps each host's rules in step with the hosts and the links."""

from math import inf

from ryu_qosrestore.control.controller import Controller
from ryu_qosrestore.dataplane.reconciler import Reconciler
from ryu_qosrestore.dataplane.rules.edge_rules import has_vlan_circuits
from ryu_qosrestore.dataplane.rules.layout import LOCATE, Options
from ryu_qosrestore.dataplane.rules.network_rules import host_rules, location_rules

RULES_A_TICK = 2000
RETRY_S = 5.0


class BestEffort:
    def __init__(self, controller: Controller, reconciler: Reconciler, options: Options) -> None:
        self._hosts = controller.hosts
        self._topology = controller.topology
        self._reconciler = reconciler
        self._options = options
        self._outdated: dict[bytes, None] = {}
        self._paths_changed = False
        self._repeats_vlan = False
        self._retry_at = inf
        self._located_at: dict[bytes, tuple[int, int]] = {}  # its dpid, and how many switches know

    @property
    def idle(self) -> bool:
        return not (self._paths_changed or self._outdated)

    def links_changed(self) -> None:
        self._paths_changed = True

    def ports_changed(self) -> None:
        if self._repeats_vlan != has_vlan_circuits(self._topology):
            self._repeats_vlan, self._paths_changed = not self._repeats_vlan, True

    def refused(self, now: float) -> None:
        self._located_at.clear()
        self._retry_at = min(self._retry_at, now + RETRY_S)

    def update(self, mac: bytes) -> None:
        self.ports_changed()  # at a start, the hosts come before any switch's ports
        self._outdated.pop(mac, None)
        host = self._hosts.by_mac.get(mac)
        rules = host_rules(host, self._topology, self._options, self._repeats_vlan) if host else ()
        self._reconciler.want_at_once(mac, rules)
        if host is None:
            self._located_at.pop(mac, None)
            self._reconciler.want_at_once((LOCATE, mac), ())
        elif self._located_at.get(mac) != (place := (host.dpid, len(self._topology.switches))):
            self._located_at[mac] = place
            self._reconciler.want_at_once((LOCATE, mac), location_rules(host, self._topology))

    def tick(self, now: float) -> None:
        """A little at a time: a failover must not wait for every host's paths."""
        if self._paths_changed or now >= self._retry_at:
            self._paths_changed, self._retry_at = False, inf
            self._outdated.update(dict.fromkeys(self._hosts.by_mac))
        budget = RULES_A_TICK
        while self._outdated and budget > 0:
            self.update(next(iter(self._outdated)))
            budget -= len(self._topology.switches)
