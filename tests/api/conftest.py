"""A real controller with model switches. Every answer is held against its documented model."""

import http.client
import json
import re
import socket
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple
from urllib.parse import quote

import pytest

from ryu_qosrestore.api import documents, what_if_documents
from tests.support.model_network import sketch
from tests.support.served import Served

# Three ways from a to z, and a stub.
NETWORK = "a-b b-z:duct a-c c-z a-d d-e e-z z-stub:duct"
REQUEST = {"source": "a", "target": "z", "rate": "1Mbit/s", "max_delay": "200ms"}
MODELS = vars(documents) | vars(what_if_documents)


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def refusal(self):
        return self.status, self.json["reason"]


class Api:
    def __init__(self, served):
        self.served = served

    def __call__(self, method, path, body=None, **headers):
        """A path without a leading slash is under /api/v1. Headers are named as `content_type`."""
        path = path if path.startswith("/") else f"/api/v1/{path}"
        if body is not None:
            headers = {"content_type": "application/json"} | headers
        if isinstance(body, dict):
            body = json.dumps(body).encode()
        named = {key.replace("_", "-"): value for key, value in headers.items() if value}
        client = self.served.client()
        try:
            client.request(method, path, body, named)
            answer = self.read(client.getresponse())
        finally:
            client.close()
        if path != "/openapi.json":
            self._check_against_model(method, path.partition("?")[0], answer)
        return answer

    @cached_property
    def operations(self):
        """Each method, path and entry of the OpenAPI document."""
        paths = self.get("/openapi.json")["paths"]
        return [(m.upper(), path, entry) for path in paths for m, entry in paths[path].items()]

    def _check_against_model(self, method, path, answer):
        if answer.status >= 400:
            assert answer.headers["Content-Type"] == "application/problem+json", answer
            assert documents.Problem.model_validate_json(answer.body).status == answer.status
        for its_method, its_path, entry in self.operations:
            if its_method == method and re.fullmatch(re.sub("{.*}", ".+", its_path), path):
                content = entry["responses"][str(answer.status)].get("content", {})
                if "application/json" in content:
                    name = content["application/json"]["schema"]["$ref"].rpartition("/")[2]
                    model = MODELS["Connection" if "state" in answer.json else name]
                    known = model.model_validate_json(answer.body, strict=True)
                    assert known.model_dump(exclude_unset=True) == answer.json, "not documented"

    def get(self, path):
        answer = self("GET", path)
        assert answer.status == 200, answer
        return answer.json

    def post(self, query="", **fields):
        return self("POST", f"connections{query}", REQUEST | fields)

    def book(self, **fields):
        answer = self.post(**fields)
        assert answer.status == 201, answer
        return answer.json

    def ids(self, query=""):
        return [connection["id"] for connection in self.get(f"connections{query}")["connections"]]

    def socket(self):
        return socket.create_connection(("127.0.0.1", self.served.http_port), timeout=60)

    def raw(self, data):
        with self.socket() as client:
            client.sendall(data)
            response = http.client.HTTPResponse(client)
            response.begin()
            return self.read(response)

    @staticmethod
    def read(response):
        return Answer(response.status, response.headers, response.read())

    def reset(self):
        served = self.served
        for link, cable in served.net.cables.items():
            if not cable.passes:
                served.mend(link)
        for connection in served.request("GET", "/connections")[1]["connections"]:
            served.request("DELETE", f"/connections/{quote(connection['id'], safe='')}")
        served.wait_until_settled()


@pytest.fixture(scope="session")
def serve(tmp_path_factory):
    @contextmanager
    def serve(network=None, **settings):
        folder = tmp_path_factory.mktemp("api")
        with Served(network or sketch(NETWORK), folder, switch_timeout="30s", **settings) as served:
            served.switches.call(served.net.announce_hosts)
            yield Api(served)
            assert "Traceback" not in served.log.read_text(), served.log.read_text()[-4000:]

    return serve


@pytest.fixture(scope="module")
def shared_api(serve):
    with serve(stats_interval="200ms", revert_after="never", max_subscribers=4) as api:
        yield api


@pytest.fixture
def api(shared_api):
    yield shared_api
    shared_api.reset()
