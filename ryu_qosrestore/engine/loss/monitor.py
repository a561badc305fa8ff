"""Chooses whose counters are read, and when, so that the cost does not grow with the connections.

Each link's busiest path is always watched, and the others take turns. A gap that widens earns its
link a closer look and, if it goes on widening, a test. What those find goes to `Cases`.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from math import ceil

from ryu_qosrestore.control.connection import Connection, Lsp
from ryu_qosrestore.control.controller import Controller
from ryu_qosrestore.control.events import Event
from ryu_qosrestore.control.topology.losses import Loss
from ryu_qosrestore.engine.devices import Devices
from ryu_qosrestore.engine.loss import trend
from ryu_qosrestore.engine.loss.cases import Cases
from ryu_qosrestore.engine.loss.link_test import FRAMES_A_SECOND, frame_bytes
from ryu_qosrestore.engine.loss.look import Look, Member, largest_frame
from ryu_qosrestore.engine.loss.sampling import LAG_S, Route, Sample, Sampler
from ryu_qosrestore.engine.loss.watch import STILL_S, Watch
from ryu_qosrestore.engine.settings import Settings
from ryu_qosrestore.model.network import arcs_of, link_of

ALL_UP_TO = 150  # connections that send; more take turns
IN_A_TURN, TURN_S = 40, 30.0
MOST_LOOKS, MOST_MEMBERS = 4, 4
_MOST_SURVEYS_A_TICK = 10
_BUSIER = 2.0
_TEST_MARGIN = 5


class LossMonitor:
    def __init__(
        self,
        settings: Settings,
        controller: Controller,
        devices: Devices,
        sampler: Sampler,
        tell: Callable[[Event], None],
        clock: Callable[[], float],
    ) -> None:
        self._controller, self._topology = controller, controller.topology
        self._devices, self._sampler, self._clock = devices, sampler, clock
        self._options, self._interval_s = settings.options(), max(settings.stats_interval, STILL_S)
        self._is_on, self._least_share = settings.max_loss is not None, settings.max_loss or 0.0
        # When it is off, a diagnosis names any loss, and a link that was stored as lossy passes.
        self.cases = Cases(self._topology, devices, tell, settings.max_loss or 1.0)
        self._watches: dict[int, Watch] = {}  # by the identity of the LSP
        self._due: deque[tuple[float, Watch]] = deque()
        self._busiest: dict[int, Watch] = {}  # by arc
        self._sending: dict[int, int] = {}  # by ingress: how many connections send
        self._read_at: dict[int, float] = {}  # by ingress
        self._hunches: dict[int, tuple[int, float]] = {}  # by arc: rises in a row, and when
        self._looks: dict[int, Look] = {}  # by arc

    def sending(self, dpid: int, rates: dict[Connection, float]) -> None:
        """These connections have sent at this ingress since its last reading, at so many bit/s."""
        if not (self._is_on and self._controller.is_active):
            return
        self._sending[dpid], now = len(rates), self._clock()
        last_read_at, self._read_at[dpid] = self._read_at.get(dpid, now), now
        node, has_turn = self._topology.switches[dpid].index, self._turns(now)
        for connection, rate_bps in rates.items():
            for index, lsp in _carrying(connection, node):
                outdone = [arc for arc in lsp.path.arcs if self._is_busier(rate_bps, arc)]
                if id(lsp) in self._watches or outdone or has_turn(connection):
                    watch = self.watch(connection, index, lsp)
                    watch.rate_bps = rate_bps
                    self._busiest.update(dict.fromkeys(outdone, watch))
                    if watch.is_idle:
                        watch.wake(last_read_at, now)
                        self.survey(watch)

    def watch(self, connection: Connection, leg_index: int, lsp: Lsp) -> Watch:
        """It is read at once, and from then on while it has a turn."""
        watch = self._watches.get(id(lsp))
        if not (watch and watch.route.is_current):
            route = Route(connection, leg_index, lsp, self._topology, self._options)
            watch = self._watches[id(lsp)] = Watch(route, now := self._clock())
            self._due.appendleft((now, watch))
        return watch

    def survey(
        self,
        watch: Watch,
        then: Callable[[Sample], None] = lambda _: None,
        places: Sequence[int] = (),
    ) -> None:
        """Ask for its counters, by default in all its switches. They go out with the next tick."""
        asked_at, was_at_rest = self._clock(), watch.route.is_at_rest

        def take(sample: Sample) -> None:
            now = self._clock()
            if was_at_rest and watch.route.is_at_rest and now - asked_at < LAG_S:
                watch.take(sample, now, self._least_share)
                if self._is_on and self._controller.is_active:
                    self._follow(watch, now)
            then(sample)

        self._sampler.ask(watch.route, places or range(len(watch.route.dpids)), take)

    def seems_to_lose(self, arc: int) -> bool:
        """Whether a look that has yet to conclude has seen packets go missing."""
        return arc in self._looks and self._looks[arc].seems_to_lose(self._least_share)

    def tick(self, now: float) -> None:
        for _ in range(_MOST_SURVEYS_A_TICK):
            if self._due and self._due[0][0] <= now:
                self._visit(self._due.popleft()[1], now)
        for arc, look in list(self._looks.items()):
            self._go_on(arc, look, now)
        while self._hunches and len(self._looks) < MOST_LOOKS:
            arc = max(self._hunches, key=self._hunches.__getitem__)
            if now < self._hunches.pop(arc)[1] + self._interval_s and arc not in self._looks:
                self._looks[arc] = Look(self._members(arc), now)
        if self._controller.is_active:
            self.cases.tick(now, self._still_loses)
        self._sampler.send()

    def _still_loses(self, link: int) -> bool:
        looks = filter(None, map(self._looks.get, arcs_of(link)))
        return any(
            x.follows_loss and x.has_risen(trend.WINDOWS[0], self._least_share) for x in looks
        )

    def _turns(self, now: float) -> Callable[[Connection], bool]:
        sending = sum(self._sending.values())
        groups = ceil(sending / IN_A_TURN) if sending > ALL_UP_TO else 1
        turn = int(now / TURN_S) % groups
        # Scrambled, since those that send may all have serial numbers of one pattern.
        return lambda connection: (connection.serial * 0x9E3779B1 >> 16) % groups == turn

    def _is_busier(self, rate_bps: float, arc: int) -> bool:
        watch = self._busiest.get(arc)
        return watch is None or watch.is_idle or rate_bps > _BUSIER * watch.rate_bps

    def _visit(self, watch: Watch, now: float) -> None:
        route, arcs = watch.route, watch.route.lsp.path.arcs
        hops = self._hops_to_read(watch, now)
        is_kept = watch.is_idle and len(self._watches) <= 2 * ALL_UP_TO + len(self._busiest)
        if (hops or is_kept) and route.is_current:
            self._due.append((now + self._interval_s, watch))
            if hops:
                self.survey(watch, places=sorted({*hops, *(hop + 1 for hop in hops)}))
            return
        if self._watches.get(id(route.lsp)) is watch:
            del self._watches[id(route.lsp)]
        for arc in arcs:
            if self._busiest.get(arc) is watch:
                del self._busiest[arc]

    def _hops_to_read(self, watch: Watch, now: float) -> list[int]:
        """Out of its turn, only the links that it stands for, and those that are in question."""
        if watch.is_idle:
            return []
        has_turn = self._turns(now)(watch.route.connection)
        return [
            hop
            for hop, arc in enumerate(watch.route.lsp.path.arcs)
            if has_turn
            or self._busiest.get(arc) is watch
            or watch.links[hop].rises
            or (arc in self._looks and any(m.watch is watch for m in self._looks[arc].members))
        ]

    def _follow(self, watch: Watch, now: float) -> None:
        route, links = watch.route, self._topology.network.links
        for at, since in watch.broken.items():
            only = frozenset({route.connection.serial})
            self.cases.found(("node", route.lsp.nodes[at]), Loss(1.0, only=only), now)
            if now - since >= self._interval_s / 2:  # it was no change under way
                self._devices.channels[route.dpids[at]].audit()
        for arc, link in zip(route.lsp.path.arcs, watch.links, strict=True):
            if link.rises:
                self._hunches[arc] = max(self._hunches.get(arc, (0, now))[0], link.rises), now
            index = link_of(arc)
            if link.shortfall and link.shortfall.found_at == now:
                span: trend.Point | None = link.shortfall.span
            else:
                span = link.rise if link.rise and self._has_room_for_a_test(index) else None
            if span and span.sent > 0 and trend.is_links_fault(span, largest_frame(links[index])):
                self.cases.doubt(index, span.gap / span.sent, now)

    def _has_room_for_a_test(self, index: int) -> bool:
        """Whether other traffic cannot be what costs a test its frames."""
        network, ledger = self._topology.network, self._controller.registry.ledger
        link = network.links[index]
        most_bps = link.capacity_bps - _TEST_MARGIN * 8 * FRAMES_A_SECOND * frame_bytes(link)
        return self._options.meters and all(
            network.schedulers[arc] and ledger.service[arc] + ledger.dedicated[arc] <= most_bps
            for arc in arcs_of(index)
        )

    def _members(self, arc: int) -> list[Member]:
        """Those whose gap has widened, and the busiest of the others to compare them with."""
        members = [
            Member(watch, watch.route.lsp.path.arcs.index(arc))
            for watch in self._watches.values()
            if arc in watch.route.lsp.path.arcs and not watch.is_idle and watch.route.is_current
        ]
        members.sort(key=lambda member: -member.watch.rate_bps)
        doubtful = sorted(members, key=lambda member: -member.watch.links[member.hop].rises)
        return list(dict.fromkeys((*doubtful[: MOST_MEMBERS - 1], *members)))[:MOST_MEMBERS]

    def _go_on(self, arc: int, look: Look, now: float) -> None:
        if now < look.due:
            return
        look.due = max(look.due + trend.READING_S, now + trend.READING_S / 2)
        look.members = [member for member in look.members if member.watch.route.is_current]
        if finding := look.judge(self._topology.network.links[link_of(arc)], self._least_share):
            loss = Loss(finding.share, frozenset({arc}), finding.only)
            self.cases.found(("link", link_of(arc)), loss, now)
            self._looks[arc] = Look(self._members(arc), now, follows_loss=True)
        elif not look.is_worth_going_on(now, self._least_share):
            del self._looks[arc]
            for member in look.members:
                member.watch.links[member.hop].excuse(member.widest_gap)
        elif not any(member.is_asked for member in look.members):
            for member in look.members:
                member.is_asked = True
                then = partial(self._read, look, member)
                self._sampler.ask(member.watch.route, (member.hop, member.hop + 1), then)

    def _read(self, look: Look, member: Member, sample: Sample) -> None:
        if not member.take(sample, self._clock()):
            look.members = [each for each in look.members if each is not member]


def _carrying(connection: Connection, ingress: int) -> Iterator[tuple[int, Lsp]]:
    """The LSPs that carry what enters at this switch, each with the index of its leg."""
    for index, leg in enumerate(connection.plan.legs):
        if leg.ingress == ingress:
            yield from ((index, lsp) for lsp in leg.lsps()[: 1 if leg.shared else 2])
