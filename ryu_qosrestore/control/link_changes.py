"""Links that change while the controller runs: by PATCH, by a reload, or by their ports."""

from collections import deque
from collections.abc import Callable

from ryu_qosrestore.control import events
from ryu_qosrestore.control.change_set import ChangeSets
from ryu_qosrestore.control.directions import direction_field, direction_of_state
from ryu_qosrestore.control.effects import ConfigureLink, Effect, Notice, Reply
from ryu_qosrestore.control.link_figures import link_figures
from ryu_qosrestore.control.pipeline import Pipeline
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.renames import Renames
from ryu_qosrestore.control.replanning import Replanned, Replanning
from ryu_qosrestore.control.storage import Storage
from ryu_qosrestore.control.topology.sizing import overridden
from ryu_qosrestore.control.topology.state import Topology
from ryu_qosrestore.control.upkeep import Upkeep
from ryu_qosrestore.model.network import Network

Edit = events.LinkChangeRequested | events.ReloadRequested

MOST_WAITING = 16
LONGEST_WAIT_S = 5.0


class LinkChanges:
    """Operators' changes run one at a time. What the ports report never waits for them."""

    def __init__(
        self,
        registry: Registry,
        changes: ChangeSets,
        storage: Storage,
        pipeline: Pipeline,
        upkeep: Upkeep,
        emit: Callable[[Effect], None],
    ) -> None:
        self._registry, self._topology = registry, registry.topology
        self._changes, self._storage = changes, storage
        self._pipeline, self._upkeep, self._emit = pipeline, upkeep, emit
        self._observed: set[int] = set()  # links whose ports have changed their bounds
        self._before = self._topology.network  # the first of those changes
        self._waiting: deque[Edit] = deque()
        self._current: Edit | None = None
        self._is_stored = False
        self._gives_up_at: float | None = None

    @property
    def idle(self) -> bool:
        return not (self._observed or self._waiting or self._current)

    def observe(self, link: int, before: Network) -> None:
        if not self._observed:
            self._before = before
        self._observed.add(link)

    def request(self, event: Edit) -> None:
        if len(self._waiting) >= MOST_WAITING:
            self._emit(Reply(event.ticket, Refusal("busy", "busy", "too many changes are waiting")))
        else:
            self._waiting.append(event)

    def tick(self, now: float) -> None:
        """Not during a failure's hold-off, when backups that have lost their room still count."""
        if self._observed:
            links, self._observed = self._observed, set()
            self._make_way(links)
            self._replan(self._registry, links, self._before, lambda _: None)
        try:
            if self._current and self._is_stored:
                self._is_stored = False
                self._apply(self._current)
            elif self._waiting and not self._current and self._may_begin(self._waiting[0], now):
                self._current = self._waiting.popleft()
                self._begin(self._current)
        except Refusal as refusal:
            self._reply(refusal)

    def _may_begin(self, event: Edit, now: float) -> bool:
        if self._gives_up_at is None:
            self._gives_up_at = now + LONGEST_WAIT_S if self._must_wait(event) else now
        if now < self._gives_up_at and not self._pipeline.idle:
            return False
        self._gives_up_at = None
        return True

    def _must_wait(self, event: Edit) -> bool:
        """Work that is under way has the old names."""
        if not isinstance(event, events.ReloadRequested) or event.dry_run or self._pipeline.idle:
            return False
        return bool(_edit(self._topology.copied(), event)[1])

    def _begin(self, event: Edit) -> None:
        topology = self._topology.copied()
        links, renames = _edit(topology, event)
        for link in sorted(topology.unlisted() - self._topology.unlisted()):
            if used_by := [connection.id for connection in self._registry.on_link[link]]:
                detail = (
                    f"the file no longer lists link {self._topology.links[link].id}, which "
                    "declared_links_only then rules out; drain it first"
                )
                raise Refusal("conflict", "in-use", detail, needed_by=used_by)
        if event.dry_run:
            trial = self._registry.copied(topology, links)
            trial.rename(renames)
            self._follow(trial, event, links, renames, self._topology.network)
        elif isinstance(event, events.LinkChangeRequested):
            self._store(event)
        else:  # the file is its own record
            if self._must_wait(event):
                raise Refusal("busy", "busy", "a rename must wait until no connection is changing")
            self._apply(event)

    def _store(self, event: events.LinkChangeRequested) -> None:
        link = self._topology.links[_find_link(self._topology, event.link)]

        def written(failure: Refusal | None) -> None:
            self._is_stored = failure is None
            if failure:
                link.proposed = None
                self._reply(failure)

        link.proposed = overridden(link.overrides, dict(event.changes), link.declared)
        self._storage.save_link(link)
        self._storage.then(written)

    def _apply(self, event: Edit) -> None:
        old = self._topology.network
        for link in self._topology.links:
            link.proposed = None
        links, renames = _edit(self._topology.copied(), event)
        self._make_way(links)
        _edit(self._topology, event)
        self._registry.rename(renames)
        if isinstance(event, events.ReloadRequested):
            self._storage.save_topology()
            self._emit(Notice("reloaded", {}))
        self._follow(self._registry, event, links, renames, old)

    def _make_way(self, links: set[int]) -> None:
        if links:
            self._changes.interrupt_on(links)
            self._changes.release_holds()  # they were planned beside classes that may now change

    def _follow(
        self, registry: Registry, event: Edit, links: set[int], renames: Renames, old: Network
    ) -> None:
        network = registry.topology.network
        if isinstance(event, events.LinkChangeRequested):
            index = _find_link(registry.topology, event.link)

        def reply(replanned: Replanned) -> None:
            result: dict[str, object]
            if isinstance(event, events.LinkChangeRequested):
                result = link_figures(registry, index)
            else:
                changed = [network.links[link].id for link in sorted(links)]
                result = {"changed": changed, "renamed": {**renames.nodes, **renames.links}}
                result["warnings"] = [
                    f"link {link.id} is not in the file, so its ports decide its size"
                    for link in registry.topology.known_links()
                    if link.declared is None
                ]
            self._reply(result | {"moved": replanned.moved, "broken": replanned.broken})

        self._replan(registry, links, old, reply)

    def _replan(
        self, registry: Registry, links: set[int], old: Network, then: Callable[[Replanned], None]
    ) -> None:
        network, is_real = registry.topology.network, registry is self._registry
        # A link is narrowed only when those that must leave it have done so.
        sizes = {n: (old.links[n], network.links[n]) for n in sorted(links) if n < len(old.links)}
        narrower = {n for n, (was, now) in sizes.items() if now.capacity_bps < was.capacity_bps}

        def ended(replanned: Replanned) -> None:
            if is_real:
                for link in sorted(narrower):
                    self._emit(ConfigureLink(link))
                for broken in replanned.broken:
                    connection = registry.connections[str(broken["id"])]
                    direction = direction_of_state(connection, registry.topology)
                    self._emit(Notice("broken", broken | direction_field(direction)))
                self._upkeep.review_partial()
            then(replanned)

        for link, (was, now) in sizes.items() if is_real else ():
            if was != now and link not in self._topology.forgotten:
                self._emit(Notice("link-changed", {"link": now.id}))
            if link not in narrower:
                self._emit(ConfigureLink(link))
        if is_real:
            self._upkeep.review_partial()
        replanning = Replanning(registry, self._pipeline.run_batch, self._changes.interrupt, ended)
        replanning.begin(links, old if len(old.links) == len(network.links) else network)

    def _reply(self, result: Refusal | dict[str, object]) -> None:
        assert self._current
        self._emit(Reply(self._current.ticket, result))
        self._current = None


def _edit(topology: Topology, event: Edit) -> tuple[set[int], Renames]:
    """Returns the links whose bounds it has changed."""
    if isinstance(event, events.LinkChangeRequested):
        link = topology.links[_find_link(topology, event.link)]
        return {link.index} if topology.override(link, dict(event.changes)) else set(), Renames()
    old, links = topology.network, topology.redeclare(event.declared)
    nodes = zip(old.nodes, topology.network.nodes, strict=True)
    ids = zip(old.links, topology.network.links, strict=True)
    return links, Renames(
        {was.name: node.name for was, node in nodes if was.name != node.name},
        {was.id: link.id for was, link in ids if was.id != link.id},
    )


def _find_link(topology: Topology, link_id: str) -> int:
    if link_id not in topology.network.link_index:
        raise Refusal("missing", "not-known", f"there is no link {link_id!r} any more")
    return topology.network.link_index[link_id]
