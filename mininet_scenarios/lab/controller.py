"""A controller as the lab runs it: its settings, its process, and waiting for it."""

import os
import signal
import socket
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from math import ceil
from pathlib import Path
from typing import Any

from mininet_scenarios import scheduling
from mininet_scenarios.errors import LabError
from mininet_scenarios.lab import topology_copy
from mininet_scenarios.lab.config import CONTROLLER_ADDRESS, OPENFLOW_PORT, RUN_DIR, LaunchArguments
from ryu_qosrestore.client.rest import Client, ClientError

LAB_SOCKET = RUN_DIR / "lab.sock"
_PATIENCE_S = 90
_STATUS_WITHIN_S = 10
_STOPPING_S = 20
_BACKLOG = 128
_LAST_WORDS = 3000
# All switches share the machine's cores, and BFD on 30 links takes a third of one.
_BFD_MS, _LINKS_AT_FULL_SPEED = 50, 40


class Controller:
    """`number` is 0 for the first, and 1 for the second."""

    def __init__(self, arguments: LaunchArguments, number: int, database: str | Path) -> None:
        config, name = arguments.config, ("lab", "second")[number]
        self.log = RUN_DIR / f"{name}.log"
        if config.log and not number:
            self.log = config.log
        elif config.log and config.log.is_file():
            self.log = Path(f"{config.log.resolve()}.second")
        self.lock = threading.Lock()
        self.is_frozen = False
        self.openflow_port = OPENFLOW_PORT + number
        file = RUN_DIR / f"{name}.conf"
        self._command = [*arguments.controller_command, "--config-file", str(file)]
        self._listener = socket.socket(fileno=arguments.http_fds[number])
        self._process: subprocess.Popen[bytes] | None = None
        self._watcher: threading.Thread | None = None
        self.port = self._listener.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}"
        self.api = Client(self.url, config.settings.get("token"), timeout_s=_STATUS_WITHIN_S)

        settings = {
            "database": database,
            "ovsdb": f"unix:{RUN_DIR}/{{dpid}}/db.sock",
            "bfd": f"{_BFD_MS * max(1, ceil(len(config.network.links) / _LINKS_AT_FULL_SPEED))}ms",
            **config.settings,
            "topology": topology_copy.PATH,
            "openflow_host": CONTROLLER_ADDRESS,
            "openflow_port": self.openflow_port,
            "http_port": self.port,  # the same inside the lab's namespaces and outside
            "http_fd": self._listener.fileno(),
            "lab_socket": LAB_SOCKET,
        }
        lines = [f"{key} = {value}" for key, value in settings.items()]
        file.touch(0o600)  # it holds the database's password
        file.write_text("\n".join(["[qosrestore]", *lines, ""]))

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process and self._process.returncode is None else None

    @property
    def is_awake(self) -> bool:
        return bool(self.pid) and not self.is_frozen

    def start(self) -> None:
        if self.pid:
            self.thaw()
            return
        self.kill()
        self.is_frozen = False
        self._listener.listen(_BACKLOG)
        with self.log.open("ab") as log:
            self._process = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=[self._listener.fileno()],
                start_new_session=True,
            )
        # A real controller has a CPU of its own. This one must not take it from a failover.
        scheduling.increase_niceness(self._process.pid)
        self._watcher = threading.Thread(target=self._clear_up, args=[self._process], daemon=True)
        self._watcher.start()

    def kill(self) -> None:
        if self._process and self._watcher:
            self._process.kill()
            self._watcher.join()

    def stop(self) -> None:
        """As a service manager would: SIGTERM, and SIGKILL if that is not enough."""
        if self._process and self._watcher:
            self._process.terminate()
            self.thaw()
            self._watcher.join(_STOPPING_S)
            self.kill()

    def freeze(self) -> None:
        if not self.pid:
            raise LabError("that controller is not running")
        self._signal_with_workers(signal.SIGSTOP)
        self.is_frozen = True

    def thaw(self) -> None:
        self._signal_with_workers(signal.SIGCONT)
        self.is_frozen = False

    def wait_for(self, what: str, is_met: Callable[[dict[str, Any]], bool]) -> None:
        """Return once the controller's status passes the test."""
        deadline = time.monotonic() + _PATIENCE_S
        seen = "no answer"
        while self.pid:
            with suppress(ClientError):
                status = self.api.get("/status")
                if is_met(status):
                    return
                seen = f"{status['role']}, switches {status['switches']}, links {status['links']}"
            if time.monotonic() > deadline:
                raise LabError(f"waited {_PATIENCE_S} s for {what} ({seen}){self._last_words()}")
            time.sleep(0.05)
        raise LabError(f"the controller has stopped{self._last_words()}")

    def _signal_with_workers(self, number: signal.Signals) -> None:
        if pid := self.pid:
            with suppress(ProcessLookupError):
                os.killpg(pid, number)

    def _last_words(self) -> str:
        return ". Its log ends:\n" + self.log.read_text(errors="replace")[-_LAST_WORDS:].rstrip()

    def _clear_up(self, process: subprocess.Popen[bytes]) -> None:
        process.wait()
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        # Keep the port, but refuse clients: they would hang, and be served after the next start.
        self._listener.shutdown(socket.SHUT_RDWR)
