"""Takes the controller's queues over from Open vSwitch, and keeps the kernel in line with them."""

import logging
import time
from collections import defaultdict
from contextlib import closing
from pathlib import Path
from typing import NoReturn

from ryu_qosrestore.ovsdb import marks, qdiscs
from ryu_qosrestore.ovsdb.client import OvsdbClient, OvsdbError, on_row, read_map, select
from ryu_qosrestore.ovsdb.qdiscs import Interface, QdiscState, TcError
from ryu_qosrestore.ovsdb.replica import Replica
from ryu_qosrestore.ovsdb.rows import Bridge, Qos
from ryu_qosrestore.queue_keeper import tree

log = logging.getLogger("qosrestore")

RETRY_S = 1.0
FIRST_PATH_QUEUE = 16
POLL_S = 3.0  # of the kernel, for drops and for what others have changed
_POLLING_SHARE = 0.1  # of its time, at most: a slow switch with many ports polls less often
_KEEPERS_MARKS = (marks.KEPT, marks.WAS_HFSC, marks.REPORT)
_COLUMNS = {"Open_vSwitch": ["cur_cfg", "external_ids"], "Interface": ["link_speed"]}
_LOCK_TRIES, _LOCK_PAUSE_S = 10, 0.05


def keep_queues(database: Path) -> NoReturn:
    """Raises only if it cannot start. Later it outlasts restarts of the database."""
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    client = _locked_client(database)
    while True:
        try:
            with closing(client):
                _Keeper(client).run()
        except (OSError, OvsdbError) as error:
            log.warning("%s: %s; connecting again", database, error)
        while True:
            time.sleep(RETRY_S)
            try:
                client = _locked_client(database)
                break
            except (OSError, OvsdbError) as error:
                log.debug("%s: %s", database, error)


def hand_back(database: Path) -> int:
    """Let Open vSwitch make the queues again. Returns how many QoS rows that changed."""
    with closing(_locked_client(database)) as client:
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


def _locked_client(database: Path) -> OvsdbClient:
    client = OvsdbClient(f"unix:{database}")
    for _ in range(_LOCK_TRIES):  # the controller holds the lock for a moment, to see if it is free
        if client.try_lock(marks.KEEPER_LOCK):
            return client
        time.sleep(_LOCK_PAUSE_S)
    client.close()
    raise OvsdbError("a queue keeper is running there")


def _should_take_over(qos: Qos) -> bool:
    """Whether Open vSwitch makes the controller's queues there."""
    has_ovs_queues = qos.row["type"] in (marks.HTB, marks.HFSC) and qos.max_bps > 0
    return has_ovs_queues and any(queue.is_ours for queue in qos.queues.values())


