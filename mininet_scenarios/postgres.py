"""A private PostgreSQL server on loopback, for the lab and the tests."""

import os
import pwd
import secrets
import shutil
import signal
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from mininet_scenarios.errors import LabError

USER = "qosrestore"
_PATIENCE_S = 60.0
_SETTINGS = """
listen_addresses = '127.0.0.1'
unix_socket_directories = ''
shared_buffers = 32MB
dynamic_shared_memory_type = mmap  # in the folder, so that a kill leaves nothing elsewhere
wal_keep_size = 64MB
wal_retrieve_retry_interval = 100ms
"""


def programs() -> Path | None:
    """The folder of the server's programs, which Debian keeps off the PATH."""
    found = Path("/usr/lib/postgresql").glob("*/bin/initdb")
    newest = max(found, key=lambda path: float(path.parts[-3]), default=shutil.which("initdb"))
    return Path(newest).resolve().parent if newest else None


class PostgresServer:
    """PostgreSQL refuses to run as root, so root's server runs as `postgres` or `nobody`.

    That user must be able to reach the folder.
    """

    def __init__(self, folder: Path, port: int | None = None) -> None:
        self.folder, self.port = folder, port or _free_port()
        self.password = secrets.token_hex(12)
        self._data, self._log = folder / "data", folder / "server.log"
        self._process: subprocess.Popen[bytes] | None = None

    def url(self, database: str = "postgres") -> str:
        return f"postgresql://{USER}:{self.password}@127.0.0.1:{self.port}/{database}"

    def create(self) -> None:
        self._make_folder()
        secret = self.folder / "password"
        secret.write_text(self.password)
        secret.chmod(0o644)  # the folder is private
        options = ("--auth=scram-sha-256", "--encoding=UTF8", "--locale=C", "--no-sync")
        self._run("initdb", f"--username={USER}", f"--pwfile={secret}", *options, str(self._data))
        secret.unlink()
        with (self._data / "postgresql.conf").open("a") as settings:
            settings.write(_SETTINGS)

    def create_from(self, primary: "PostgresServer", *, as_replica: bool) -> None:
        """A copy of a running server, which goes on following it if it is a replica."""
        self._make_folder()
        self.password = primary.password
        options = ["--checkpoint=fast", "--no-sync", *["--write-recovery-conf"] * as_replica]
        self._run("pg_basebackup", *primary._address(), f"--pgdata={self._data}", *options)

    @property
    def is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self) -> None:
        """Return once it accepts connections."""
        if self.is_running:
            return
        command = [_program("postgres"), "-D", str(self._data), "-p", str(self.port)]
        with self._log.open("ab") as log:
            self._process = subprocess.Popen(
                command, stdout=log, stderr=log, start_new_session=True, **self._as_its_user()
            )
        deadline = time.monotonic() + _PATIENCE_S
        while not self._is_ready():
            if not self.is_running or time.monotonic() > deadline:
                self.kill()
                raise LabError(f"PostgreSQL did not start: {self._log.read_text()[-500:].strip()}")
            time.sleep(0.02)

    def stop(self) -> None:
        """A fast shutdown, which ends every session."""
        if self._process and self.is_running:
            self.thaw()
            self._process.send_signal(signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_PATIENCE_S)
            self.kill()

    def kill(self) -> None:
        """SIGKILL for all of its processes."""
        if self._process and self.is_running:
            killed = self._signal_all(signal.SIGKILL)
            self._process.wait()
            # A new server refuses to start while one of them has the old shared memory.
            while any(_state(pid)[0] not in "ZX" for pid in killed):
                time.sleep(0.005)

    def freeze(self) -> None:
        self._signal_all(signal.SIGSTOP)

    def thaw(self) -> None:
        self._signal_all(signal.SIGCONT)

    def sql(self, statement: str, database: str = "postgres") -> str:
        options = ("--no-psqlrc", "--no-align", "--tuples-only", f"--dbname={database}")
        return self._run("psql", *self._address(), *options, f"--command={statement}").strip()

    def new_database(self, name: str) -> str:
        self.sql(f'CREATE DATABASE "{name}"')
        return self.url(name)

    def _address(self) -> tuple[str, ...]:
        return "--host=127.0.0.1", f"--port={self.port}", f"--username={USER}", "--no-password"

    def _is_ready(self) -> bool:
        with suppress(OSError):
            lines = (self._data / "postmaster.pid").read_text().split()
            is_ours = self._process and lines[:1] == [str(self._process.pid)]
            return bool(is_ours) and lines[-1] == "ready"
        return False

    def _signal_all(self, number: signal.Signals) -> list[int]:
        """Each child has a process group of its own. The parent is stopped, to start no more."""
        if not self._process or not self.is_running:
            return []
        parent = self._process.pid
        os.kill(parent, signal.SIGSTOP)
        while _state(parent)[0] not in "TtZX":
            time.sleep(0.001)
        everyone = (int(name) for name in os.listdir("/proc") if name.isdigit())
        family = [*(pid for pid in everyone if _state(pid)[1] == parent), parent]
        for pid in family:
            with suppress(ProcessLookupError):
                os.kill(pid, number)
        return family

    def _make_folder(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        self.folder.chmod(0o700)
        if owner := _unprivileged():
            os.chown(self.folder, owner.pw_uid, owner.pw_gid)

    def _run(self, program: str, *arguments: str) -> str:
        command = [_program(program), *arguments]
        done = subprocess.run(command, capture_output=True, text=True, **self._as_its_user())
        if done.returncode:
            raise LabError(f"{program} failed: {done.stderr.strip()}")
        return str(done.stdout)

    def _as_its_user(self) -> dict[str, Any]:
        environment = {"PATH": os.defpath, "PGPASSWORD": self.password}
        how: dict[str, Any] = {"cwd": self.folder, "env": environment, "stdin": subprocess.DEVNULL}
        if owner := _unprivileged():
            how |= {"user": owner.pw_uid, "group": owner.pw_gid, "extra_groups": []}
        return how


def _program(name: str) -> str:
    if not (folder := programs()):
        raise LabError("PostgreSQL is not installed: sudo apt-get install postgresql")
    return str(folder / name)


def _unprivileged() -> pwd.struct_passwd | None:
    if os.geteuid():
        return None
    try:
        return pwd.getpwnam("postgres")
    except KeyError:
        return pwd.getpwnam("nobody")


def _state(pid: int) -> tuple[str, int]:
    """The letter of a process's state, which is X if it is gone, and its parent."""
    try:
        state, parent, *_ = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except (OSError, ValueError):
        return "X", 0
    return state, int(parent)


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])
