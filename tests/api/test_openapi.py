"""schemathesis against a real controller."""

import subprocess
import sys

from ryu_qosrestore.api.routes import EXAMPLE_REQUEST
from ryu_qosrestore.formats.topology import load_topology

# Real names, or nearly every request would end at a 404.
CONFIG = """
[parameters]
"path.name" = "denver"

[[operations]]
include-path-regex = "/links/"
parameters = { "path.id" = "seattle--denver" }

[[operations]]
include-path = "/api/v1/connections/{id}"
exclude-method = "DELETE"
parameters = { "path.id" = "kept" }
"""
CHECKS = (
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
)


def test_no_answer_breaks_the_document(serve, tmp_path):
    (tmp_path / "schemathesis.toml").write_text(CONFIG)
    with serve(load_topology("isp18")) as api:
        example = EXAMPLE_REQUEST
        assert api("POST", "connections", example | {"id": "kept", "match": None}).status == 201
        options = {
            "--phases": "examples,fuzzing",
            "--checks": ",".join(CHECKS),
            "--exclude-path": "/api/v1/events",  # it never ends
            "--max-examples": "20",
            "--seed": "1",
            "--request-timeout": "60",
            "--suppress-health-check": "all",
        }
        command = [
            sys.executable,
            "-m",
            "schemathesis.cli",
            "run",
            f"{api.served.url}/openapi.json",
        ]
        command += map("=".join, options.items())
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        assert f"Tested: {len(api.operations) - 1}" in done.stdout
