"""Where each connection is to end, and which temporary paths it may take on its way there."""

from collections.abc import Collection, Sequence

from ryu_qosrestore.model.constraints import exposed_risks, terms_of
from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.planning.deployment import on_paths
from ryu_qosrestore.planning.migration.books import Books, Placement


class Ways:
    def __init__(
        self, books: Books, targets: Sequence[Placement], refused: Collection[Request]
    ) -> None:
        """`refused` are detours that the controller will not have."""
        self._books, self._refused = books, refused
        self.targets = {target.id: target for target in targets}
        self.starts = {name: books.at[name] for name in self.targets}
        # One that keeps its paths takes no others on the way.
        self.movable = {n for n in self.targets if _arcs(self.starts[n]) != _arcs(self.targets[n])}

    def is_final(self, move: Placement) -> bool:
        return move is self.targets[move.id]

    def requests(self, name: str) -> list[Request]:
        """A detour keeps the old request, unless only the new one finds room."""
        old, new = self.starts[name].request, self.targets[name].request
        return [old] if terms_of(old) == terms_of(new) else [old, new]

    def detour(self, request: Request, pair: Pair) -> Placement | None:
        """The request on the links of this pair, unless that would expose it to a further risk."""
        network, target = self._books.network, self.targets[request.id]
        named = on_paths(network, request, pair)
        if named == target.request:
            return target
        if named in self._refused:
            return None
        if request.protection == "partial":
            ends = (*target.pairs[:1], *self.starts[request.id].pairs[:1])
            exposed = exposed_risks(network, pair)
            if not any(exposed <= exposed_risks(network, end) for end in ends):
                return None
        return self._books.named(named)


def _arcs(placement: Placement) -> list[tuple[int, ...]]:
    return [path.arcs for pair in placement.pairs for path in pair.paths()]
