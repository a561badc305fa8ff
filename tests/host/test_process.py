"""A real controller process, with model switches on real sockets."""

import json
import os
import resource
import signal
import socket
import ssl
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from struct import pack

import pytest

from tests.support import openflow as of
from tests.support.certificates import certificate
from tests.support.kills import survive_kills
from tests.support.model_network import sketch
from tests.support.runtimes import RUNTIMES, ServedWithApps
from tests.support.served import Served, free_ports, wait_until

MESH = sketch("a-b b-z a-c c-z a-d d-z")
CALM = {"switch_timeout": "30s"}


def book(served, port, **more):
    body = {
        "id": f"c{port}",
        "source": "a",
        "target": "z",
        "rate": "100kbit/s",
        "max_delay": "1s",
        "match": {"protocol": "udp", "dst_port": port},
    }
    return served.request("POST", "/connections", body | more)


def listed(served):
    return {c["id"]: c for c in served.request("GET", "/connections")[1]["connections"]}


def refusal_to_serve(**settings):
    ports = dict(zip(("openflow_port", "http_port"), free_ports(2), strict=True))
    options = [f"--set={key}={value}" for key, value in (ports | settings).items()]
    command = [sys.executable, "-m", "ryu_qosrestore", "serve", *options]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert ended.returncode == 2
    assert "Traceback" not in ended.stderr
    return ended.stderr


def worker_of(served):
    pid = served.process.pid
    return int(Path(f"/proc/{pid}/task/{pid}/children").read_text())


def has_ended(pid):
    with suppress(FileNotFoundError, ProcessLookupError):
        return "State:\tZ" in Path(f"/proc/{pid}/status").read_text()
    return True


@pytest.fixture
def served(tmp_path):
    with Served(MESH, tmp_path, **CALM) as served:
        yield served


def test_kills_lose_nothing_acknowledged(tmp_path):
    assert survive_kills(tmp_path, kills=4, seed=7)["POST"]


def test_a_second_controller_is_refused_and_harms_nothing(served):
    assert "another controller" in refusal_to_serve(database=served.settings["database"])
    assert "cannot listen for HTTP" in refusal_to_serve(http_port=served.http_port)
    assert "cannot listen for OpenFlow" in refusal_to_serve(openflow_port=served.openflow_port)
    assert book(served, 1)[0] == 201


@pytest.mark.parametrize("runtime", RUNTIMES)
def test_sighup_reloads_the_topology_and_survives_a_bad_file(tmp_path, runtime):
    def hang_up(text, logged):
        file.write_text(text)
        served.process.send_signal(signal.SIGHUP)
        wait_until(lambda: f"SIGHUP: {logged}" in served.log.read_text(), logged)
        return served.request("GET", "/topology")[1]["links"]

    with ServedWithApps(runtime, MESH, tmp_path, **CALM) as served:
        file = Path(served.settings["topology"])
        topology = json.loads(file.read_text())
        topology["links"][0]["mtu"] = 9000
        links = hang_up("{", f"the topology was not reloaded: {file}: line 1")
        assert {link["mtu"] for link in links} == {1500}
        links = hang_up(json.dumps(topology), "reloaded the topology: changed=1")
        assert [link["id"] for link in links if link["mtu"] == 9000] == ["a--b"]


def test_a_dead_worker_is_replaced_and_knows_the_ledger(served):
    large = {"rate": "6Mbit/s", "protection": "dedicated"}
    assert book(served, 1, **large)[0] == 201
    os.kill(worker_of(served), signal.SIGKILL)
    assert book(served, 2, **large)[1]["reason"] == "no-capacity"
    assert book(served, 3)[0] == 201


