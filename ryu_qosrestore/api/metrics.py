"""Prometheus metrics: counts and times from events, and levels read at each scrape."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

from flask import Response
from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from ryu_qosrestore.api import alert_metrics
from ryu_qosrestore.api.alert_metrics import Family, Samples
from ryu_qosrestore.api.responses import in_batches
from ryu_qosrestore.engine.service import Service
from ryu_qosrestore.engine.views import Document
from ryu_qosrestore.store.url import PostgresUrl

METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
PREFIX = "qosrestore_"
SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 1, 5, 30)


class Metrics:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        disable_created_metrics()  # type: ignore[no-untyped-call]

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(PREFIX + name, meaning, labels, registry=registry)

        def histogram(name: str, meaning: str) -> Histogram:
            return Histogram(PREFIX + name, meaning, buckets=SECONDS, registry=registry)

        self._admitted = counter("admissions", "Requests admitted")
        self._rejected = counter("rejections", "Requests rejected", "reason")
        self._failovers = counter("failovers", "Connections moved to their backup")
        self._preemptions = counter("preemptions", "Connections that lost a path to another")
        self._reroutes = counter("reroutes", "Connections given a new path", "cause")
        self._link_changes = counter("link_changes", "Links that went up or down", "to")
        self._repairs = counter("audit_repairs", "Rules that an audit put right", "fault")
        self._routing = histogram("routing_seconds", "The router's time for one request")
        self._failover = histogram(
            "failover_seconds", "From learning of a failure until the switches confirm the move"
        )

    def observe(self, event: Document) -> None:
        match event["type"]:
            case "admitted":
                self._admitted.inc()
            case "rejected":
                self._rejected.labels(event["reason"]).inc()
            case "failover":
                self._failovers.inc()
            case "failover-confirmed":
                self._failover.observe(event["duration_ms"] / 1000)
            case "preempted":
                self._preemptions.inc()
            case "rerouted":
                self._reroutes.labels(event["cause"]).inc()
            case "link":
                self._link_changes.labels("up" if event["up"] else "down").inc()
            case "audit":
                for fault in ("missing", "wrong", "stale"):
                    self._repairs.labels(fault).inc(event[fault])
        if event.get("compute_ms"):
            self._routing.observe(event["compute_ms"] / 1000)

    def response(self) -> Response:
        service, engine = self._service, self._service.engine
        status, links = service.status(), engine.views.topology()["links"]
        is_shared = isinstance(engine.settings.database, PostgresUrl)
        families = chain(
            _levels(status, links),
            [("database_shared", "1 if it is one that a standby can share", [({}, is_shared)])],
            alert_metrics.of_network(engine, links),
            alert_metrics.of_connections(engine),
            alert_metrics.of_webhook(service.webhook) if service.webhook else (),
            _measured(service),
        )

        def pieces() -> Iterator[bytes]:
            yield generate_latest(self._registry)
            for name, meaning, samples in families:
                yield from _exposition(PREFIX + name, meaning, samples)

        return Response(pieces(), content_type=METRICS_TYPE)


def _levels(status: Document, links: list[Document]) -> Iterator[Family]:
    def by_state(counts: dict[str, int]) -> Samples:
        return [({"state": s}, n) for s, n in counts.items() if s not in ("total", "degraded")]

    def one_of(present: str, label: str, values: Iterable[str]) -> Samples:
        return [({label: value}, value == present) for value in values]

    def by_link(key: str) -> Samples:
        return (({"link": link["id"]}, link[key]) for link in links)

    switches, saved = status["switches"], status["bandwidth"]["saved_by_sharing_bps"]
    reached = {
        "connected": switches["connected"],
        "disconnected": switches["known"] - switches["connected"],
    }
    use = (
        ({"link": link["id"], "from": link[end], "use": use}, link[f"{use}_bps"][direction])
        for link in links
        for direction, end in enumerate("ab")
        for use in ("service", "backup", "free")
    )
    claimed = (
        ({"link": link["id"], "from": link[end]}, link["claimed_bps"][direction])
        for link in links
        for direction, end in enumerate("ab")
    )
    yield "ready", "1 if every known switch holds its rules", [({}, status["ready"])]
    roles = one_of(status["role"], "role", ("active", "standby"))
    yield "role", "1 for the role that this controller has", roles
    states = one_of(status["database"], "state", ("none", "ok", "unreachable", "behind"))
    yield "database", "1 for the state that the database is in", states
    yield "connections", "Connections by state", by_state(status["connections"])
    degraded: Samples = [({}, status["connections"]["degraded"])]
    yield "connections_degraded", "Connections that have less than they asked for", degraded
    yield "switches", "Switches by state", by_state(reached)
    yield "saved_by_sharing_bps", "Backup bandwidth that sharing saves", [({}, saved)]
    drops: Samples = [({}, status["best_effort_drops"])]
    yield (
        "best_effort_drops_total",
        "Packets for the controller to pass on that came too fast",
        drops,
    )
    yield "link_up", "1 if the link is up", by_link("up")
    yield "link_capacity_bps", "Capacity in each direction", by_link("capacity_bps")
    yield "link_bandwidth_bps", "Bandwidth of one direction of a link, by use", use
    yield "link_claimed_bps", "Bandwidth kept for connections that will revert", claimed


def _measured(service: Service) -> Iterator[Family]:
    def by_connection(key: str) -> Samples:
        # One that cannot read its database must still be able to say so.
        for row in service.traffic() if service.engine.has_loaded else ():
            yield {"connection": row["id"]}, row[key]

    yield "connection_rate_bps", "Rate measured at the ingress", by_connection("rate_bps")
    yield "connection_bytes_total", "Bytes offered at the ingress", by_connection("bytes")
    yield "policer_drops_total", "Packets dropped by the policer", by_connection("policer_drops")


@dataclass
class _Fixed(Collector):
    metric: Metric

    def collect(self) -> Iterable[Any]:
        return [self.metric]


def _exposition(name: str, meaning: str, samples: Samples) -> Iterator[bytes]:
    """One family in pieces, as there may be a sample for each of 10,000 connections."""
    kind = "counter" if name.endswith("_total") else "gauge"
    for number, batch in enumerate(in_batches(samples)):
        metric = Metric(name.removesuffix("_total"), meaning, kind)
        for labels, value in batch:
            metric.add_sample(name, labels, value)
        text = generate_latest(_Fixed(metric))
        yield text.split(b"\n", 2)[2] if number else text  # HELP and TYPE may stand only once
