"""What follows from measured loss: connections are degraded, and leave a link that stays lossy."""

from collections.abc import Callable, Iterable

from ryu_qosrestore.control.effects import Effect, Notice
from ryu_qosrestore.control.events import LossMeasured
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.storage import Storage
from ryu_qosrestore.control.topology.losses import Loss, Place
from ryu_qosrestore.control.upkeep import Upkeep


class LossyLinks:
    def __init__(
        self, registry: Registry, storage: Storage, upkeep: Upkeep, emit: Callable[[Effect], None]
    ) -> None:
        self._registry, self._topology = registry, registry.topology
        self._storage, self._upkeep, self._emit = storage, upkeep, emit
        self._followed: dict[Place, Loss] = {}

    def handle(self, event: LossMeasured) -> None:
        topology, (kind, index), loss = self._topology, event.place, event.loss
        was_lossy, before = topology.lossy, topology.losses.get(event.place)
        topology.set_loss(event.place, loss)
        if (last := loss or before) and (loss and loss.stage) != (before and before.stage):
            stage = loss.stage if loss else "cleared"
            about = {"kind": kind, "name": topology.name_of(event.place)}
            self._emit(Notice("loss", {**about, "share": round(last.share, 4), "stage": stage}))
        if topology.lossy != was_lossy:
            self._storage.save_link(topology.links[index])
            self._upkeep.try_again()
        self.follow()

    def follow(self) -> None:
        """Judge the connections again at each place whose loss has changed."""
        before, self._followed = self._followed, self._topology.losses
        places = before.keys() | self._followed.keys()
        changed = (place for place in places if before.get(place) != self._followed.get(place))
        for connection in self._registry.on_links(self._links_at(changed)):
            self._registry.refresh(connection)

    def _links_at(self, places: Iterable[Place]) -> set[int]:
        links: set[int] = set()
        for kind, index in places:
            links.update([index] if kind == "link" else self._topology.network.links_at(index))
        return links