def test_running_out_of_sockets_passes(served):
    limits = resource.prlimit(served.process.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(served.process.pid, resource.RLIMIT_NOFILE, (3, limits[1]))
    for port in (served.http_port, served.openflow_port):
        socket.create_connection(("127.0.0.1", port)).close()
    wait_until(lambda: served.log.read_text().count("cannot accept") > 3, "the complaints")
    resource.prlimit(served.process.pid, resource.RLIMIT_NOFILE, limits)
    with socket.create_connection(("127.0.0.1", served.openflow_port), timeout=60) as switch:
        assert switch.recv(8)
    assert book(served, 1)[0] == 201


@pytest.mark.parametrize(("sent", "status"), [(signal.SIGTERM, 0), (signal.SIGKILL, -9)])
def test_the_worker_ends_with_the_controller(served, sent, status):
    worker = worker_of(served)
    served.process.send_signal(sent)
    assert served.process.wait(60) == status
    wait_until(lambda: has_ended(worker), "the worker to end")
    assert "Traceback" not in served.log.read_text()


def test_a_full_disk_refuses_users_and_still_fails_over(served):
    book(served, 1)
    first = listed(served)["c1"]
    unlimited = resource.prlimit(served.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(served.process.pid, resource.RLIMIT_FSIZE, (1, unlimited[1]))
    assert book(served, 2)[0] == 507
    assert served.request("PATCH", "/connections/c1", {"rate": "200kbit/s"})[0] == 507
    assert served.request("DELETE", "/connections/c1")[0] == 507
    assert listed(served) == {"c1": first}

    served.cut(first["service"]["links"][0])
    served.wait_until_settled()
    repaired = listed(served)["c1"]
    assert (repaired["state"], repaired["failovers"]) == ("protected", 1)

    resource.prlimit(served.process.pid, resource.RLIMIT_FSIZE, unlimited)
    assert book(served, 2)[0] == 201
    before = listed(served)
    served.kill()
    served.start()
    served.wait_until_settled()
    assert listed(served) == before


def test_a_switch_that_stops_answering_is_dropped_and_read_afresh(tmp_path):
    with Served(MESH, tmp_path, switch_timeout="1s") as served:
        switch = served.net["d"]

        def fall_silent():
            switch.to_controller = lambda message: None
            switch.wipe()

        served.switches.call(fall_silent)
        wait_until(lambda: switch.tables.flows, "the switch to get its rules again")
        assert "no answer for 1 s" in served.log.read_text()


def test_tls_for_the_api_and_for_switches(tmp_path):
    ours, switches, strangers = (certificate(tmp_path, name) for name in ("us", "sw", "other"))

    def context(own=None):
        made = ssl.create_default_context(cafile=ours[0])
        if own:
            made.load_cert_chain(*own)
        return made

    def is_greeted(own):
        plain = socket.create_connection(("127.0.0.1", served.openflow_port))
        with (
            suppress(OSError),
            context(own).wrap_socket(plain, server_hostname="127.0.0.1") as secured,
        ):
            return bool(secured.recv(8))
        return False

    settings = {"tls_cert": ours[0], "tls_key": ours[1], "openflow_ca": switches[0], **CALM}
    tls = {"switch_tls": context(switches), "http_tls": context()}
    with (
        Served(MESH, tmp_path, token="secret", **tls, **settings) as served,
        socket.create_connection(("127.0.0.1", served.http_port)),  # silent, and in nobody's way
        socket.create_connection(("127.0.0.1", served.openflow_port)),
    ):
        with socket.create_connection(("127.0.0.1", served.http_port)) as plain:
            plain.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
            with suppress(ConnectionError):
                assert not plain.recv(100).startswith(b"HTTP")
        assert [is_greeted(own) for own in (switches, strangers, None)] == [True, False, False]
        _, booked = book(served, 1)
        served.cut(booked["service"]["links"][0])
        served.wait_until_settled()
        assert listed(served)["c1"]["service"]["links"] == booked["backup"]["links"]
        assert "Traceback" not in served.log.read_text()


def test_an_auxiliary_channel_is_named_and_disturbs_nothing(served):
    introduction = pack("!QIBB2xII", served.net.dpids["a"], 0, 254, 1, 0x4F, 0)
    with socket.create_connection(("127.0.0.1", served.openflow_port), timeout=60) as channel:
        channel.sendall(of.message(of.HELLO, 0) + of.message(of.FEATURES_REPLY, 0, introduction))
        wait_until(lambda: "auxiliary channel 1 is ignored" in served.log.read_text(), "the log")
        assert book(served, 1)[1]["state"] == "protected"
    assert book(served, 2)[1]["state"] == "protected"
    assert "connected=False" not in served.log.read_text()
