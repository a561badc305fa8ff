"""Today's controller takes over the release's database, and its rules on running switches."""

import signal

import pytest

from tests.release import mix
from tests.release.versions import TODAY, ServedVersion, assert_kept
from tests.support.lab import udp
from tests.support.model_network import sketch
from tests.support.served import wait_until

KEPT = ("id", "source", "target", "protection", "origin", "failovers", "request")


def settle(served):
    def is_protected():
        served.wait_until_settled()
        return all(each["state"] == "protected" for each in served.connections().values())

    wait_until(is_protected, "every connection to be protected")
    return served.connections()


def upgrade(served, stop=signal.SIGKILL):
    served.process.send_signal(stop)
    served.process.wait()
    served.version = TODAY
    served.start()


def assert_carried(served, requests):
    for port, request in requests.items():
        connection = served.call("GET", f"/connections/{request['id']}")
        directions = [(connection, port, mix.headers(request))]
        if request.get("bidirectional"):
            directions.append((connection["reverse"], 4000, {"src_port": port}))
        for paths, dst_port, headers in directions:
            source, *_, target = paths["service"]["nodes"]
            trace = served.trace(source, target, dst_port, **headers)
            (delivery,) = trace.delivered
            assert (delivery.node, delivery.links) == (target, paths["service"]["links"]), request
            assert delivery.frame == served.net.frame(source, target, dst_port, **headers)
            assert trace.meters, "best effort has no meter"


def rules(served):
    def read():
        return {
            (dpid, *rule)
            for dpid, switch in served.net.switches.items()
            for rule in (
                *((key, flow.instructions) for key, flow in switch.tables.flows.items()),
                *(("group", number, repr(group)) for number, group in switch.tables.groups.items()),
                *(("meter", number, repr(meter)) for number, meter in switch.tables.meters.items()),
            )
        }

    return served.switches.call(read)


def assert_no_stale_rule(served):
    """The switches hold just what today's controller puts on empty ones."""
    taken_over = rules(served)
    for switch in served.net.switches.values():
        served.switches.call(switch.wipe)
    served.call("POST", "/audit")
    settle(served)
    assert rules(served) == taken_over


@pytest.mark.parametrize(
    ("stop", "settings"),
    [(signal.SIGKILL, {}), (signal.SIGTERM, {"dedicated_failover": "switch"})],
    ids=["killed", "stopped, with 1+1 failing over in the switches"],
)
def test_an_upgrade_keeps_every_connection(release, tmp_path, stop, settings):
    with ServedVersion(release, sketch(mix.LINKS), tmp_path, **settings) as served:
        served.switches.call(served.net.announce_hosts)
        wait_until(lambda: len(served.call("GET", "/topology")["hosts"]) == 6, "the hosts")
        requests = mix.requests(served.net.address)
        booked = [served.call("POST", "/connections", each) for each in requests.values()]
        failed = booked[0]["service"]["links"][0]
        served.cut(failed)
        drained = mix.idle_link(settle(served).values(), failed)
        served.call("PUT", f"/drains/links/{drained}")
        before = settle(served)
        assert before["c1"]["failovers"] == 1
        assert_carried(served, requests)

        upgrade(served, stop)
        after = settle(served)

        assert list(after) == list(before)
        for name, connection in before.items():
            assert_kept({key: connection[key] for key in KEPT}, after[name])
            for role in ("service", "backup"):
                assert after[name][role]["links"] == connection[role]["links"]
        links = served.call("GET", "/topology")["links"]
        assert [link["id"] for link in links if link["drained"]] == [drained]
        assert_no_stale_rule(served)
        assert_carried(served, requests)

        served.call("DELETE", f"/drains/links/{drained}")
        served.cut(after["c1"]["service"]["links"][0])
        assert settle(served)["c1"]["failovers"] == 2
        assert_carried(served, requests)
        assert [switch.errors for switch in served.net.switches.values()] == [[]] * 6
        assert "Traceback" not in served.log.read_text()


def states(served):
    served.wait_until_settled()
    return {name: each["state"] for name, each in served.connections().items()}


def service_paths(connections):
    return {
        name: each["service"] and each["service"]["links"] for name, each in connections.items()
    }


def test_an_upgrade_during_an_outage_keeps_the_paths_to_revert_to(release, tmp_path):
    network = sketch("a-z a-b b-z a-c c-z a-x x-b a-y y-c")
    common = {"source": "a", "rate": "1Mbit/s", "max_delay": "2s"}
    requests = {
        port: common | {"id": target, "target": target, "match": udp(port)}
        for port, target in enumerate("xyz", 1)
    }
    failed = ("a--x", "x--b", "a--y", "a--z")
    harmed = {"x": "down", "y": "unprotected", "z": "protected"}
    with ServedVersion(release, network, tmp_path, revert_after="100ms") as served:
        for request in requests.values():
            served.call("POST", "/connections", request)
        first_paths = service_paths(settle(served))
        assert first_paths == {target: [f"a--{target}"] for target in "xyz"}
        for link in failed:
            served.cut(link)
        wait_until(lambda: states(served) == harmed, "the failures to be dealt with")
        detours = service_paths(served.connections())
        served.call("PUT", "/drains/nodes/x")  # an answered change shows that all before is stored

        upgrade(served)
        wait_until(lambda: states(served) == harmed, "the same states")
        assert service_paths(served.connections()) == detours
        assert_carried(served, {port: requests[port] for port in (2, 3)})
        nodes = served.call("GET", "/topology")["nodes"]
        assert [node["name"] for node in nodes if node["drained"]] == ["x"]

        served.call("DELETE", "/drains/nodes/x")
        for link in failed:
            served.mend(link)
        wait_until(lambda: service_paths(settle(served)) == first_paths, "the reversion")
        assert_carried(served, requests)
        assert "Traceback" not in served.log.read_text()
