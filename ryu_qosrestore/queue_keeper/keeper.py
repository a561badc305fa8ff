"""Takes the controller's queues over from Open vSwitch, and keeps the kernel in line with them."""

import logging
import time
from collections import defaultdict
from contextlib import closing, suppress
from pathlib import Path
from typing import NoReturn

from ryu_qosrestore.ovsdb import marks, qdiscs
from ryu_qosrestore.ovsdb.client import OvsdbClient, OvsdbError, on_row, read_map, select
from ryu_qosrestore.ovsdb.qdiscs import Interface, Survey, TcError
from ryu_qosrestore.queue_keeper import tree
from ryu_qosrestore.queue_keeper.mirror import COLUMNS, Attachment, Mirror

log = logging.getLogger("qosrestore")

RETRY_S = 1.0
LOOK_EVERY_S = 3.0  # at the kernel, for drops and for what others have changed
_LOOKING_SHARE = 0.1  # of its time, at most: a slow switch with many ports looks less often
_KEEPERS_MARKS = (marks.KEPT, marks.WAS_HFSC, marks.REPORT)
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
    with closing(_sole_client(database)) as client:
        kept = client.transact([select("QoS", ["external_ids"], *marks.WHERE_KEPT)])[0]["rows"]
        unmarking = marks.setting("external_ids", dict.fromkeys(_KEEPERS_MARKS))
        operations = [marks.confirming(None)]
        for row in kept:
            report = marks.read_report(row)
            kind = marks.HFSC if report and report.scheduler == "hfsc" else marks.HTB
            operations += [
                on_row("update", "QoS", row["_uuid"], row={"type": kind}),
                on_row("mutate", "QoS", row["_uuid"], mutations=unmarking),
            ]
        _, change = client.change(operations)
        client.wait_for_root(["cur_cfg", ">=", change])
    return len(kept)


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
        self._made: dict[Interface, tree.Shape] = {}
        self._seen: dict[Interface, Survey] = {}
        self._complaints: dict[Interface, str] = {}
        self._taken_over_at = 0
        self._next_look = self._looked_for_s = 0.0
        self._is_quiet = False  # no other program is setting up qdiscs

    def run(self) -> NoReturn:
        self._client.transact([marks.confirming(None)])  # an earlier word may predate a reboot
        self._mirror.take(self._client.monitor(COLUMNS))
        if self._mirror.root:
            self._taken_over_at = self._mirror.root["next_cfg"]
        log.info("running")
        while True:
            self._catch_up()
            until_look_s = min(max(self._next_look - time.monotonic(), 0.05), LOOK_EVERY_S)
            for update in self._client.updates(RETRY_S if self._complaints else until_look_s):
                self._mirror.take(update)

    def _catch_up(self) -> None:
        root = self._mirror.root
        if not root or root["cur_cfg"] < self._taken_over_at:
            return  # Open vSwitch may still be writing the classes itself
        attachments = list(self._mirror.attachments())
        if self._take_over(attachments):
            return
        operations = []
        for qos, report in self._reshape(attachments).items():
            if read_map(self._mirror.qos(qos)["external_ids"]).get(marks.REPORT) != report.text():
                mutations = marks.marking(marks.REPORT, report.text())
                operations.append(on_row("mutate", "QoS", ["uuid", qos], mutations=mutations))
        if read_map(root["external_ids"]).get(marks.KEPT_UP_TO) != str(root["next_cfg"]):
            operations.append(marks.confirming(str(root["next_cfg"])))
        if operations:
            self._client.transact(operations)

    def _take_over(self, attachments: list[Attachment]) -> bool:
        users: defaultdict[str, list[Interface]] = defaultdict(list)
        for interface, qos, _, _ in attachments:
            if qos and self._mirror.is_worth_keeping(qos):
                users[qos].append(interface)
        operations = []
        for qos, interfaces in users.items():
            if all(interface.is_in_reach() for interface in interfaces):
                log.info("keeping the queues of %s", ", ".join(name for name, _ in interfaces))
                kind = self._mirror.qos(qos)["type"]
                row = {
                    "table": "QoS",
                    "where": [["_uuid", "==", ["uuid", qos]], ["type", "==", kind]],
                }
                notes = {marks.KEPT: "true", marks.WAS_HFSC: "true" if kind == marks.HFSC else None}
                operations += [
                    {"op": "mutate", **row, "mutations": marks.setting("external_ids", notes)},
                    {"op": "update", **row, "row": {"type": marks.HANDS_OFF}},
                ]
        if operations:
            _, self._taken_over_at = self._client.change(operations)
        return bool(operations)

    def _reshape(self, attachments: list[Attachment]) -> dict[str, marks.Report]:
        before, self._made = self._made, {}
        known, self._complaints = self._complaints, {}
        self._is_quiet = False
        look, self._looked_for_s = time.monotonic() >= self._next_look, 0.0
        reports = {}
        for attachment in attachments:
            interface, qos = attachment.interface, attachment.qos
            shape = None
            if qos and marks.is_kept(self._mirror.qos(qos)):
                shape = self._mirror.shape(qos, attachment)
            try:
                if shape:
                    self._keep(interface, shape, before.get(interface), look)
                    self._made[interface] = shape
                elif not qos and interface in before:  # Open vSwitch does not know that it is there
                    tree.unshape(interface)
            except TcError as error:
                self._complaints[interface] = str(error)
                if known.get(interface) != str(error):
                    log.warning("%s has not got its queues: %s", interface.name, error)
            if qos and shape:
                reports[qos] = self._report(interface, shape)
        if look:
            self._next_look = time.monotonic() + max(
                LOOK_EVERY_S, self._looked_for_s / _LOOKING_SHARE
            )
        present = {attachment.interface for attachment in attachments}
        self._seen = {each: found for each, found in self._seen.items() if each in present}
        return reports

    def _keep(
        self, interface: Interface, shape: tree.Shape, held: tree.Shape | None, look: bool
    ) -> None:
        if held and held.port == shape.port:
            with suppress(TcError):  # someone else may have replaced the qdisc
                if shape != held:
                    tree.reshape(interface, shape, held)
                    for gone in held.queues.keys() - shape.queues.keys():
                        self._seen[interface].drops.pop(gone, None)
                if look:
                    since = time.monotonic()
                    self._seen[interface] = qdiscs.survey(interface)
                    self._looked_for_s += time.monotonic() - since
                if not look or tree.is_whole(shape, self._seen[interface]):
                    return
        found = qdiscs.survey(interface)
        if not (found.scheduler or shape.port.needs_filter or self._is_quiet):
            qdiscs.await_quiet()
            found, self._is_quiet = qdiscs.survey(interface), True
        self._seen[interface] = found
        tree.rebuild(interface, shape, found)
        self._seen[interface] = qdiscs.survey(interface)

    def _report(self, interface: Interface, shape: tree.Shape) -> marks.Report:
        found = self._seen.get(interface) or Survey()
        shapers = {number for number, queue in shape.queues.items() if queue.max_bps}
        drops = {number: n for number, n in found.drops.items() if n and number in shapers}
        error = self._complaints.get(interface, "")
        return marks.Report(found.scheduler, error, found.limit_bps, found.delay_s, drops)
