"""The Queue rows of a bridge's ports: which differ from the rules, and how to change them.

Of each row we keep only its UUID. A port's are read when a change or an audit first needs them.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from ryu_qosrestore.dataplane.queues.database import Database
from ryu_qosrestore.dataplane.rules import layout, port_rules
from ryu_qosrestore.dataplane.rules.port_rules import QueueSettings, queue_key, read_key
from ryu_qosrestore.model.htb import UNPROMISED
from ryu_qosrestore.model.overhead import LEAST_QUEUE_BPS
from ryu_qosrestore.ovsdb import marks
from ryu_qosrestore.ovsdb.client import Json, OvsdbClient, as_map, on_row, select
from ryu_qosrestore.ovsdb.rows import Qos, QueueConfig

Differences = dict[bytes, bytes | None]  # by rule's key: what its row should hold, if it is to stay

_MARK = as_map({marks.OURS: "true"})
_SELECT_THEIRS = select("Queue", [], ["external_ids", "excludes", _MARK])


class Target(NamedTuple):
    qos: str  # the UUID of a port's QoS row
    takes_queues: bool  # if not, ours are removed from it


class QueueRows:
    def __init__(self, client: OvsdbClient, liveness_bps: int) -> None:
        self._client = client
        # Spare bandwidth goes to the lowest priority number first.
        fixed = {
            layout.LIVENESS_QUEUE: QueueSettings(liveness_bps, priority=0),
            layout.RETURN_QUEUE: QueueSettings(LEAST_QUEUE_BPS, priority=UNPROMISED),
            layout.BEST_EFFORT_QUEUE: QueueSettings(LEAST_QUEUE_BPS, priority=UNPROMISED + 1),
        }
        self._fixed = {number: port_rules.queue_body(queue) for number, queue in fixed.items()}
        self._targets: dict[int, Target] = {}  # by port
        # By QoS row, then by queue. Our UUIDs are kept as numbers, which take half the memory.
        self._ours: dict[str, dict[int, int]] = {}
        self._theirs: dict[str, dict[int, Json]] = {}

    def forget(self) -> None:
        self._ours.clear()

    def retarget(self, targets: dict[int, Target], database: Database) -> list[bytes]:
        """Returns the keys of every queue of the ports whose target is new."""
        new = {port for port, target in targets.items() if self._targets.get(port) != target}
        self._targets, in_use = targets, {target.qos for target in targets.values()}
        self._ours = {qos: held for qos, held in self._ours.items() if qos in in_use}
        self._theirs = {qos: held for qos, held in self._theirs.items() if qos in in_use}
        return self._keys(new, database) if new else []

    def theirs(self, qos: Qos) -> dict[int, Json]:
        """Other people's queues in it, as they are now."""
        self._read([qos.uuid[1]])
        return self._theirs[qos.uuid[1]]

    @property
    def has_theirs(self) -> bool:
        return any(self._theirs.values())

    def taken(self, port: int, database: Database) -> list[int]:
        """The numbers that we need there, and that other people's queues have."""
        theirs = self._theirs.get(self._targets[port].qos, ()) if port in self._targets else ()
        return [n for n in theirs if n in self._fixed or _rule(database, port, n)]

    def survey(self, database: Database) -> list[bytes]:
        """Read which queues there are. Returns all keys, with the missing and spare ones last."""
        self.forget()
        keys = self._keys(self._targets.keys(), database)

        def is_missing_or_spare(key: bytes) -> bool:
            port, number = read_key(key)
            return (number in self._ours[self._targets[port].qos]) != (key in database.rules)

        return sorted(keys, key=is_missing_or_spare)

    def differences(self, keys: Iterable[bytes], database: Database) -> Differences:
        places = {key: place for key in keys if (place := read_key(key))[0] in self._targets}
        self._read({self._targets[port].qos for port, _ in places.values()} - self._ours.keys())
        found: Differences = {}
        present, selects = {}, []
        for key, (port, number) in places.items():
            qos, takes_queues = self._targets[port]
            body = self._fixed.get(number) or database.rules.get(key) if takes_queues else None
            uuid = self._ours[qos].get(number)
            if uuid is None:
                if body and number not in self._theirs[qos]:
                    found[key] = body
            elif body:
                present[key] = body
                is_right = ["other_config", "==", _row(body)["other_config"]]
                selects.append(select("Queue", [], ["_uuid", "==", _reference(uuid)], is_right))
            elif database.may_delete(key):
                found[key] = None
        results = self._client.transact(selects) if selects else []
        pairs = zip(present.items(), results, strict=True)
        return found | {key: body for (key, body), result in pairs if not result["rows"]}

    def write(self, differences: Differences, commit: Callable[[list[Json]], list[Json]]) -> None:
        """If `commit` raises, what we knew of the rows is read again."""
        inserts: list[Json] = []
        others: list[Json] = []
        made: list[tuple[str, int]] = []
        mutations: dict[str, tuple[list[int], list[Json]]] = {}
        for key, body in differences.items():
            port, number = read_key(key)
            qos = self._targets[port].qos
            uuid = self._ours[qos].get(number)
            if body and uuid is not None:
                config = {"other_config": _row(body)["other_config"]}
                others.append(on_row("update", "Queue", _reference(uuid), row=config))
            elif body:
                name = f"q{len(made)}"
                made.append((qos, number))
                insert = {"op": "insert", "table": "Queue", "uuid-name": name, "row": _row(body)}
                inserts.append(insert)
                mutations.setdefault(qos, ([], []))[1].append([number, ["named-uuid", name]])
            elif uuid is not None:  # unless another port with the same QoS row came first
                others.append(on_row("delete", "Queue", _reference(self._ours[qos].pop(number))))
                mutations.setdefault(qos, ([], []))[0].append(number)
        others += [_relisting(qos, *changes) for qos, changes in mutations.items()]
        try:
            results = commit(inserts + others)
        except BaseException:
            self.forget()
            raise
        for (qos, number), result in zip(made, results, strict=False):
            self._ours[qos][number] = _number(result["uuid"][1])

    def clearing(self, unused: list[Qos]) -> Iterator[Json]:
        """OVSDB keeps QoS and Queue rows when their port is removed."""
        self._read([qos.uuid[1] for qos in unused])
        for qos in unused:
            if held := self._ours.pop(qos.uuid[1]):
                yield from (on_row("delete", "Queue", _reference(uuid)) for uuid in held.values())
                yield _relisting(qos.uuid[1], list(held), [])
            if qos.is_ours:
                yield on_row("delete", "QoS", qos.uuid)

    def clearing_unlisted(self) -> list[Json]:
        """For rows of ours that someone has taken out of their QoS row."""
        listing, ours = self._client.transact(
            [select("QoS", ["queues"]), select("Queue", [], ["external_ids", "includes", _MARK])]
        )
        listed = {uuid for qos in listing["rows"] for _, (_, uuid) in qos["queues"][1]}
        uuids = (row["_uuid"] for row in ours["rows"])
        return [on_row("delete", "Queue", uuid) for uuid in uuids if uuid[1] not in listed]

    def _keys(self, ports: Collection[int], database: Database) -> list[bytes]:
        self._read({self._targets[port].qos for port in ports} - self._ours.keys())
        keys = [k for k in database.rules if k[0] == port_rules.QUEUE and read_key(k)[0] in ports]
        for port in ports:
            numbers = self._ours[self._targets[port].qos].keys() | self._fixed.keys()
            held = (queue_key(port, n) for n in numbers if n in port_rules.QUEUE_NUMBERS)
            keys += [key for key in held if key not in database.rules]
        return keys

    def _read(self, uuids: Collection[str]) -> None:
        if not uuids:
            return
        selects = [select("QoS", ["queues"], ["_uuid", "==", ["uuid", qos]]) for qos in uuids]
        *results, foreign = self._client.transact([*selects, _SELECT_THEIRS])
        theirs = {row["_uuid"][1] for row in foreign["rows"]}
        for qos, result in zip(uuids, results, strict=True):
            listed = [pair for row in result["rows"] for pair in row["queues"][1]]
            self._ours[qos] = {n: _number(uuid) for n, (_, uuid) in listed if uuid not in theirs}
            self._theirs[qos] = {n: queue for n, queue in listed if queue[1] in theirs}


