"""The start that a rejection offers, against trying every start."""

from dataclasses import replace
from math import inf
from random import Random

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.admission.outages import Outages
from ryu_qosrestore.model.window import Window, instant_at, parse_instant, window_of
from tests.admission.test_bookings import request
from tests.support import oracle
from tests.support.model_network import sketch

NOW = parse_instant("2031-03-04T00:00:00Z").timestamp()
HOURS = 16


def hour(number):
    return instant_at(NOW + 3600 * number)


def offered(rejected):
    return {key: rejected.hints[key] for key in ("start", "end") if key in rejected.hints}


def some_hours(dice):
    start = dice.randrange(HOURS - 4)
    return start, inf if dice.random() < 0.12 else start + dice.randint(1, 4)


def between(asked, start, end):
    return replace(asked, start=hour(start), end=hour(end) if end < inf else None)


def starts_checked(seed):
    dice, admission, hinted = Random(seed), Admission(), 0
    network = oracle.random_network(dice, most_nodes=4)
    drains = [
        (window_of(hour(start), hour(start + 2)), frozenset([dice.randrange(len(network.links))]))
        for start in dice.sample(range(HOURS - 2), seed % 3)
    ]
    bookings, outages = Bookings(network), Outages(planned=tuple(drains))

    def admit(key, asked, **more):
        avoid = outages.during(asked.window.seen_at(NOW))
        return admission.admit(bookings, key, asked, now=NOW, avoid=avoid, outages=outages, **more)

    for key in range(70):
        asked, (start, end) = oracle.random_request(dice, network), some_hours(dice)
        protection = dice.choice([asked.protection] * 4 + ["none", "partial"])
        asked = replace(asked, protection=protection, bidirectional=dice.random() < 0.2)
        if rejected := admit(key, between(asked, start, end), explain=key > 45).rejected:
            if key <= 45 or rejected.reason == "not-found":
                continue
            later = (between(asked, n, n + end - start) for n in range(start + 1, HOURS + 1))
            first = next(
                (r for r in later if admit(key, r, dry_run=True, explain=False).found), None
            )
            times = {key: parse_instant(text) for key, text in offered(rejected).items()}
            assert (replace(asked, **times) if times else None) == first
            hinted += bool(first)
    return hinted


def test_the_start_offered_is_the_first_that_fits():
    assert sum(map(starts_checked, range(10))) > 20


def booked_until(*ends):
    bookings = Bookings(sketch("a-d a-d"))
    for start, end in zip((-inf, *ends), ends, strict=False):
        whole = request(mbps=10, protection="dedicated")
        assert Admission().admit(bookings, end, whole, window=Window(start, end)).found
    return bookings


def refusal(bookings, admission=None, **fields):
    return (admission or Admission()).admit(bookings, "", request(**fields), now=NOW).rejected


def test_it_is_given_in_the_requests_own_offset_and_in_words():
    times = {"start": "2031-03-04T02:00:00+01:00", "end": "2031-03-04T02:30:00+01:00"}
    rejected = refusal(booked_until(NOW + 7200), **times)
    start, end = "2031-03-04T03:00:00+01:00", "2031-03-04T03:30:00+01:00"
    assert offered(rejected) == {"start": start, "end": end}
    assert rejected.detail.endswith(
        f"at the earliest, it would be admitted from {start} until {end}"
    )


def test_a_request_for_now_is_offered_a_start_too_with_the_length_that_it_had_left():
    bookings = booked_until(NOW + 7200)
    assert offered(refusal(bookings)) == {"start": "2031-03-04T02:00:00Z"}
    times = {"start": "2031-03-04T02:00:00Z", "end": "2031-03-04T03:00:00Z"}
    assert offered(refusal(bookings, start=hour(-5), end=hour(1))) == times


def test_a_gap_of_just_the_right_length_is_found_to_the_microsecond():
    ends = [parse_instant(f"2031-03-04T0{n}:00:00.{n}00001Z").timestamp() for n in range(1, 6)]
    bookings = booked_until(*ends)
    bookings.release(ends[2])
    rejected = refusal(bookings, start=instant_at(ends[0]), end=instant_at(ends[1]))
    assert offered(rejected)["end"] == "2031-03-04T03:00:00.300001Z"


def test_a_thousand_bookings_in_a_row_take_few_steps():
    bookings = booked_until(*(NOW + 3600 * n for n in range(1, 1001)))
    rejected = refusal(bookings, Admission(steps=20), start=hour(1), end=hour(1.5))
    assert parse_instant(rejected.hints["start"]) == hour(1000)


def test_nothing_is_offered_that_is_unproved_or_that_no_request_could_name():
    assert not offered(refusal(booked_until(NOW + 60, NOW + 120), Admission(steps=1)))
    late = booked_until(parse_instant("9998-12-31T00:00:00Z").timestamp())
    assert not offered(refusal(late, end=hour(1000))) and offered(refusal(late))
    assert not offered(refusal(booked_until(NOW + 60), mbps=11))
