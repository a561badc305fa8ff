"""What must hold after every step, whatever is under way: constraints, and circuits' privacy."""

from tests.support import packets
from tests.support.proof.arithmetic import Sums
from tests.support.proof.traffic import arrives_as, frames_of, hosts_of, vlans_of


def check_constraints(harness, may_be_leaving):
    """`may_be_leaving`: a link has just been given a risk that someone avoids."""
    views = harness.engine.views
    every = harness.controller.registry.admitted()
    constrained = [c for c in every if c.plan.request.avoid or c.plan.request.is_co_routed]
    if not constrained:
        return
    topology = views.topology()
    sums = Sums(topology["links"], topology["protect"])
    for connection in constrained:
        shown = views.connection(connection.status())
        ways = [_links(way) for way in (shown, shown.get("reverse")) if way]
        used = {link for way in ways for links in way for link in links}
        is_leaving = may_be_leaving and shown["degraded"]
        assert used <= sums.allowed(shown["request"]) or is_leaving, (
            f"{connection.id} ignores avoid"
        )
        if shown["request"].get("co_routed"):
            assert ways[0] == [links[::-1] for links in ways[1]], (
                f"{connection.id} is not co-routed"
            )


def check_named_paths(shown):
    for way, order in ((shown, 1), (shown.get("reverse"), -1)):
        for role in ("service", "backup") if way else ():
            if named := shown["request"].get(f"{role}_path"):
                assert _links(way)[role == "backup"] == named[::order], f"it is off its {role}_path"


def check_isolation(harness, request, turn):
    """`turn` picks the direction, and which other host tries to get in."""
    net, is_reverse = harness.net, turn % 2
    (source, target), (near, far) = (
        hosts_of(net, request, is_reverse),
        vlans_of(request, is_reverse),
    )
    place, frames = net.hosts[target], frames_of(net, request, is_reverse)[1]
    for frame in frames:
        wanted = (*place, arrives_as(request, frame, is_reverse))
        strays = [d for d in net.send_from(source, frame, dry=True).delivered if d[:3] != wanted]
        assert not strays, f"{request['id']} leaks to {strays[0][:2]}"
    others = [host for host in net.hosts if host not in (source, target)]
    intruder = others[turn // 2 % len(others)]
    bare = net.frame(intruder, target, 7)
    legs = harness.controller.registry.connections[request["id"]].plan.legs
    labels = [label for lsp in legs[is_reverse].lsps() for label in lsp.ids]
    inside = [packets.with_tag(bare, vlan) if vlan else bare for vlan in (far, near)]
    for frame in (*inside, *(packets.with_tag(inside[1], label) for label in labels)):
        for node, port, arrived, _ in net.send_from(intruder, frame, dry=True).delivered:
            vlan = packets.header_fields(arrived)["vlan_vid"] & 0xFFF
            assert (node, port) != place or far not in (None, vlan), f"{intruder} gets in"


def _links(way):
    return [way[role]["links"] if way[role] else [] for role in ("service", "backup")]
