"""A webhook's receiver on loopback, which answers as a test tells it to."""

import json
import ssl
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from tests.support.served import wait_until


class Post(NamedTuple):
    path: str
    headers: dict
    body: bytes
    peer: tuple

    @property
    def event(self):
        return json.loads(self.body)

    @property
    def id(self):
        return self.headers["webhook-id"]


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_POST(self):
        receiver, body = self.server, self.rfile.read(int(self.headers["Content-Length"]))
        post = Post(self.path, dict(self.headers), body, self.client_address)
        receiver.posts.append(post)
        answer = receiver.answer(post)
        if isinstance(answer, int):
            receiver.taken += [post] * (answer < 300)
            answer = [f"HTTP/1.1 {answer} \r\nContent-Length: 0\r\n\r\n".encode()]
        else:
            self.close_connection = True
        with suppress(OSError):
            for piece in answer:
                self.wfile.write(piece)

    def log_message(self, *_):
        pass


class Receiver(ThreadingHTTPServer):
    """Use it in a `with`. `answer` gives a post's status, or the pieces of a raw answer."""

    def __init__(self, answer=lambda post: 204, certificate=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.answer, self.posts, self.taken = answer, [], []
        self.closing = threading.Event()
        self.url = f"http{'s' if certificate else ''}://127.0.0.1:{self.server_port}"
        if certificate:
            tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            tls.load_cert_chain(*certificate)
            self.socket = tls.wrap_socket(self.socket, server_side=True)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """A sender that gives up breaks the connection."""

    def events(self):
        return [post.event for post in list(self.taken)]

    def wait_for(self, **fields):
        """All that it has taken, once one of them has these fields."""
        wanted = fields.items()
        wait_until(lambda: any(wanted <= each.items() for each in self.events()), str(fields))
        return self.events()

    def hang(self):
        self.closing.wait(60)
        yield b""

    def drip(self, start):
        yield start
        for _ in range(3000):
            if self.closing.wait(0.02):
                return
            yield b"x"
