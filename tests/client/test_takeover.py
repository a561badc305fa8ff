"""The client against servers that play the parts of a pair, so that each order can be chosen."""

import json
import threading
import time
from contextlib import ExitStack, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import islice

import pytest

from ryu_qosrestore.cli.main import main
from ryu_qosrestore.client.rest import Client, ClientError, Refused
from tests.support.served import free_ports


class Part(ThreadingHTTPServer):
    """`on_write` runs once a write is stored. If it returns True, the answer is lost."""

    def __init__(self, host, booked, role):
        super().__init__((host, 0), Handler)
        self.url = f"http://{host}:{self.server_port}"
        self.booked, self.role, self.active_url = booked, role, None
        self.asked, self.events, self.refusals = [], [], []
        self.on_write = lambda: False
        self.awake = threading.Event()
        self.awake.set()
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.role = "gone"
        self.awake.set()
        self.shutdown()
        self.socket.close()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        part = self.server
        part.asked.append((self.command, self.headers["Authorization"]))
        part.awake.wait()
        if "/events" not in self.path:
            self.answer(200, {"role": part.role, "database": "ok", "url": part.url})
            return
        self.answer(200)
        sent = 0
        with suppress(OSError):
            while part.role != "gone":
                for event in part.events[sent:]:
                    self.wfile.write(f"data: {json.dumps(event)}\n\n".encode())
                    sent += 1
                time.sleep(0.01)

    def do_POST(self):
        part = self.server
        part.asked.append((self.command, self.headers["Authorization"]))
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"] or 0)) or "{}")
        if part.refusals:
            return self.answer(503, {"reason": part.refusals.pop(), "detail": "later"})
        if part.role == "standby":
            problem = {"reason": "standby", "detail": "not here", "active_url": part.active_url}
            return self.answer(307, problem)
        if self.command == "POST":
            part.booked.update(each["id"] for each in body.get("connections", [body]))
        elif (name := self.path.rpartition("/")[2]) in part.booked:
            part.booked.remove(name)
        else:
            return self.answer(404, {"reason": "not-found", "detail": "no such connection"})
        return part.on_write() or self.answer(200, body)

    do_DELETE = do_POST

    def answer(self, status, document=None):
        with suppress(OSError):
            self.send_response_only(status)
            self.end_headers()
            self.wfile.write(json.dumps(document).encode() if document is not None else b"")


@pytest.fixture
def pair():
    booked = set()
    with Part("127.0.0.1", booked, "active") as a, Part("127.0.0.1", booked, "standby") as b:
        b.active_url = a.url
        yield a, b


def die_in_the_next_write(first, second):
    def die():
        first.__exit__()
        second.role = "active"
        return True

    first.on_write = die


def test_reads_and_writes_go_to_the_active(pair):
    active, standby = pair
    client = Client(f"127.0.0.1:{free_ports(1)[0]}, {standby.url} {active.url}")
    assert client.get("/topology")["url"] == client.url == active.url
    client.call("POST", "/connections", {"id": "x"})
    assert {method for method, _ in standby.asked} <= {"GET"}


def test_a_standby_serves_reads_while_there_is_no_active(pair):
    active, standby = pair
    active.__exit__()
    assert Client([active.url, standby.url]).get("/topology")["url"] == standby.url


@pytest.mark.parametrize(
    ("path", "body"), [("/connections", {}), ("/batch", {"connections": [{"id": None}]})]
)
def test_a_retry_books_once_though_the_user_gave_no_id(pair, path, body):
    die_in_the_next_write(*pair)
    Client([each.url for each in pair]).call("POST", path, body)
    assert len(pair[0].booked) == 1 and ("POST", None) in pair[1].asked


def test_only_a_retried_deletion_may_find_nothing(pair):
    pair[0].booked.add("x")
    die_in_the_next_write(*pair)
    client = Client([each.url for each in pair])
    assert client.call("DELETE", "/connections/x") is None
    with pytest.raises(Refused, match="not-found"):
        client.call("DELETE", "/connections/x")


