"""Which connections a listing has, and in which order."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import lru_cache
from ipaddress import ip_address

from ryu_qosrestore.control.connection import Connection, Plan
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.state import is_confirmed
from ryu_qosrestore.control.what_if.forecast import KINDS, find_risk
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.match import Prefix
from ryu_qosrestore.model.network import Network

Test = Callable[[Connection], bool]

_BETWEEN_PAUSES = 100
_LIKE_AN_ADDRESS = re.compile(r"[0-9a-f/]*[.:][0-9a-f.:/]*")


@dataclass(frozen=True, kw_only=True)
class Selection:
    """The filters of `GET /connections`, whose query describes each."""

    state: str | None = None
    link: str | None = None
    node: str | None = None
    risk: str | None = None
    search: str | None = None
    degraded: bool | None = None
    confirmed: bool | None = None
    harmed: bool = False
    stuck: bool = False
    timed: bool = False

    def of(self, registry: Registry, pause: Callable[[], None]) -> list[Connection]:
        """`pause` is called often, to let the loop run."""
        tests, chosen = list(self._tests(registry)), list(registry.admitted())
        for test in tests:
            rest, chosen = chosen, []
            for at in range(0, len(rest), _BETWEEN_PAUSES):
                chosen += filter(test, rest[at : at + _BETWEEN_PAUSES])
                pause()
        if self.timed:
            chosen.sort(key=lambda each: each.plan.request.window)
        return chosen

    def _tests(self, registry: Registry) -> Iterator[Test]:
        """The cheapest first."""
        network = registry.topology.network
        places = [(kind, name) for kind in KINDS if (name := getattr(self, kind)) is not None]
        if self.harmed and not places:
            raise InputError("harmed needs one of link, node and risk")
        if self.state is not None:
            yield lambda each: each.state == self.state
        if self.degraded is not None:
            yield lambda each: each.verdict.degraded == self.degraded
        if self.timed:
            yield lambda each: bool(each.plan.request.start or each.plan.request.end)
        if self.stuck and not places:
            yield _stuck(registry, range(len(network.links)))
        for kind, name in places:
            risk = find_risk(network, kind, name)
            links, end = set(network.risk_links(risk)), name if kind == "node" else None
            if self.stuck:
                yield _stuck(registry, links)
            if self.harmed:
                yield _harmed(network, links, end)
            elif not self.stuck:
                yield _using(registry, links, end)
        if self.confirmed is not None:
            yield lambda each: _is_confirmed(each, registry) == self.confirmed
        if self.search:
            yield _matching(registry, self.search.casefold())


def _is_confirmed(connection: Connection, registry: Registry) -> bool:
    return not connection.at_best and is_confirmed(connection.plan, registry.topology)


def _ends_at(plan: Plan, node: str | None) -> bool:
    return node in (plan.request.source, plan.request.target)


def _using(registry: Registry, links: Collection[int], end: str | None = None) -> Test:
    indexes = [index[link] for link in links for index in (registry.on_link, registry.scheduled_on)]
    indexes = list(filter(None, indexes))
    return lambda each: _ends_at(each.plan, end) or any(each in index for index in indexes)


def _stuck(registry: Registry, links: Collection[int]) -> Test:
    """It has a path over one of these links, and a drain wants it off."""
    now = registry.drained().intersection(links)

    def test(connection: Connection) -> bool:
        plan = connection.plan
        drained = registry.drained_during(plan).intersection(links) if plan.booked else now
        return bool(drained) and any(leg.crosses(drained) for leg in plan.routed)

    return test


def _harmed(network: Network, links: Collection[int], end: str | None) -> Test:
    """It lacks something, and has or had a path there, or that is in the way of its repair."""
    obstacles = [f"link {network.links[link].id} is " for link in links]
    obstacles += [f"switch {end} is "] * bool(end)

    def test(connection: Connection) -> bool:
        plan = connection.plan
        if not connection.verdict.degraded:
            return False
        homes = (leg.home for leg in plan.routed if leg.home)
        return (
            _ends_at(plan, end)
            or any(leg.crosses(links) for leg in plan.routed)
            or any(p and p.crosses(links) for home in homes for p in (home.service, home.backup))
            or any(words in said for said in connection.obstacles if said for words in obstacles)
        )

    return test


def _matching(registry: Registry, sought: str) -> Test:
    """A link or a risk must be named whole, or a switch's name would find all that cross it."""
    links = {
        index
        for index, link in enumerate(registry.topology.network.links)
        for name in (link.id, f"{link.a}--{link.b}", f"{link.b}--{link.a}", *link.risks)
        if name.casefold() == sought
    }
    tests: list[Test] = [lambda each: sought in _words(each.plan)]
    if links:
        tests.append(_using(registry, links))
    if _LIKE_AN_ADDRESS.fullmatch(sought):
        tests.append(_with_address(sought))
    return lambda each: any(test(each) for test in tests)


def _words(plan: Plan) -> str:
    asked, request = plan.asked, plan.request
    ends = f"{request.source}\n{request.target}\n{asked.source}\n{asked.target}"
    return f"{asked.id}\n{ends}\n{request.description}".casefold()


def _with_address(sought: str) -> Test:
    """A whole address is sought in the match's prefixes, and anything else in their text."""
    try:
        address = ip_address(sought)
    except ValueError:
        address = None

    @lru_cache(maxsize=4096)
    def fits(prefix: Prefix) -> bool:
        return address in prefix if address else sought in str(prefix)

    def test(connection: Connection) -> bool:
        match = connection.plan.request.match
        return bool(match and any(map(fits, filter(None, (match.src_ip, match.dst_ip)))))

    return test
