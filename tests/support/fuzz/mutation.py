"""Damages bytes in the ways that upset parsers: wrong lengths, cuts, repeats and zeros."""

# Around the sizes of OpenFlow's headers and records.
LENGTHS = (0, 0, 0, 1, 2, 3, 4, 5, 7, 8, 9, 12, 16, 24, 32, 40, 48, 56, 64, 255, 0x8000, 0xFFFF)
LONGEST_MESSAGE = 0xFFFF


def sparse(rng, size):
    """Mostly zeros, among which small numbers stand where a length could."""
    density = rng.choice((0, 0.1, 0.5))
    words = (rng.choice(LENGTHS) if rng.random() < density else 0 for _ in range(size // 2))
    return b"".join(word.to_bytes(2) for word in words)


def mutated(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice((1, 1, 1, 2, 4))):
        # Half of the changes fall near the start, where the headers are.
        at = rng.randrange(min(len(data), rng.choice((96, LONGEST_MESSAGE))) + 1)
        span = rng.choice((1, 2, 4, 8, 16, 64))
        match rng.randrange(9):
            case 0 | 1 | 2:
                data[at & ~1 : (at & ~1) + 2] = rng.choice(LENGTHS).to_bytes(2)
            case 3:
                data[at : at + 1] = rng.randbytes(1)
            case 4:
                data[at : at + span] = rng.choice((bytes(span), b"\xff" * span))
            case 5:
                del data[at:]
            case 6:
                del data[at : at + span]
            case 7:
                data[at:at] = data[at : at + span] * rng.choice((1, 1, 1, 3, 3, 1000))
            case 8:
                data[at:at] = sparse(rng, span)
    return bytes(data)


def with_body(message, body):
    """The OpenFlow message with another body, and the length to match."""
    body = body[: LONGEST_MESSAGE - 8]
    return message[:2] + (8 + len(body)).to_bytes(2) + message[4:8] + body


def mutated_message(rng, message):
    return with_body(message, mutated(rng, message[8:]))
