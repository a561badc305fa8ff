"""One connection's counters, hop by hop, and a sentence on what is wrong with it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

from ryu_qosrestore.control.connection import Connection, Leg, Lsp, Plan
from ryu_qosrestore.control.loss_state import rules_fault
from ryu_qosrestore.control.state import host_fault
from ryu_qosrestore.control.topology.losses import format_share
from ryu_qosrestore.engine.engine import Engine
from ryu_qosrestore.engine.loop import Loop
from ryu_qosrestore.engine.loss.look import largest_frame
from ryu_qosrestore.engine.loss.sampling import Sample
from ryu_qosrestore.engine.loss.trend import is_links_fault
from ryu_qosrestore.engine.loss.watch import ABOVE_CONTRACT, STILL_S, Watch
from ryu_qosrestore.engine.views import Document
from ryu_qosrestore.model.network import link_of
from ryu_qosrestore.model.quantities import format_rate

Finding = Literal[
    "healthy", "loss", "over-contract", "no-match", "host-unknown", "down", "scheduled", "unknown"
]

_POLL_S, _PATIENCE_S = 0.05, 2.0
_LATELY_S = 60.0


@dataclass
class _Readings:
    watches: dict[Lsp, Watch] = field(default_factory=dict)
    samples: dict[Lsp, Sample] = field(default_factory=dict)
    has_begun: bool = False


def diagnose(loop: Loop, connection_id: str) -> Document:
    """Reads the switches twice, a little over a second apart. Only the caller waits."""
    connection = loop.engine.controller.registry.find(connection_id)
    if _read(loop, connection).watches:
        loop.future().wait(STILL_S + _POLL_S)
    readings = _read(loop, connection)
    connection = loop.engine.controller.registry.find(connection_id)
    return _Diagnosis(loop.engine, connection, readings).document()


def _read(loop: Loop, connection: Connection) -> _Readings:
    readings = _Readings()

    def begin(engine: Engine) -> None:
        readings.has_begun = True
        if engine.controller.registry.connections.get(connection.id) is connection:
            for index, leg in enumerate(connection.plan.legs):
                for lsp in leg.lsps():
                    watch = readings.watches[lsp] = engine.switches.loss.watch(
                        connection, index, lsp
                    )
                    engine.switches.loss.survey(watch, partial(readings.samples.__setitem__, lsp))

    loop.post(begin)
    for _ in range(round(_PATIENCE_S / _POLL_S)):
        if readings.has_begun and len(readings.samples) == len(readings.watches):
            break
        loop.future().wait(_POLL_S)
    return readings


class _Diagnosis:
    def __init__(self, engine: Engine, connection: Connection, readings: _Readings) -> None:
        self._engine, self._connection, self._readings = engine, connection, readings
        self._plan, self._topology = connection.plan, engine.controller.topology
        self._traffic: Document = next(engine.traffic.rows([connection.id]), {})
        self._watches = [
            watch
            for leg in self._plan.legs
            for lsp in leg.lsps()
            if (watch := readings.watches.get(lsp))
        ]

    def document(self) -> Document:
        losses = dict(self._losses())
        finding, sentence = self._conclude(losses)
        if finding in ("healthy", "no-match") and (earlier := list(self._earlier_losses())):
            sentence += f". Some went missing earlier: {', '.join(earlier)}"
        if any(
            leg.service and leg.service.path.crosses(self._topology.lossy)
            for leg in self._plan.legs
        ):
            sentence += ". It stays there until another path fits"
        if left := list(self._lossy_links_left()):
            sentence += f". It has moved off {' and '.join(left)}"
        return {
            "id": self._connection.id,
            "finding": finding,
            "summary": f"{sentence[0].upper()}{sentence[1:]}.",
            "suspects": list(dict.fromkeys((*self._connection.verdict.suspects, *losses))),
            "directions": [self._direction(*each) for each in enumerate(self._plan.legs)],
        }

    def _conclude(self, losses: dict[str, str]) -> tuple[Finding, str]:
        verdict, plan = self._connection.verdict, self._plan
        if verdict.state == "scheduled":
            return "scheduled", "it has not started, so it carries nothing yet"
        if verdict.state == "down" and not self._topology.unseen:
            hosts = self._engine.controller.hosts
            has_left = any(host_fault(*end, self._topology, hosts) for end in plan.addresses())
            return "host-unknown" if has_left else "down", f"it is down: {verdict.detail}"
        if verdict.suspects or losses:
            found = (text for name, text in losses.items() if name not in verdict.suspects)
            return "loss", "; ".join((*[verdict.detail] * bool(verdict.suspects), *found))
        if excess := self._excess():
            return "over-contract", excess
        if unread := sorted({name for leg in plan.legs for name in self._unread(leg)}):
            return "unknown", f"the counters of {', '.join(unread)} could not be read"
        silence = self._silence()
        if hosts_unknown := list(self._unknown_hosts(plan)):
            return "host-unknown", "; ".join(filter(None, (*hosts_unknown, silence)))
        if doubted := list(self._doubted()):
            return (
                "unknown",
                f"{doubted[0]} may lose packets, and is being measured; ask again soon",
            )
        if silence:
            return "no-match", silence
        return "healthy", "it is within its contract, and no link is found to be losing its packets"

    def _losses(self) -> Iterator[tuple[str, str]]:
        """What its own counters prove, which the controller may not have acted on yet."""
        network = self._topology.network
        for watch in self._watches:
            lsp = watch.route.lsp
            for name in (network.nodes[lsp.nodes[at]].name for at in watch.broken):
                yield name, rules_fault(name)
            for hop, link in enumerate(map(network.links.__getitem__, lsp.path.links)):
                if span := watch.links[hop].recent_shortfall(self._engine.now):
                    counts = f"{span.gap:.0f} of its last {span.sent:.0f} packets"
                    if is_links_fault(span, largest_frame(link)):
                        share = format_share(span.gap / span.sent)
                        yield link.id, f"link {link.id} has lost {counts} ({share})"

    def _excess(self) -> str:
        request, now = self._plan.request, self._engine.now
        contract = f"{format_rate(request.rate_bps)} with bursts of {request.burst_bytes} B"
        if any(now - watch.policed_at < _LATELY_S for watch in self._watches):
            return (
                f"it has sent over its contract of {contract} in the last minute, and its "
                "ingress has dropped the excess"
            )
        most_bps = ABOVE_CONTRACT * request.rate_bps * len(self._plan.legs)
        if (rate_bps := self._traffic.get("rate_bps", 0)) > most_bps:
            return f"it sends {format_rate(rate_bps)}, which is over its contract of {contract}"
        return ""

    def _unread(self, leg: Leg) -> Iterator[str]:
        if lsp := leg.service:
            sample, nodes = self._readings.samples.get(lsp, {}), self._topology.network.nodes
            flows = watch.route.flows if (watch := self._readings.watches.get(lsp)) else None
            for at, node in enumerate(lsp.nodes):
                if at not in sample and (flows is None or flows[at]):
                    yield nodes[node].name

    def _silence(self) -> str:
        if self._plan.request.match is None:
            return "no packet matches it, since it has no match; give it one, or hosts as its ends"
        if any(self._engine.now - watch.sent_at < _LATELY_S for watch in self._watches):
            return ""
        samples = self._readings.samples.values()
        if self._traffic.get("bytes") or any(each[0].packets for each in samples if 0 in each):
            return "no packet matches it at present, though some have earlier"
        return "no packet matches it; compare its match with what the host sends"

    def _unknown_hosts(self, plan: Plan) -> Iterator[str]:
        for leg in plan.legs:
            match = leg.request.match
            if match and match.dst_ip and match.dst_ip.num_addresses == 1 and not match.out_port:
                address = str(match.dst_ip.network_address)
                host = self._engine.controller.hosts.by_address.get(address)
                place = host and self._topology.switches[host.dpid].node.name
                if place != leg.request.target:
                    where = f", but is at {place}" if place else ""
                    yield f"host {address} is unknown at {leg.request.target}{where}"

    def _missing(self, watch: Watch, hop: int) -> int | None:
        lsp, link = watch.route.lsp, watch.links[hop]
        sample, name = (
            self._readings.samples.get(lsp, {}),
            self._topology.links[lsp.path.links[hop]].id,
        )
        if not all(at in sample and sample[at].is_intact for at in (hop, hop + 1)):
            return None
        is_suspect = name in self._connection.verdict.suspects
        is_suspect |= link.recent_shortfall(self._engine.now) is not None
        return link.missing(sample[hop], sample[hop + 1], is_suspect)

    def _earlier_losses(self) -> Iterator[str]:
        for watch in self._watches:
            for hop, link in enumerate(watch.route.lsp.path.links):
                if missing := self._missing(watch, hop):
                    yield f"about {missing} on link {self._topology.links[link].id}"

    def _doubted(self) -> Iterator[str]:
        monitor, links = self._engine.switches.loss, self._topology.network.links
        for watch in self._watches:
            for arc, link in zip(watch.route.lsp.path.arcs, watch.links, strict=True):
                is_tested = link.shortfall and monitor.cases.is_open(("link", link_of(arc)))
                if is_tested or monitor.seems_to_lose(arc):
                    yield f"link {links[link_of(arc)].id}"

    def _lossy_links_left(self) -> Iterator[str]:
        homes = (leg.home.service for leg in self._plan.legs if leg.home)
        left = {link for path in homes for link in path.links} & self._topology.lossy
        for link in sorted(left - self._plan.links()):
            share = format_share(self._topology.losses["link", link].share)
            yield f"link {self._topology.links[link].id}, which loses {share} of the packets"

    def _direction(self, index: int, leg: Leg) -> Document:
        ingress = self._readings.samples.get(leg.service, {}).get(0) if leg.service else None
        return {
            "direction": "reverse" if index else "forward",
            "source": leg.request.source,
            "target": leg.request.target,
            "offered": ingress and ingress.packets,
            "policer_drops": ingress and ingress.dropped,
            "paths": [
                {"role": role, "hops": list(self._hops(lsp))}
                for role, lsp in zip(("service", "backup"), leg.lsps(), strict=False)
            ],
        }

    def _hops(self, lsp: Lsp) -> Iterator[Document]:
        network, sample = self._topology.network, self._readings.samples.get(lsp, {})
        watch = self._readings.watches.get(lsp)
        for at, node in enumerate(lsp.nodes):
            count = sample.get(at)
            link = network.links[lsp.path.links[at]].id if at < len(lsp.path.arcs) else None
            yield {
                "node": network.nodes[node].name,
                "link": link,
                "packets": count and count.packets,
                "bytes": count and count.octets,
                "queue_drops": count and count.queue_drops,
                "lost": self._missing(watch, at) if watch and link else None,
            }
