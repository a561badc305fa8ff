"""Service types: what a connection carries. Paths, queues and failover know nothing of it.

A type has two halves. This one says what admission must know. The other, in
`dataplane/rules/services.py`, makes the classifiers and the encapsulation.
"""

from typing import Protocol

from ryu_qosrestore.model.request import Request

LABEL_BYTES = 4


class ServiceType(Protocol):
    name: str

    def on_links(self, request: Request) -> Request:
        """The same traffic, with the overhead of its encapsulation."""

    def uses_tags(self, request: Request) -> bool:
        """Whether its labels are VLAN tags, which hold smaller numbers than MPLS labels."""

    def overlap(self, one: Request, other: Request) -> bool:
        """Whether two one-way requests that enter at the same switch would take the same packet."""


class _Ip:
    name = "ip"

    def on_links(self, request: Request) -> Request:
        return request.labelled(LABEL_BYTES)

    def uses_tags(self, request: Request) -> bool:
        return request.match is not None and request.match.vlan is not None

    def overlap(self, one: Request, other: Request) -> bool:
        if not (one.match and other.match and one.match.overlaps(other.match)):
            return False
        for_any = one.match.is_for_any_destination or other.match.is_for_any_destination
        return for_any or one.target == other.target


IP: ServiceType = _Ip()


def service_type(request: Request) -> ServiceType:
    """IP is the only type so far."""
    return IP
