"""Random OpenFlow 1.3 messages from a switch: of every type, with records nested as they may be."""

from struct import pack

from tests.support import openflow as of
from tests.support.fuzz.mutation import mutated_message, sparse, with_body

_NICIRA, _ONF, _VENDOR = 0x2320, 0x4F4E4600, 0xFFFF
_CONNTRACK, _CONTROLLER_2, _PACKET_IN_2, _BUNDLE = 35, 37, 30, 2300
_PLAIN_ACTIONS = (11, 12, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 26, 27)
_QUEUE_CONFIG_REPLY, _FLOW_REMOVED, _EXPERIMENTER = 23, 11, 4


def random_message(rng):
    kind, body = rng.choice(_MAKERS)(rng)
    version = 4 if rng.random() < 0.95 else rng.randrange(8)
    message = with_body(pack("!BBHI", version, kind, 8, rng.randrange(4)), body)
    return mutated_message(rng, message) if rng.random() < 0.8 else message


def _some(rng, make):
    return b"".join(make(rng) for _ in range(rng.choice((0, 1, 1, 2, 3))))


def _filler(rng):
    return sparse(rng, 8 * rng.randrange(9))


def _typed(kind, body):
    return pack("!HH", kind, 4 + len(body)) + body


def _property(rng, kinds=9, body=None):
    body = sparse(rng, rng.choice((0, 2, 4, 8, 12))) if body is None else body
    return _typed(rng.randrange(kinds), body) + bytes(-(4 + len(body)) % 8)


def _field(rng):
    family, size = rng.choice((0, 1, 0x8000, 0x8000, _VENDOR)), rng.choice((0, 2, 4, 6, 8, 16))
    if rng.random() < 0.5:
        return of.oxm(rng.choice(list(of.FIELDS.values()))[0], 1)
    return pack("!HBB", family, rng.randrange(256), size) + sparse(rng, size)


def _match(rng):
    return of.padded_match(_some(rng, _field))


def _nicira(subtype, body):
    return _typed(_VENDOR, pack("!IH", _NICIRA, subtype) + body)


def _action(rng):
    match rng.randrange(7):
        case 0:
            return _typed(0, sparse(rng, 12))
        case 1:
            return _typed(rng.choice(_PLAIN_ACTIONS), sparse(rng, 4))
        case 2:
            field = _field(rng)
            return _typed(25, field + bytes(-(4 + len(field)) % 8))
        case 3:
            return _nicira(_CONNTRACK, sparse(rng, 14) + _some(rng, _action))
        case 4:
            return _nicira(_CONTROLLER_2, bytes(6) + _some(rng, _property))
    return _nicira(rng.randrange(50), sparse(rng, 6) + _filler(rng))


def _instruction(rng):
    kind = rng.choice((1, 2, 3, 4, 4, 4, 5, 6))
    return _typed(kind, bytes(20 if kind == 2 else 4) + _some(rng, _action) * (3 <= kind <= 5))


def _sized(rest):
    return pack("!H", 2 + len(rest)) + rest


def _bucket(rng):
    return _sized(sparse(rng, 14) + _some(rng, _action))


def _meter_stats(rng):
    bands = bytes(16 * rng.randrange(3))
    return pack("!IH34x", 1, 40 + len(bands)) + bands


def _band(rng):
    return _typed(rng.choice((1, 2, _VENDOR)), sparse(rng, 12))


def _table_property(rng):
    ids = _some(rng, lambda rng: rng.choice((_typed(rng.randrange(7), b""), _field(rng)[:4])))
    return _property(rng, 16, ids)


def _queue(rng):
    properties = _some(rng, _band)
    return pack("!IIH6x", 1, 1, 16 + len(properties)) + properties


_RECORDS = {  # by the type of multipart reply
    0: lambda rng: bytes(1056),
    1: lambda rng: _sized(sparse(rng, 46) + _match(rng) + _some(rng, _instruction)),
    2: lambda rng: sparse(rng, 24),
    3: lambda rng: sparse(rng, 24),
    4: lambda rng: sparse(rng, 112),
    5: lambda rng: sparse(rng, 40),
    6: lambda rng: _sized(sparse(rng, 38 + 16 * rng.randrange(3))),
    7: lambda rng: _sized(sparse(rng, 6) + _some(rng, _bucket)),
    8: lambda rng: sparse(rng, 40),
    9: _meter_stats,
    10: lambda rng: _sized(sparse(rng, 6) + _some(rng, _band)),
    11: lambda rng: sparse(rng, 16),
    12: lambda rng: _sized(bytes(62) + _some(rng, _table_property)),
    13: lambda rng: sparse(rng, 64),
    _VENDOR: lambda rng: pack("!II", _ONF, 1870) + _filler(rng),
}


def _listing(rng):
    kind = rng.choice((*_RECORDS, 1, 1, 1, 1, 7, 7, 12))
    return of.MULTIPART_REPLY, pack("!HH4x", kind, 0) + _some(rng, _RECORDS[kind])


def _experimenter(rng):
    vendor, subtype = rng.choice(
        ((_NICIRA, _PACKET_IN_2), (_NICIRA, rng.randrange(32)), (_ONF, _BUNDLE), (_ONF, 1911))
    )
    body = bytes(rng.choice((0, 8))) + _some(rng, _property)
    return _EXPERIMENTER, pack("!II", vendor, subtype) + body


_MAKERS = (
    *[_listing] * 10,
    _experimenter,
    lambda rng: (of.HELLO, _some(rng, lambda rng: _property(rng, 3))),
    lambda rng: (of.PACKET_IN, sparse(rng, 16) + _match(rng) + bytes(2) + _filler(rng)),
    lambda rng: (_FLOW_REMOVED, sparse(rng, 40) + _match(rng)),
    lambda rng: (_QUEUE_CONFIG_REPLY, bytes(8) + _some(rng, _queue)),
    lambda rng: (rng.randrange(32), _filler(rng) + _filler(rng)),
    lambda rng: (14, sparse(rng, 40) + _match(rng) + _some(rng, _instruction)),  # a flow-mod
)
