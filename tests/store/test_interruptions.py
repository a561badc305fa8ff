"""strace ends a writer, or fails its call, at each system call that changes a file."""

import os
import re
import shutil
import sqlite3
import subprocess
from collections import Counter
from contextlib import closing

import pytest

from ryu_qosrestore.store.schema import MIGRATIONS, checksum, migrate
from tests.store import history
from tests.store.damage import MAIN, ROOT, WRITER, files_in, lay_out, outcome, write

SYNCS = "fsync,fdatasync"
# Of these, a machine has only some: strace passes over those with a question mark.
CHANGES = f"pwrite64,ftruncate,{SYNCS},?unlink,?unlinkat,?rename,?renameat,?renameat2"


@pytest.fixture(autouse=True)
def _need_strace():
    if not shutil.which("strace"):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("strace is not installed")


def traced(folder, count, calls, fault=None):
    """The writer's process, and how often it made each of the calls."""
    options = [f"--trace={calls}", *([f"--inject={fault}"] if fault else [])]
    command = ["strace", *options, *WRITER, folder / MAIN, str(count)]
    ended = subprocess.run(command, cwd=ROOT, input="", capture_output=True, text=True)
    return ended, Counter(re.findall(r"^(\w+)\(", ended.stderr, re.MULTILINE))


def last_acknowledged(ended, before):
    return max(map(int, ended.stdout.split()), default=before)


def killed_with_schema_1(folder):
    with closing(sqlite3.connect(folder / MAIN, isolation_level=None)) as database:
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        database.execute("PRAGMA journal_mode = WAL")
        migrate(database, MIGRATIONS[:1])
        for kind, key, record in history.changes(1):
            if record:
                row = (kind, key, record, checksum(kind, key, record.encode()))
                database.execute("INSERT INTO records VALUES (?, ?, ?, ?)", row)
        return files_in(folder), 1


@pytest.mark.parametrize(
    "start", [lambda folder: ({}, 0), killed_with_schema_1], ids=["creation", "migration"]
)
def test_a_kill_at_any_moment_loses_nothing_and_is_not_refused(tmp_path, start):
    files, before = start(tmp_path)
    lay_out(tmp_path, files)
    _, calls = traced(tmp_path, 1, CHANGES)
    assert calls["pwrite64"] > 10
    for call, times in calls.items():
        for nth in range(1, times + 1):
            lay_out(tmp_path, files)
            ended, _ = traced(tmp_path, 1, call, f"{call}:signal=KILL:when={nth}")
            assert ended.returncode == -9
            acknowledged = last_acknowledged(ended, before)
            assert outcome(tmp_path) in (acknowledged, acknowledged + 1), (call, nth)


def test_a_write_takes_one_sync(tmp_path):
    write(tmp_path, 1, kill=False)
    few, more = (traced(tmp_path, count, SYNCS)[1].total() for count in (1, 21))
    assert more - few == 20


def test_a_failed_sync_is_not_reported_as_nothing_changed(tmp_path):
    files = write(tmp_path, 1, kill=False)
    ((call, times),) = traced(tmp_path, 20, SYNCS)[1].items()
    lay_out(tmp_path, files)
    ended, _ = traced(tmp_path, 20, call, f"{call}:error=EIO:when={times - 10}+")
    assert "\nOSError: cannot write to" in ended.stderr
    acknowledged = last_acknowledged(ended, 1)
    assert outcome(tmp_path) in (acknowledged, acknowledged + 1)


@pytest.mark.parametrize("nth", [1, 4, 15, 24, 40])
def test_a_disk_that_fills_up_changes_nothing_more(tmp_path, nth):
    write(tmp_path, 1, kill=False)
    ended, _ = traced(tmp_path, 5, "pwrite64", f"pwrite64:error=ENOSPC:when={nth}+")
    assert re.search(r"StoreError: .* is full; nothing was changed", ended.stderr), ended.stderr
    assert outcome(tmp_path) == last_acknowledged(ended, 1)