def _rule(database: Database, port: int, number: int) -> bytes | None:
    is_valid = number in port_rules.QUEUE_NUMBERS
    return database.rules.get(queue_key(port, number)) if is_valid else None


def _relisting(qos: str, gone: list[int], added: list[Json]) -> Json:
    mutations = [["queues", "delete", ["set", gone]]] if gone else []
    mutations += [["queues", "insert", ["map", added]]] if added else []
    return on_row("mutate", "QoS", ["uuid", qos], mutations=mutations)


@lru_cache(maxsize=1024)
def _row(body: bytes) -> Json:
    queue = port_rules.read_queue(body)
    config = QueueConfig(
        min_bps=queue.rate_bps,
        max_bps=queue.ceiling_bps,
        burst_bits=8 * queue.bucket_bytes,
        priority=queue.priority,
        quantum_bytes=queue.quantum_bytes,
        ceiling_bucket_bytes=queue.ceiling_bucket_bytes,
        most_packets=queue.most_packets,
    )
    return {"other_config": as_map(config.other_config()), "external_ids": _MARK}


def _number(uuid: str) -> int:
    return int(uuid.replace("-", ""), 16)


def _reference(uuid: int) -> Json:
    text = f"{uuid:032x}"
    return ["uuid", f"{text[:8]}-{text[8:12]}-{text[12:16]}-{text[16:20]}-{text[20:]}"]
