"""A real ovsdb-server with an empty database, and no ovs-vswitchd."""

import subprocess
from contextlib import contextmanager

from ryu_qosrestore.ovsdb.client import OvsdbClient
from tests.support.lab import eventually


@contextmanager
def ovsdb_server(folder):
    """Yields its address."""
    subprocess.run(["ovsdb-tool", "create", folder / "db"], check=True)
    address = f"unix:{folder}/s"
    command = ["ovsdb-server", "db", f"--remote=p{address}", f"--unixctl={folder}/c", "-voff"]

    def listens():
        try:
            OvsdbClient(address).close()
        except OSError as error:
            raise AssertionError(f"ovsdb-server does not listen: {error}") from None

    with subprocess.Popen(command, cwd=folder) as server:
        try:
            eventually(listens)
            yield address
        finally:
            server.terminate()
