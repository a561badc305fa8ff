"""scripts/test-install runs this in an environment that has the installed package and no pytest."""

import json
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

from ryu_qosrestore.store.sqlite import SqliteStore

REQUESTS = """\
id,source,target,rate,max_delay,protection
voice,seattle,new-york,400kbit/s,250ms,1:1
video,denver,new-york,1Mbit/s,250ms,1+1
"""


def qosrestore(*arguments):
    command = [Path(sys.prefix, "bin/qosrestore"), *arguments, "--json"]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def check_routing():
    Path("requests.csv").write_text(REQUESTS)
    lp, exact = (
        qosrestore("route", "isp18", "requests.csv", f"--router={router}")["results"]
        for router in ("lp", "exact")
    )
    assert [result["admitted"] for result in lp] == [True, True], lp
    for result in lp:
        assert not set(result["service"]["links"]) & set(result["backup"]["links"]), result
    assert abs(lp[0]["cost"] / exact[0]["cost"] - 1) < 1e-3, (lp[0], exact[0])


def check_package_data():
    package = files("ryu_qosrestore")
    assert Path(str(package)).is_relative_to(sys.prefix), package
    assert (package / "web/index.html").is_file()
    assert (package / "prometheus-alerts.yml").is_file()
    assert "one-link" in qosrestore("drill", "--list")


def check_store():
    """Another Python may come with another SQLite."""
    store = SqliteStore(Path("state.db"))
    store.write([("note", "1", '{"text": "kept"}')])
    store.close()
    store = SqliteStore(Path("state.db"))
    assert store.read("note") == [{"text": "kept"}]
    store.close()


if __name__ == "__main__":
    check_routing()
    check_package_data()
    check_store()
