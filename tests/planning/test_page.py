"""What the report page says. `tests/web/test_report.py` opens it in a browser."""

import html
import json
import re
from base64 import b64decode

import pytest

from ryu_qosrestore import load_requests, load_topology
from ryu_qosrestore.cli.main import main
from ryu_qosrestore.planning.failures.ranking import worst_failures
from ryu_qosrestore.planning.page.report import report_html
from tests.support.oracle import network_of, paper_request
from tests.support.pages import hostile_ring, routed


def page_of(network, requests, **more):
    bookings, report = routed(network, requests)
    return report_html(network, report | more, requests, failures=worst_failures(bookings))


def words(page, section):
    part = re.search(rf'id="{section}".*?>(.*?)</(section|dl)>', page, re.DOTALL)[1]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", part)).split())


def download(page, name):
    return b64decode(re.search(rf'download="{name}.csv" href="[^,]*,([^"]*)"', page)[1])


def request(id, megabits=1, **changes):
    return paper_request(id=id, rate_bps=megabits * 1e6, peak_bps=None, max_delay_s=1, **changes)


def test_a_link_is_drawn_by_its_fuller_direction_and_parallel_links_apart():
    requests = [
        request(link, megabits, source="t", target="s", protection="none", service_path=[link])
        for link, megabits in (("s-t", 3.6), ("s-t.1", 1))
    ]
    page = page_of(network_of("s-t s-t s-t"), requests)
    lines = re.findall(r'class="load-(\d)" stroke-width="(.*?)" d="(.*?)"><title>(.*?),', page)
    assert [(load, width, link) for load, width, _, link in lines] == [
        ("0", "1.5", "s-t.2"),
        ("2", "3.3", "s-t.1"),
        ("5", "8.0", "s-t"),
    ]
    assert len({path for _, _, path, _ in lines}) == 3


def test_it_says_what_is_rejected_exposed_and_lost():
    requests = [request("safe"), request("bare", protection="none"), request("huge", 9)]
    page = page_of(network_of("s-t s-a a-t"), requests)
    summary = words(page, "summary")
    assert "Admitted 2 of 3 1 rejected Exposed 1 " in summary
    assert "single failure 1 down by link s-t Worst double failure 2 down" in summary
    assert re.search("huge .* rejected .* bare .* exposed to s-t safe", words(page, "connections"))
    assert "link s-t 1 1 Mbit/s 0 1 bare" in words(page, "single-failures")
    assert b'"link s-t; link s-a",2,2000000,0,0,"safe; bare"' in download(page, "double-failures")


def test_it_promises_nothing_for_connections_that_it_did_not_try():
    network = network_of("s-t s-t")
    assert "0 down" in words(page_of(network, [request("now")]), "summary")
    page = page_of(network, [request("later", protection="none", start="2081-01-01T00:00Z")])
    assert "0 down" not in words(page, "summary")
    assert "start later are not counted" in words(page, "single-failures")


def test_a_plan_shows_its_gap_savings_capacities_and_upgrades():
    modules = [{"capacity_bps": 2_000_000, "count": 2}]
    sized = {"id": "s-t", "capacity_bps": 4_000_000, "modules": modules, "cost": 1500}
    upgrade = {"links": ["s-t", "s-t.1"], "add_bps": 10**6, "admits": 3, "admitted_bps": 5000}
    upgrade |= {"capacities": [sized, sized | {"id": "s-t.1"}], "ids": ["x", "y", "z"]}
    page = page_of(
        network_of("s-t s-t"),
        [request("a")],
        reserved_bps=2_000_000,
        lower_bound_bps=1_900_000,
        gap=0.05,
        savings={"dedicated_bps": 2_500_000, "dedicated_admitted": 1}
        | {"arrival_order_bps": 0, "arrival_order_admitted": 0},
        dimensioning={"cost": 1500, "links": [sized]},
        upgrades=[upgrade | {"cost": 0.004}],
    )
    summary = words(page, "summary")
    assert "Gap 5.0% to the lower bound of 1.9 Mbit/s Saved against 1+1 20.0%" in summary
    assert "With arrival order 0 admitted" in summary and "Cost of capacity 1,500" in summary
    assert "s-t 4 Mbit/s 2 × 2 Mbit/s 1,500" in words(page, "capacities")
    assert "s-t 4 Mbit/s 0.004 3 5 kbit/s x, y, z s-t.1 4 Mbit/s" in words(page, "upgrades")
    assert b'"s-t; s-t.1",1000000,3,5000,0.004,"x; y; z"' in download(page, "upgrades")


def test_a_page_of_no_requests():
    assert "Admitted 0 of 0" in words(page_of(network_of("s-t"), []), "summary")


def test_a_name_cannot_turn_the_text_after_it_round():
    page = page_of(*hostile_ring(1))
    assert "\u202e" not in page and r"{{7*7}}\u202e" in page


def test_its_files_are_those_of_the_command(capsys, tmp_path):
    file, results, links = (tmp_path / f"{name}.csv" for name in ("requests", "results", "links"))
    file.write_text(
        "id,source,target,rate,max_delay,protection,bidirectional,priority\n"
        "a,seattle,dallas,3Mbit/s,1s,dedicated,true,7\n"
        "b,seattle,dallas,3Mbit/s,1s,dedicated,false,0\n"
        "=c,houston,dallas,1Mbit/s,1s,none,false,\n"
        "d,houston,dallas,9Mbit/s,1s,shared,false,\n"
    )
    with pytest.raises(SystemExit):
        main(["route", "isp18", str(file), "--json", f"--csv={results}", f"--links-csv={links}"])
    report = json.loads(capsys.readouterr().out)
    page = report_html(load_topology("isp18"), report, load_requests(file))
    assert download(page, "connections") == results.read_bytes()
    assert download(page, "links") == links.read_bytes()
