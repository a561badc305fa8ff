"""Files that the release's own store wrote, whole and damaged."""

import random

import pytest

from ryu_qosrestore.store.copying import copy_database
from tests.release.versions import PYTHON, ROOT, Version
from tests.store.damage import LOG, MAIN, files_in, flipped, flips, is_refusal, outcome, write

WRITER = """
import pathlib, sys
from ryu_qosrestore.store.database import Store
from tests.store.history import KIND, transaction
store = Store(pathlib.Path(sys.argv[1]))
for number in range(1, int(sys.argv[2]) + 1):
    store.write((KIND, key, record) for key, record in transaction(number))
    print(number, flush=True)
sys.stdin.read()
store.close()
"""
WRAPS_THE_LOG = 150


@pytest.fixture
def released(release, tmp_path):
    environment = Version(release.folder, (ROOT,)).environment
    writer = (*PYTHON, "-c", WRITER)
    return lambda count, kill: write(tmp_path, count, kill=kill, writer=writer, env=environment)


@pytest.mark.parametrize("kill", [False, True], ids=["stopped", "killed"])
@pytest.mark.parametrize("count", [1, 10, WRAPS_THE_LOG])
def test_its_files_open_whole(released, tmp_path, count, kill):
    assert outcome(tmp_path, released(count, kill)) == count


def test_its_files_are_copied_and_left_as_they_are(released, tmp_path, tmp_path_factory):
    files, copy = released(10, kill=True), tmp_path_factory.mktemp("copy")
    copy_database(tmp_path / MAIN, copy / MAIN)
    assert files_in(tmp_path) == files
    assert outcome(copy, files_in(copy)) == 10


def test_a_log_that_a_kill_cut_within_a_commit_opens(released, tmp_path):
    files = released(10, kill=True)
    for missing in (1, 4096, 4120, 5000):
        assert outcome(tmp_path, files | {LOG: files[LOG][:-missing]}) == 9


def test_a_flipped_bit_in_its_log_is_refused(released, tmp_path):
    files = released(10, kill=True)
    in_the_last_frame = ("the last byte", flipped(files[LOG], len(files[LOG]) - 1, 0))
    for how, log in (*flips(files[LOG], random.Random(1), 40), in_the_last_frame):
        assert is_refusal(outcome(tmp_path, files | {LOG: log})), how


def test_a_flipped_bit_in_a_log_that_has_wrapped_is_refused(released, tmp_path):
    files = released(WRAPS_THE_LOG, kill=True)
    assert int.from_bytes(files[LOG][12:16]) == 1, "the log's count of restarts"
    assert is_refusal(outcome(tmp_path, files | {LOG: flipped(files[LOG], 5000, 0)}))


@pytest.mark.parametrize("content", [None, b""], ids=["removed", "emptied"])
@pytest.mark.parametrize("name", [MAIN, LOG])
def test_a_lost_file_is_refused(released, tmp_path, name, content):
    """After a first checkpoint, nothing in the release's main file shows that it had a log."""
    assert is_refusal(outcome(tmp_path, released(10, kill=True) | {name: content}))
