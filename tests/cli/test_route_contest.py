"""What ``route`` reports when connections are displaced, moved, or booked for windows."""

from pathlib import Path

from tests.cli.test_offline import read_csv, write_network

HEADER = "id,source,target,rate,max_delay,protection,priority,start,end,avoid\n"


def route(run, rows, options=""):
    """Each row is an id, a rate, and the columns from `protection` on."""
    lines = ["{},a,b,{},1s,{}".format(*row.split(",", 2)) for row in rows]
    Path("requests.csv").write_text(HEADER + "\n".join(lines))
    return run(f"route net.json requests.csv {options}")


def by_id(report):
    return {result["id"]: result for result in report["results"]}


def test_results_and_loads_are_those_after_all_pre_emptions(run):
    write_network(["ab", "ab"])
    rows = ["bronze,2Mbit/s,dedicated,7", "silver,2Mbit/s,dedicated,3", "gold,2Mbit/s,dedicated,0"]
    report = route(run, rows, "--json --csv out.csv").json
    bronze, silver, gold = report["results"]
    assert (gold["preempted"], gold["moved"], silver["preempted_by"]) == (["bronze"], [], None)
    lost = {"admitted": True, "state": "down", "preempted_by": "gold", "service": None}
    assert lost.items() <= bronze.items() and not bronze["optimal"]
    assert [link["reserved_bps"] for link in report["links"]] == [[4_000_000, 0]] * 2
    assert "bronze" not in str(report["worst_failure"])
    row = read_csv("out.csv")[0]
    assert (row["state"], row["preempted_by"], row["service_path"]) == ("down", "gold", "")
    text = " ".join(route(run, rows).out.split())
    assert "displaced by gold: it has no path" in text and "pre-empted bronze" in text


def test_make_room_shows_the_final_paths(run):
    write_network(["ab", "ac", "cb"])
    rows = ["first,3Mbit/s,none", "second,3Mbit/s,none,,,,node:c"]
    assert by_id(route(run, rows, "--json").json)["second"]["hints"]["make_room"]
    first, second = route(run, rows, "--json --make-room").json["results"]
    assert (second["moved"], first["service"]["nodes"]) == (["first"], ["a", "c", "b"])
    assert first["exposed"] == first["service"]["links"] and not first["degraded"]


def test_loads_are_the_peak_over_time_and_local_times_take_a_zone(run):
    write_network(["ab", "ab"])
    rows = [
        "always,1Mbit/s,shared",
        "early,2Mbit/s,dedicated,,2081-03-04 02:00,2081-03-04 04:00",
        "late,3Mbit/s,dedicated,,2081-03-04 04:00,2081-03-04 05:00",
        "more,2Mbit/s,dedicated,,2081-03-04 03:00,2081-03-04 03:30",
    ]
    report = route(run, rows, "--json --time-zone Europe/Berlin").json
    assert [result.get("state") for result in report["results"]][:2] == ["protected", "scheduled"]
    assert by_id(report)["more"]["hints"]["start"] == "2081-03-04T05:00:00+01:00"
    assert [link["reserved_bps"] for link in report["links"]] == [[4_000_000, 0]] * 2
    worst = report["worst_failure"]
    assert (worst["time"], worst["connections"]) == ("2081-03-04T03:00:00Z", ["always", "late"])
    assert "--time-zone" in route(run, rows).err


def test_an_end_that_has_passed_is_refused_by_name(run):
    write_network(["ab", "ab"])
    done = route(run, ["old,1Mbit/s,shared,,,2001-01-01T00:00:00Z"])
    assert (
        done.status == 2 and "request 'old': end: 2001-01-01T00:00:00Z is in the past" in done.err
    )
