"""The release's example router, as it was released, and what a router may read."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from tests.release.versions import TODAY, ServedVersion, assert_kept
from tests.support.model_network import sketch

REQUESTS = """\
id,source,target,rate,max_delay,protection,bidirectional
one,seattle,new-york,1Mbit/s,250ms,1:1,true
two,denver,new-york,1Mbit/s,250ms,1+1,
three,seattle,denver,2Mbit/s,250ms,1:1,
four,seattle,new-york,3.5Mbit/s,250ms,1:1,
"""


@pytest.fixture(scope="module")
def plug_in(release, tmp_path_factory):
    folder = tmp_path_factory.mktemp("plug") / "in"
    shutil.copytree(release.folder / "examples/plug_in", folder)
    with (folder / "pyproject.toml").open("a") as project:
        project.write('watching = "watching_router:watching"\n')
    TODAY.python("-c", "import setuptools; setuptools.setup()", "-q", "egg_info", cwd=folder)
    shutil.copy(Path(__file__).with_name("watching_router.py"), folder)
    return folder


@pytest.fixture
def take_views(tmp_path, monkeypatch):
    path = tmp_path / "views.jsonl"
    monkeypatch.setenv("ROUTER_VIEWS", str(path))

    def take():
        lines = path.read_text().splitlines()
        path.unlink()
        return [json.loads(line) for line in lines]

    return take


def test_offline_it_sees_the_same_ledger_and_gives_the_same_routes(
    release, plug_in, take_views, tmp_path
):
    (tmp_path / "requests.csv").write_text(REQUESTS)
    found = []
    for version in (replace(v, plug_ins=(plug_in,)) for v in (release, TODAY)):
        report = version.report("route", "isp18", tmp_path / "requests.csv", "--router=watching")
        found.append(report | {"views": take_views()})
    assert [result["admitted"] for result in found[0]["results"]] == [True, True, True, False]
    assert_kept(*found, ignore=("compute_ms",))


def test_in_the_controller_it_sees_what_the_api_reports(plug_in, take_views, tmp_path):
    """The numbers are not the release's, since the controller now counts each link's framing."""
    version, network = replace(TODAY, plug_ins=(plug_in,)), sketch("a-b b-z a-c c-z a-d d-z a-z")
    request = {"source": "a", "target": "z", "rate": "1Mbit/s", "max_delay": "1s"}
    with ServedVersion(version, network, tmp_path, router="quickest") as served:
        first = served.call("POST", "/connections", request)
        assert (first["service"]["nodes"], first["optimal"]) == (["a", "z"], False)
        spare = next(node for node in "bcd" if node not in first["backup"]["nodes"])
        served.call("PUT", f"/drains/links/a--{spare}")
        links = {link["id"]: link for link in served.call("GET", "/topology")["links"]}
        second = served.call("POST", "/connections", request | {"router": "watching"})
    assert second["state"] == "protected"
    (view,) = take_views()
    assert view["avoid"] == [f"a--{spare}"]
    for name, arc in view["arcs"].items():
        link = links[arc["link"]]
        assert arc["headroom"] == link["free_bps"][name != f"{link['a']}>{link['b']}"]
    backup = view["arcs"][">".join(first["backup"]["nodes"][:2])]
    assert backup["sharable"]["a--z"] == 0
    assert backup["sharable"][f"a--{spare}"] == links[backup["link"]]["backup_bps"][0] > 0
