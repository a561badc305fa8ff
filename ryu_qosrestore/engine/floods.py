"""Keeps connections' flood groups in step with the ports, and with the circuits on them."""

from ryu_qosrestore.control.connection import Plan
from ryu_qosrestore.control.topology.state import Switch, Topology
from ryu_qosrestore.dataplane.reconciler import Reconciler
from ryu_qosrestore.dataplane.rules.connection_rules import flood_groups
from ryu_qosrestore.dataplane.rules.edge_rules import to_each


class Floods:
    def __init__(self, topology: Topology, reconciler: Reconciler) -> None:
        self._topology, self._reconciler = topology, reconciler
        self._groups: dict[str, dict[tuple[int, bytes], int]] = {}  # the VLAN, by dpid and key

    def note(self, plan: Plan, staged: Plan | None) -> None:
        for leg in (*plan.installed, *(staged.installed if staged else ())):
            for dpid, key, vlan in flood_groups(leg, self._topology):
                self._groups.setdefault(plan.asked.id, {})[dpid, key] = vlan

    def forget_deleted(self, connection_id: str) -> None:
        groups = self._groups.pop(connection_id, {}).items()
        if held := {at: vlan for at, vlan in groups if self._reconciler.holds(connection_id, *at)}:
            self._groups[connection_id] = held

    def ports_changed(self, switch: Switch) -> None:
        for connection_id, groups in self._groups.items():
            for (dpid, key), vlan in groups.items():
                if dpid == switch.node.dpid:
                    body = to_each(self._topology.host_ports(switch, vlan))
                    self._reconciler.amend(connection_id, (dpid, key, body))
