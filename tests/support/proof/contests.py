"""What a request may do to the others, from the documents before it and after."""

from collections import Counter
from contextlib import contextmanager

from ryu_qosrestore.formats.request import request_document
from tests.support import packets
from tests.support.proof import checker, timeline
from tests.support.proof.brute_force import outranks
from tests.support.proof.traffic import frame_of


def holdings(view):
    """By id, for each direction: its paths, how long it has them, and how exposed it is."""
    held = {name: [] for name in view.connections}
    for one in view.directions + view.bookings:
        exposed = one.service and len(view.sums.exposed(one))
        held[one.connection["id"]].append((one.service, one.backup, one.span, exposed))
    return held


def check_displaced(before, after, answers, own):
    """`answers` are those of the requests that were granted, and `own` the ids asked for."""
    was, now = holdings(before), holdings(after)
    for name in was.keys() - own:
        shown = after.connections[name]
        priority, fate = shown["request"].get("priority"), _fate(was[name], now[name])
        takers = [each for each in answers if name in each["preempted"]]
        movers = [each for each in answers if name in each["moved"]]
        told = "lost" if takers else "moved" if movers else "same"
        if (fate, told) == ("same", "moved"):  # to other HTB classes, or out of its claim, or back
            is_changed = before.plans[name].routed != after.plans[name].routed
            assert is_changed or len(movers) > 1, f"{name} has not moved"
        else:
            assert fate == told, f"{name} has {fate}, not {told}"
        for each in takers:
            assert outranks(each["request"].get("priority"), priority), f"{name} is not outranked"
        if takers:
            assert any(repr(each["id"]) in shown["detail"] for each in takers) or (
                before.plans[name].expiry  # only who takes the first is known
            ), f"{name} does not say who it was"
            if _fate(was[name], now[name], by_now=True) == "lost":
                assert shown["preempted_by"] in [each["id"] for each in takers], name
            assert shown["degraded"], f"{name} hides its loss"
        if {"service_path", "backup_path"} & shown["request"].keys():
            may_move = (outranks(each["request"].get("priority"), priority) for each in movers)
            assert all(may_move), f"{name} was moved off its named paths"


def check_none_seemed_worse(before, events, spared):
    """A move is no outage, and must not stand in a connection's history as one."""
    order = ["down", "unprotected", "protected"]
    for event in (each for each in events if each["type"] == "state" and each["id"] in spared):
        was = before.connections[event["id"]]["state"]
        is_no_worse = was in order and order.index(event["state"]) >= order.index(was)
        assert is_no_worse, f"{event['id']} was said to be {event['state']}"


def check_all_or_nothing(before, after, own):
    """For a request whose answer was lost."""
    asked = [after.connections[name]["request"] for name in own & after.connections.keys()]
    granted = [r for r in asked if r != before.connections.get(r["id"], {}).get("request")]
    was, now = holdings(before), holdings(after)
    for name in was.keys() - own:
        fate, priority = (
            _fate(was[name], now[name]),
            before.connections[name]["request"].get("priority"),
        )
        assert granted or fate == "same", f"{name} has made way for nobody"
        is_outranked = any(outranks(each.get("priority"), priority) for each in granted)
        assert fate != "lost" or is_outranked, f"{name} is not outranked"


def check_optimised(before, after, moved):
    was, now = holdings(before), holdings(after)
    for name, shown in before.connections.items():
        assert _fate(was[name], now[name]) == ("moved" if name in moved else "same"), name
        for role, key in enumerate(("service_path", "backup_path")):
            paths = [[way[role] and way[role].links for way in each[name]] for each in (was, now)]
            assert key not in shown["request"] or paths[0] == paths[1], f"{name} left its {key}"


def check_started(before, after):
    """Those that were booked, and not degraded, have what they were booked on."""
    was, now, started = holdings(before), holdings(after), 0
    for name, shown in before.connections.items():
        start, end = timeline.window_of(shown["request"])
        if shown["state"] == "scheduled" and start <= after.harness.wall < end:
            assert after.connections[name]["state"] != "scheduled" or shown["degraded"]
            if not shown["degraded"]:
                paths = [[way[:2] for way in each[name]] for each in (was, now)]
                assert paths[0] == paths[1], f"{name} starts on other paths"
                started += 1
    for one in after.directions:
        if one.service and after.has_its_hosts(one):
            assert checker.labelled_deliveries(after.trace(one)[0]), f"{one.name} is not ready"
    return started


@contextmanager
def watching_loads(harness, also, is_ordered=True):
    """After each message that changes a switch, no link carries more than it can."""

    def after_step():
        nonlocal changes
        noted()
        if changes != (changes := sum(each.changes for each in harness.net.switches.values())):
            also()
            if is_ordered:
                check_carried_loads(harness)

    noted, changes = harness.after_step, None
    harness.after_step = after_step
    try:
        yield
    finally:
        harness.after_step = noted


def check_carried_loads(harness):
    """By where the model switches really send each connection's packets."""
    registry, net, loads = harness.controller.registry, harness.net, {}
    for connection in registry.connections.values():
        for plan in (each for each in connection.plans() if not each.booked):
            request = request_document(plan.asked)
            for is_reverse in range(1 + request["bidirectional"]):
                sent = frame_of(net, request, is_reverse)
                rate_bps = min(each.request.rate_bps for each in connection.plans())
                for hop in net.send_from(*sent, dry=True).hops:
                    if packets.is_labelled(hop.frame):
                        queue = harness.queues[hop.dpid].get((hop.port, hop.queue))
                        label = hop.frame[14:18]  # another may have the same match, or a wider one
                        loads[hop.link, hop.dpid, label] = queue.rate_bps if queue else rate_bps
    totals, network = Counter(), registry.topology.network
    for (link, dpid, _), rate_bps in loads.items():
        totals[link, dpid] += rate_bps
    for (link, dpid), rate_bps in totals.items():
        capacity_bps = network.links[network.link_index[link]].capacity_bps
        assert rate_bps <= capacity_bps, f"{link} carries {rate_bps} from {net.names[dpid]}"


def _fate(was, now, by_now=False):
    for (service, backup, span, exposed), new in zip(was, now, strict=True):
        is_short = (service and not new[0]) or (backup and not new[1])
        is_sooner = service and (new[2][1] < span[1] or (backup and new[2][2] < min(span[1:])))
        if is_short or (is_sooner and not by_now) or (backup and new[3] > exposed):
            return "lost"
    return "same" if [way[:2] for way in was] == [way[:2] for way in now] else "moved"
