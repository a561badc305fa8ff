"""Orders the changes of a file with named paths, so that each fits and nothing is lost."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ryu_qosrestore.cli.apply_batches import Change, Manner, carry_out
from ryu_qosrestore.cli.apply_books import live_books
from ryu_qosrestore.cli.reports import Document
from ryu_qosrestore.client.rest import Client
from ryu_qosrestore.formats.batch_limits import MOST_ENTRIES
from ryu_qosrestore.formats.request import request_body
from ryu_qosrestore.model.constraints import names_all_paths, terms_of
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.planning.deployment import deployment_order, on_paths
from ryu_qosrestore.planning.migration.books import Books, Placement
from ryu_qosrestore.planning.migration.order import find_order

_MOST_TRIALS = 8  # of orders with detours


class Order:
    """Deletions, moves to named paths, other changes, additions on named paths, other additions."""

    def __init__(
        self,
        changes: Sequence[Change],
        requests: Mapping[str, Request],
        topology: Document,
        connections: Sequence[Document],
    ) -> None:
        self._requests, self._deleted = requests, [c for c in changes if c.action == "delete"]
        self._modified = {c.id: c for c in changes if c.action == "modify"}
        added = [c for c in changes if c.action == "add"]
        planned = sorted(filter(self._is_planned, added), key=self._turn)
        self._added = planned + [c for c in added if not self._is_planned(c)]
        self._in_place: list[Change] = []
        self._targets: list[Placement] = []
        self._start: dict[str, Placement] = {}
        self._can_be_tried = len(changes) < MOST_ENTRIES // 2
        self.books: Books | None = None  # as they will be once the moves have been made
        if any(map(self._is_planned, self._modified.values())):
            self.books = live_books(topology, connections, time.time())
            self._read(self.books)

    @property
    def stuck(self) -> list[Placement]:
        """The moves for which no order was found."""
        at = self.books.at if self.books else {}
        return [target for target in self._targets if at[target.id] is not target]

    def find(self, client: Client, manner: Manner) -> tuple[list[Change], Manner]:
        """Only the controller knows its queues and claims, so an order with detours is tried in a
        dry run. Otherwise a connection might be left on its detour.
        """
        refused: set[Request] = set()
        moves = self._moves(refused, self._can_be_tried)
        manner = self._with_failover_that_fits(client, self._changes(moves), manner)
        for trial in range(1, _MOST_TRIALS + 1):
            steps = self._steps(moves)
            detoured = {step.id for step in steps if step.action == "detour"}
            if not detoured:
                break
            tried = _tried(client, [*self._deleted, *self._in_place, *steps], manner)[-len(steps) :]
            failed = [m for m, step in zip(moves, tried, strict=True) if step.outcome == "refused"]
            if not any(move.id in detoured for move in failed):
                break
            refused.add(failed[0].request)
            self._targets = [target for target in self._targets if target is not failed[0]]
            moves = self._moves(refused, trial < _MOST_TRIALS)
        return self._changes(moves), manner

    def _is_planned(self, change: Change) -> bool:
        return change.body is not None and names_all_paths(self._requests[change.id])

    def _turn(self, change: Change) -> tuple[int, float, int, str]:
        return deployment_order(self._requests[change.id])

    def _read(self, books: Books) -> None:
        for change in self._deleted:
            was = books.at[change.id]
            change.undo = _bodies_for(books, was)
            books.put(was._replace(pairs=()))
        self._start = books.at.copy()
        for change in sorted(filter(self._is_planned, self._modified.values()), key=self._turn):
            was = books.at[change.id]
            try:
                target = books.named(self._requests[change.id])
            except InputError:  # the controller will say what is wrong with it
                continue
            if target and _only_names_its_paths(was, target):
                change.undo = [request_body(was.request)]
                self._in_place.append(change)
            elif target:
                self._targets.append(target)

    def _moves(self, refused: set[Request], may_detour: bool) -> list[Placement]:
        if self.books is None:
            return []
        for name, placement in self._start.items():
            if self.books.at[name] is not placement:
                self.books.put(placement)
        return find_order(self.books, self._targets, refused, may_detour)

    def _steps(self, moves: Sequence[Placement]) -> list[Change]:
        last, steps = {move.id: place for place, move in enumerate(moves)}, list[Change]()
        earlier: dict[str, Placement] = {}
        for place, move in enumerate(moves):
            assert self.books
            step = self._modified[move.id]
            if place != last[move.id]:
                step = Change("detour", move.id, request_body(move.request))
            step.undo = _bodies_for(self.books, earlier.get(move.id, self._start[move.id]))
            earlier[move.id] = move
            steps.append(step)
        return steps

    def _changes(self, moves: Sequence[Placement]) -> list[Change]:
        first = [*self._in_place, *self._steps(moves)]
        placed = {change.id for change in first}
        # Those that are stuck go last, as the others may yet make room for them.
        others = (c for c in self._modified.values() if c.id not in placed)
        return [*self._deleted, *first, *sorted(others, key=self._is_planned), *self._added]

    def _with_failover_that_fits(
        self, client: Client, changes: list[Change], manner: Manner
    ) -> Manner:
        """With `dedicated_failover = switch`, 1+1 takes spare room that the plan may need later."""
        planned = (self._requests[c.id] for c in changes if self._is_planned(c))
        if not self._can_be_tried or all(request.shares_backup for request in planned):
            return manner

        def refusals(manner: Manner) -> int:
            return sum(change.outcome == "refused" for change in _tried(client, changes, manner))

        without = replace(manner, switch_failover=False)
        return without if (usual := refusals(manner)) and refusals(without) < usual else manner


def _tried(client: Client, changes: Sequence[Change], manner: Manner) -> list[Change]:
    copies = [replace(change) for change in changes]
    carry_out(client, copies, replace(manner, dry_run=True, atomic=False))
    return copies


def _only_names_its_paths(was: Placement, target: Placement) -> bool:
    def arcs(placement: Placement) -> list[tuple[int, ...]]:
        return [path.arcs for pair in placement.pairs[: len(target.pairs)] for path in pair.paths()]

    return terms_of(was.request) == terms_of(target.request) and arcs(was) == arcs(target)


def _bodies_for(books: Books, placement: Placement) -> list[Document]:
    """What brings a connection back there: its request with those paths, and then as it was."""
    request = placement.request
    named = [on_paths(books.network, request, pair) for pair in placement.pairs[:1]]
    return [*map(request_body, dict.fromkeys((*named, request)))]
