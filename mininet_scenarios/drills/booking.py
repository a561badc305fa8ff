"""The connections of a drill: booking them, and the traffic that each one sends."""

import random
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from ipaddress import ip_network
from itertools import cycle, product
from typing import Any

from mininet_scenarios.drills.fill import booked_share, random_subjects
from mininet_scenarios.drills.matches import OWN_PORTS, circuit_match, spare_ports, whole_ports
from mininet_scenarios.drills.spec import Subject, is_sent_as_frames
from mininet_scenarios.drills.targets import Target, pairs_across, pairs_beside
from mininet_scenarios.errors import LabError
from mininet_scenarios.lab.client import Lab
from mininet_scenarios.probe import Flow
from ryu_qosrestore.client.rest import Client, Refused, segment
from ryu_qosrestore.formats.request import request_body
from ryu_qosrestore.model.match import PROTOCOLS, Match
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.port_ranges import ranges_of
from ryu_qosrestore.model.request import Request

_MOST_PLACES_TRIED = 200
_MOST_DRAWS = 4
_MOST_REFUSALS = 40  # in a row, before a link counts as full
_IP_HEADROOM = 14  # a frame may be this much longer than the MTU
_BACKGROUND_PACKETS_A_SECOND = 120  # from all of them together
_BACKGROUND = Request(
    id="background",
    source="(any)",
    target="(another)",
    rate_bps=16_000,
    max_delay_s=2.0,
    burst_bytes=128,
    max_packet_bytes=64,
)


@dataclass(frozen=True)
class Booked:
    subject: Subject
    flow: Flow
    in_background: bool = False
    body: dict[str, Any] = field(default_factory=dict)  # that books it

    @property
    def id(self) -> str:
        return self.subject.request.id


