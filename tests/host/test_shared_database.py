"""A real controller on PostgreSQL, under both runtimes: its start, its other apps, and SIGTERM."""

import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from ryu_qosrestore.store.postgres import PostgresStore
from ryu_qosrestore.store.url import PostgresUrl
from tests.host.test_other_apps import Scripted, request
from tests.support.model_network import sketch
from tests.support.postgres import new_schema, shared_server
from tests.support.runtimes import RUNTIMES, ServedWithApps
from tests.support.served import free_ports, wait_until

RING = sketch("a-b b-z a-z")
SCRIPTED = Path(__file__).with_name("scripted_app.py")


@pytest.mark.parametrize("runtime", RUNTIMES)
def test_another_app_hears_of_the_role_and_sigterm_releases_the_lease(
    runtime, tmp_path, monkeypatch
):
    monkeypatch.setenv("SCRIPTED_APP", address := str(tmp_path / "app.sock"))
    url = new_schema()
    with ServedWithApps(runtime, RING, tmp_path, apps=[SCRIPTED], database=url) as served:
        app = Scripted(served, address)
        wait_until(lambda: "role" in [event["type"] for event in app("get", "heard")], "the event")
        assert app("status")["role"] == "active"
        assert app("book", request(5001))["state"] == "protected"
        served.process.terminate()
        served.process.wait(60)
    with closing(PostgresStore(PostgresUrl(url))) as store:
        assert not store.follow(None).lease.holder
    assert "Traceback" not in served.log.read_text()


@pytest.mark.parametrize("runtime", RUNTIMES)
def test_a_database_that_does_not_exist_ends_it_with_one_line(runtime, tmp_path):
    url = shared_server().url().rpartition("/")[0] + "/absent"
    assert '"absent"' in ServedWithApps(runtime, RING, tmp_path, database=url).refusal()


def test_it_waits_for_a_server_that_does_not_answer_and_claims_to_know_nothing(tmp_path):
    url = f"postgresql://qos:secret@127.0.0.1:{free_ports(1)[0]}/qos"
    served = ServedWithApps("os-ken", RING, tmp_path, database=url)
    served.start()
    try:
        wait_until(lambda: "no changes are taken" in served.log.read_text(), "the error")
        status = served.request("GET", "/status")[1]
        assert (status["role"], status["database"], status["ready"]) == (
            ("standby", "unreachable", False)
        )
        for call in (("GET", "/connections"), ("POST", "/connections", request(5001))):
            code, problem = served.request(*call)
            assert (code, problem["reason"]) == (503, "database-unreachable")
        command = [sys.executable, "-m", "ryu_qosrestore", "status", "--url", served.url]
        assert "no changes are taken" in subprocess.check_output(command, text=True)
    finally:
        served.kill()
    assert "secret" not in served.log.read_text() + str(status)
