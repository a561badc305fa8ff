"""Takes the controller's queues over from Open vSwitch, and keeps the kernel in line with them."""

import logging
import time
from collections import defaultdict
from contextlib import closing
from pathlib import Path
from typing import NoReturn

from ryu_qosrestore.dataplane import ovsdb_marks as marks
from ryu_qosrestore.dataplane.ovsdb_client import OvsdbClient, OvsdbError, read_map
from ryu_qosrestore.queue_keeper import htb
from ryu_qosrestore.queue_keeper.mirror import COLUMNS, Attachment, Mirror

log = logging.getLogger("qosrestore")

RETRY_S = 1.0
_LOCK_TRIES, _LOCK_PAUSE_S = 10, 0.05


def keep_queues(database: Path) -> NoReturn:
    """Raises only if it cannot start. Later it outlasts restarts of the database."""
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    client = _sole_client(database)
    while True:
        try:
            with closing(client):
                _Keeper(client).run()
        except (OSError, OvsdbError) as error:
            log.warning("%s: %s; connecting again", database, error)
        while True:
            time.sleep(RETRY_S)
            try:
                client = _sole_client(database)
                break
            except (OSError, OvsdbError) as error:
                log.debug("%s: %s", database, error)


def hand_back(database: Path) -> int:
    """Let Open vSwitch make the queues again. Returns how many QoS rows that changed."""
    kept = {"table": "QoS", "where": marks.WHERE_KEPT}
    marked = {"table": "QoS", "where": marks.WHERE_KEPT[1:]}
    with closing(_sole_client(database)) as client:
        results, change = client.change(
            [
                {"op": "update", **kept, "row": {"type": marks.HTB}},
                {"op": "mutate", **marked, "mutations": marks.marking(marks.KEPT, None)},
                marks.vouch(None),
            ]
        )
        client.wait_for_root(["cur_cfg", ">=", change])
    return int(results[0]["count"])


def _sole_client(database: Path) -> OvsdbClient:
    client = OvsdbClient(f"unix:{database}")
    for _ in range(_LOCK_TRIES):  # the controller holds the lock for a moment, to see if it is free
        if client.try_lock(marks.KEEPER_LOCK):
            return client
        time.sleep(_LOCK_PAUSE_S)
    client.close()
    raise OvsdbError("a queue keeper is running there")


class _Keeper:
    def __init__(self, client: OvsdbClient) -> None:
        self._client = client
        self._mirror = Mirror()
        self._made: dict[htb.Interface, htb.Shape] = {}
        self._complaints: dict[htb.Interface, str] = {}
        self._taken_over_at = 0

    def run(self) -> NoReturn:
        self._client.transact([marks.vouch(None)])  # an earlier word may predate a reboot
        self._mirror.take(self._client.monitor(COLUMNS))
        if self._mirror.root:
            self._taken_over_at = self._mirror.root["next_cfg"]
        while True:
            self._catch_up()
            for update in self._client.updates(RETRY_S if self._complaints else None):
                self._mirror.take(update)

    def _catch_up(self) -> None:
        root = self._mirror.root
        if not root or root["cur_cfg"] < self._taken_over_at:
            return  # Open vSwitch may still be writing the classes itself
        attachments = list(self._mirror.attachments())
        if self._take_over(attachments):
            return
        self._reshape(attachments)
        done = None if self._complaints else str(root["next_cfg"])
        if read_map(root["external_ids"]).get(marks.KEPT_UP_TO) != done:
            self._client.transact([marks.vouch(done)])

    def _take_over(self, attachments: list[Attachment]) -> bool:
        users: defaultdict[str, list[htb.Interface]] = defaultdict(list)
        for interface, _, qos in attachments:
            if qos and self._mirror.is_worth_keeping(qos):
                users[qos].append(interface)
        operations = []
        for qos, interfaces in users.items():
            if all(interface.is_in_reach() for interface in interfaces):
                log.info("keeping the queues of %s", ", ".join(name for name, _ in interfaces))
                where = [["_uuid", "==", ["uuid", qos]], ["type", "==", marks.HTB]]
                row = {"table": "QoS", "where": where}
                operations += [
                    {"op": "mutate", **row, "mutations": marks.marking(marks.KEPT, "true")},
                    {"op": "update", **row, "row": {"type": marks.HANDS_OFF}},
                ]
        if operations:
            _, self._taken_over_at = self._client.change(operations)
        return bool(operations)

    def _reshape(self, attachments: list[Attachment]) -> None:
        before, self._made = self._made, {}
        known, self._complaints = self._complaints, {}
        for interface, mtu, qos in attachments:
            try:
                if qos and self._mirror.is_kept(qos):
                    shape = self._mirror.shape(qos, mtu)
                    if shape != before.get(interface):
                        htb.reshape(interface, shape, before.get(interface))
                    self._made[interface] = shape
                elif not qos and interface in before:  # Open vSwitch does not know that it is there
                    htb.unshape(interface)
            except htb.TcError as error:
                self._complaints[interface] = str(error)
                if known.get(interface) != str(error):
                    log.warning("%s has not got its queues: %s", interface.name, error)
