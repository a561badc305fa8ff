"""Service types: what a connection carries. Paths, queues and failover know nothing of it.

A type has two halves. This one says what admission must know. The other, in
`dataplane/rules/services.py`, makes the classifiers and the encapsulation.
"""

from dataclasses import replace
from typing import NamedTuple, Protocol

from ryu_qosrestore.model.request import Request

LABEL_BYTES = 4


class Attachment(NamedTuple):
    node: str
    port: int
    vlan: int | None  # for a circuit, None is the whole port


class ServiceType(Protocol):
    name: str

    def on_links(self, request: Request) -> Request:
        """The same traffic, with the overhead of its encapsulation."""

    def uses_tags(self, request: Request) -> bool:
        """Whether its labels are VLAN tags, which hold smaller numbers than MPLS labels."""

    def attachments(self, request: Request) -> tuple[Attachment, ...]:
        """What it has to itself: no other packet may enter or leave there."""


class _Ip:
    name = "ip"

    def on_links(self, request: Request) -> Request:
        return request.labelled(LABEL_BYTES)

    def uses_tags(self, request: Request) -> bool:
        return request.match is not None and request.match.vlan is not None

    def attachments(self, request: Request) -> tuple[Attachment, ...]:
        return ()


class _Ethernet:
    name = "ethernet"

    def on_links(self, request: Request) -> Request:
        return request.labelled(LABEL_BYTES)

    def uses_tags(self, request: Request) -> bool:
        return True

    def attachments(self, request: Request) -> tuple[Attachment, ...]:
        return named_ports(request)


IP: ServiceType = _Ip()
ETHERNET: ServiceType = _Ethernet()


def service_type(request: Request) -> ServiceType:
    return IP if request.type == "ip" else ETHERNET


def on_links(request: Request) -> Request:
    """The request as a controller books it."""
    request = service_type(request).on_links(request)
    return replace(request, description="") if request.description else request


def named_ports(request: Request) -> tuple[Attachment, ...]:
    """The ports by which its match says that packets enter and leave."""
    if (match := request.match) is None:
        return ()
    ends = (
        (request.source, match.in_port, match.vlan),
        (request.target, match.out_port, match.far_vlan),
    )
    return tuple(Attachment(node, port, vlan) for node, port, vlan in ends if port)
