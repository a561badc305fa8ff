"""Our OVSDB replica against `ovs.db.idl`, on the same columns of a real ovsdb-server.

python -m benchmarks.ovsdb_replica [QUEUES]

The queues are spread over four QoS rows. Times are the client's CPU time, since that is what the
controller's one thread cannot spend on failover. "Write" adds one queue, and "follow" takes in a
queue that another client has added. The IDL's speed depends on whether `ovs` has its C parser.
"""

import statistics
import sys
import tempfile
import time
import tracemalloc
from contextlib import closing
from itertools import count
from pathlib import Path

import ovs.db.idl
import ovs.json
import ovs.poller

from ryu_qosrestore.ovsdb import marks
from ryu_qosrestore.ovsdb.client import OvsdbClient, as_map, on_row
from ryu_qosrestore.ovsdb.replica import SHARED_COLUMNS, Replica
from tests.support.ovsdb_server import ovsdb_server

PORTS, LOADS, CHANGES = 4, 5, 50
QUEUE = {
    "other_config": {"min-rate": "64000", "priority": "1"},
    "external_ids": {marks.OURS: "true"},
}
numbers = count()


def add_queues(client, qos, how_many):
    names = {number: f"q{number}" for number in (next(numbers) for _ in range(how_many))}
    row = {column: as_map(value) for column, value in QUEUE.items()}
    inserts = [
        {"op": "insert", "table": "Queue", "uuid-name": n, "row": row} for n in names.values()
    ]
    added = as_map({number: ["named-uuid", name] for number, name in names.items()})
    client.transact(
        [*inserts, on_row("mutate", "QoS", qos, mutations=[["queues", "insert", added]])]
    )


class Ours:
    def __init__(self, address, _schema):
        self._writer, self._reader = OvsdbClient(address), OvsdbClient(address)
        self._replica = Replica({})
        self._replica.monitor(self._reader)

    def write(self, qos):
        add_queues(self._writer, qos, 1)  # like the controller's client, it has no monitor

    def follow(self):
        for update in self._reader.updates(5.0):
            self._replica.apply(update)

    def close(self):
        self._writer.close()
        self._reader.close()


class Idl:
    def __init__(self, address, schema):
        helper = ovs.db.idl.SchemaHelper(schema_json=schema)
        for table, columns in SHARED_COLUMNS.items():
            helper.register_columns(table, columns)
        self._idl = ovs.db.idl.Idl(address, helper)
        while not self._idl.tables["QoS"].rows:
            self.follow()

    def write(self, qos):
        transaction = ovs.db.idl.Transaction(self._idl)
        queue = transaction.insert(self._idl.tables["Queue"])
        queue.other_config, queue.external_ids = QUEUE.values()
        [row] = (row for row in self._idl.tables["QoS"].rows.values() if str(row.uuid) == qos[1])
        row.setkey("queues", next(numbers), queue)
        assert transaction.commit_block() == transaction.SUCCESS, transaction.get_error()

    def follow(self):
        while not self._idl.run():
            poller = ovs.poller.Poller()
            self._idl.wait(poller)
            poller.block()

    def close(self):
        self._idl.close()


def cpu_ms(call, *arguments):
    started = time.process_time()
    call(*arguments)
    return 1000 * (time.process_time() - started)


def measure(kind, queues):
    with (
        tempfile.TemporaryDirectory() as folder,
        ovsdb_server(Path(folder)) as address,
        closing(OvsdbClient(address)) as other,
    ):
        schema = other.call("get_schema", "Open_vSwitch")
        rows = other.transact([{"op": "insert", "table": "QoS", "row": {}}] * PORTS)
        for qos in (row["uuid"] for row in rows):
            add_queues(other, qos, queues // PORTS)
        loads = [cpu_ms(lambda: kind(address, schema).close()) for _ in range(LOADS)]
        tracemalloc.start()
        with closing(kind(address, schema)) as replica:
            megabytes = tracemalloc.get_traced_memory()[0] / 1e6
            tracemalloc.stop()
            follows = []
            for _ in range(CHANGES):
                add_queues(other, qos, 1)
                follows.append(cpu_ms(replica.follow))
            writes = [cpu_ms(replica.write, qos) for _ in range(CHANGES)]
    return statistics.median(loads), megabytes, *map(statistics.median, (writes, follows))


def main():
    queues = int(sys.argv[1]) if sys.argv[1:] else 4000
    print(f"{queues} queues; the IDL's JSON parser: {ovs.json.PARSER}")
    print(f"{'':6}{'load ms':>10}{'held MB':>10}{'write ms':>10}{'follow ms':>10}")
    for kind in (Ours, Idl):
        print(f"{kind.__name__:6}" + "".join(f"{figure:10.2f}" for figure in measure(kind, queues)))


if __name__ == "__main__":
    main()
