"""The process that posts to the webhook, against real receivers that behave badly."""

import json
import os
import socket
import subprocess
import sys
from base64 import b64encode
from contextlib import contextmanager
from itertools import chain, repeat

import pytest
from standardwebhooks import Webhook

from tests.support.certificates import certificate
from tests.support.receiver import Receiver
from tests.support.served import free_ports

KEY = bytes(range(32))
EVENT = {"type": "state", "id": 'é"\n\ud800'}
OK = b"HTTP/1.1 200 OK\r\n"


@contextmanager
def sender(origin, *, ca=None, timeout_s=60, **environment):
    """A function that posts so many events, and returns the last outcome."""
    ours, theirs = socket.socketpair()
    ours.settimeout(60)
    command = [sys.executable, "-m", "ryu_qosrestore.host.webhook_sender", str(theirs.fileno())]
    plain = {key: value for key, value in os.environ.items() if "proxy" not in key.lower()}
    with theirs:
        process = subprocess.Popen(command, pass_fds=[theirs.fileno()], env=plain | environment)

    def post(count=1):
        print(json.dumps([(f"id-{n}", EVENT) for n in range(count)]), file=lines, flush=True)
        return [json.loads(answers.readline()) for _ in range(count)][-1]

    try:
        with ours, ours.makefile("w") as lines, ours.makefile("r") as answers:
            settings = {"origin": origin, "path": "/in?k=secret", "headers": {}, "key": KEY.hex()}
            print(json.dumps(settings | {"ca": ca, "timeout_s": timeout_s}), file=lines)
            yield post
        assert process.wait(60) == 0
    finally:
        process.kill()


def test_a_receivers_library_accepts_the_signature_and_one_connection_serves_all():
    with Receiver() as receiver, sender(receiver.url) as post:
        assert post(50) is None
    library = Webhook("whsec_" + b64encode(KEY).decode())
    assert [library.verify(each.body, each.headers) for each in receiver.posts] == 50 * [EVENT]
    assert [each.id for each in receiver.posts] == [f"id-{n}" for n in range(50)]
    assert len({each.peer for each in receiver.posts}) == 1
    first = receiver.posts[0]
    assert (first.path, first.headers["Content-Type"]) == ("/in?k=secret", "application/json")


def test_each_kind_of_answer_has_its_outcome_and_leaves_the_next_post_unharmed():
    with Receiver() as receiver, Receiver() as elsewhere, sender(receiver.url) as post:
        moved = f"HTTP/1.1 307 \r\nLocation: {elsewhere.url}/\r\nContent-Length: 0\r\n\r\n"
        busy = b"HTTP/1.1 429 \r\nRetry-After: %s\r\n\r\n"
        for pieces, expected in (
            (chain([OK + b"\r\n"], repeat(bytes(1 << 16), 1 << 14)), None),
            (receiver.drip(OK + b"Content-Length: 9999\r\n\r\n"), None),
            ([OK + b"Content-Length: 9\r\n\r\nshort"], None),
            ([OK + b"Content-Encoding: gzip\r\n\r\nnot gzip"], None),
            ([OK + b"Transfer-Encoding: chunked\r\n\r\nzz\r\n"], None),
            ([], {"cause": "it closed the connection"}),
            ([b"SSH-2.0 secret\r\n"], {"cause": "its answer is not HTTP"}),
            ([OK, b"a: b\r\n" * 500], {"cause": "its answer is not HTTP"}),
            ([moved.encode()], {"status": 307}),
            ([busy % b"7"], {"cause": "it answered 429 Too Many Requests", "retry_after_s": 7}),
            ([busy % b"soon\xb2"], {"status": 429, "retry_after_s": 0}),
            ([b"HTTP/1.1 799 \r\n\r\n"], {"cause": "it answered 799"}),
        ):
            receiver.answer = lambda _, pieces=pieces: pieces
            outcome = post()
            assert outcome is None if expected is None else expected.items() <= outcome.items()
            receiver.answer = lambda _: 200
            assert post() is None or post() is None  # it may have closed without saying so
        assert not elsewhere.posts


def test_an_answer_that_never_comes_or_drips_is_given_up():
    with Receiver() as receiver, sender(receiver.url, timeout_s=0.3) as post:
        for pieces in (receiver.hang(), receiver.drip(OK + b"Slow: ")):
            receiver.answer = lambda _, pieces=pieces: pieces
            assert post() == {"cause": "no answer within 0.3 s"}


def test_a_closed_port_is_named_as_the_system_names_it():
    with sender(f"http://127.0.0.1:{free_ports(1)[0]}") as post:
        assert post() == {"cause": "Connection refused"}


def test_https_needs_a_certificate_that_is_trusted_and_names_the_host(tmp_path):
    files = certificate(tmp_path, "receiver")
    with Receiver(certificate=files) as receiver:
        with sender(receiver.url) as post:
            assert "certificate is not trusted: self" in post()["cause"]
        with sender(receiver.url.replace("127.0.0.1", "localhost"), ca=str(files[0])) as post:
            assert "mismatch" in post()["cause"].lower()
        assert not receiver.posts
        with sender(receiver.url, ca=str(files[0])) as post:
            assert post(5) is None
        assert len({each.peer for each in receiver.posts}) == 1


def test_the_environments_proxy_is_used_but_not_for_loopback():
    with Receiver() as proxy, Receiver() as receiver:
        setting = proxy.url.replace("//", "//me:p%40ss@")
        with sender("http://hooks.invalid", http_proxy=setting) as post:
            assert post() is None
        with sender(receiver.url, http_proxy=setting) as post:
            assert post() is None
        with sender("https://hooks.invalid", https_proxy=setting) as post:
            assert post() == {"cause": "its proxy answered 501"}  # this one makes no tunnels
    (passed_on,) = proxy.posts
    assert passed_on.path == "http://hooks.invalid/in?k=secret"
    assert passed_on.headers["proxy-authorization"] == "Basic " + b64encode(b"me:p@ss").decode()
    assert len(receiver.posts) == 1


@pytest.mark.parametrize("proxy", ["socks5://me:secret@127.0.0.1:1", "http://me:secret@[:1"])
def test_a_proxy_that_cannot_be_used_is_not_quoted(proxy):
    with sender("http://hooks.invalid", http_proxy=proxy) as post:
        assert post() == {"cause": "http_proxy in the environment is no HTTP proxy's URL"}
