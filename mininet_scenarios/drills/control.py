"""A round's steps that act on the controllers and their database, and what came of each."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

from mininet_scenarios.drills.holdings import Holdings, read_holdings
from mininet_scenarios.drills.writer import PATIENCE_S, Writer, small_request
from mininet_scenarios.lab.client import Lab
from ryu_qosrestore.client.rest import Client, ClientError, Refused, segment
from ryu_qosrestore.model.network import Link

_STORED = """
    SELECT kind || ' ' || key || ' ' || md5(record) FROM qosrestore_records WHERE record IS NOT NULL
    UNION SELECT 'lease ' || holder FROM qosrestore_lease"""
_REFUSED_ID = "drill-refused"


@dataclass(frozen=True, kw_only=True)
class Takeover:
    fault: str  # kill, freeze or stop
    time_ms: float  # until the successor acknowledged a booking
    acknowledged: int
    missing: list[str]
    surplus: list[str]
    rules: int  # that were compared: none if the network changed meanwhile
    rules_changed: list[str]


@dataclass(frozen=True)
class Comeback:
    """Of a controller, or of the database."""

    step: str
    differences: list[str]  # that stayed between the standby and the active
    changed: list[str] | None = None  # in the switches and the database, across a thaw


@dataclass(frozen=True)
class ControlResult:
    takeovers: list[Takeover] = field(default_factory=list)
    comebacks: list[Comeback] = field(default_factory=list)
    statuses_without_database: list[int] = field(default_factory=list)  # of a write; 0 for none


class Control:
    """A sole controller."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self.result = ControlResult()
        self.is_away = False
        self.fault_under_way: str | None = None  # the one that a standby is taking over from

    def take(self, action: str) -> float:
        """Returns when it happened."""
        moment, verb = time.time(), action.split()[0]
        getattr(self._lab, f"{verb}_controller")()
        self.is_away = verb not in ("start", "thaw")
        return moment

    def network_changes(self) -> None:
        pass

    def await_takeover(self) -> None:
        pass

    def conclude(self) -> None:
        """Call this once the network has settled."""

    def restore(self) -> None:
        if self.is_away:
            self.take("start controller")


class PairControl(Control):
    """A fault hits the active. One fault ends before the next, and each step starts settled."""

    def __init__(
        self, lab: Lab, api: Client, link: Link, settle: Callable[[], None], has_stopped: set[str]
    ) -> None:
        super().__init__(lab)
        self._api, self._link, self._settle = api, link, settle
        self._has_stopped = has_stopped
        self._victim: bool | None = None  # whether it is the second
        self._is_database_away = False
        self._writer: Writer | None = None
        self._before: Holdings | None = None
        self._fault_at = 0.0

    def take(self, action: str) -> float:
        match action.split():
            case ["stop", "database"]:
                return self._stop_database()
            case ["start", "database"]:
                return self._start_database()
            case ["start" | "thaw" as verb, _]:
                return self._bring_back(verb)
            case words:
                return self._hit_the_active(words[0])

    def network_changes(self) -> None:
        self._before = None

    def await_takeover(self) -> None:
        if self.fault_under_way and self._writer:
            self._writer.finish()

    def conclude(self) -> None:
        writer, before = self._writer, self._before
        if not (self.fault_under_way and writer):
            return
        missing, surplus = writer.compare()
        takeover = Takeover(
            fault=self.fault_under_way,
            time_ms=round(1000 * (writer.finish() - self._fault_at), 1),
            acknowledged=writer.acknowledged,
            missing=missing,
            surplus=surplus,
            rules=len(before.rules) if before else 0,
            rules_changed=before.lost_in(self._holdings()) if before else [],
        )
        self.result.takeovers.append(takeover)
        self.fault_under_way = None

    def restore(self) -> None:
        self._settle()
        if self._victim is not None:
            self._bring_back("start")
        if self._is_database_away:
            self._start_database()

    def _hit_the_active(self, fault: str) -> float:
        self._before = self._holdings()
        self._writer = writer = Writer(
            self._api.at(self._lab.urls, takeover_s=PATIENCE_S), self._link
        )
        writer.start()
        self._victim = writer.first_url == self._lab.urls[1]
        self.fault_under_way, self._fault_at = fault, time.time()
        getattr(self._lab, f"{fault}_controller")(second=self._victim)
        return self._fault_at

    def _bring_back(self, verb: str) -> float:
        second, self._victim = bool(self._victim), None
        before = (self._holdings(), self._stored()) if verb == "thaw" else None
        moment = time.time()
        self._lab.start_controller(second=second)  # which also thaws
        comeback = Comeback(f"{verb} controller", self._differences(second))
        if before:
            changed = before[0].changed_in(self._holdings()) + sorted(before[1] ^ self._stored())
            comeback = replace(comeback, changed=changed)
        self.result.comebacks.append(comeback)
        if self._writer:  # only now, so that the one that came back had something to catch up on
            self._writer.release()
        return moment

    def _stop_database(self) -> float:
        active = self._api.at(self._api.url, takeover_s=0)
        moment, status = time.time(), 0
        self._lab.stop_database()
        self._is_database_away = True
        with suppress(ClientError):
            try:
                active.call("POST", "/connections", small_request(self._link) | {"id": _REFUSED_ID})
                status = 201
            except Refused as refusal:
                status = refusal.status
        self.result.statuses_without_database.append(status)
        return moment

    def _start_database(self) -> float:
        moment = time.time()
        self._lab.start_database()
        self._is_database_away = False
        patient = self._api.at(self._lab.urls, takeover_s=PATIENCE_S)
        self._settle()
        # The write that was refused must now be possible, whatever became of it.
        patient.call("POST", "/connections", small_request(self._link) | {"id": _REFUSED_ID})
        patient.call("DELETE", f"/connections/{segment(_REFUSED_ID)}")
        differences = self._differences(second=patient.url == self._lab.urls[0])
        self.result.comebacks.append(Comeback("start database", differences))
        return moment

    def _differences(self, second: bool) -> list[str]:
        """What still keeps this controller from being a standby in step, after a long wait."""
        standby, active = (self._api.at(self._lab.urls[n]) for n in (second, not second))
        deadline = time.monotonic() + PATIENCE_S
        while True:
            status = standby.get("/status")
            found = sorted({name for name, *_ in _paths(standby) ^ _paths(active)})
            found += ["it is the active"] * (status["role"] != "standby")
            found += ["it is not ready"] * (not status["ready"] and not self._has_stopped)
            if not found or time.monotonic() > deadline:
                return found
            time.sleep(0.05)

    def _holdings(self) -> Holdings:
        return read_holdings(self._lab, [s for s in self._lab.hosts if s not in self._has_stopped])

    def _stored(self) -> set[str]:
        return set(self._lab.query_database(_STORED))


def _paths(api: Client) -> set[tuple[str, ...]]:
    return {
        (each["id"], *(str(each[role] and each[role]["links"]) for role in ("service", "backup")))
        for each in api.get("/connections")["connections"]
    }
