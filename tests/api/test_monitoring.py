"""Server-sent events and Prometheus metrics."""

import json
from contextlib import ExitStack, closing, contextmanager
from urllib.parse import quote

from prometheus_client.parser import text_string_to_metric_families

from tests.support.served import wait_until


@contextmanager
def subscription(api, query="", **headers):
    with closing(api.served.client()) as client:
        client.request("GET", f"/api/v1/events{query}", headers=headers)
        with client.getresponse() as stream:
            yield stream


def events_until(stream, last_type):
    """Each event with its `number` in the stream."""
    events, frame = [], {}
    for line in stream:
        key, _, value = line.decode().rstrip("\n").partition(": ")
        frame[key] = value
        if key == "data":
            events.append(json.loads(value) | {"number": frame["id"]})
            assert events[-1]["type"] == frame["event"]
            if frame["event"] == last_type:
                return events
    raise AssertionError("the stream ended")


def scrape(api):
    families = list(text_string_to_metric_families(api("GET", "/metrics").body.decode()))
    assert len({family.name for family in families}) == len(families)
    return {
        (sample.name.removeprefix("qosrestore_"), *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
    }


def test_a_failover_is_told_as_it_happens(api):
    with subscription(api) as stream:
        assert stream.headers["Content-Type"] == "text/event-stream"
        link = api.book(id="x")["service"]["links"][0]
        assert events_until(stream, "admitted")[-1]["id"] == "x"
        api.served.cut(link)
        told = {event["type"]: event for event in events_until(stream, "failover-confirmed")}
    assert (told["link"]["link"], told["link"]["up"]) == (link, False)
    assert (told["failover"]["id"], told["failover"]["link"]) == ("x", link)
    assert told["failover-confirmed"]["duration_ms"] > 0


def test_a_reader_resumes_where_it_left_or_hears_of_the_gap(api):
    api.post(id="one", max_delay="1ms")
    with subscription(api, "?history=1") as stream:
        (seen,) = events_until(stream, "rejected")
    assert (seen["id"], seen["reason"]) == ("one", "delay-unreachable")
    api.post(id="two", max_delay="1ms")
    with subscription(api, **{"Last-Event-ID": seen["number"]}) as stream:
        assert events_until(stream, "rejected")[-1]["id"] == "two"
    with subscription(api, **{"Last-Event-ID": "12"}) as stream:
        assert len(events_until(stream, "gap")) == 1


def test_subscribers_are_limited_and_their_places_come_free(api):
    for _ in range(2):
        with ExitStack() as readers:
            for _ in range(4):
                wait_until(
                    lambda: readers.enter_context(subscription(api)).status == 200, "a place"
                )
            assert api("GET", "events").refusal == (429, "too-many-subscribers")


def test_an_idle_stream_shows_that_the_controller_lives(api):
    with subscription(api) as stream:
        assert b": alive\n" in stream


def test_metrics_follow_what_happens(api):
    before = scrape(api)
    name = 'say "hi" \\ {é}'
    connection = api.book(id=name, match={"protocol": "udp", "dst_port": 5001})
    link = connection["service"]["links"][0]
    api.post(target="stub")
    api.served.trace("a", "z", 5001)
    wait_until(lambda: scrape(api).get(("connection_bytes_total", name)), "a reading")
    (measured,) = api.get(f"traffic?id={quote(name)}")["connections"]
    assert measured["bytes"] == scrape(api)["connection_bytes_total", name]
    service_bps = scrape(api)["link_bandwidth_bps", "a", link, "service"]
    assert service_bps == connection["service"]["rate_bps"]

    api.served.cut(link)
    wait_until(lambda: scrape(api)["link_up", link] == 0, "the cut")
    wait_until(lambda: scrape(api)["connections", "protected"], "a new backup")
    api.served.wait_until_settled()
    grown = {key: value - before.get(key, 0) for key, value in scrape(api).items()}
    assert grown["admissions_total",] == grown["rejections_total", "no-disjoint-paths"] == 1
    assert grown["failovers_total",] == grown["failover_seconds_count",] == 1
    assert grown["routing_seconds_count",] >= 2


def test_many_series_make_one_family(api):
    for port in range(1, 26):
        api.book(rate="10kbit/s", max_delay="9s", match={"protocol": "udp", "dst_port": port})
    wait_until(lambda: len(api.get("traffic")["connections"]) == 25, "a reading")
    assert sum(key[0] == "policer_drops_total" for key in scrape(api)) == 25
