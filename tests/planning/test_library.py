"""The public Python functions, as a researcher calls them. `docs/python.md` is run elsewhere."""

import inspect
import json
from contextlib import suppress
from dataclasses import replace
from math import nan

import networkx as nx
import numpy as np
import pytest

import ryu_qosrestore as qos
from ryu_qosrestore import InputError, Request, Reservations
from ryu_qosrestore.cli.main import main
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.routing.costs import unit
from tests.support.oracle import network_of

SCALARS = {str, int, float, bool, type(None)}


def sized(graph):
    nx.set_edge_attributes(graph, 1e7, "capacity_bps")
    nx.set_edge_attributes(graph, np.float64(1), "delay_ms")
    return graph


def request(id, source, target, **changes):
    terms = {"rate_bps": 1e6, "max_delay_s": 1} | changes
    return Request(id=id, source=source, target=target, **terms)


def by_id(records):
    assert len({tuple(record) for record in records}) == 1
    assert {type(value) for record in records for value in record.values()} <= SCALARS
    return {record["id"]: record for record in records}


def test_dir_shows_the_public_names_and_no_others():
    shown = [name for name in dir(qos) if not name.startswith("_")]
    assert shown == sorted(qos.__all__) and {"Request", "what_if"} <= set(shown)


def test_a_graphs_own_nodes_name_the_ends():
    grid = Reservations(sized(nx.grid_2d_graph(2, 2)))
    assert grid.admit(request(np.int64(1), (0, 0), (0, 1))).service.nodes == ("0-0", "0-1")
    grid.release(1)
    assert grid.connections() == {}

    ring = sized(nx.cycle_graph(4))
    nx.set_node_attributes(ring, dict(enumerate("abcd")), "name")
    one = request("r", 0, "c", protection="none", avoid={"nodes": [1]})
    assert Reservations(ring).admit(one).service.nodes == ("a", "d", "c")
    assert (
        qos.what_if(ring, [one], [(3, 2)]).down == qos.what_if(ring, [one], nodes=[3]).down == ["r"]
    )


def test_what_is_assumed_of_a_bare_graph_is_a_warning_at_the_callers_line():
    with pytest.warns(UserWarning) as heard:
        Reservations(nx.cycle_graph(3))
    assert "capacity" in " ".join(str(each.message) for each in heard)
    assert {each.filename for each in heard} == {__file__}


def test_records_show_connections_and_links_as_they_stand():
    reservations = Reservations(network_of("s-t s-a a-t"))
    wide = {"rate_bps": 3e6, "protection": "1+1"}
    reservations.admit(request("low", "s", "t", priority=7, **wide))
    reservations.admit(request("high", "s", "t", priority=0, **wide))
    low, high = by_id(reservations.records()).values()
    assert (low["state"], low["preempted_by"], low["service_path"]) == ("down", "high", None)
    assert (high["backup_path"], high["backup_rate_bps"]) == ("s >[s-a]> a >[a-t]> t", 3_000_000)
    there, back, *_ = reservations.link_records()
    assert (there["from"], there["utilisation"], back["reserved_bps"]) == ("s", 0.75, 0)
    assert qos.what_if(reservations, links="s-t").left_out == {"low": "preempted"}


def test_what_if_tells_the_first_instant_from_the_repair():
    network = network_of("s-t s-a a-t s-b:4:duct b-c c-t x-s x-s")
    requests = [
        request("hit", "s", "t"),
        request("far", "x", "s"),
        request("huge", "s", "t", rate_bps=1e9),
    ]
    with pytest.warns(UserWarning, match="left_out"):
        answer = qos.what_if(network, requests, [("t", "s"), "s-a"])
    assert (answer.down, answer.after_repair) == (["hit"], {"hit": "unprotected"})
    assert answer.left_out == {"huge": "no-capacity"}
    rows = by_id(answer.records()).values()
    assert [(row["outcome"], row["after_repair"]) for row in rows] == [
        ("down", "unprotected"),
        ("unaffected", "unchanged"),
    ]
    quick = qos.what_if(network, requests[:2], nodes="a", risks="duct", repair=False)
    assert (quick.lost_backup, quick.after_repair, len(quick.links)) == (["hit"], None, 3)
    with pytest.raises(InputError, match=r"several join 'x' and 's'; name one of x-s, x-s\.7"):
        qos.what_if(network, [], [("x", "s")])


