"""Leaves a database as `kill -9` does, damages its files, and sees what opening it then does."""

import subprocess
import sys
from contextlib import closing
from pathlib import Path

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.store.sqlite import SqliteStore
from tests.store.history import transactions_in

ROOT = Path(__file__).parents[2]
MAIN, LOG, RECEIPT = "state.db", "state.db-wal", "state.db-ack"
WRITER = (sys.executable, "-Sm", "tests.store.history")


def write(folder, count, *, kill, writer=WRITER, **options):
    """The files that a process leaves once it has written `count` more transactions."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command = [*writer, folder / MAIN, str(count)]
    with subprocess.Popen(command, cwd=ROOT, **pipes, **options) as process:
        assert all(process.stdout.readline() for _ in range(count))
        if kill:
            process.kill()
    assert process.returncode == (-9 if kill else 0)
    return files_in(folder)


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def lay_out(folder, files):
    """Just these files. None stands for one that is missing."""
    for path in folder.iterdir():
        path.unlink()
    for name, content in files.items():
        if content is not None:
            (folder / name).write_bytes(content)


def outcome(folder, files=None):
    """The number of transactions that the database holds, or the text of its refusal."""
    if files is not None:
        lay_out(folder, files)
    before = files_in(folder)
    try:
        with closing(SqliteStore(folder / MAIN)) as store:
            return transactions_in(store)
    except InputError as error:
        assert files_in(folder) == before
        assert str(error).startswith(f"{folder / MAIN}: ")
        return str(error)


def is_refusal(outcome):
    """One that says what to do."""
    ways_forward = ("copy a backup in", "another file")
    return isinstance(outcome, str) and any(way in outcome for way in ways_forward)


def flipped(content, position, bit):
    return content[:position] + bytes([content[position] ^ 1 << bit]) + content[position + 1 :]


def flips(content, rng, count):
    """Half of them are near the start, where the headers are."""
    for span in (len(content), min(len(content), 120)) * (count // 2):
        position, bit = rng.randrange(span), rng.randrange(8)
        yield f"bit {bit} of byte {position}", flipped(content, position, bit)


def cuts(content, rng, count):
    yield "removed", None
    sizes = {0, 1, 32, 4096, len(content) - 4120, len(content) - 4096, len(content) - 1}
    for size in sorted(sizes | {rng.randrange(len(content)) for _ in range(count)}):
        if 0 <= size < len(content):
            yield f"cut to {size} bytes", content[:size]
