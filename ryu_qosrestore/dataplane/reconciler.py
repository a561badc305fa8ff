"""Makes the switches hold each owner's rules, in an order that loses no packet.

Set-up, removal, failover and repair are all one operation: the owner states its rules, and the
reconciler takes the switches there in steps, each confirmed before the next begins.

1. Add what is new and that no packet can reach yet, the egress included.
2. Redirect: change the rules that exist, and add or remove classifiers. In 1+1 the classifiers
   wait for the rest, since the ingress must send both copies until the egress has changed over.
3. Wait while packets that are under way leave the old path.
4. Delete what is left over.

Stating rules again restarts the steps from whatever the switches hold by then. A change with
a refused rule goes no further until then.
"""

import heapq
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import partial
from itertools import count
from typing import Protocol

from ryu_qosrestore.dataplane.device import Device, Owner
from ryu_qosrestore.dataplane.rules import layout
from ryu_qosrestore.dataplane.rules.layout import Rule
from ryu_qosrestore.openflow import wire

Place = tuple[Device, bytes]

_MOST_COPIES = 600_000  # 50,000 connections have fewer


class Progress(Protocol):
    def installed(self, owner: Owner, revision: int) -> None:
        """Steps 1 and 2 are confirmed."""

    def cleared(self, owner: Owner, revision: int) -> None:
        """Step 4 is confirmed, by every switch that is there to confirm it."""

    def stalled(self, owner: Owner, revision: int, dpid: int) -> None:
        """A step waits for a switch that is away. It goes on when the switch is back."""


class _Step(Enum):
    ADD = auto()
    REDIRECT = auto()
    CLASSIFY = auto()
    LINGER = auto()
    DELETE = auto()
    REFUSED = auto()


@dataclass(eq=False, slots=True)
class _Change:
    owner: Owner
    revision: int
    wanted: dict[Place, bytes]
    held: dict[Place, None]
    linger_s: float
    egress_first: bool
    step: _Step = _Step.ADD
    classifiers: list[Place] = field(default_factory=list)  # among the wanted
    # Unconfirmed changes, by number: what was added, redirected and deleted.
    added: dict[Place, int] = field(default_factory=dict)
    redirected: dict[Place, int] = field(default_factory=dict)
    deleted: dict[Place, int] = field(default_factory=dict)
    waits_for: Device | None = None


