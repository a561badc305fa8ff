"""The recipes of docs/own-network.md for plain `mn`, on Linux's datapath in a guest."""

import json
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

import pytest

from tests.guest.machine import run_in_guest
from tests.support.packets import customers_frames

GUEST_S = 600
pytestmark = [pytest.mark.guest, pytest.mark.timeout(GUEST_S + 60)]

PAGE = Path(__file__).parents[2] / "docs" / "own-network.md"
RECIPES = ("plain", "TCLink")
# An emulated CPU is too slow for the default time-outs.
SLOW = "--set bfd=3s --set switch_timeout=60s --set probe_interval=3s --set time_limit=20s"
BEFORE = f"""
export PATH="{Path(sys.executable).parent}:/usr/sbin:/usr/bin:/sbin:/bin" HOME=/root LANG=C.UTF-8
export PYTHONUNBUFFERED=1
/usr/share/openvswitch/scripts/ovs-ctl start --system-id=random
exec <prompt
"""
FRAMES = customers_frames()
AT_THE_PROMPT = f"""
py __import__('runpy').run_path({str(Path(__file__).with_name("observe.py"))!r})['observe'](net)
py __import__('os')._exit(0)
"""


def follow(recipe, folder):
    (folder / "prompt").write_text(AT_THE_PROMPT)
    (folder / "frames.json").write_text(json.dumps({k: f.hex() for k, f in FRAMES.items()}))
    recipe = re.sub(r"(qosrestore serve .*) &", rf"\1 {SLOW} &\necho $! >controller.pid", recipe)
    output = run_in_guest(BEFORE + recipe, folder, GUEST_S)
    seen = folder / "seen.json"
    return json.loads(seen.read_text()) if seen.exists() else {}, output


@pytest.fixture(scope="module")
def guests(tmp_path_factory):
    _, ring, *recipes = re.findall(r"```sh\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)[:4]
    folders = [tmp_path_factory.mktemp("guest") for _ in RECIPES]
    with ThreadPoolExecutor() as pool:
        results = pool.map(follow, [ring + recipe for recipe in recipes], folders)
        return dict(zip(RECIPES, results, strict=True))


@pytest.fixture(params=RECIPES)
def seen(request, guests):
    observed, output = guests[request.param]
    print(output)
    return observed


def test_the_links_are_linuxs_with_hfsc_at_their_capacity(seen):
    assert seen["links"]["datapath"] == ["system@ovs-system"]
    assert seen["links"]["offloads"]
    for link in seen["links"]["links"]:
        facts = [link[key] for key in ("schedulers", "capacity_bps", "delay_ms", "warnings")]
        assert facts == [["hfsc", "hfsc"], 1_000_000, 1, []]


def test_mininets_limit_and_delay_stay_above_our_queues(guests):
    assert {"htb", "netem", "hfsc"} <= set(guests["TCLink"][0]["links"]["qdiscs"])


def test_pingall(seen):
    assert seen["pingall"] == 0


def test_full_size_packets_cross_a_connection(seen):
    facts = [seen["full_size"][key] for key in ("state", "enforced", "warnings", "answered")]
    assert facts == ["protected", True, [], 5]
    assert seen["full_size"]["bytes"] >= 10 * 1514


def test_tcp_gets_its_rate(seen):
    assert 0.9 <= seen["tcp"] <= 1.1


def test_ipv4_and_ipv6_share_a_connection(seen):
    assert seen["dual_stack"]["arrived"] == {"10.0.0.3": 5, "fd00::3": 5}
    assert seen["dual_stack"]["bytes"] >= 5 * (50 + 69)


def test_tags_arrive_unchanged(seen):
    assert seen["tags"]["arrived"] == seen["tags"]["sent"]
    assert seen["tags"]["bytes"] >= 300


def test_hfsc_keeps_the_bound_beside_a_crowd(seen):
    """Behind the crowd it would take 144 ms. The median forgives the host's stalls."""
    assert max(map(median, seen["bound"]["delays_ms"])) <= seen["bound"]["bound_ms"] < 50


def test_crank_back_needs_no_controller(seen):
    assert seen["crank_back"]["pings"] == [5, 5]


def there_and_back(near, far):
    return dict.fromkeys(FRAMES, 2 * [[far, True], [near, True]]) | {"later": 0}


def test_every_frame_crosses_a_circuit_unchanged_and_to_no_other_host(seen):
    assert seen["circuits"]["translated"] == there_and_back("h1", "h3")
    assert seen["circuits"]["from a port"] == there_and_back("h4", "h3")
    assert seen["crank_back"]["circuit"] == there_and_back("h1", "h3")


def test_no_tag_takes_a_hosts_frame_into_a_circuit(seen):
    assert (seen["circuits"]["kept out"], seen["circuits"]["hosts"]) == ([200, 300], ["h3"])


def test_the_kernel_takes_every_action(seen):
    assert seen["refusals"] == []
