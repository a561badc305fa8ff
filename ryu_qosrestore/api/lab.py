"""Sends a command to the lab that the controller runs in."""

import json
from pathlib import Path
from typing import Any

from eventlet.green import socket

from ryu_qosrestore.api.responses import to_json
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.model.errors import InputError

TIMEOUT_S = 10


def ask_lab(lab_socket: Path | None, action: str, **arguments: object) -> None:
    answer_of_lab(lab_socket, action, **arguments)


def answer_of_lab(lab_socket: Path | None, action: str, **arguments: object) -> dict[str, Any]:
    if lab_socket is None:
        raise Refusal("missing", "no-lab", "only links of `qosrestore lab up` can be cut or mended")
    try:
        with socket.socket(socket.AF_UNIX) as lab:
            lab.settimeout(TIMEOUT_S)
            lab.connect(str(lab_socket))
            lab.sendall(to_json({"action": action, **arguments}).encode() + b"\n")
            with lab.makefile("rb") as lines:
                answer: dict[str, Any] = json.loads(lines.readline())
    except (OSError, ValueError) as error:
        raise Refusal("unavailable", "lab-gone", f"the lab does not answer: {error}") from None
    if answer.get("bad_input"):
        raise InputError(answer["error"])
    if "refused" in answer:
        raise Refusal("conflict", answer["refused"], answer["error"])
    if "error" in answer:
        raise Refusal("unavailable", "lab-failed", answer["error"])
    return answer
