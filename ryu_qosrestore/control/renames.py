"""Switches and links that a topology file has renamed. Requests and drains follow them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from ryu_qosrestore.control.connection import Connection, Leg, Plan
from ryu_qosrestore.control.drains import Drain, Planned
from ryu_qosrestore.model.request import Avoid, Request


@dataclass(frozen=True, slots=True)
class Renames:
    nodes: Mapping[str, str] = field(default_factory=dict)  # the new name, by the old
    links: Mapping[str, str] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.nodes or self.links)

    def request(self, request: Request) -> Request:
        if not self:
            return request
        source, target = ends = _renamed((request.source, request.target), self.nodes)
        if avoid := request.avoid:
            # An end may have been given the name of a switch that was avoided, and is forgotten.
            nodes = tuple(name for name in _renamed(avoid.nodes, self.nodes) if name not in ends)
            avoid = Avoid(nodes, _renamed(avoid.links, self.links), avoid.risks) or None
        return replace(
            request,
            source=source,
            target=target,
            avoid=avoid,
            service_path=_renamed(request.service_path, self.links),
            backup_path=_renamed(request.backup_path, self.links),
        )

    def drains(
        self, drains: frozenset[Drain], planned: Planned
    ) -> tuple[frozenset[Drain], Planned]:
        renamed = frozenset((self._drain(drain), window) for drain, window in planned)
        return frozenset(map(self._drain, drains)), renamed

    def apply(self, connection: Connection) -> None:
        """For a connection that is in no change set."""
        connection.plan = self._plan(connection.plan)
        connection.retired = connection.retired and self._plan(connection.retired)
        connection.confirmed = self._legs(connection.confirmed)

    def _drain(self, drain: Drain) -> Drain:
        kind, name = drain
        return kind, (self.nodes if kind == "node" else self.links).get(name, name)

    def _plan(self, plan: Plan) -> Plan:
        asked, request = self.request(plan.asked), self.request(plan.request)
        legs, booked = self._legs(plan.legs), self._legs(plan.booked)
        return replace(plan, asked=asked, request=request, legs=legs, booked=booked)

    def _legs(self, legs: tuple[Leg, ...]) -> tuple[Leg, ...]:
        return tuple(replace(leg, request=self.request(leg.request)) for leg in legs)


def _renamed(names: tuple[str, ...], new: Mapping[str, str]) -> tuple[str, ...]:
    return tuple(new.get(name, name) for name in names)
