"""The lab's first process. When it ends, Linux ends all the others and frees their namespaces."""

import os
import select
import signal
import socket
import sys
import threading
from multiprocessing.connection import Connection
from typing import NoReturn

from mininet_scenarios import linux
from mininet_scenarios.errors import LabError
from mininet_scenarios.lab.config import RUN_DIR, LaunchArguments
from mininet_scenarios.lab.control_plane import ControlPlane
from mininet_scenarios.lab.controller import LAB_SOCKET
from mininet_scenarios.lab.emulation import Emulation, prepare_own_namespace
from mininet_scenarios.lab.prompt import Prompt
from mininet_scenarios.lab.server import Server


def main(launcher: Connection) -> NoReturn:
    # Ctrl-C is the launcher's to act on. A handler, unlike SIG_IGN, is not passed to children.
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.pthread_sigmask(signal.SIG_SETMASK, [])
    if worker := os.fork():
        _act_as_init(worker, launcher)
    try:
        emulation, server = _build(launcher.recv())
    except (LabError, OSError) as error:
        launcher.send(str(error))
        os._exit(1)
    launcher.send(None)
    try:
        launcher.recv()  # asks for the prompt, if it ever comes
    except EOFError:
        os._exit(0)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    Prompt(emulation.mininet, server)
    sys.stdout.flush()
    os._exit(0)


def _act_as_init(worker: int, launcher: Connection) -> NoReturn:
    """Reap orphans, and end with the worker or with the launcher, however that was killed."""

    def await_launcher() -> None:
        hang_up = select.poll()
        hang_up.register(launcher, select.POLLRDHUP)
        hang_up.poll()
        os._exit(0)

    threading.Thread(target=await_launcher, daemon=True).start()
    while True:
        pid, status = os.wait()
        if pid == worker:
            os._exit(1 if status else 0)


def _build(arguments: LaunchArguments) -> tuple[Emulation, Server]:
    for fd in (*arguments.http_fds, arguments.control_fd):
        os.set_inheritable(fd, False)
    linux.run(["mount", "-n", "-t", "sysfs", "sysfs", "/sys"])
    linux.run(["mount", "-n", "-t", "tmpfs", "-o", "mode=755", "tmpfs", "/run"])
    RUN_DIR.mkdir()
    prepare_own_namespace()
    config, plane = arguments.config, ControlPlane(arguments)
    os.environ["QOSRESTORE_URL"] = plane.first.url
    os.environ.pop("QOSRESTORE_SECOND_URL", None)
    if plane.second:
        os.environ["QOSRESTORE_SECOND_URL"] = plane.second.url
    plane.start_first()
    ports = [controller.openflow_port for controller in plane.controllers]
    emulation = Emulation(config.network, config.delay_links, config.queue_keeper, ports)
    emulation.build()
    plane.start_second()
    for controller in plane.controllers if config.wait else ():
        # A switch whose first call goes unanswered waits seconds before the next.
        controller.wait_for("the controller to answer", lambda _status: True)
    emulation.start()

    server = Server(emulation, plane)
    from_outside = socket.socket(fileno=arguments.control_fd)
    # An abstract name holds in one network namespace, and `sh` at the prompt runs in this one.
    for address in (str(LAB_SOCKET), from_outside.getsockname()):
        server.serve(socket.create_server(address, family=socket.AF_UNIX))
    if config.wait:
        server.await_discovery()
    server.serve(from_outside)
    return emulation, server


if __name__ == "__main__":
    main(Connection(int(sys.argv[1])))