class Reconciler:
    def __init__(
        self,
        device_for: Callable[[int, bytes], Device],
        progress: Progress,
        clock: Callable[[], float],
    ) -> None:
        self._device_for = device_for
        self._progress = progress
        # Two flat tuples take a third of the memory of a set of pairs.
        self._held: dict[Owner, tuple[tuple[Device, ...], tuple[bytes, ...]]] = {}
        self._changes: dict[Owner, _Change] = {}
        self._ahead: dict[Owner, dict[Place, int]] = {}
        self._lingering: list[tuple[float, int, _Change]] = []
        self._copies: dict[bytes, bytes] = {}
        self._order = count()
        self._clock = clock

    @property
    def idle(self) -> bool:
        """Nothing is under way, but for what waits for a switch that refuses or is away."""
        going_on = (c for c in self._changes.values() if c.step is not _Step.REFUSED)
        return all(c.waits_for and not c.waits_for.online for c in going_on)

    def want(
        self,
        owner: Owner,
        rules: Iterable[Rule],
        revision: int = 0,
        linger_s: float = 0.0,
        egress_first: bool = False,
    ) -> None:
        wanted = self._placed(rules)
        if last := self._changes.get(owner):
            linger_s = linger_s and max(linger_s, last.linger_s)  # for the path before the last
            change = _Change(owner, revision, wanted, last.held, linger_s, egress_first)
            change.deleted = last.deleted
            change.added = {place: n for place, n in last.added.items() if place in wanted}
            change.redirected = {p: n for p, n in last.redirected.items() if p in wanted}
        else:
            change = _Change(
                owner, revision, wanted, self._take_held(owner), linger_s, egress_first
            )
        change.redirected |= self._ahead.pop(owner, {})
        self._changes[owner] = change
        for place, body in wanted.items():
            device, key = place
            if layout.is_classifier(key):
                change.classifiers.append(place)
            elif key not in device.rules:
                change.held[place] = None
                change.added[place] = device.change(key, body, owner)
        self._advance(change)

    def redirect_ahead(self, owner: Owner, rules: Iterable[Rule]) -> None:
        """Change these rules now. The `want` that follows waits for them as part of its step 2."""
        for dpid, key, body in rules:
            device = self._device_for(dpid, key)
            if device.owners.get(key) == owner and device.rules[key] != body:
                self._ahead.setdefault(owner, {})[device, key] = device.change(key, body, owner)

    def holds(self, owner: Owner, dpid: int, key: bytes) -> bool:
        return self._device_for(dpid, key).owners.get(key) == owner

    def amend(self, owner: Owner, rule: Rule) -> None:
        """Change one of its rules now, whatever step the rest has reached."""
        dpid, key, body = rule
        device, change = self._device_for(dpid, key), self._changes.get(owner)
        if change and (device, key) in change.wanted:
            change.wanted[device, key] = body
        if self.holds(owner, dpid, key) and device.rules[key] != body:
            device.change(key, body, owner)

    def want_at_once(self, owner: Owner, rules: Iterable[Rule]) -> None:
        """Without steps: for rules that promise nothing, and those from before a restart."""
        wanted = self._placed(rules)
        for (device, key), body in wanted.items():
            if not device.holds(key, body, owner):
                device.change(key, body, owner)
        for device, key in reversed(self._take_held(owner)):  # a rule may rely on earlier ones
            if (device, key) not in wanted and device.owners.get(key) == owner:
                device.change(key, None, owner)
        self._keep_held(owner, wanted)

    def places_of(self, owner: Owner) -> Iterable[Place]:
        """For an owner with no change under way."""
        return zip(*self._held.get(owner, ((), ())), strict=True)

    def refused(self, owner: Owner, place: Place, body: bytes) -> bool:
        """A switch has refused this rule. False if its owner no longer wants it anyway."""
        if change := self._changes.get(owner):
            if change.wanted.get(place) != body:
                return False
            change.step = _Step.REFUSED
        return True

    def _placed(self, rules: Iterable[Rule]) -> dict[Place, bytes]:
        """Switches use the same ports and labels, so most keys and bodies need only one copy."""
        if len(self._copies) > _MOST_COPIES:
            self._copies.clear()
        device_for, one_copy = self._device_for, self._copies.setdefault
        return {
            (device_for(dpid, key), one_copy(key, key)): (
                body if key[0] == wire.GROUP else one_copy(body, body)
            )
            for dpid, key, body in rules
        }

    def _take_held(self, owner: Owner) -> dict[Place, None]:
        return dict.fromkeys(zip(*self._held.pop(owner, ((), ())), strict=True))

    def _keep_held(self, owner: Owner, places: Collection[Place]) -> None:
        if places:
            devices, keys = zip(*places, strict=True)
            self._held[owner] = devices, keys

    def tick(self, now: float) -> None:
        while self._lingering and self._lingering[0][0] <= now:
            change = heapq.heappop(self._lingering)[-1]
            if self._changes.get(change.owner) is change and change.step is _Step.LINGER:
                self._delete(change)

    def _advance(self, change: _Change) -> None:
        if self._changes.get(change.owner) is not change:
            return
        if change.step is _Step.ADD and self._is_confirmed(change, change.added):
            self._redirect(change, classifiers=False)
        if change.step is _Step.REDIRECT and (
            not change.egress_first or self._is_confirmed(change, change.redirected)
        ):
            self._redirect(change, classifiers=True)
        if change.step is _Step.CLASSIFY and self._is_confirmed(change, change.redirected):
            change.step = _Step.LINGER
            self._progress.installed(change.owner, change.revision)
            if change.linger_s and len(change.held) > len(change.wanted):
                due = self._clock() + change.linger_s
                heapq.heappush(self._lingering, (due, next(self._order), change))
            else:
                self._delete(change)
        elif change.step is _Step.DELETE and self._is_confirmed(change, change.deleted):
            del self._changes[change.owner]
            self._keep_held(change.owner, change.held)
            self._progress.cleared(change.owner, change.revision)

    def _redirect(self, change: _Change, classifiers: bool) -> None:
        change.step = _Step.CLASSIFY if classifiers else _Step.REDIRECT
        rules = change.wanted.copy()
        of_classifiers = {place: rules.pop(place) for place in change.classifiers}
        for place, body in (of_classifiers if classifiers else rules).items():
            device, key = place
            change.held[place] = None
            if not device.holds(key, body, change.owner):
                change.redirected[place] = device.change(key, body, change.owner)
        for place in self._unwanted(change) if classifiers else ():
            if layout.is_classifier(place[1]):
                self._drop(change, place)
                if place in change.deleted and place[0].online:
                    change.redirected[place] = change.deleted[place]

    def _delete(self, change: _Change) -> None:
        change.step = _Step.DELETE
        # Flows first: a switch that deletes a group or meter deletes its flows with it.
        # The rest go last to first, since a group may lead to an earlier one.
        unwanted = self._unwanted(change)
        flows = [place for place in unwanted if place[1][0] == wire.FLOW]
        for place in flows + [place for place in unwanted[::-1] if place[1][0] != wire.FLOW]:
            self._drop(change, place)
        self._advance(change)

    def _unwanted(self, change: _Change) -> list[Place]:
        if len(change.held) == len(change.wanted):
            return []
        return [place for place in change.held if place not in change.wanted]

    def _drop(self, change: _Change, place: Place) -> None:
        device, key = place
        del change.held[place]
        if device.owners.get(key) == change.owner:
            change.deleted[place] = device.change(key, None, change.owner)

    def _is_confirmed(self, change: _Change, pending: dict[Place, int]) -> bool:
        change.waits_for = None
        for place, number in list(pending.items()):
            device = place[0]
            if number <= device.confirmed or (not device.online and _is_excused(change, place)):
                del pending[place]
            elif change.waits_for is None or change.waits_for.online:
                change.waits_for = device
        if change.waits_for is None:
            return True
        change.waits_for.after_next_confirmation(partial(self._advance, change))
        if not change.waits_for.online:
            self._progress.stalled(change.owner, change.revision, change.waits_for.dpid)
        return False


def _is_excused(change: _Change, place: Place) -> bool:
    """A switch that is away loses its stale rules when it returns, and is given no new path
    before. So neither a deletion nor a classifier that only drops waits for it."""
    (device, key), body = place, change.wanted.get(place)
    return device.optional or body is None or (not body and layout.is_classifier(key))
