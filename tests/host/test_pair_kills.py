"""A few of the faults that `python -m benchmarks.kills --pair` runs by the hundred."""

from contextlib import suppress
from pathlib import Path

from tests.support.pair_kills import survive_faults
from tests.support.postgres import new_schema, shared_server


def command_lines(word):
    """Of the processes that have this word in theirs, and of their children."""
    lines, parents = {}, {}
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            parents[folder.name] = (folder / "stat").read_text().rpartition(")")[2].split()[1]
            lines[folder.name] = (folder / "cmdline").read_bytes().decode(errors="replace")
    return [line for pid, line in lines.items() if word in line + lines.get(parents[pid], "")]


def test_a_pair_loses_nothing_has_one_writer_and_shows_no_password(tmp_path):
    server, shown = shared_server(), []
    rounds = [[("active", "freeze")], [("database", "kill")], [("active", "kill")]]

    def look_at_ps(_):
        shown.extend(command_lines(str(tmp_path)))

    outcome = survive_faults(tmp_path, server, new_schema(), rounds, 1, look_at_ps)
    assert outcome.acknowledged["POST"]
    assert outcome.epochs >= 3
    assert any("serve" in line for line in shown) and any("worker" in line for line in shown)
    logs = [log.read_text() for log in tmp_path.glob("*/controller.log")]
    assert not any(server.password in text for text in shown + logs)
