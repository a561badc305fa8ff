"""The messages by which a controller becomes a switch's master, or its slave."""

from struct import Struct, unpack_from

from ryu_qosrestore.openflow import wire

NO_CHANGE, EQUAL, MASTER, SLAVE = range(4)
IS_SLAVE, STALE = (1, 10), (11, 0)  # errors, as type and code

_ROLE = Struct("!I4xQ")
_NO_GENERATION = 2**64 - 1


def request(xid: int, role: int, generation: int = 0) -> bytes:
    return wire.message(wire.ROLE_REQUEST, xid, _ROLE.pack(role, generation))


def read_reply(message: bytes) -> tuple[int, int]:
    """The channel's role, and the switch's generation: 0 if it has been given none."""
    role, generation = _ROLE.unpack_from(message, wire.HEADER.size)
    return role, 0 if generation == _NO_GENERATION else generation


def read_error(message: bytes) -> tuple[tuple[int, int], bool]:
    """Its type and code, and whether it answers a role request."""
    kind, code = unpack_from("!HH", message, wire.HEADER.size)
    return (kind, code), message[13:14] == bytes([wire.ROLE_REQUEST])
