"""Holds what a settled controller says against what the model switches really do."""

from collections import Counter

from ryu_qosrestore.control.ids import token
from ryu_qosrestore.dataplane.rules.connection_rules import connection_rules
from ryu_qosrestore.model.htb_load import HtbLoads
from ryu_qosrestore.model.paths import backup_classes, backup_risks
from tests.support import packets
from tests.support.proof import timeline
from tests.support.proof.arithmetic import Direction, Route, Sums
from tests.support.proof.brute_force import check_no_expiry_is_needless, check_nothing_more_fits
from tests.support.proof.traffic import SOURCE_PORT as SOURCE_PORT
from tests.support.proof.traffic import arrives_as, frame_of, frames_of, hosts_of


def check(harness, *, does_its_best=True, may_be_late=False, may_be_early=False):
    """Everything, for a controller that has settled with every switch connected."""
    view = View(harness)
    view.check_links()
    view.check_ledger()
    timeline.check_calendar(view, may_be_early)
    view.check_claims()
    view.check_states()
    view.check_queues()
    view.check_htb(may_be_late)
    view.check_nothing_leaks()
    if does_its_best and harness.scheduler.kind == "hfsc":
        check_nothing_more_fits(view)
        check_no_expiry_is_needless(view)


def labelled_deliveries(trace):
    """Leaves out what best effort delivered."""
    return [d for d in trace.delivered if d.hops and packets.is_labelled(d.hops[0].frame)]


def holdings(harness):
    """All that the switches hold, to compare with another moment."""
    return {
        dpid: (
            {key: flow.instructions for key, flow in switch.tables.flows.items()},
            dict(switch.tables.groups),
            dict(switch.tables.meters),
            dict(harness.queues[dpid]),
        )
        for dpid, switch in harness.net.switches.items()
    }