def test_what_if_and_availability_are_those_of_the_commands(tmp_path, capsys):
    file = tmp_path / "requests.csv"
    file.write_text("id,source,target,rate\na,seattle,dallas,1\nb,seattle,houston,2\n")
    network = qos.load_topology("isp18")
    requests = qos.load_requests(file, network, unit="Mbit/s", max_delay_s=1, warn=print)
    links = Reservations(network).admit(requests[0]).service.links[:1]

    def printed(*words):
        capsys.readouterr()
        with pytest.raises(SystemExit):
            main([*words, "--json", "--unit=Mbit/s", "--max-delay=1s"])
        return json.loads(capsys.readouterr().out)

    forecast = qos.what_if(network, requests, links)
    assert "a" in forecast.switched
    assert forecast.document == printed(
        "what-if", "link", *links, "--topology=isp18", f"--requests={file}"
    )
    shares = qos.availability(network, requests, mtbf_s=1e7, mttr_s=3600)
    assert shares.document == printed(
        "availability", "isp18", str(file), "--mtbf=1e7s", "--mttr=1h"
    )


def test_availability_of_one_path_and_of_two():
    requests = [request("one", "s", "t", protection="none"), request("two", "s", "t")]
    answer = qos.availability(network_of("s-t s-t"), requests, mtbf_s=np.int64(90), mttr_s=10)
    assert answer.connections == pytest.approx({"one": 0.9, "two": 0.99})
    assert by_id(answer.records())["two"]["source"] == "s"
    with pytest.raises(InputError, match="give mtbf_s and mttr_s"):
        qos.availability(network_of("s-t"), [])


def test_a_faulty_row_is_not_dropped_in_silence(tmp_path):
    file = tmp_path / "requests.csv"
    file.write_text(
        "id,source,target,rate,max_delay,avoid\n"
        "a,seattle,dallas,1Mbit/s,1s,node:denver\nb,seattle,dallas,1Mbit/s,1s,node:atlantis\n"
    )
    with pytest.raises(InputError, match=r"line 3.*atlantis"):
        qos.load_requests(file, qos.load_topology("isp18"))


def test_a_plan_is_saved_as_files_that_give_it_back(tmp_path):
    ring = sized(nx.cycle_graph(5))
    requests = [request(f"r{a}", a, (a + 1) % 5, rate_bps=6e6) for a in range(5)]
    heard = []
    made = qos.plan(ring, iter(requests), dimension=True, modules={4e6: 3}, progress=heard.append)
    # Each link has one service path one way, and the shared backups the other: two modules.
    assert (made.reserved_bps, made.cost, made.rejected) == (60_000_000, 30, {})
    assert made.lower_bound_bps <= made.reserved_bps and heard[-1].admitted == 5
    assert {row["modules"] for row in made.capacity_records()} == {"2 x 4000000"}
    assert sum(row["reserved_bps"] for row in made.link_records()) == made.reserved_bps
    assert by_id(made.records())["r0"]["backup_path"] == "0 > 4 > 3 > 2 > 1"

    made.save(tmp_path / "plan.yaml", topology=tmp_path / "sized.json")
    again = Reservations(qos.load_topology(tmp_path / "sized.json"))
    assert {link.capacity_bps for link in again.network.links} == {8_000_000}
    for one in qos.load_requests(tmp_path / "plan.yaml"):
        assert again.admit(one).backup == made.admitted[one.id].backup
    assert qos.what_if(made, links=[(0, 1)]).document == qos.what_if(again, links="0--1").document


