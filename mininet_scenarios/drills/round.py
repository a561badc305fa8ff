"""One round of a drill: its steps under traffic, and what each connection saw."""

import time
from collections import defaultdict
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from typing import Any

from mininet_scenarios.drills.booking import Booked
from mininet_scenarios.drills.control import Control, ControlResult, PairControl
from mininet_scenarios.drills.flood import flood_flows
from mininet_scenarios.drills.losses import Losses, LossOutcome
from mininet_scenarios.drills.matches import OWN_PORTS, spare_ports
from mininet_scenarios.drills.measure import Hit, Measurement, measure
from mininet_scenarios.drills.spec import Drill
from mininet_scenarios.drills.stage import Stage
from mininet_scenarios.drills.stalls import Span
from mininet_scenarios.drills.steps import CONTROL_ACTIONS, Step
from mininet_scenarios.drills.targets import Target, find_target
from mininet_scenarios.drills.transfers import TransferOutcome, measure_transfer
from mininet_scenarios.drills.turns import Displacement, Turns
from mininet_scenarios.drills.windows import WindowOutcome
from mininet_scenarios.errors import LabError, LabRefusal
from mininet_scenarios.probe import Flow, Probe, Trace
from mininet_scenarios.transfer import Transfer
from ryu_qosrestore.client.rest import segment
from ryu_qosrestore.formats.shares import format_share

_FIRST_PACKETS_S = 0.1


@dataclass(frozen=True, kw_only=True)
class Outcome:
    id: str
    protection: str
    in_background: bool
    conforming: bool
    hit: bool
    moves: int
    path: list[str]
    path_after: list[str]
    rate_bps: int
    delivered_bps: int  # beyond one burst
    measured: Measurement


@dataclass(frozen=True, kw_only=True)
class RoundResult:
    target: str
    started: float
    duration_s: float
    steps: list[tuple[float, str]]
    cut_links: list[str]
    flooded_links: int
    filled_links: int  # on which the flood lost packets
    false_downs: list[tuple[float, str]]
    stalls: list[Span]  # these times, like the steps', count from the round's start
    connections: list[Outcome]
    transfers: list[TransferOutcome] = field(default_factory=list)
    control: ControlResult = field(default_factory=ControlResult)
    repairs_ms: list[float | None] = field(default_factory=list)  # None: not within the promise
    displacements: list[Displacement] = field(default_factory=list)
    windows: list[WindowOutcome] = field(default_factory=list)
    losses: list[LossOutcome] = field(default_factory=list)
    false_alarms: list[tuple[float, str]] = field(default_factory=list)  # of loss
    seed: int | None = None  # with `fill`, like the share of the target that was booked
    booked_share: float | None = None


