"""A real ovsdb-server with an empty database, and no ovs-vswitchd."""

import json
import subprocess
from contextlib import contextmanager

from ryu_qosrestore.ovsdb.client import OvsdbClient, select
from tests.support.lab import eventually
from tests.support.model_database import SCHEMA, ModelDatabase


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


class ComparedDatabase(ModelDatabase):
    """Repeats each transaction on a real server, which must answer and end up the same."""

    def __init__(self, real):
        super().__init__()
        self._real = real

    def transact(self, operations):
        results = super().transact(operations)
        with_our_uuids = [
            operation | {"uuid": result["uuid"][1]} if result and "uuid" in result else operation
            for operation, result in zip(operations, results, strict=False)
        ]
        self._compare(with_our_uuids, results)
        everything = [select(table, list(columns)) for table, columns in SCHEMA.items()]
        self._compare(everything, super().transact(everything))
        return results

    def _compare(self, operations, results):
        real = self._real.call("transact", "Open_vSwitch", *operations)
        assert list(map(comparable, results)) == list(map(comparable, real)), operations


def comparable(result):
    if result and "rows" in result:
        return sorted(json.dumps(row, sort_keys=True) for row in result["rows"])
    return result and result.get("error", result)
