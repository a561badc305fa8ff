"""What is sent to the webhook next, and what is given up, whatever the receiver does."""

import logging
import random

import pytest

from ryu_qosrestore.engine.webhook_queue import BATCH, Failure, WebhookQueue

DOWN = Failure("Connection refused")


def answered(status, retry_after_s=0):
    return Failure(f"it answered {status}", status, retry_after_s)


class Bench:
    def __init__(self, size=1000):
        self.now, self.published, self.taken, self.ids = 0.0, 0, [], {}
        self.queue = WebhookQueue("http://receiver", size, lambda: self.now)

    def publish(self, count=1):
        for _ in range(count):
            self.published += 1
            self.queue.publish({"type": "state", "time": self.now, "n": self.published})

    def send(self, answer=lambda event: None):
        """One batch. Returns the pause, if it failed."""
        for message_id, event in self.queue.batch():
            assert self.ids.setdefault(message_id, event) == event, "an id is used twice"
            if failure := answer(event):
                self.now += (pause_s := self.queue.failed(failure))
                return pause_s
            self.taken.append(event)
            self.queue.succeeded()
        return None

    def drain(self, answer=lambda event: None):
        for _ in range(10_000):
            if not self.queue.batch():
                return [event.get("n") or -event["dropped"] for event in self.taken]
            self.send(answer)
        raise AssertionError("it never ends")


@pytest.mark.parametrize("failure", [DOWN, *map(answered, (302, 408, 429, 502, 503))], ids=str)
def test_an_outage_of_hours_loses_nothing_and_the_pauses_grow(failure):
    bench = Bench()
    bench.publish(3)
    pauses = [bench.send(lambda _: failure) for _ in range(2000)]
    assert pauses[:8] == [0.25, 0.5, 1, 2, 4, 8, 10, 10] and pauses[-1] == 10
    assert bench.queue.oldest_s == sum(pauses)
    assert bench.queue.warnings() == [
        f"the webhook at http://receiver fails: {failure.cause}. Events waiting: 3"
    ]
    assert bench.drain() == [1, 2, 3]
    assert (bench.queue.warnings(), bench.queue.oldest_s) == ([], 0)


def test_retry_after_is_obeyed_within_reason():
    bench = Bench()
    bench.publish()
    assert [bench.send(lambda _, s=s: answered(429, s)) for s in (7, 86_400)] == [7, 60]


@pytest.mark.parametrize(("status", "tries"), [(400, 1), (422, 1), (404, 5), (410, 5), (500, 60)])
def test_an_event_that_is_always_refused_gives_way_to_a_gap(status, tries):
    bench = Bench()
    bench.publish(3)
    assert bench.drain(lambda event: event.get("n") == 2 and answered(status)) == [1, -1, 3]
    assert (bench.queue.failed_attempts, bench.queue.dropped["refused"]) == (tries, 1)
    (warning,) = bench.queue.warnings()
    assert f"refused them (it answered {status})" in warning
    bench.now += 601
    assert not bench.queue.warnings()


@pytest.mark.parametrize("status", [400, 404, 500])
def test_a_receiver_that_refuses_gaps_still_gets_the_rest(status):
    bench = Bench(size=2)
    bench.publish(5)
    assert bench.drain(lambda event: event["type"] == "gap" and answered(status)) == [4, 5]
    failed = bench.queue.failed_attempts
    bench.publish()
    assert bench.drain() == [4, 5, 6] and bench.queue.failed_attempts == failed


@pytest.mark.parametrize("status", [400, 401])
def test_a_receiver_that_has_refused_everything_learns_how_much_it_missed(status):
    bench = Bench()
    bench.publish(7)
    assert bench.drain(lambda _: answered(status)) == []
    bench.publish()
    assert bench.drain() == [-7, 8]


def test_the_log_has_a_few_lines_for_any_number_of_failures(caplog):
    caplog.set_level(logging.INFO)
    bench = Bench(size=10)
    while bench.now < 100:
        bench.publish(1000)
        bench.send(lambda _: DOWN)
    bench.drain()
    said = [record.getMessage() for record in caplog.records]
    counts = [sum(word in line for line in said) for word in ("fails", "dropped", "again")]
    assert counts == [2, 2, 1] and len(said) == 5


@pytest.mark.parametrize("seed", range(30))
def test_each_event_is_taken_once_and_in_order_or_counted_in_a_gap_at_its_place(seed):
    rng = random.Random(seed)
    bench = Bench(size := rng.choice([1, 5, 150]))

    def answer(event):
        bench.publish(rng.choice([0, 0, 0, 0, 0, 1]))  # while a post is under way
        faults = [DOWN, answered(503), *[answered(400), answered(404)] * (event["type"] != "gap")]
        return rng.random() < 0.3 and rng.choice(faults)

    for _ in range(200):
        bench.publish(rng.choice([0, 0, 1, 3, 200]))
        bench.send(answer)
        assert bench.queue.unsent <= size + min(size, BATCH)
    accounted_for = 0
    for number in bench.drain():
        assert number < 0 or number == accounted_for + 1
        accounted_for += -number if number < 0 else 1
    queue = bench.queue
    assert accounted_for == bench.published == queue.delivered + queue.dropped.total()
    assert bench.taken[-1].get("n", bench.published) == bench.published
