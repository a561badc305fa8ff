"""The test for loss, on counters that lag as those of two separate switches do."""

from bisect import bisect_right
from itertools import count
from random import Random

import pytest

from ryu_qosrestore.engine.loss import trend
from ryu_qosrestore.engine.loss.trend import Point

SECONDS, SIZE = 30, 1000


def sending_times(pattern, random):
    rate, now, times = random.choice((10, 100, 1000)), 0.0, []
    period = random.uniform(0.1, 6)
    while now < SECONDS + 1:
        if pattern == "steady":
            now += 1 / rate
        elif pattern == "poisson":
            now += random.expovariate(rate)
        elif pattern == "rising":
            now += 1 / (rate * (0.05 + now / SECONDS))
        else:  # in bursts
            now += 1 / rate + (random.uniform(0, period) if random.random() < 2 / rate else 0)
        times.append(now)
    return times


def counter(times, random):
    """What a switch that updates its counters about twice a second shows at a time."""
    updates = [-random.uniform(0, 0.5)]
    period = random.uniform(0.5, 0.53)
    while updates[-1] < SECONDS + 2:
        updates.append(updates[-1] + period + random.uniform(0, 0.005))
    return lambda now: bisect_right(times, updates[bisect_right(updates, now) - 1])


def found_after(sent, arrived, transit_s, random):
    """The seconds that a look takes, and the share that it finds; or None."""
    before, after, points = counter(sent, random), counter(arrived, random), []
    clock = count(0.6, trend.READING_S)
    for _ in range(SECONDS):
        times = [next(clock) + random.uniform(0, 0.02) for _ in range(trend.READINGS_A_POINT)]
        readings = [Point(t, before(t), before(t), before(t) - after(t), 0, 0) for t in times]
        points.append(trend.mean(readings))
        for last in trend.WINDOWS:
            if share := trend.steady_loss(points[-last:], transit_s):
                return len(points), share
    return None


@pytest.mark.parametrize("pattern", ["steady", "poisson", "rising", "bursts"])
def test_no_loss_is_found_where_there_is_none(pattern):
    for seed in range(30):
        random = Random(seed)
        sent, transit_s = sending_times(pattern, random), random.choice((0.001, 0.02, 0.15))
        arrived = [time + transit_s for time in sent]
        assert found_after(sent, arrived, transit_s, random) is None, seed


@pytest.mark.parametrize("seed", range(10))
def test_steady_loss_is_found_and_its_share_is_about_right(seed):
    random = Random(seed)
    sent = [n / 300 for n in range(300 * (SECONDS + 1))]
    arrived = [time + 0.01 for time in sent if random.random() > 0.05]
    _, share = found_after(sent, arrived, 0.01, random)
    assert 0.025 < share < 0.1


@pytest.mark.parametrize(
    ("offered_octets", "arrived_octets", "is_links_fault"),
    [
        (1000 * SIZE, 900 * SIZE, True),
        (1000 * SIZE, 1000 * SIZE - 100 * 66, False),  # a card has merged segments
        (900 * SIZE + 100 * 9000, 900 * SIZE, False),  # the sender's frames are too large
    ],
)
def test_the_size_of_what_is_missing_tells_who_is_at_fault(
    offered_octets, arrived_octets, is_links_fault
):
    span = Point(10, 1000, 1000, 100, offered_octets, arrived_octets)
    assert trend.is_links_fault(span, 1526) == is_links_fault