class _Keeper:
    def __init__(self, client: OvsdbClient) -> None:
        self._client = client
        self._replica = Replica(_COLUMNS)
        self._installed: dict[Interface, tree.PortConfig] = {}
        self._seen: dict[Interface, QdiscState] = {}
        self._dropping: dict[Interface, list[int]] = {}  # queues, as last seen
        self._errors: dict[Interface, str] = {}
        self._taken_over_at = 0
        self._next_poll = self._polled_for_s = 0.0
        self._is_stable = False  # no other program is setting up qdiscs

    def run(self) -> NoReturn:
        self._client.transact([marks.confirming(None)])  # the old one may predate a reboot
        self._replica.monitor(self._client)
        if self._replica.root:
            self._taken_over_at = self._replica.root["next_cfg"]
        log.info("running")
        while True:
            self._reconcile()
            until_poll_s = min(max(self._next_poll - time.monotonic(), 0.05), POLL_S)
            for update in self._client.updates(RETRY_S if self._errors else until_poll_s):
                self._replica.apply(update)

    def _reconcile(self) -> None:
        root = self._replica.root
        if not root or root["cur_cfg"] < self._taken_over_at:
            return  # Open vSwitch may still be writing the classes itself
        bridges = self._replica.bridges()
        if self._take_over(bridges):
            return
        operations = []
        for qos, report in self._update_interfaces(bridges):
            if read_map(qos.row["external_ids"]).get(marks.REPORT) != report.text():
                mutations = marks.marking(marks.REPORT, report.text())
                operations.append(on_row("mutate", "QoS", qos.uuid, mutations=mutations))
        if read_map(root["external_ids"]).get(marks.KEEPER_CFG) != str(root["next_cfg"]):
            operations.append(marks.confirming(str(root["next_cfg"])))
        if operations:
            self._client.transact(operations)

    def _take_over(self, bridges: list[Bridge]) -> bool:
        users: defaultdict[tuple[str, str], list[Interface]] = defaultdict(list)
        for port in (port for bridge in bridges for port in bridge.ports):
            if port.qos and _should_take_over(port.qos):
                users[port.qos.uuid[1], port.qos.row["type"]].append(port.device)
        operations = []
        for (uuid, kind), interfaces in users.items():
            if all(interface.is_local() for interface in interfaces):
                log.info("keeping the queues of %s", ", ".join(name for name, _ in interfaces))
                row = {
                    "table": "QoS",
                    "where": [["_uuid", "==", ["uuid", uuid]], ["type", "==", kind]],
                }
                kept = {marks.KEPT: "true", marks.WAS_HFSC: "true" if kind == marks.HFSC else None}
                operations += [
                    {"op": "mutate", **row, "mutations": marks.setting("external_ids", kept)},
                    {"op": "update", **row, "row": {"type": marks.NOOP}},
                ]
        if operations:
            _, self._taken_over_at = self._client.change(operations)
        return bool(operations)

    def _update_interfaces(self, bridges: list[Bridge]) -> list[tuple[Qos, marks.Report]]:
        before, self._installed = self._installed, {}
        known, self._errors = self._errors, {}
        self._is_stable = False
        poll, self._polled_for_s = time.monotonic() >= self._next_poll, 0.0
        reports = {}  # one for each QoS row, however many ports share it
        ports = [(bridge, port) for bridge in bridges for port in bridge.ports]
        for bridge, port in ports:
            interface, qos = port.device, port.qos
            classes = None
            if qos and marks.is_kept(qos.row):
                classes = tree.wanted_for(bridge, port, qos)
            try:
                if qos and classes:
                    is_there = before.get(interface) == classes.port
                    if not (is_there and self._amend(interface, classes, qos.changed, poll)):
                        self._rebuild(interface, classes)
                    self._installed[interface] = classes.port
                elif not qos and interface in before:  # Open vSwitch does not know that it is there
                    tree.remove(interface)
            except TcError as error:
                self._errors[interface] = str(error)
                if known.get(interface) != str(error):
                    log.warning("%s has not got its queues: %s", interface.name, error)
            if qos and classes:
                reports[qos.uuid[1]] = qos, self._report(interface, classes)
        if poll:
            self._next_poll = time.monotonic() + max(POLL_S, self._polled_for_s / _POLLING_SHARE)
        for qos, _ in reports.values():
            qos.changed.clear()
        present = {port.device for _, port in ports}
        self._seen = {each: found for each, found in self._seen.items() if each in present}
        self._dropping = {each: self._dropping[each] for each in self._seen}
        return list(reports.values())

    def _amend(
        self, interface: Interface, classes: tree.ClassTree, changed: set[int], poll: bool
    ) -> bool:
        """False if that is not enough, as when someone else has replaced the qdisc."""
        try:
            tree.update(interface, classes, changed, self._seen[interface])
            if not poll:
                return True
            since = time.monotonic()
            is_complete = tree.is_complete(classes, self._look(interface))
        except TcError:
            return False
        self._polled_for_s += time.monotonic() - since
        return is_complete

    def _rebuild(self, interface: Interface, classes: tree.ClassTree) -> None:
        found = self._look(interface)
        if not (found.scheduler or classes.port.needs_filter or self._is_stable):
            qdiscs.wait_until_stable()
            found, self._is_stable = self._look(interface), True
        tree.rebuild(interface, classes, found)
        self._look(interface)

    def _look(self, interface: Interface) -> QdiscState:
        self._seen[interface] = found = qdiscs.read_state(interface)
        self._dropping[interface] = [number for number, drops in found.drops.items() if drops]
        return found

    def _report(self, interface: Interface, classes: tree.ClassTree) -> marks.Report:
        found, queues = self._seen.get(interface) or QdiscState(), classes.queues
        dropping = (n for n in self._dropping.get(interface, ()) if found.drops.get(n))
        # Best effort may drop all the time, and each report is a write to OVSDB.
        drops = {n: found.drops[n] for n in dropping if n in queues and n >= FIRST_PATH_QUEUE}
        error = self._errors.get(interface, "")
        return marks.Report(found.scheduler, error, found.limit_bps, found.delay_s, drops)