class Round:
    def __init__(self, stage: Stage, drill: Drill, booked: list[Booked]) -> None:
        self._stage, self._drill = stage, drill
        self._lab, self._api, self._network = stage.lab, stage.api, stage.network
        self._booked = list(booked)
        self._waits: list[Span] = []
        self._broken: list[Target] = []
        self._ever_cut: set[str] = set()
        self._harmed: set[str] = set()  # links and switches that may have lost packets
        self._cuts: list[float] = []
        self._stopped: set[str] = set()  # switches
        self._control = Control(self._lab)
        if drill.standby:
            link = self._network.links[0]
            self._control = PairControl(self._lab, self._api, link, self._settle, self._stopped)
        self._unrepaired_since: float | None = None
        self._repairs_ms: list[float | None] = []
        self._reported: dict[str, Any] = {}
        self._stale = True
        self._hits: defaultdict[str, list[Hit]] = defaultdict(list)
        self._bounds: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
        self._log: list[tuple[float, str]] = []
        self._flood: Probe | None = None
        self._turns = Turns(self._api, booked, drill.promises, self._bounds)
        self._losses = Losses(self._api.at(self._lab.urls), drill.promises, self._bounds)
        self._started = 0.0

    def run(self, target: Target) -> RoundResult:
        self._settle()
        self._refresh()
        before = dict(self._reported)
        with ExitStack() as traffic:
            traffic.callback(self._losses.end)
            probed = [booked for booked in self._booked if not booked.subject.tcp]
            probe = traffic.enter_context(Probe(self._lab, [booked.flow for booked in probed]))
            transfers = [
                (booked, traffic.enter_context(Transfer(self._lab, booked.flow)))
                for booked in self._booked
                if booked.subject.tcp
            ]
            started = self._started = time.time()
            for name, connection in before.items():
                self._bounds[name] = [(started, _bound_s(connection["service"]))]
            self._turns.begin(started)
            time.sleep(_FIRST_PACKETS_S)
            for step in self._drill.steps:
                place = find_target(self._network, step.place) if step.place else target
                self._take(step, place, traffic)
        ended = time.time()
        self._close_hits(ended)
        before, after = self._turns.documents | before, self._turns.documents | self._restore()
        self._turns.end()
        stalls = self._stage.stalls.during(started, ended)
        traced = [*zip(probed, probe.traces, strict=True)]
        floods = self._flood.traces if self._flood else []
        return RoundResult(
            target=target.name,
            started=started,
            duration_s=round(ended - started, 3),
            steps=[(round(moment - started, 3), text) for moment, text in self._log],
            cut_links=sorted(self._ever_cut),
            flooded_links=len(floods),
            filled_links=sum(len(trace.numbers) < 0.9 * len(trace.sent_at) for trace in floods),
            false_downs=[
                (round(moment - started, 3), link)
                for moment, link in self._stage.links.during(started, ended)
                if link not in self._ever_cut
            ],
            stalls=[(round(a - started, 3), round(b - started, 3)) for a, b in stalls],
            losses=self._losses.outcomes({b.id: trace for b, trace in traced}, self._cuts),
            false_alarms=[
                (round(moment - started, 3), name)
                for moment, name in self._stage.links.accused(started, ended)
                if name not in self._harmed
            ],
            control=self._control.result,
            repairs_ms=self._repairs_ms,
            displacements=self._turns.displacements,
            windows=[w for b, trace in traced for w in self._turns.windows(b.id, trace)],
            connections=[
                self._outcome(booked, trace, before[booked.id], after[booked.id], stalls)
                for booked, trace in traced
            ],
            transfers=[
                measure_transfer(
                    booked.subject.request,
                    transfer.progress,
                    (before[booked.id], after[booked.id]),
                    self._hits.get(booked.id, []),
                    self._waits,
                    started,
                )
                for booked, transfer in transfers
            ],
        )

    def _take(self, step: Step, place: Target, traffic: ExitStack) -> None:
        moment, text = time.time(), step.action
        match step.action:
            case "wait":
                time.sleep(step.seconds)
                self._waits.append((moment, time.time()))
                return
            case "until":
                time.sleep(max(0.0, self._started + step.seconds - moment))
                return
            case "book" | "release":
                getattr(self._turns, step.action)(step.connection)
                self._stale, text = True, f"{text} {step.connection}"
            case "settle":
                self._settle()
                return
            case "cut" | "cut silently":
                moment, text = self._cut(place, step.action != "cut"), f"{text} {place.name}"
            case "lose":
                self._lose(place, step.share)
                text = f"lose {format_share(step.share)} on {place.name}"
            case "await location" | "await move":
                self._losses.wait_for(step.action.removeprefix("await "))
                self._stale = True
                return
            case "mend":
                self._close_hits(moment)
                self._mend(place)
                text = f"mend {place.name}"
            case "flood" if not self._flood:
                flood = Probe(self._lab, self._flood_flows(), real_time=False)
                self._flood = traffic.enter_context(flood)
            case "forget neighbours":
                self._lab.forget_neighbours()
            case action if action in CONTROL_ACTIONS:
                if self._drill.standby:
                    self._settle()
                self._refresh()
                moment = self._control.take(action)
                self._turns.note_control(action, moment)
        self._log.append((moment, text))

    def _lose(self, place: Target, share: float) -> None:
        self._stale = True
        self._refresh()
        self._losses.begin(place, share, self._reported, self._under_test())
        self._lab.cut(*place.links, loss=share)
        self._harmed.update((place.name, *place.links))
        self._control.network_changes()

    def _cut(self, place: Target, silent: bool) -> float:
        self._stale |= bool(self._losses.places)  # connections may have left them
        self._refresh()
        struck = self._affected_by(place)  # afterwards, the switches need the CPU
        start = time.time()
        if place.is_switch and not silent:
            self._lab.stop_switch(place.name)
            self._stopped.add(place.name)
        else:
            self._lab.cut(*place.links, silent=silent)
        applied = time.time()
        self._close_hits(start)
        self._broken.append(place)
        self._ever_cut.update(place.links)
        self._harmed.update((place.name, *place.links))
        self._stale = True
        self._cuts.append(start)
        self._control.network_changes()
        self._unrepaired_since = start
        number = len(self._cuts)
        for name, promised, backup in struck:
            fault = (
                self._control.fault_under_way if _needs_controller(self._reported[name]) else None
            )
            takeover_s = self._drill.promises.takeover_s[fault] if fault else 0.0
            self._hits[name].append(Hit(number, start, applied, start, promised, takeover_s))
            if backup:
                self._bounds[name].append((start, _bound_s(backup)))
        return start

    def _affected_by(self, place: Target) -> list[tuple[str, bool, Any]]:
        """Whose traffic the failure will hit: the id, whether it is protected, and its backup."""
        failed, struck = set(place.links), []
        for name, connection in self._reported.items():
            service, backup = connection["service"], connection["backup"]
            protected = _is_protected(connection, place)
            survives = protected and failed.isdisjoint(backup["links"])
            if service is None or not failed.isdisjoint(service["links"]):
                promised = protected and self._is_covered(connection, place, survives)
                struck.append((name, promised, backup))
                # What follows is all that we know until the controller is asked again.
                connection = {**connection, "service": backup, "backup": None}
            elif survives:
                continue
            self._reported[name] = {**connection, "state": "unprotected", "degraded": True}
        return struck

    def _is_covered(self, connection: dict[str, Any], place: Target, backup_survives: bool) -> bool:
        """Whether `protected` includes this failure."""
        if _needs_controller(connection) and self._control.is_away:
            return False
        if not place.is_switch:
            return True
        is_transit = place.name not in (connection["source"], connection["target"])
        return is_transit and (backup_survives or self._network.protect == "nodes")

    def _mend(self, place: Target) -> None:
        if place.is_switch:
            self._lab.start_switch(place.name)
            self._stopped.discard(place.name)
        self._control.network_changes()
        self._unrepaired_since = None
        with suppress(LabRefusal):  # another stopped switch keeps them down
            self._lab.mend(*place.links)
        self._losses.mend(place)
        self._broken = [broken for broken in self._broken if broken != place]
        self._stale = True
        for bounds in self._bounds.values():  # from now on it may revert
            bounds.append((time.time(), max(bounds[0][1], bounds[-1][1])))

    def _close_hits(self, moment: float) -> None:
        for hits in self._hits.values():
            if hits[-1].until == hits[-1].start:
                hits[-1] = replace(hits[-1], until=moment)

    def _restore(self) -> dict[str, Any]:
        """Returns the connections as the round left them."""
        self._control.restore()
        self._stale = True
        self._refresh()
        for place in dict.fromkeys((*self._broken, *self._losses.places)):
            self._mend(place)
        if any(step.action == "forget neighbours" for step in self._drill.steps):
            self._lab.pin_neighbours()
        self._settle()
        return self._reported

    def _settle(self) -> None:
        if not self._control.is_away:
            self._await_repair()
            self._control.await_takeover()
            self._stage.settle(self._broken)
            self._control.conclude()

    def _await_repair(self) -> None:
        """Time how long the connections under test take to have all that they asked for again."""
        since, self._unrepaired_since = self._unrepaired_since, None
        if since is None or (most_s := self._drill.promises.repair_s) is None:
            return
        failed = {link for place in self._broken for link in place.links}
        waiting = self._under_test()
        while waiting:
            if _is_whole(self._api.get(f"/connections/{segment(waiting[-1])}"), failed):
                waiting.pop()
            elif time.time() > since + most_s:
                break
            else:
                time.sleep(0.02)
        self._repairs_ms.append(None if waiting else round(1000 * (time.time() - since), 1))

    def _under_test(self) -> list[str]:
        return [b.id for b in self._booked if b.id in self._reported and not b.in_background]

    def _refresh(self) -> None:
        if self._stale and not self._control.is_away:
            ours = {booked.id for booked in self._booked}
            listed = self._api.get("/connections")["connections"]
            self._reported = {entry["id"]: entry for entry in listed if entry["id"] in ours}
            self._stale = False

    def _flood_flows(self) -> list[Flow]:
        self._refresh()
        tested = [self._reported[name] for name in self._under_test()]
        ports = spare_ports(subject.request for subject in self._drill.subjects)[OWN_PORTS:]
        return flood_flows(self._lab, self._network, tested, ports)

    def _outcome(
        self, booked: Booked, trace: Trace, before: Any, after: Any, stalls: list[Span]
    ) -> Outcome:
        request, hits = booked.subject.request, self._hits.get(booked.id, [])
        allowed_s, trace = self._drill.promises.outage_s, self._turns.promised(booked.id, trace)
        bounds, lossy = self._bounds[booked.id], self._losses.excused(booked.id, was_hit=bool(hits))
        measured = measure(booked.flow, trace, hits, bounds, allowed_s, stalls, lossy)
        sending_s = trace.sent_at[-1] - trace.sent_at[0] if trace.sent_at else 0
        delivered_bytes = measured.delivered * booked.flow.frame_bytes - request.burst_bytes
        return Outcome(
            id=booked.id,
            protection=request.protection,
            in_background=booked.in_background,
            conforming=booked.subject.send <= 1,
            hit=bool(hits or lossy),
            moves=after["failovers"] - before["failovers"],
            path=before["service"]["nodes"],
            path_after=after["service"]["nodes"] if after["service"] else [],
            rate_bps=request.rate_bps,
            delivered_bps=round(8 * max(0, delivered_bytes) / sending_s) if sending_s else 0,
            measured=replace(measured, timeline=[]) if booked.in_background else measured,
        )


def _needs_controller(connection: dict[str, Any]) -> bool:
    return (connection["protection"], connection["failover"]) == ("dedicated", "controller")


def _is_whole(connection: dict[str, Any], failed: set[str]) -> bool:
    paths = filter(None, (connection["service"], connection["backup"]))
    return not connection["degraded"] and all(failed.isdisjoint(path["links"]) for path in paths)


def _is_protected(connection: dict[str, Any], place: Target) -> bool:
    """Partial protection covers all that the connection is not exposed to."""
    if connection["protection"] == "partial" and connection["backup"]:
        is_exposed = not {place.name, *place.links}.isdisjoint(connection["exposed"])
        return not (connection["degraded"] or is_exposed)
    return bool(connection["state"] == "protected")


def _bound_s(path: dict[str, Any] | None) -> float:
    if path is None:
        raise LabError("a connection was down before the round began")
    return float(path["delay_ms"]) / 1000
