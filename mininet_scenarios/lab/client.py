"""Acting on a running lab from outside its namespaces."""

import json
import os
import re
import socket
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from mininet_scenarios import linux
from mininet_scenarios.errors import LabError, LabRefusal
from mininet_scenarios.layout import HostSpec
from ryu_qosrestore.client.controllers import split_urls
from ryu_qosrestore.model.errors import InputError

_SOCKET_PREFIX = "qosrestore-lab-"
_DIE_WITH_PARENT = ("setpriv", "--pdeathsig", "KILL")


def control_address(port: int) -> str:
    """The lab's Unix socket. Its address is abstract, so no file can be left behind."""
    return f"\0{_SOCKET_PREFIX}{port}"


def find_lab(url: str | None) -> "Lab":
    """The lab with a controller at one of these URLs, or else the only one that is running."""
    sockets = Path("/proc/net/unix").read_text(errors="replace")
    labs = [Lab(int(p)) for p in sorted(set(re.findall(rf"@{_SOCKET_PREFIX}(\d+)", sockets)))]
    if not labs:
        raise LabError("no lab is running; start one with `qosrestore lab up`")
    running = ", ".join(lab.url for lab in labs)
    if url:
        places = (urlsplit(each if "//" in each else f"//{each}") for each in split_urls(url))
        wanted = {f"http://{place.netloc.replace('localhost', '127.0.0.1')}" for place in places}
        for lab in labs:
            if lab.url in wanted:
                return lab
        for lab in labs:
            with suppress(LabError):
                if wanted.intersection(lab.urls):
                    return lab
        raise LabError(f"no lab is running at {url}; running: {running}")
    if len(labs) > 1:
        raise InputError(f"choose a lab with --url or QOSRESTORE_URL; running: {running}")
    return labs[0]


class Lab:
    def __init__(self, port: int) -> None:
        self.port = port
        self.url = f"http://127.0.0.1:{port}"

    @cached_property
    def hosts(self) -> dict[str, HostSpec]:
        return {host["name"]: HostSpec(**host) for host in self._do("describe")["hosts"]}

    @cached_property
    def urls(self) -> list[str]:
        """Of the first controller and, with a standby, of the second."""
        return list(self._do("describe").get("urls", [self.url]))

    def cut(self, *links: str, silent: bool = False, loss: str | float | None = None) -> list[str]:
        """Returns a sentence for each link on which it has less effect than one would expect."""
        return list(self._do("cut", links=links, silent=silent, loss=loss).get("notes", ()))

    def mend(self, *links: str) -> list[str]:
        """Returns sentences, as `cut` does."""
        return list(self._do("mend", links=links).get("notes", ()))

    def faults(self) -> list[dict[str, Any]]:
        return list(self._do("faults")["links"])

    def connect(self, a: str, b: str) -> str:
        return str(self._do("connect", a=a, b=b)["link"])

    def stop_switch(self, name: str) -> None:
        self._do("stop-switch", name=name)

    def start_switch(self, name: str) -> None:
        self._do("start-switch", name=name)

    def kill_controller(self, *, second: bool = False) -> None:
        self._do("kill-controller", second=second)

    def stop_controller(self, *, second: bool = False) -> None:
        self._do("stop-controller", second=second)

    def start_controller(self, *, second: bool = False) -> None:
        self._do("start-controller", second=second)

    def freeze_controller(self, *, second: bool = False) -> None:
        self._do("freeze-controller", second=second)

    def thaw_controller(self, *, second: bool = False) -> None:
        self._do("thaw-controller", second=second)

    def stop_database(self) -> None:
        self._do("stop-database")

    def start_database(self) -> None:
        self._do("start-database")

    def query_database(self, statement: str) -> list[str]:
        return str(self._do("query-database", statement=statement)["rows"]).splitlines()

    def pin_neighbours(self) -> None:
        self._do("pin-neighbours")

    def forget_neighbours(self) -> None:
        self._do("forget-neighbours")

    def log(self, *, second: bool = False) -> str:
        with (
            self._ask("log", second=second) as (_, [log]),
            open(log, errors="replace", closefd=False) as text,
        ):
            return text.read()

    def open_socket(
        self, node: str, family: int, kind: int, protocol: int = 0, *, switch: bool = False
    ) -> socket.socket:
        """A socket of this process that sends and receives as the host, or on the switch."""
        with (
            self._ask("node", name=node, switch=switch) as (_, [net, _]),
            linux.entered("net", net),
        ):
            return socket.socket(family, kind, protocol)

    def spawn(
        self, node: str, command: Sequence[str], *, switch: bool = False, **options: Any
    ) -> subprocess.Popen[Any]:
        """Start a command on a host, or beside a switch's daemons. `options` are Popen's."""
        with self._ask("node", name=node, switch=switch) as (answer, [net, mounts]):
            enter = [f"--net=/proc/self/fd/{net}", f"--mount=/proc/self/fd/{mounts}"]
            stay = ["env", f"--chdir={Path.cwd()}"]
            return self._spawn_mortal(
                ["nsenter", *enter, "--", *stay, *_DIE_WITH_PARENT, "--", *command],
                pass_fds=[net, mounts],
                env=os.environ | answer["environment"],
                **options,
            )

    def spawn_beside(self, command: Sequence[str], **options: Any) -> subprocess.Popen[Any]:
        """Start a command on the machine's own network, to end with the lab at the latest."""
        return self._spawn_mortal(["unshare", "--mount-proc", "--", *command], **options)

    def _spawn_mortal(self, command: list[str], **options: Any) -> subprocess.Popen[Any]:
        if os.geteuid():
            raise LabError("running a command in the lab needs root: use sudo")
        with self._ask("processes") as (_, [processes]), linux.entered("pid", processes):
            return subprocess.Popen(command, **options)

    def _do(self, action: str, **arguments: object) -> dict[str, Any]:
        with self._ask(action, **arguments) as (answer, _):
            return answer

    @contextmanager
    def _ask(self, action: str, **arguments: object) -> Iterator[tuple[dict[str, Any], list[int]]]:
        try:
            with socket.socket(socket.AF_UNIX) as lab, lab.makefile("rb") as rest:
                lab.connect(control_address(self.port))
                if linux.peer_uid(lab):
                    raise LabError(f"what answers as the lab at {self.url} was not started by root")
                lab.sendall(json.dumps({"action": action, **arguments}).encode() + b"\n")
                start, files, _, _ = socket.recv_fds(lab, 1, 2)
                answer = json.loads(start + rest.readline())
        except (OSError, ValueError):
            raise LabError(f"the lab at {self.url} has stopped") from None
        try:
            if "refused" in answer:
                raise LabRefusal(answer["refused"], answer["error"])
            if "error" in answer:
                raise (InputError if answer["bad_input"] else LabError)(answer["error"])
            yield answer, files
        finally:
            for file in files:
                os.close(file)