class Bookings:
    def __init__(
        self, lab: Lab, api: Client, network: Network, subjects: Iterable[Subject] = ()
    ) -> None:
        self.all: list[Booked] = []
        self._lab = lab
        self._api = api
        self._network = network
        self._named = [subject.request for subject in subjects]
        self._ports = cycle(spare_ports(self._named)[:OWN_PORTS])

    def add(self, subject: Subject, target: Target) -> None:
        try:
            if subject.place:
                self._book_in_place(subject, target)
            else:
                self._book(subject)
        except Refused as refusal:
            raise LabError(f"{subject.request.id} was not admitted: {refusal}") from None

    def _book_in_place(self, subject: Subject, target: Target) -> None:
        """Book the connection between ends whose service path crosses, or passes beside, the
        target.
        """
        across, name = subject.place == "across", subject.request.id

        def is_in_place(connection: Any) -> bool:
            return across != set(connection["service"]["links"]).isdisjoint(target.links)

        pairs = (pairs_across if across else pairs_beside)(self._network, target)
        # Copies try the same ends first, so that their backups share links.
        random.Random(f"{subject.request.protection} {target.name}").shuffle(pairs)
        why = "the controller picks no such service path"
        # The best pair may always use the target for its backup. `two-step` never prefers that.
        routers = [subject.request.router] if subject.request.router else [None, "two-step"]
        avoided = set(subject.request.avoid.nodes if subject.request.avoid else ())
        for router, (source, sink) in product(routers, pairs[:_MOST_PLACES_TRIED]):
            if not avoided.isdisjoint((source, sink)):
                continue
            request = replace(subject.request, source=source, target=sink, router=router)
            try:
                preview = self._post(self._attached(request), dry_run=True)
            except Refused as refusal:
                why = str(refusal)
                continue
            if is_in_place(preview):
                if is_in_place(self._book(replace(subject, request=request))):
                    return
                self._release(self.all[-1])  # a preview does not bind the controller
        raise LabError(f"{name} could not be booked {subject.place} {target.name}: {why}")

    def add_background(self, wanted: int) -> None:
        """Book slow connections between seeded random ends, every fourth of them 1+1."""
        chance, names = random.Random(0), [node.name for node in self._network.nodes]
        frame_bits = 8 * _BACKGROUND.max_packet_bytes
        send = _BACKGROUND_PACKETS_A_SECOND * frame_bits / _BACKGROUND.rate_bps / max(wanted, 8)
        booked = refused = 0
        while booked < wanted:
            source, sink = chance.sample(names, 2)
            request = replace(
                _BACKGROUND,
                id=f"background-{booked + 1}",
                source=source,
                target=sink,
                protection="dedicated" if booked % 4 == 3 else "shared",
            )
            try:
                self._book(Subject(request, send=send), in_background=True)
                booked, refused = booked + 1, 0
            except Refused as refusal:
                if (refused := refused + 1) > _MOST_PLACES_TRIED:
                    raise LabError(f"only {booked} more connections fit: {refusal}") from None

    def fill(self, target: Target, seed: int, least_share: float) -> None:
        """Book random connections between the ends of the target's link, until no more fit."""
        link = self._network.links[self._network.link_index[target.links[0]]]
        subjects, others = random_subjects(link, seed), len(self.all)
        for _ in range(_MOST_DRAWS):  # many tight bounds can close a link that is far from full
            while len(self.all) > others:
                self._release(self.all[-1])
            refused = 0
            while refused < _MOST_REFUSALS:
                try:
                    self._book(next(subjects))
                    refused = 0
                except Refused:
                    refused += 1
            if booked_share(self._api, target) >= least_share:
                return

    def release(self, *, background_too: bool) -> None:
        for booked in [b for b in self.all if background_too or not b.in_background]:
            self._release(booked)

    def _release(self, booked: Booked) -> None:
        if not booked.subject.comes_and_goes:
            self._api.call("DELETE", f"/connections/{segment(booked.id)}")
        self.all.remove(booked)

    def _book(self, subject: Subject, in_background: bool = False) -> Any:
        request, port = self._attached(subject.request), next(self._ports)
        self._check_hosts_are_free(request)
        source, sink = self._lab.hosts[request.source], self._lab.hosts[request.target]
        sender, receiver = (host.ipv6 if subject.ipv6 else host.ipv4 for host in (source, sink))
        protocol = PROTOCOLS["tcp" if subject.tcp else "udp"]
        match = request.match or Match(protocol=protocol, dst_port=port)
        if match.dst_port:
            port = ranges_of(match.dst_port)[-1][-1]
        if request.type == "ethernet":
            asked = request
        elif subject.by_address:
            asked = replace(request, source=sender, target=receiver, match=match)
        else:
            asked = replace(request, match=replace(match, dst_ip=ip_network(receiver)))
        connection = None if subject.comes_and_goes else self._post(asked)  # else the round does
        frame_bytes = min(request.max_packet_bytes, min(source.mtu, sink.mtu) + _IP_HEADROOM)
        interval_s = 8 * frame_bytes / (request.rate_bps * subject.send)
        flow = Flow(
            source=request.source,
            target=request.target,
            port=port,
            frame_bytes=frame_bytes,
            interval_s=interval_s,
            burst=request.burst_bytes // frame_bytes if subject.bursts else 1,
            in_step=subject.bursts,
            ipv6=subject.ipv6,
            raw=is_sent_as_frames(request),
            vlan=match.vlan,
            spacing_s=min(
                interval_s, 8 * frame_bytes / request.peak_bps if request.peak_bps else 0
            ),
        )
        self.all.append(
            Booked(replace(subject, request=request), flow, in_background, request_body(asked))
        )
        return connection

    def _attached(self, request: Request) -> Request:
        """A circuit with its ports and VLANs."""
        if request.type != "ethernet":
            return request
        hosts = self._lab.hosts[request.source], self._lab.hosts[request.target]
        others = (*self._named, *(booked.subject.request for booked in self.all))
        return replace(request, match=circuit_match(request, *hosts, others))

    def _check_hosts_are_free(self, request: Request) -> None:
        if not any(map(whole_ports, self._named)):
            return
        for other in (booked.subject.request for booked in self.all):
            for owner, user in ((request, other), (other, request)):
                if shared := {user.source, user.target}.intersection(whole_ports(owner)):
                    raise LabError(
                        f"{user.id} needs the host of {min(shared)}, whose whole port is "
                        f"{owner.id}'s; give that circuit a `vlan`"
                    )

    def _post(self, request: Request, dry_run: bool = False) -> Any:
        return self._api.call("POST", "/connections", request_body(request), dry_run=dry_run)
