import json
import os
from typing import NamedTuple

import pytest

from ryu_qosrestore.cli.main import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Runs ``qosrestore`` in an empty folder. Words of one string are split; paths are not."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("QOSRESTORE_")]:
        monkeypatch.delenv(name)

    def run(words, *arguments):
        with pytest.raises(SystemExit) as ending:
            main([*words.split(), *map(str, arguments)])
        return Outcome(ending.value.code, *capsys.readouterr())

    return run
