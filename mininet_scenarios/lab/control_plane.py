"""The lab's controller or, with a standby, both of them and their database."""

import socket
import threading
import time
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from mininet_scenarios.errors import LabError
from mininet_scenarios.lab.config import RUN_DIR, LaunchArguments
from mininet_scenarios.lab.controller import Controller
from mininet_scenarios.lab.topology_copy import TopologyCopy
from mininet_scenarios.postgres import PostgresServer
from ryu_qosrestore.model.errors import InputError

_POSTGRES_PORT = 5432
_SETTLING_S = 3


class ControlPlane:
    def __init__(self, arguments: LaunchArguments) -> None:
        self.topology = TopologyCopy(arguments.config)
        self.database_lock = threading.Lock()
        self._database: PostgresServer | None = None
        ports = list(map(_port_of, arguments.http_fds))
        place: str | Path = RUN_DIR / "connections.db"
        if arguments.config.standby:
            ports.append(next(port for port in count(_POSTGRES_PORT) if port not in ports))
            self._database = PostgresServer(RUN_DIR / "postgres", ports[-1])
            place = self._database.url()
        with suppress(OSError):  # or a client could be given the port of one that is down
            reserved = Path("/proc/sys/net/ipv4/ip_local_reserved_ports")
            reserved.write_text(",".join(map(str, ports)))
        self.controllers = [Controller(arguments, n, place) for n in range(len(arguments.http_fds))]
        self.first = self.controllers[0]
        self.second = self.controllers[1] if self._database else None

    @property
    def database(self) -> PostgresServer:
        if self._database is None:
            raise InputError("this lab has no database server; start it with --standby")
        return self._database

    def controller(self, second: object) -> Controller:
        if second and not self.second:
            raise InputError("this lab has no second controller; start it with --standby")
        return self.controllers[bool(second)]

    def start_first(self) -> None:
        if self._database:
            self._database.create()
            self._database.start()
        self.first.start()

    def start_second(self) -> None:
        if self.second:
            self.first.wait_for("the first controller to be elected", _is_active)
            self.second.start()

    def await_ready(self, controller: Controller, switches: int, are_all: bool) -> None:
        """Wait until it has read the switches that run, in whichever role."""
        if self._database and not self._database.is_running:
            return  # it cannot get further, and may not even answer
        if self._database and not any(c.is_awake for c in self.controllers if c is not controller):
            controller.wait_for("the controller to be elected", _is_active)
        controller.wait_for(
            "the switches to be brought in line",
            lambda status: (
                status["switches"]["connected"] == switches and (status["ready"] or not are_all)
            ),
        )
        # Let it repair what broke meanwhile. Under a stream of requests, it never settles.
        enough = time.monotonic() + _SETTLING_S
        controller.wait_for(
            "repairs", lambda status: status["settled"] or not are_all or time.monotonic() > enough
        )

    def await_database(self) -> None:
        for controller in self.controllers:
            with suppress(LabError):  # one that has been killed meanwhile is no reason to fail
                if controller.is_awake:
                    controller.wait_for("the database", lambda s: s["database"] != "unreachable")


def _is_active(status: dict[str, Any]) -> bool:
    return bool(status["role"] == "active")


def _port_of(listener: int) -> int:
    with socket.fromfd(listener, socket.AF_INET, socket.SOCK_STREAM) as copy:
        return int(copy.getsockname()[1])