def test_a_plan_that_does_not_fit_names_upgrades_and_what_it_leaves_out():
    later = {"start": "2081-01-01T00:00Z", "rate_bps": 1e5}
    requests = [request("a", "s", "t"), request("b", "s", "t", rate_bps=5e6)]
    made = qos.plan(network_of("s-t s-t"), [*requests, request("c", "s", "t", **later)])
    assert (list(made.admitted), made.rejected["b"].reason) == (["a", "c"], "no-capacity")
    assert [(row["links"], row["ids"]) for row in made.upgrade_records()] == [("s-t; s-t.1", "b")]
    assert qos.what_if(made, links="s-t").left_out == {"b": "no-capacity", "c": "scheduled"}
    assert "<title>Q3 &amp; Q4</title>" in made.html("Q3 & Q4")


def test_a_controller_books_labels_too():
    made = qos.plan(network_of("s-t s-t"), [request("a", "s", "t")], as_controller=True)
    assert made.admitted["a"].service.rate_bps > 1_000_000 == made.requests[0].rate_bps
    assert qos.plan(made.network, made.requests).reserved_bps == 2_000_000


def calls(tmp_path):
    """Each public function, with arguments that are right."""
    network, one = network_of("s-t s-t"), request("r", "s", "t")
    file = tmp_path / "requests.csv"
    file.write_text("id,source,target,rate,max_delay\nr,s,t,1Mbit/s,1s\n")
    booked, both = Reservations(network), {"network": network, "requests": [one]}
    booked.admit(one)
    planned = qos.plan(**both)
    return [
        (qos.load_topology, {"source": "isp18"}),
        (qos.load_requests, {"source": file}),
        (qos.Avoid, {}),
        (Reservations, {"network": network}),
        (booked.admit, {"request": replace(one, id="new"), "dry_run": True}),
        (booked.connection, {"connection_id": "r"}),
        (qos.plan, both),
        (planned.html, {}),
        (planned.save, {"path": tmp_path / "plan.json"}),
        (qos.what_if, both | {"links": ["s-t"]}),
        (qos.availability, both | {"mtbf_s": 100, "mttr_s": 1}),
        (
            qos.answer,
            {"problem": qos.Problem(Ledger(network), one, unit), "service": [0], "backup": [2]},
        ),
        (booked.release, {"connection_id": "r"}),
    ]


def test_every_argument_refuses_what_is_of_no_use(tmp_path):
    for function, right in calls(tmp_path):
        for key in inspect.signature(function).parameters:
            for wrong in (object(), nan, b"x", [None], {"x": 1}, 1j, np.zeros((2, 2))):
                with pytest.raises(InputError):
                    function(**right | {key: wrong})
                    pytest.fail(f"{function.__name__} took {key}={wrong!r}")
        function(**right)


def test_no_argument_of_another_kind_escapes_as_another_error(tmp_path):
    for function, right in calls(tmp_path):
        for key in inspect.signature(function).parameters:
            for other in (None, "", "2M", True, -1, 0, 1.5, -np.inf, [], ["x"], [1.5], (1, 2), len):
                if not (other is len and key in ("clock", "progress", "warn")):
                    with suppress(InputError):
                        function(**right | {key: other})


def test_the_usual_mistakes_say_what_to_do():
    network, one = network_of("s-t s-t"), request("r", "s", "t")
    for mistake, message in (
        (lambda: Reservations("isp18"), "load_topology returns, not 'isp18'"),
        (lambda: Reservations(network).admit("x"), "expected a Request, not 'x'"),
        (lambda: Reservations(network, clock=lambda: "noon").admit(one), "seconds since 1970"),
        (lambda: qos.what_if(network, "file.csv", "s-t"), "such as load_requests returns"),
        (lambda: qos.what_if(network, [one, one], "s-t"), "'r': its id is used twice"),
        (lambda: qos.what_if(network, [one]), "links, nodes or risks that fail"),
        (lambda: qos.what_if(Reservations(network), ["s-t"]), "by keyword"),
    ):
        with pytest.raises(InputError, match=message):
            mistake()
