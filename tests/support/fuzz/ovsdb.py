"""Fuzzes the OVSDB client over a real socket."""

import atexit
import json
import random
import shutil
import socket
import tempfile
from contextlib import closing

from ryu_qosrestore.ovsdb.client import OvsdbClient, OvsdbError
from ryu_qosrestore.ovsdb.stream import MessageStream
from tests.support.fuzz.mutation import mutated

_AWKWARD = '{}[]"\\\\é€😀 \n'


def _value(rng, depth=0):
    match rng.randrange(5 if depth < 3 else 3):
        case 0:
            return rng.choice((None, True, 0, -1, 2**70, 0.5))
        case 1 | 2:
            return "".join(rng.choices(_AWKWARD, k=rng.randrange(6)))
        case 3:
            return [_value(rng, depth + 1) for _ in range(rng.randrange(4))]
    keys = rng.sample(("id", "error", "result", "method", "params", "rows", "}"), rng.randrange(4))
    return {key: _value(rng, depth + 1) for key in keys}


def _messages(rng):
    notifications = (
        {"id": "echo", "method": "echo", "params": [_value(rng)]},
        {"id": None, "method": "update", "params": [None, _value(rng)]},
    )
    answer = {"id": 0, "error": None, "result": [{"rows": _value(rng)}]}
    messages = [*rng.choices(notifications, k=rng.randrange(3)), answer]
    if rng.random() < 0.3:
        message = rng.choice(messages)
        message[rng.choice(list(message))] = _value(rng)
    return messages


def _assert_any_split_reads_the_same(rng, messages, data):
    stream, found = MessageStream(), []
    while data:
        size = rng.choice((1, 2, 7, 100))
        found += stream.feed(data[:size])
        data = data[size:]
    assert found == messages


def stream():
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    listener = socket.create_server(f"{folder}/db.sock", family=socket.AF_UNIX)

    def attempt(seed):
        rng = random.Random(seed)
        messages = _messages(rng)
        texts = (json.dumps(message, ensure_ascii=rng.random() < 0.5) for message in messages)
        data = rng.choice(("", "\n")).join(texts).encode()
        _assert_any_split_reads_the_same(rng, messages, data)
        if rng.random() < 0.7:
            data = mutated(rng, data)[:100_000]
        with closing(OvsdbClient(f"unix:{folder}/db.sock")) as client, listener.accept()[0] as peer:
            peer.sendall(data)
            peer.shutdown(socket.SHUT_WR)
            try:
                client.transact([])
            except (OSError, OvsdbError):
                return "refused"
        return "parsed"

    return attempt