class View:
    def __init__(self, harness):
        self.harness, self.net = harness, harness.net
        self.registry = harness.controller.registry
        self.topology = topology = harness.engine.views.topology()
        self.sums = Sums(topology["links"], topology["protect"])
        self.connections = harness.connections()
        self.plans = {name: each.plan for name, each in self.registry.connections.items()}
        self.directions, self.bookings = [], []  # of those that have started, and of the others
        for shown in self.connections.values():
            is_booked = shown["state"] == "scheduled"
            (self.bookings if is_booked else self.directions).extend(self._directions(shown))

    def _directions(self, document):
        legs = self.plans[document["id"]].routed
        span = timeline.span_of(document)
        for is_reverse, leg in enumerate(legs):
            paths = document["reverse"] if is_reverse else document
            routes = (
                path and Route(path["nodes"], path["links"], path["rate_bps"])
                for path in (paths["service"], paths["backup"])
            )
            yield Direction(
                document, bool(is_reverse), *routes, leg.backup_booked, leg.local, leg.late, span
            )

    def trace(self, one):
        source, frame = frame_of(self.net, one.connection["request"], one.is_reverse)
        return self.net.send_from(source, frame, dry=True), frame

    def hosts_of(self, one):
        return hosts_of(self.net, one.connection["request"], one.is_reverse)

    def has_its_hosts(self, one):
        places = (self.net.hosts.get(host, (None,))[0] for host in self.hosts_of(one))
        return tuple(places) == one.ends

    @property
    def knows_every_link(self):
        believed = {name for name, link in self.sums.links.items() if link["up"]}
        return believed == {name for name, cable in self.net.cables.items() if cable.passes}

    def check_links(self):
        assert self.knows_every_link, "the controller is wrong about a link"

    def check_ledger(self):
        """The invariant: no arc is over its capacity, now or under any one risk."""
        steady, extra = self.sums.loads(self.directions)
        for name, link in self.sums.links.items():
            for side, sender in enumerate((link["a"], link["b"])):
                worst = steady[name, sender] + max(extra[name, sender].values(), default=0)
                assert worst <= self.bookable(name), f"{name} is overbooked from {sender}"
                assert worst == link["reserved_bps"][side], f"the ledger is wrong about {name}"
        for one in self.directions:
            for route in filter(None, (one.service, one.backup)):
                self.check_route(one, route)
            if one.backup and one.connection["protection"] != "partial":
                common = self.sums.risks(one.service) & self.sums.risks(one.backup)
                assert not common, f"both paths of {one.name} depend on {common}"

    def check_route(self, one, route):
        assert (route.nodes[0], route.nodes[-1]) == one.ends
        least = self.sums.least_rate(one.connection["request"], route.links)
        is_on_time = least and route.rate_bps > least - 1
        assert is_on_time or one.late, f"{one.name} misses its bound"

    def check_claims(self):
        """All homes fit together, and each link shows what is claimed beyond what is in use."""
        homes = [self._at_home(one) for one in self.directions]
        reserved, both = (
            self.sums.most_loads(zip(self.directions, other, strict=True))
            for other in (self.directions, homes)
        )
        at_home = self.sums.most_loads(zip(homes, homes, strict=True))
        for name, link in self.sums.links.items():
            for side, arc in enumerate((name, sender) for sender in (link["a"], link["b"])):
                assert at_home[arc] <= self.bookable(name), f"a claim on {name} was given away"
                # A connection's two directions may share what they claim on one arc.
                assert link["claimed_bps"][side] <= both[arc] - reserved[arc]
                assert link["claimed_bps"][side] >= at_home[arc] - reserved[arc]

    def _at_home(self, one):
        network = self.registry.topology.network
        home = self.registry.connections[one.connection["id"]].plan.legs[one.is_reverse].home
        if home is None or self.harness.settings.revert_after is None:
            return one
        service, backup = (
            path
            and Route(
                [network.nodes[node].name for node in network.path_nodes(path.arcs)],
                [network.links[link].id for link in path.links],
                path.rate_bps,
            )
            for path in (home.service, home.backup)
        )
        return one._replace(service=service, backup=backup, booked=True, local=False)

    def check_states(self):
        found = {one.connection["id"]: set() for one in self.directions}
        for one in self.directions:
            found[one.connection["id"]].add(self._true_state(one))
        for name, states in found.items():
            true = next(s for s in ("down", "unprotected", "protected") if s in states)
            said = self.connections[name]
            assert said["state"] == true, f"{name} is {true}, not {said['state']}: {said['detail']}"
            if true != "down":
                self._check_exposure(said)

    def _check_exposure(self, said):
        own = [one for one in self.directions if one.connection is said]
        exposed = {risk for one in own for risk in self.sums.exposed(one)}
        assert set(said["exposed"]) == {name for _, name in exposed}
        accepted = exposed if said["protection"] == "none" else set()
        if said["protection"] == "partial":
            accepted = self.sums.forced(*own[0].ends, self.sums.allowed(said["request"]))
        expires = min(own[0].span[1:]) < timeline.window_of(said["request"])[1]
        is_short = not exposed <= accepted or any(one.late for one in own)
        assert said["degraded"] == (is_short or expires)

    def check_no_state_flatters(self):
        """What is left of `check_states` while a switch is out of the controller's reach."""
        for one in self.directions:
            ends = (self.net[name] for name in one.ends)
            if not self.has_its_hosts(one) and not all(
                end.dpid in self.harness.lines for end in ends
            ):
                continue  # nobody could report that the host has left
            if one.connection["state"] != "down":
                assert labelled_deliveries(self.trace(one)[0]), f"{one.name} delivers nothing"
            if one.connection["state"] == "protected":
                assert self._true_state(one) == "protected"

    def _true_state(self, one):
        if not self.has_its_hosts(one):
            return "down"
        trace, _ = self.trace(one)
        if one.service is None:
            assert not trace.hops and not trace.delivered, f"{one.name} has no path, yet sends"
            return "down"
        source, frames = frames_of(self.net, one.connection["request"], one.is_reverse)
        for frame in frames:
            delivery = self._delivery(one, self.net.send_from(source, frame, dry=True), frame)
            assert delivery.links == one.service.links, f"{one.name} strays"
        if one.connection["enforcement"]["policed"]:
            self._check_policing(one, trace)
        if one.backup is None:
            assert len(trace.hops) == len(one.service.links), f"{one.name} sends spare copies"
            return "unprotected"
        is_alive = all(self.net.cables[link].passes for link in one.backup.links)
        assert one.booked and is_alive, f"{one.name} has a backup that is of no use"
        self._check_backup(one, trace)
        self._check_resolution(one)
        return "unprotected" if self.sums.exposed(one) else "protected"

    def _check_policing(self, one, trace):
        """A meter or the first queue's ceiling holds it within a tenth of its rate."""
        first = trace.delivered[0].hops[0]
        queue = self.harness.queues[first.dpid].get((first.port, first.queue))
        limits = [queue.ceiling_bps] if queue and queue.ceiling_bps else []
        for dpid, meter in trace.meters:
            limits.append(
                1000 * int.from_bytes(self.net.switches[dpid].tables.meters[meter][1][4:8])
            )
        assert 1 <= min(limits) / one.connection["request"]["rate_bps"] < 1.11

    def _check_resolution(self, one):
        request, (source, target) = one.connection["request"], self.hosts_of(one)
        if request["target"] in self.net.dpids or one.connection["state"] != "protected":
            return
        version = 6 if ":" in request["target"] else 4
        for risk in self.sums.risks(one.service):
            with self.net.supposing_cut(self.sums.links_of(risk)):
                for asker, asked in ((source, target), (target, source)):
                    address, vlan = self.net.address(asked, version), request["match"].get("vlan")
                    assert self.net.resolves(asker, address, vlan), f"{asker} cannot find {asked}"

    def _check_backup(self, one, healthy):
        if one.local:
            for risk in self.sums.risks(one.service) - self.sums.exposed(one):
                with self.net.supposing_cut(self.sums.links_of(risk)):
                    taken = self._delivery(one, *self.trace(one)).links
                hops = len(one.backup.links)
                on_backup = taken[-hops:] if one.shared else taken[:hops]
                assert on_backup == one.backup.links, f"{one.name} does not survive {risk}"
        elif not one.shared:
            expected = Counter(one.service.links + one.backup.links)
            assert Counter(hop.link for hop in healthy.hops) == expected
        else:  # the controller will have to send it there, but the path must be ready
            leg = self.registry.connections[one.connection["id"]].plan.legs[one.is_reverse]
            ends = self.net.cables[one.backup.links[0]].ends
            _, port = ends[ends[1][0] == self.net.dpids[one.backup.nodes[1]]]
            label = "vlan_vid" if leg.tagged else "mpls_label"
            frame = packets.rewrite(healthy.hops[0].frame, "set_field", label, leg.backup.ids[1])
            (delivery,) = self.net.send(one.backup.nodes[1], frame, port=port, dry=True).delivered
            assert delivery.links == one.backup.links[1:], f"{one.name}'s backup is not ready"

    def _delivery(self, one, trace, frame):
        arrivals = [(d.node, d.port, d.frame) for d in trace.delivered]
        frame = arrives_as(one.connection["request"], frame, one.is_reverse)
        wanted = (*self.net.hosts[self.hosts_of(one)[1]], frame)
        # Inside the egress's fast-failover group, no table can pick the host's port.
        floods = one.local and not one.shared and one.connection["type"] == "ip"
        others = [a for a in arrivals if a != wanted and not floods]
        assert arrivals.count(wanted) == 1 and not others, f"{one.name} arrives {arrivals}"
        assert {node for node, _, _ in arrivals} == {one.ends[1]}
        return trace.delivered[0]

    def check_queues(self):
        """Every path has a queue at its rate on every hop, and there is no other."""
        if self.harness.settings.ovsdb is None or self.harness.without_ovsdb:
            return
        expected = Counter()
        ready = [one for one in self.bookings if self.plans[one.connection["id"]].is_prepared]
        for one in self.directions + ready:
            for route in filter(None, (one.service, one.backup)):
                expected.update((*arc, route.rate_bps) for arc in route.arcs)
            if one.local and not one.shared:
                expected.update((*arc, one.service.rate_bps) for arc in one.service.way_back)
            if one.service and self.has_its_hosts(one) and one not in ready:
                for hop in self.trace(one)[0].delivered[0].hops:
                    queue = self.harness.queues[hop.dpid].get((hop.port, hop.queue))
                    assert queue, f"{one.name} is in no queue"
                    assert queue.rate_bps == one.service.rate_bps, f"{one.name} is in the wrong one"
        found = Counter(
            (self.net.cable_at[dpid, port].link.id, self.net.names[dpid], queue.rate_bps)
            for dpid, queues in self.harness.queues.items()
            for (port, _), queue in queues.items()
        )
        assert found == expected, f"queues: {found - expected} spare, {expected - found} missing"

    def check_htb(self, may_be_late=False):
        """The counters, summed afresh, say that every promise holds under every risk."""
        network = self.registry.topology.network
        loads = HtbLoads(network)
        for leg in (leg for c in self.registry.connections.values() for leg in c.plan.legs):
            for lsp in leg.lsps():
                path, is_spare = lsp.path, lsp is leg.backup and leg.shared
                classes = path.classes or [None] * len(path.arcs)
                assert list(map(bool, classes)) == list(map(network.is_htb, path.arcs))
                assert may_be_late or not path.late
                assert path.late or path.delay_s <= leg.request.max_delay_s * 1.000001
                if not is_spare:
                    loads.add(path.arcs, classes, (), 1)
                elif leg.backup_booked and path.classes:
                    loads.add(
                        path.arcs, backup_classes(leg.pair), backup_risks(network, leg.pair), 1
                    )
        broken = [arc for arc in range(len(network.tail)) if loads.is_overloaded(arc)]
        assert not broken, f"HTB cannot keep its promises on arcs {broken}"

    def check_nothing_leaks(self):
        harness, registry = self.harness, self.registry
        assert not harness.unanswered, "a request was never answered"
        assert registry.connections.keys() == self.connections.keys(), "a connection is half there"
        connections = registry.connections.values()
        assert not any(r.held for r in registry.bookings.reservations.values()), "a hold has leaked"
        legs = (leg for connection in connections for leg in connection.plan.installed)
        in_use = [token(*held) for leg in legs for held in leg.ids()]
        assert sorted(in_use) == sorted(registry.ids.taken), "an id has leaked, or has two owners"
        topology, options = registry.topology, harness.settings.options()
        wanted = {
            (dpid, key, body)
            for connection in connections
            for dpid, key, body in connection_rules(connection.plan, None, topology, options)
        }
        switches, kept = harness.engine.devices, set()
        for device in (*switches.channels.values(), *switches.databases.values()):
            for key, owner in device.owners.items():
                if isinstance(owner, str):
                    kept.add((device.dpid, key, device.rules[key]))
        assert kept == wanted, f"rules: {len(kept - wanted)} spare, {len(wanted - kept)} missing"
        for dpid, switch in self.net.switches.items():
            tables = switch.tables
            flows = sum(flow.cookie >> 48 == 0x5152 for flow in tables.flows.values())
            count = flows + len(tables.groups) + len(tables.meters)
            assert count == len(switches.channels[dpid].rules), f"switch {dpid} has drifted"

    def bookable(self, link):
        kept_back = self.harness.controller.policy.overhead.control_bps
        return self.sums.links[link]["capacity_bps"] - kept_back
