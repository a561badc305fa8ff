"""Damaged files lose nothing that was acknowledged, or are refused and left as they are."""

import random
from itertools import chain, product

import pytest

from tests.store.damage import (
    LOG,
    MAIN,
    RECEIPT,
    cuts,
    flipped,
    flips,
    is_refusal,
    lay_out,
    outcome,
    write,
)

# Each run of a writer: how many transactions, and whether it is killed.
HISTORIES = {
    "killed in its first run": [(8, True)],
    "killed after a restart": [(20, False), (5, True)],
    "killed twice": [(6, True), (6, True)],
    "killed after the log wrapped": [(130, True)],
    "stopped": [(20, False)],
}


@pytest.fixture(scope="module", params=HISTORIES)
def left(request, tmp_path_factory):
    folder, runs = tmp_path_factory.mktemp("left"), HISTORIES[request.param]
    for count, kill in runs:
        files = write(folder, count, kill=kill)
    return files, sum(count for count, _ in runs)


def test_undamaged_files_open_whole(left, tmp_path):
    files, count = left
    assert outcome(tmp_path, files) == count
    assert [path.name for path in tmp_path.iterdir()] == [MAIN]


def test_damage_to_any_one_file_loses_nothing_or_is_refused(left, tmp_path):
    files, count = left
    rng, tries = random.Random(1), 4 if count > 100 else 30
    for name, content in sorted(files.items()):
        for how, damaged in chain(flips(content, rng, tries), cuts(content, rng, tries // 4)):
            if damaged is None and len(files) == 1:
                continue  # with no file left, it starts afresh
            found = outcome(tmp_path, files | {name: damaged})
            assert found == count or (is_refusal(found) and name != RECEIPT), (name, how, found)


def test_every_bit_of_the_main_files_header(tmp_path):
    main = write(tmp_path, 2, kill=False)[MAIN]
    for position, bit in product(range(16, 72), (0, 1, 7)):
        found = outcome(tmp_path, {MAIN: flipped(main, position, bit)})
        assert found == 2 or is_refusal(found), (position, bit, found)


def test_a_damaged_log_is_refused_also_without_the_receipt(tmp_path):
    """As in a backup of the database and its log, or when a power cut took the receipt."""
    files = write(tmp_path, 8, kill=True)
    damaged = {MAIN: files[MAIN], LOG: flipped(files[LOG], 5000, 0)}
    assert "part of state.db-wal cannot be read" in outcome(tmp_path, damaged)


def test_a_commit_that_a_power_cut_tore_is_dropped(tmp_path):
    """Its last frame reached the disk and an earlier one did not, so it was never acknowledged."""
    receipt = write(tmp_path, 7, kill=True)[RECEIPT]
    lay_out(tmp_path, {})
    files = write(tmp_path, 8, kill=True)
    torn = flipped(files[LOG], len(files[LOG]) - 5000, 0)
    assert outcome(tmp_path, files | {LOG: torn, RECEIPT: receipt}) == 7


@pytest.mark.parametrize("kill", [False, True], ids=["stopped", "killed"])
def test_a_backup_of_the_database_and_its_log_opens_whole(tmp_path, kill):
    files = write(tmp_path, 10, kill=kill)
    assert outcome(tmp_path, {name: files.get(name) for name in (MAIN, LOG)}) == 10


@pytest.mark.parametrize("kill", [False, True], ids=["of a stopped one", "of a killed one"])
def test_a_backup_is_restored_over_a_stopped_controllers_files(tmp_path, kill):
    backup = write(tmp_path, 10, kill=kill)
    backup.pop(RECEIPT, None)
    assert outcome(tmp_path, write(tmp_path, 5, kill=False) | backup) == 10


@pytest.mark.parametrize("later", [1, 40], ids=["a short log", "a log that covers every page"])
@pytest.mark.parametrize("kill", [False, True], ids=["of a stopped one", "of a killed one"])
def test_a_backup_over_a_killed_controllers_files_says_what_to_move_away(tmp_path, kill, later):
    backup = write(tmp_path, 10, kill=kill)
    backup.pop(RECEIPT, None)
    refusal = outcome(tmp_path, write(tmp_path, later, kill=True) | backup)
    assert "a backup that you have just restored" in refusal
    assert f"move only {LOG} and {RECEIPT} away" in refusal
    assert outcome(tmp_path, backup) == 10


def test_a_backup_under_a_later_log_is_never_mixed_with_it(tmp_path):
    backup = write(tmp_path, 10, kill=False)
    write(tmp_path, 3, kill=False)
    assert is_refusal(outcome(tmp_path, backup | {LOG: write(tmp_path, 1, kill=True)[LOG]}))


def test_moving_a_damaged_log_away_goes_on_from_the_last_checkpoint(tmp_path):
    write(tmp_path, 10, kill=False)
    files = write(tmp_path, 5, kill=True)
    refusal = outcome(tmp_path, files | {LOG: files[LOG][:5000]})
    assert f"without the latest changes, move only {LOG} and {RECEIPT} away" in refusal
    assert outcome(tmp_path, {MAIN: files[MAIN]}) == 10


def test_deleting_a_stopped_controllers_database_starts_afresh(tmp_path):
    assert outcome(tmp_path, write(tmp_path, 3, kill=False) | {MAIN: None}) == 0


def test_deleting_a_killed_controllers_database_names_the_other_files(tmp_path):
    refusal = outcome(tmp_path, write(tmp_path, 3, kill=True) | {MAIN: None})
    assert "its main file is missing" in refusal
    assert f"Move {LOG} and {RECEIPT} away" in refusal
