"""A real controller's webhook: under both runtimes, with a standby, and with a bad receiver."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
import urllib.request
from base64 import b64encode
from pathlib import Path

import pytest
from standardwebhooks import Webhook

from tests.support.certificates import certificate
from tests.support.model_network import sketch
from tests.support.postgres import new_schema
from tests.support.receiver import Receiver
from tests.support.runtimes import RUNTIMES, ServedWithApps
from tests.support.served import Served, wait_until
from tests.support.served_pair import ServedPair

RING = sketch("a-b b-z a-z")
SECRET = "whsec_" + b64encode(bytes(range(24))).decode()
CALM = {"switch_timeout": "30s"}


def book(served, name, **fields):
    request = {"id": name, "source": "a", "target": "z", "rate": "10kbit/s", "max_delay": "9s"}
    return served.request("POST", "/connections", request | fields)


def reject(served, name):
    """One event, and no other."""
    assert book(served, name, max_delay="1ms")[0] == 409


def warnings(served):
    return served.request("GET", "/status")[1]["warnings"]


def metrics(served):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        f"{served.url}/metrics"
    ) as answer:
        return answer.read().decode()


def senders(served):
    pid = served.process.pid
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return [int(c) for c in children if b"webhook" in Path(f"/proc/{c}/cmdline").read_bytes()]


@pytest.mark.parametrize("runtime", RUNTIMES)
def test_it_sends_what_the_stream_shows_and_the_last_events_at_sigterm(runtime, tmp_path):
    files = certificate(tmp_path, "receiver")
    with Receiver(certificate=files) as receiver:
        settings = {"webhook": receiver.url, "webhook_secret": SECRET, "webhook_ca": files[0]}
        with ServedWithApps(runtime, RING, tmp_path, **CALM, **settings) as served:
            served.cut(book(served, "voice")[1]["service"]["links"][0])
            sent = receiver.wait_for(type="failover-confirmed", id="voice")
            command = [sys.executable, "-m", "ryu_qosrestore", "events", "--url", served.url]
            options = ["--json", "--history=5000", f"--count={len(sent)}"]
            streamed = subprocess.check_output([*command, *options], timeout=60)
            assert sent == list(map(json.loads, streamed.splitlines()))

            (sender,), is_ending = senders(served), threading.Event()
            receiver.answer = lambda _: is_ending.wait(60) and 204
            reject(served, "last but one")
            reject(served, "last")
            began = time.monotonic()
            for pid in (sender, served.process.pid):  # as a service manager does
                os.kill(pid, signal.SIGTERM)
            is_ending.set()
            served.process.wait(60)
            has_waited_in_vain = time.monotonic() - began >= 2
    log = served.log.read_text()
    assert "last" in [event.get("id") for event in receiver.events()] or has_waited_in_vain
    assert "Traceback" not in log and "webhook_secret" not in log
    for post in receiver.posts:
        assert Webhook(SECRET).verify(post.body, post.headers)
        assert post.headers["qosrestore-controller"] == served.url


def test_a_receiver_in_trouble_is_reported_holds_nothing_up_and_is_told_what_it_missed(tmp_path):
    with Receiver() as receiver:
        url = receiver.url.replace("//", "//me:hush%21@") + "/hush?key=hush"
        with Served(RING, tmp_path, **CALM, webhook=url, webhook_queue=30) as served:
            reject(served, "before")
            receiver.wait_for(id="before")
            receiver.answer = lambda _: 503
            reject(served, "held")
            (warning,) = wait_until(lambda: warnings(served), "a warning")
            cause = "it answered 503 Service Unavailable"
            assert warning == f"the webhook at {receiver.url} fails: {cause}. Events waiting: 1"
            for number in range(40):
                reject(served, f"n{number}")
            assert "queue was full" in warnings(served)[1]
            scraped = metrics(served)
            assert 'qosrestore_webhook_dropped_total{cause="overflow"} 10.0' in scraped
            assert "qosrestore_webhook_waiting_events 31.0" in scraped

            os.kill(*senders(served), signal.SIGKILL)
            receiver.answer = lambda _: 204
            told = [each.get("id") or each.get("dropped") for each in receiver.wait_for(id="n39")]
            assert told[-33:] == ["before", "held", 10, *(f"n{n}" for n in range(10, 40))]
            assert len({post.id for post in receiver.posts if b"held" in post.body}) == 1

            receiver.answer = lambda _: receiver.hang()
            served.cut(book(served, "voice")[1]["service"]["links"][0])
            wait_until(lambda: served.request("GET", "/connections/voice")[1]["failovers"], "it")
            served.process.terminate()
            assert served.process.wait(60) == 0
    log, post = served.log.read_text(), receiver.posts[0]
    assert all(0 < log.count(words) < 4 for words in (cause, "queue was full", "unsent"))
    assert "hush" not in log + scraped and "no webhook_secret is set" in log
    assert (post.path, post.headers["Authorization"]) == ("/hush?key=hush", "Basic bWU6aHVzaCE=")
    assert Webhook(url.encode()).verify(post.body, post.headers)


@pytest.mark.timed
def test_only_the_active_sends_and_a_takeover_is_told(tmp_path):
    def sent_by(served):
        mine = [p for p in receiver.taken if p.headers["qosrestore-controller"] == served.url]
        return [post.event for post in mine]

    def roles(served):
        return [event["role"] for event in sent_by(served) if event["type"] == "role"]

    with (
        Receiver() as receiver,
        ServedPair(RING, tmp_path, new_schema(), **CALM, webhook=receiver.url) as pair,
    ):
        active, standby = pair.wait_until_settled()
        assert book(active, "voice")[0] == 201
        wait_until(lambda: standby.request("GET", "/connections/voice")[0] == 200, "the copy")
        receiver.wait_for(type="admitted")
        active.process.send_signal(signal.SIGSTOP)
        wait_until(lambda: "active" in roles(standby), "the takeover")
        active.process.send_signal(signal.SIGCONT)
        wait_until(lambda: roles(active)[-1:] == ["standby"], "the old active's word")
        assert book(standby, "video")[0] == 201
        receiver.wait_for(type="admitted", id="video")
        for served, name in ((active, "voice"), (standby, "video")):
            assert [each["id"] for each in sent_by(served) if each["type"] == "admitted"] == [name]
