"""What the API may ask of a running controller. The answers are ready for JSON.

A change blocks its green thread until the loop has answered. Reads need no turn in the loop, since
no event ever yields. Bad input raises `InputError`; all else raises `Refusal`.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from importlib.metadata import version
from typing import Any

from ryu_qosrestore.control import events
from ryu_qosrestore.control.connection import Plan
from ryu_qosrestore.control.drains import Drain
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.what_if.forecast import check_count, find_risk
from ryu_qosrestore.engine.diagnosis import diagnose
from ryu_qosrestore.engine.engine import Engine
from ryu_qosrestore.engine.forecasts import Forecasts
from ryu_qosrestore.engine.loop import Loop
from ryu_qosrestore.engine.resolve import HostUnknown, resolve
from ryu_qosrestore.engine.selection import Selection
from ryu_qosrestore.engine.standing import standing
from ryu_qosrestore.engine.versions import require_version, version_of
from ryu_qosrestore.engine.views import Document
from ryu_qosrestore.engine.webhook_queue import WebhookQueue
from ryu_qosrestore.formats.request import request_document
from ryu_qosrestore.formats.topology import load_topology
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.window import ALWAYS, Window, require_not_over

EXPORT_VERSION = 1
HOST_SEARCHES_S = (0.02, 0.05, 0.1, 0.3, 0.5, 0.5)
HEALTHY_WITHIN_S = 5.0
LONGEST_WAIT_S, POLL_S = 2.0, 0.01  # for a controller that is changing its role


class Service:
    def __init__(
        self, loop: Loop, runtime: str, before_reload: Callable[[], None] | None = None
    ) -> None:
        self._loop, self._before_reload = loop, before_reload
        self._about = {"version": version("ryu-qosrestore"), "runtime": runtime}
        self._started = loop.engine.now
        self._forecasts = Forecasts(loop)
        self.webhook: WebhookQueue | None = None  # the app sets it

    @property
    def engine(self) -> Engine:
        """Do not keep it across a wait: a controller that steps down makes a new one."""
        return self._loop.engine

    def require_active(self, dry_run: bool = False) -> None:
        """Refuse a write that this controller cannot take now."""
        # What the switches hold decides the answer to a retry, and whether a switch is there.
        self._wait_while(lambda engine: bool(engine.election and engine.election.is_taking_over))
        if election := self.engine.election:
            election.check_may_write(dry_run)

    def add(
        self, request: Request, *, dry_run: bool = False, make_room: bool | None = None
    ) -> tuple[Document, bool]:
        """The connection, once the switches have confirmed it, and whether it is new."""
        self.require_active(dry_run)
        wanted = self.resolve(request)
        return self.ask(
            partial(events.AddRequested, wanted=wanted, dry_run=dry_run, make_room=make_room)
        )

    def request_of(self, connection_id: str) -> Request:
        """The request as it was given, for a PATCH to start from."""
        self.require_active(dry_run=True)
        return self.engine.controller.registry.find(connection_id).plan.asked

    def modify(
        self,
        before: Request,
        after: Request,
        *,
        dry_run: bool = False,
        make_room: bool | None = None,
        if_version: str | None = None,
    ) -> Document:
        """Change a connection, unless someone else changed it since `before` was read."""
        self.require_active(dry_run)
        if after.id != before.id:
            raise InputError("id: a connection's id cannot change")
        wanted = self.resolve(after, before)
        self._require_version(before.id, if_version, wanted.asked)
        return self.ask(
            lambda ticket: events.ChangeRequested(ticket, before, wanted, dry_run, make_room)
        )[0]

    def delete(self, connection_id: str, *, if_version: str | None = None) -> None:
        self.require_active()
        self._require_version(connection_id, if_version)
        self.ask(partial(events.DeleteRequested, id=connection_id))

    def connection(self, connection_id: str) -> Document:
        found = self._loaded().controller.registry.find(connection_id)
        document = self.engine.views.connection(found.status(), breakdown=True)
        return document | {"version": version_of(found)}

    def connections(
        self,
        *,
        offset: int = 0,
        limit: int | None = None,
        pause: Callable[[], None] = lambda: None,
        **filters: Any,
    ) -> Document:
        """`filters` are those of a `Selection`."""
        engine = self._loaded()
        views, chosen = engine.views, Selection(**filters).of(engine.controller.registry, pause)
        # Lazy, so that the API can pause in a long list. Meanwhile some may be deleted.
        documents = (
            views.connection(connection.status())
            for connection in chosen[offset:][:limit]
            if connection.stage == "admitted"
        )
        return {"connections": documents, "total": len(chosen)}

    def topology(self) -> Document:
        return self._loaded().views.topology()

    def status(self) -> Document:
        engine = self.engine
        return {
            **self._about,
            "uptime_s": round(engine.now - self._started, 3),
            **standing(engine, self.webhook),
            "ready": engine.ready,
            "settled": engine.ready and engine.settled,
            "lab": engine.settings.lab_socket is not None,
            "router": engine.settings.router,
            "costs": engine.settings.costs,
            "best_effort_drops": engine.punts.dropped,
            **self.engine.views.totals(),
        }

    def is_ready(self) -> bool:
        """As the loop itself says. It takes the same time on any network."""
        answer = self._loop.future()
        self._loop.post(lambda engine: answer.send(engine.ready))
        if (ready := answer.wait(HEALTHY_WITHIN_S)) is None:
            raise Refusal("unavailable", "not-answering", "the controller's loop does not answer")
        return bool(ready)

    def what_if(
        self,
        failures: Sequence[tuple[str, str]],
        *,
        repair: bool = True,
        pause: Callable[[], None] = lambda: None,
    ) -> Document:
        """Each failure is a kind and a name. `pause` is called often, to let the loop run."""
        check_count(failures)
        engine = self._loaded()
        known = [self._canonical(kind, name) for kind, name in failures]
        return self._forecasts.make(engine, known, repair, pause)

    def drain(self, kind: str, name: str, window: Window = ALWAYS) -> Document:
        self.require_active()
        require_not_over(window, self.engine.wall_clock())
        drain = self._canonical(kind, name)
        return self.ask(partial(events.DrainRequested, drain=drain, drained=True, window=window))[0]

    def undrain(self, kind: str, name: str) -> None:
        self.require_active()
        self.ask(partial(events.DrainRequested, drain=self._canonical(kind, name), drained=False))

    def change_link(
        self, link_id: str, changes: Mapping[str, object], *, dry_run: bool = False
    ) -> Document:
        """Set fields of a `Link`. None takes an earlier change back."""
        self.require_active(dry_run)
        engine, (_, name) = self.engine, self._canonical("link", link_id)
        topology = engine.controller.topology
        link = topology.links[topology.network.link_index[name]]
        result, _ = self.ask(
            lambda ticket: events.LinkChangeRequested(ticket, name, (*changes.items(),), dry_run)
        )
        return engine.views.link(link, link.index in engine.controller.registry.drained()) | result

    def reload(self, *, dry_run: bool = False) -> Document:
        """Read the topology file again."""
        self.require_active(dry_run)
        if (source := self.engine.settings.topology) is None:
            raise Refusal("conflict", "no-topology-file", "the setting `topology` names no file")
        if self._before_reload:
            self._before_reload()
        warnings: list[str] = []
        declared = load_topology(source, warn=warnings.append)
        event = partial(events.ReloadRequested, declared=declared, dry_run=dry_run)
        result, _ = self.ask(event)
        return result | {"warnings": warnings + result["warnings"]}

    def forget_link(self, link_id: str) -> None:
        self._forget("link", link_id)

    def forget_node(self, name: str) -> None:
        self._forget("node", name)

    def optimise(self, service_paths: bool = False) -> Document:
        self.require_active()
        return self.ask(partial(events.OptimiseRequested, service_paths=service_paths))[0]

    def audit(self, *, delete_unknown: bool = False) -> Document:
        """`delete_unknown` gives up the rules that were kept because the database is behind."""
        self.require_active(dry_run=not delete_unknown)
        engine = self.engine
        if delete_unknown and engine.election and engine.authority.keeps_unknown:
            self.ask(partial(events.LossAccepted, found_behind=engine.election.found_behind))
            engine.authority.keeps_unknown = False
        return self._wait_for(lambda ticket: self.engine.audits.request(ticket))[0]

    def export(self) -> Document:
        registry = self._loaded().controller.registry
        asked = [c.plan.asked for c in registry.admitted() if c.origin == "api"]
        return {"version": EXPORT_VERSION, "connections": map(request_document, asked)}

    def traffic(self, connection_id: str | None = None) -> Iterator[Document]:
        registry = self._loaded().controller.registry
        chosen = registry.admitted() if connection_id is None else [registry.find(connection_id)]
        return self.engine.traffic.rows([connection.id for connection in chosen])

    def diagnose(self, connection_id: str) -> Document:
        self._loaded()
        return diagnose(self._loop, connection_id)

    def subscribe(self, listener: Callable[[Document], None]) -> Callable[[], None]:
        """Call `listener`, which must not block, with each event. Returns how to stop."""
        self._loop.listeners.append(listener)
        return partial(self._loop.listeners.remove, listener)

    def _require_version(self, name: str, seen: str | None, wanted: Request | None = None) -> None:
        if seen is not None:
            require_version(self.engine.controller.registry.find(name), seen, wanted)

    def _forget(self, kind: str, name: str) -> None:
        self.require_active()
        kind, name = self._canonical(kind, name)
        self.ask(partial(events.ForgetRequested, kind=kind, name=name))

    def ask(self, event_for: Callable[[int], events.Event]) -> tuple[Document, bool]:
        return self._wait_for(lambda ticket: self.engine.tell(event_for(ticket)))

    def _wait_for(self, begin: Callable[[int], None]) -> tuple[Document, bool]:
        """Begin something in the loop, and wait for the reply to its ticket."""
        answer = self._loop.future()

        def begin_if_active(engine: Engine) -> None:
            if engine.authority.stage in ("sole", "active"):
                begin(engine.ticket_for(answer.send))
            else:
                answer.send(
                    (Refusal("unavailable", "no-active", "it has just stepped down"), False)
                )

        self._loop.post(begin_if_active)
        result, created = answer.wait()
        if isinstance(result, Refusal):
            raise result.with_traceback(None)
        return result, created

    def _loaded(self) -> Engine:
        """One that has not read the database would say that there is no connection."""
        self._wait_while(
            lambda engine: not engine.has_loaded or engine.authority.stage == "deposed"
        )
        if not self.engine.has_loaded:
            raise Refusal("unavailable", "database-unreachable", "it has yet to read the database")
        return self.engine

    def _wait_while(self, holds: Callable[[Engine], bool]) -> None:
        deadline = self.engine.now + LONGEST_WAIT_S
        while holds(self.engine) and self.engine.now < deadline:
            self._loop.future().wait(POLL_S)

    def _canonical(self, kind: str, name: str) -> Drain:
        network = self.engine.controller.topology.network
        try:
            risk = find_risk(network, kind, name)
        except InputError as error:
            raise Refusal("missing", "not-known", str(error)) from None
        return kind, network.risk_name(risk)

    def resolve(self, request: Request, before: Request | None = None) -> Plan:
        require_not_over(request.window, self.engine.wall_clock())
        for pause_s in HOST_SEARCHES_S:
            try:
                return resolve(request, self.engine.controller, before)
            except HostUnknown as unknown:
                self.search_for([unknown], pause_s)
        return resolve(request, self.engine.controller, before)

    def search_for(self, hosts: Iterable[HostUnknown], pause_s: float) -> None:
        for unknown in hosts:
            self._ask_for(unknown)
        self._loop.future().wait(pause_s)

    def _ask_for(self, unknown: HostUnknown) -> None:
        self._loop.post(lambda engine: engine.punts.ask_for(unknown.address))
