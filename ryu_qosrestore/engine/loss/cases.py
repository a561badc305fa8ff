"""Takes a place from the first finding of loss to `suspected`, to `lossy`, and back to cleared."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from math import inf

from ryu_qosrestore.control.events import Event, LossMeasured
from ryu_qosrestore.control.topology.losses import Loss, Place
from ryu_qosrestore.control.topology.state import Topology
from ryu_qosrestore.engine.devices import Devices
from ryu_qosrestore.engine.loss.link_test import LinkTest, can_test

STAYS_S = 7.0  # a link that still loses packets after this long is lossy
CLEARS_S = 12.0  # after the last finding, at the soonest
RELAPSE_S = 3600.0
MOST_TESTS = 8
_LEAST_FRAMES, _FRAMES_TO_LOSE, _LEAST_LOST = 1000, 20, 5
_MOST_DOUBLINGS = 6
# Each new share has the link's connections judged again, so small changes wait.
_NEWS, _MANY_POINTS = 1.5, 0.05


@dataclass(eq=False, slots=True)
class _Case:
    share: float
    found_at: float
    suspected_at: float = inf
    test: LinkTest | None = None
    sent: int = 0
    lost: Counter[int] = field(default_factory=Counter)  # by arc
    bad_batches: int = 0
    has_passed: bool = False


class Cases:
    def __init__(
        self,
        topology: Topology,
        devices: Devices,
        tell: Callable[[Event], None],
        least_share: float,
    ) -> None:
        self._topology, self._devices = topology, devices
        self._tell, self._least_share = tell, least_share
        self._cases: dict[Place, _Case] = {}
        self._cleared: dict[Place, tuple[float, int]] = {}  # when, and how often it was lossy
        self._now = 0.0

    def is_open(self, place: Place) -> bool:
        return place in self._cases

    def doubt(self, link: int, share: float, now: float) -> None:
        """Packets may have been lost there. Nobody is told unless a test loses some too."""
        if len(self._cases) < 2 * MOST_TESTS:  # a loss that goes on is doubted again
            self._cases.setdefault(("link", link), _Case(share, now - CLEARS_S))

    def found(self, place: Place, loss: Loss, now: float) -> None:
        case = self._cases.setdefault(place, _Case(loss.share, now))
        case.share, case.found_at, case.has_passed = loss.share, now, False
        case.suspected_at = min(case.suspected_at, now)
        if known := self._topology.losses.get(place):
            if loss.only and not known.only:
                return
            is_lasting = known.is_lasting or not (known.only or now < case.suspected_at + STAYS_S)
            is_news = not known.share / _NEWS < loss.share < known.share * _NEWS
            is_news |= abs(loss.share - known.share) > _MANY_POINTS
            only = loss.only and known.only | loss.only
            loss = Loss(
                (loss if is_news else known).share, known.arcs | loss.arcs, only, is_lasting
            )
        if loss != known:
            self._tell(LossMeasured(place, loss))

    def tick(self, now: float, still_loses: Callable[[int], bool]) -> None:
        """`still_loses` says whether a link's traffic may yet give another finding."""
        topology, self._now = self._topology, now
        for place in topology.losses.keys() - self._cases.keys():  # from before this controller
            self._cases[place] = _Case(topology.losses[place].share, now, now)
        for place, case in list(self._cases.items()):
            loss, (kind, index) = topology.losses.get(place), place
            if kind == "link" and not (loss and loss.only):
                self._keep_testing(place, case, now)
                is_gone = index in topology.down and not (loss and loss.is_lasting)
            else:
                case.has_passed, is_gone = True, False
            is_quiet = now >= case.found_at + CLEARS_S and not (
                kind == "link" and still_loses(index)
            )
            if is_gone or (case.has_passed and (is_quiet or not loss)):
                self._close(place, loss)

    def _keep_testing(self, place: Place, case: _Case, now: float) -> None:
        topology, link = self._topology, self._topology.links[place[1]]
        if case.test and not case.test.is_possible:
            case.test.end()
            case.test = None
        if case.test:
            case.test.tick(now)
        elif self._has_room() and can_test(link, topology):
            report = partial(self._tested, place, case)
            case.test = LinkTest(link, topology, self._devices, report)

    def _tested(self, place: Place, case: _Case, sent: int, lost: dict[int, int]) -> None:
        """A round has so many frames that the loss which was found cannot hide in it."""
        case.sent += sent
        case.lost.update(lost)
        case.bad_batches += max(lost.values()) > 0
        needed = max(_LEAST_FRAMES, _FRAMES_TO_LOSE / max(case.share, self._least_share))
        needed *= 2 ** min(self._relapses(place), _MOST_DOUBLINGS)
        most = max(_LEAST_LOST, self._least_share * needed)
        arcs = frozenset(arc for arc, count in case.lost.items() if count >= most)
        if arcs and case.bad_batches > 1:  # one burst of loss is not enough
            self.found(place, Loss(min(max(case.lost.values()) / case.sent, 1.0), arcs), self._now)
        elif case.sent >= needed:
            case.has_passed = True
        else:
            return
        case.sent, case.lost, case.bad_batches = 0, Counter(), 0
        if case.test and not self._has_room():
            # It goes to the back of the line, for any that wait for a turn.
            case.test.end()
            case.test, self._cases[place] = None, self._cases.pop(place)

    def _has_room(self) -> bool:
        return sum(case.test is not None for case in self._cases.values()) < MOST_TESTS

    def _relapses(self, place: Place) -> int:
        cleared_at, count = self._cleared.get(place, (-inf, 0))
        return count if self._cases[place].suspected_at < cleared_at + RELAPSE_S else 0

    def _close(self, place: Place, loss: Loss | None) -> None:
        if loss and loss.is_lasting:
            self._cleared[place] = self._now, self._relapses(place) + 1
        if test := self._cases.pop(place).test:
            test.end()
        if loss:
            self._tell(LossMeasured(place, None))
