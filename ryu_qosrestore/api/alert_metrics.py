"""The metrics that say what is wrong, and where. However much is wrong, they name only so many."""

from collections.abc import Iterable, Iterator
from heapq import nsmallest

from ryu_qosrestore.api.responses import paced, pause_if_due
from ryu_qosrestore.control.connection import Connection
from ryu_qosrestore.engine.engine import Engine
from ryu_qosrestore.engine.unenforced import unenforced
from ryu_qosrestore.engine.views import Document
from ryu_qosrestore.engine.webhook_queue import WebhookQueue

Samples = Iterable[tuple[dict[str, str], float]]
Family = tuple[str, str, Samples]  # with its name and meaning

MOST_NAMED = 100
_WORST_FIRST = {"down": 0, "unprotected": 1, "protected": 2, "scheduled": 3}


def of_connections(engine: Engine) -> Iterator[Family]:
    registry = engine.controller.registry
    has_any = any(number for (_, degraded), number in registry.states.items() if degraded)
    everyone = list(registry.admitted()) if has_any else []
    # A verdict is replaced and never changed, so each stays true of one moment.
    degraded = [(c, c.verdict) for c in paced(everyone) if c.verdict.degraded]
    worst = nsmallest(
        MOST_NAMED, paced(degraded), lambda each: (_WORST_FIRST[each[1].state], _rank(each[0]))
    )
    named: Samples = [({"connection": c.id, "state": verdict.state}, 1) for c, verdict in worst]
    yield "connection_degraded", f"1 for each of the {MOST_NAMED} that are worst off", named

    lossy = [each for each in paced(degraded) if each[1].suspects]
    yield "connections_lossy", "Connections with a path that loses packets", [({}, len(lossy))]
    named = [
        ({"connection": c.id, "suspects": ", ".join(verdict.suspects)}, 1)
        for c, verdict in nsmallest(MOST_NAMED, paced(lossy), lambda each: _rank(each[0]))
    ]
    yield "connection_lossy", f"1 for each of them, up to {MOST_NAMED}", named

    named, number = [], 0
    for number, (connection, enforcement) in enumerate(unenforced(engine, pause_if_due), 1):
        if number <= MOST_NAMED:
            labels = {key: str(holds).lower() for key, holds in enforcement.items()}
            named.append(({"connection": connection.id, **labels}, 1))
    yield "connections_unenforced", "Connections that lack a policer or a queue", [({}, number)]
    yield "connection_unenforced", f"1 for each of them, up to {MOST_NAMED}", named


def of_network(engine: Engine, links: list[Document]) -> Iterator[Family]:
    topology, delays = engine.controller.topology, engine.punts.link_delays
    too_low = [
        ({"link": link.id}, bool(delays.warning(link.index))) for link in topology.known_links()
    ]
    switches = [
        ({"switch": switch.node.name}, ("node", switch.index) in topology.losses)
        for switch in topology.switches.values()
    ]

    def by_link(key: str, factor: float = 1) -> Samples:
        known = (link for link in links if link[key] is not None)
        return (({"link": link["id"]}, link[key] * factor) for link in known)

    yield "link_lossy", "1 if paths keep off the link, as it loses packets", by_link("lossy")
    yield "link_loss_ratio", "The share of packets that it loses, if any", by_link("loss")
    yield "switch_lossy", "1 if packets vanish in the switch", switches
    yield "link_delay_seconds", "The delay that bounds count", by_link("delay_ms", 0.001)
    measured = by_link("measured_delay_ms", 0.001)
    yield "link_measured_delay_seconds", "The delay that probes show", measured
    yield "link_delay_too_low", "1 if bounds count clearly less than probes show", too_low


def of_webhook(queue: WebhookQueue) -> Iterator[Family]:
    for name, meaning, value in (
        ("waiting_events", "Events that the receiver has yet to take", queue.unsent),
        ("oldest_event_seconds", "How long the first of them has waited", queue.oldest_s),
        ("failing", "1 if the last attempts have failed", queue.is_failing),
        ("delivered_total", "Events that the receiver has taken", queue.delivered),
        ("failures_total", "Attempts that failed", queue.failed_attempts),
    ):
        yield f"webhook_{name}", meaning, [({}, value)]
    dropped = [({"cause": cause}, number) for cause, number in queue.dropped.items()]
    yield "webhook_dropped_total", "Events that were given up", dropped


def _rank(connection: Connection) -> tuple[float, int]:
    """By priority and then by age, so that the same ones are named from scrape to scrape."""
    priority = connection.plan.request.priority
    return float("inf") if priority is None else priority, connection.serial
