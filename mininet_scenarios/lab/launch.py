"""Starting a lab. It lives as long as one socket of this process stays open."""

import errno
import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path

from mininet_scenarios import postgres_package, requirements, ryu_env
from mininet_scenarios.errors import LabError
from mininet_scenarios.lab.client import Lab, control_address
from mininet_scenarios.lab.config import LabConfig, LaunchArguments
from mininet_scenarios.layout import with_ports
from ryu_qosrestore.engine.settings import load_settings
from ryu_qosrestore.formats.text import located
from ryu_qosrestore.model.errors import InputError

DEFAULT_PORT = 8080
MOST_SWITCHES = 250
_OWN_SETTINGS = ("topology", "lab_socket", "openflow_", "http_")
_OF_A_PAIR = ("database", "advertised_url")


class OwnLab(Lab):
    """A lab that this process started."""

    def __init__(
        self, port: int, control_pipe: Connection, process: subprocess.Popen[bytes]
    ) -> None:
        super().__init__(port)
        self._control_pipe = control_pipe
        self._process = process

    def prompt(self) -> int:
        """Hand the terminal to Mininet's prompt. The lab ends with it."""
        self._control_pipe.send("prompt")
        return self._process.wait()


@contextmanager
def start_lab(config: LabConfig, port: int | None = None) -> Iterator[OwnLab]:
    """`port` is the API's on the machine's loopback: 0 for any, None for 8080 if that is free."""
    config = _checked(config)
    requirements.demand(standby=config.standby)
    if config.standby:
        postgres_package.ensure()
    if config.runtime == "ryu":
        command = [str(ryu_env.ensure()), "ryu_qosrestore.app", *config.apps]
    else:
        command = [sys.executable, "-Pm", "ryu_qosrestore", "serve"]
        command += [f"--app={name}" for name in config.apps]
    control_pipe, far_end = Pipe()
    http, control = _claim_address(port)
    with http, control, far_end, ExitStack() as sockets:
        port, http_fds = int(http.getsockname()[1]), [http.fileno()]
        unshare = ["unshare", "--net", "--mount-proc", "--pid", "--fork", "--kill-child"]
        if config.standby:
            second = sockets.enter_context(socket.create_server(("127.0.0.1", _free_port())))
            http_fds.append(second.fileno())
            unshare.append("--ipc")  # or a killed PostgreSQL would leave its shared memory behind
        arguments = LaunchArguments(config, command, http_fds, control.fileno())
        process = subprocess.Popen(
            [
                *unshare,
                sys.executable,
                "-Pm",
                "mininet_scenarios.lab.inside",
                str(far_end.fileno()),
            ],
            pass_fds=[far_end.fileno(), *http_fds, arguments.control_fd],
        )
    try:
        try:
            control_pipe.send(arguments)
            failure = control_pipe.recv()
        except (EOFError, ConnectionError):
            failure = "its first process ended; `qosrestore doctor` may say why"
        if failure:
            raise LabError(f"the lab did not start: {failure}")
        yield OwnLab(port, control_pipe, process)
    finally:
        control_pipe.close()
        with suppress(subprocess.TimeoutExpired):
            process.wait(20)
        process.kill()


def _checked(config: LabConfig) -> LabConfig:
    if len(config.network.nodes) > MOST_SWITCHES:
        raise InputError(f"the lab runs at most {MOST_SWITCHES} switches")
    for node in config.network.nodes:
        if node.dpid == 0:
            raise InputError(f"node {node.name!r} has dpid 0, which Open vSwitch does not accept")
    for key, value in config.settings.items():
        if key.startswith(_OWN_SETTINGS) or (config.standby and key in _OF_A_PAIR):
            raise InputError(f"--set {key}: the lab chooses this setting itself")
        if not (key + value).isprintable():
            raise InputError(f"--set {key!r}: a setting must be one line of text")
    if config.log:
        try:
            os.close(os.open(config.log, os.O_WRONLY | os.O_CREAT, 0o666))
        except OSError as error:
            raise InputError(f"{config.log}: {error.strerror}") from None
    with located("--set"):
        parsed = load_settings(overrides=config.settings)
    # The controller would look for a relative path beside its settings file.
    settings = {
        key: os.path.abspath(value) if isinstance(getattr(parsed, key), Path) else value
        for key, value in config.settings.items()
    }
    return replace(config, network=with_ports(config.network), settings=settings)


def _claim_address(wanted: int | None) -> tuple[socket.socket, socket.socket]:
    """The API's socket, and the lab's own, which is named after the API's port."""
    for port in (wanted,) if wanted else (DEFAULT_PORT if wanted is None else 0, 0, 0):
        try:
            with ExitStack() as undo:
                # A port that was asked for by number stays ours while nothing listens on it.
                number = port or _free_port()
                control = undo.enter_context(
                    socket.create_server(control_address(number), family=socket.AF_UNIX)
                )
                http = socket.create_server(("127.0.0.1", number))
                undo.pop_all()
                return http, control
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
    raise LabError(f"port {wanted} is in use; leave --port out to get a free one")


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])