def test_a_frozen_active_is_left_once_it_has_a_successor(pair):
    first, second = pair

    def freeze():
        first.awake.clear()
        second.role = "active"
        return first.awake.wait()

    first.on_write = freeze
    client = Client([first.url, second.url])
    answer = client.call("POST", "/connections", {})
    assert (client.url, first.booked) == (second.url, {answer["id"]})


def test_a_slow_write_is_waited_for_and_sent_once(pair):
    first, second = pair

    def until_the_standby_was_asked_again():
        while len(second.asked) < 2:
            time.sleep(0.01)

    first.on_write = until_the_standby_was_asked_again
    Client([first.url, second.url], takeover_s=0.1).call("POST", "/connections", {})
    assert (first.asked + second.asked).count(("POST", None)) == 1


def test_refusals_of_a_takeover_are_retried_for_a_bounded_time(pair):
    first, second = pair
    first.refusals = ["outcome-unknown", "database-unreachable", "no-active"]
    assert Client([first.url, second.url]).call("POST", "/connections", {"id": "x"})
    first.refusals = ["database-unreachable"] * 1000 + ["outcome-unknown"]
    with pytest.raises(Refused, match="The change to 'y' may have been made"):
        Client([first.url, second.url], takeover_s=0.2).call("POST", "/connections", {"id": "y"})
    first.__exit__(), second.__exit__()
    with pytest.raises(ClientError, match=f"{first.url}: connection refused.*{second.url}"):
        Client([first.url, second.url], takeover_s=0.1).get("/status")


def test_a_sole_controller_is_asked_once(pair):
    sole = pair[0]
    sole.refusals = ["outcome-unknown"]
    with pytest.raises(Refused, match=r"^outcome-unknown: later$"):
        Client(sole.url).call("POST", "/connections", {})
    assert len(sole.asked) == 1


@pytest.mark.parametrize(
    ("host", "token", "is_followed"),
    [("127.0.0.1", "secret", True), ("127.0.0.2", None, True), ("127.0.0.2", "secret", False)],
)
def test_the_token_goes_only_to_a_named_host(pair, host, token, is_followed):
    standby = pair[1]
    with Part(host, set(), "active") as active, ExitStack() as expected:
        standby.active_url = active.url
        if not is_followed:
            expected.enter_context(pytest.raises(Refused, match=f"the active is {active.url}"))
        Client(standby.url, token).call("POST", "/connections", {"id": "x"})
    assert active.asked == [("POST", token and f"Bearer {token}")] * is_followed


def test_events_go_on_across_a_takeover(pair):
    first, second = pair
    first.events = [{"type": "admitted", "time": 2}]
    second.events = [{"type": "switch", "time": 1}, {"type": "role", "time": 3}]
    events = Client([second.url, first.url], takeover_s=1).events(history=5)
    assert next(events)["type"] == "admitted"
    second.role = "active"
    first.__exit__()
    assert [event["type"] for event in islice(events, 2)] == ["gap", "role"]
    second.__exit__()
    assert list(events) == []


@pytest.mark.parametrize(
    ("options", "variables"),
    [
        ("--url {b},{a}", {}),
        ("", {"QOSRESTORE_URL": "{b}, {a}"}),
        ("", {"QOSRESTORE_URL": "{b}", "QOSRESTORE_SECOND_URL": "{a}"}),
        ("--url {a}", {"QOSRESTORE_SECOND_URL": "not a url://"}),
    ],
)
def test_the_command_takes_several_urls(pair, monkeypatch, capsys, options, variables):
    urls = {"a": pair[0].url, "b": pair[1].url}
    for name, value in variables.items():
        monkeypatch.setenv(name, value.format_map(urls))
    with pytest.raises(SystemExit, match="0"):
        main(["status", "--json", *options.format_map(urls).split()])
    assert json.loads(capsys.readouterr().out)["url"] == urls["a"]
