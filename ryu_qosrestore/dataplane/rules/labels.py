"""How a packet carries its label over a link: in an MPLS header, or in one more VLAN tag.

A host's own tags stay on, since no rule can read a tag's TPID to put it back. Linux's datapath
pushes MPLS only on untagged packets, and popping it needs the payload's EtherType. Tagged packets
and circuits' frames therefore get an outer tag instead.
"""

from typing import Protocol

from ryu_qosrestore.control.connection import Leg
from ryu_qosrestore.control.ids import ID_BITS
from ryu_qosrestore.openflow import wire


class Labels(Protocol):
    present: bytes  # the match field of a packet that has such a label

    def push(self, eth_type: int) -> bytes: ...

    def set(self, label: int) -> bytes: ...

    def match(self, label: int) -> bytes:
        """Its fields, in a key's order."""

    def pops(self, *eth_types: int) -> list[tuple[tuple[bytes, ...], bytes]]:
        """For payloads of these types: further fields to match, and the action."""


class _Mpls:
    present = wire.eth_type(wire.ETH_MPLS)
    # Without this match, Open vSwitch's cached flow for a swap overwrites the bit.
    _BOTTOM = wire.mpls_bos(1)
    _UNTAGGED = wire.vlan(None)  # a label behind a tag is a customer's

    def push(self, eth_type: int) -> bytes:
        return wire.PUSH_MPLS + wire.mpls_tc.set(self._traffic_class(eth_type))

    def set(self, label: int) -> bytes:
        return wire.mpls_label.set(label)

    def match(self, label: int) -> bytes:
        return self.present + self._UNTAGGED + wire.mpls_label(label) + self._BOTTOM

    def pops(self, *eth_types: int) -> list[tuple[tuple[bytes, ...], bytes]]:
        return [((wire.mpls_tc(self._traffic_class(t)),), wire.pop_mpls(t)) for t in eth_types]

    def _traffic_class(self, eth_type: int) -> int:
        """Popping a label needs the payload's EtherType, so these bits carry it."""
        return (wire.ETH_IPV4, wire.ETH_IPV6, wire.ETH_ARP).index(eth_type)


class _OuterTag:
    """The VLAN number is the id, and the priority bits are the label's top three.

    Its TPID is 802.1Q's: Linux and network cards allow only that one beyond the MTU.
    """

    present = wire.TAGGED

    def push(self, eth_type: int) -> bytes:
        return wire.PUSH_VLAN

    def set(self, label: int) -> bytes:
        role, number = divmod(label, 1 << ID_BITS)
        return wire.vlan_vid.set(wire.VLAN_PRESENT | number) + wire.vlan_pcp.set(role)

    def match(self, label: int) -> bytes:
        role, number = divmod(label, 1 << ID_BITS)
        return wire.vlan(number) + wire.vlan_pcp(role)

    def pops(self, *eth_types: int) -> list[tuple[tuple[bytes, ...], bytes]]:
        return [((), wire.POP_VLAN)]


MPLS: Labels = _Mpls()
OUTER_TAG: Labels = _OuterTag()


def labels_of(leg: Leg) -> Labels:
    return OUTER_TAG if leg.tagged else MPLS
