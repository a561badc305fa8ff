import json
from pathlib import Path

import pytest

LINKS = "from,to,capacity,delay\nx,y,2500,2\n"


def test_unit_converts_a_file_of_bare_numbers(run):
    Path("links.csv").write_text(LINKS)
    assert run("topology links.csv --unit Mbit/s --unit ms --output net.json").status == 0
    (link,) = json.loads(Path("net.json").read_text())["links"]
    assert (link["capacity_bps"], link["delay_ms"]) == (2_500_000_000, 2)


@pytest.mark.parametrize("command", ["topology", "lab up", "drill --topology"])
def test_each_command_takes_the_unit_and_names_the_one_that_is_missing(run, command):
    Path("links.csv").write_text(LINKS)
    refused = run(f"{command} links.csv --unit Mbit/s")
    assert refused.status == 2
    assert "line 2: delay: '2' is ambiguous" in refused.err and "--unit ms" in refused.err
