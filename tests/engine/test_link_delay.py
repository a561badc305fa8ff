"""Links' delays as probes measure them, on a model network whose messages take time."""

import logging
import random
from collections import defaultdict
from functools import partial
from heapq import heappop, heappush
from itertools import count

import pytest

from tests.support.harness import Harness
from tests.support.model_network import sketch

TRIANGLE = "a-b b-z a-z"  # each link is declared with 1 ms
SENDING_S = 88 * 8 / 10e6  # a probe


class Timed(Harness):
    """Its clock moves from one message to the next."""

    def __init__(self, network, folder, **options):
        self.link_s = defaultdict(lambda: 0.001)
        self.channel_s = defaultdict(float)  # by lane
        self.wait_s = lambda what: 0.0  # more, for a "link", or a channel "to" or "from" a switch
        self._later, self._order, self._last = [], count(), defaultdict(float)
        super().__init__(network, folder, stored=False, **options)
        for switch in self.net.switches.values():
            switch._transmit = self._packet_out

    def _packet_out(self, dpid, port, frame):
        cable = self.net.cable_at.get((dpid, port))
        delay_s = self.link_s[cable.link.id] + SENDING_S + self.wait_s("link") if cable else 0
        self._at(self.now + delay_s, partial(self.net._packet_out, dpid, port, frame))

    def _queue(self, lane, deliver):
        if lane[0] in ("to", "from") and (wait_s := self.channel_s[lane] + self.wait_s(lane[0])):
            self._last[lane] = due = max(self._last[lane], self.now + wait_s)
            self._at(due, deliver)
        elif self._last[lane] > self.now:
            self._at(self._last[lane], deliver)
        else:
            super()._queue(lane, deliver)

    def _at(self, time, action):
        heappush(self._later, (time, next(self._order), action))

    def tick(self, seconds=0.1):
        end = self.now + seconds
        while self._later and self._later[0][0] <= end:
            self.now, _, action = heappop(self._later)
            action()
            self.run()
        super().tick(end - self.now)

    def link(self, link_id):
        return next(each for each in self.service.topology()["links"] if each["id"] == link_id)

    def warned(self):
        return {link["id"] for link in self.service.topology()["links"] if link["warnings"]}


@pytest.fixture
def timed(tmp_path):
    return Timed(sketch(TRIANGLE), tmp_path)


def said(caplog):
    return [record.getMessage() for record in caplog.records if "probes" in record.getMessage()]


def test_a_slow_link_is_named_until_its_delay_is_corrected(timed, caplog):
    caplog.set_level(logging.INFO)
    request = {"rate": "1Mbit/s", "max_delay": "200ms", "protection": "none"}
    timed.wait(timed.add(id="over", source="a", target="z", **request))
    timed.wait(timed.add(id="beside", source="a", target="b", **request))
    assert timed.link("a--z")["measured_delay_ms"] is None
    timed.link_s["a--z"] = 0.02
    timed.advance(20)
    warning = "probes take 20 ms over link a--z, but its bounds count 1 ms; correct its delay"
    assert timed.link("a--z")["warnings"] == [warning] and timed.warned() == {"a--z"}
    assert timed.link("a--z")["measured_delay_ms"] == pytest.approx(20, abs=0.03)
    assert timed.link("a--b")["measured_delay_ms"] == pytest.approx(1, abs=0.03)
    assert warning in timed.show("over")["warnings"]
    assert warning not in timed.show("beside")["warnings"]
    timed.advance(30)
    assert said(caplog) == [warning]

    assert timed.wait(timed.change_link("a--z", delay_s=0.02))["warnings"] == []
    assert not any("probes" in each for each in timed.show("over")["warnings"])
    timed.advance(10)
    assert said(caplog) == [warning, "the delay of link a--z agrees with its probes again"]


def test_a_delay_that_rises_and_falls_later_is_followed(timed):
    timed.advance(60)
    for delay_ms, within_s, warned in ((9, 20, True), (40, 20, True), (1, 7, False)):
        timed.link_s["a--b"] = delay_ms / 1000
        timed.advance(within_s)
        link = timed.link("a--b")
        assert link["measured_delay_ms"] == pytest.approx(delay_ms, abs=0.03)
        assert [f"take {delay_ms} ms" in each for each in link["warnings"]] == [True] * warned


def test_distant_and_lopsided_control_channels_are_taken_out_even_as_they_change(timed, caplog):
    timed.link_s["a--z"] = 0.02
    for times_ms in ((60, 5, 0, 30, 90, 90), (0, 0, 0, 0, 0, 0), (150, 200, 10, 0, 3, 80)):
        lanes = [(way, dpid) for dpid in timed.net.switches for way in ("to", "from")]
        timed.channel_s.update({lane: ms / 1000 for lane, ms in zip(lanes, times_ms, strict=True)})
        timed.advance(60)
        measured = [timed.link(each)["measured_delay_ms"] for each in ("a--b", "b--z", "a--z")]
        assert measured == pytest.approx([1, 1, 20], abs=0.03)
    assert len(said(caplog)) == 1 and timed.warned() == {"a--z"}


@pytest.mark.parametrize("seed", range(3))
def test_busy_cores_accuse_no_healthy_link_and_hide_no_slow_one(timed, caplog, seed):
    rng = random.Random(seed)
    timed.wait_s = lambda _: rng.expovariate(1 / rng.choice([0.0002, 0.002, 0.01]))
    timed.link_s["a--z"] = 0.02
    timed.advance(30)
    for _ in range(30):
        assert timed.warned() == {"a--z"}
        timed.advance(5)
    assert all("a--z" in line for line in said(caplog)) and len(said(caplog)) < 8


def test_a_short_spell_of_congestion_is_no_delay(timed, caplog):
    timed.advance(60)
    for _ in range(3):
        timed.link_s["a--b"] = 0.05
        timed.advance(6)
        timed.link_s["a--b"] = 0.001
        timed.advance(6)
    assert not said(caplog)


def test_without_queues_congestion_is_not_ruled_out(tmp_path):
    timed = Timed(sketch(TRIANGLE), tmp_path, queues=False)
    timed.link_s["a--b"] = 0.05
    timed.advance(20)
    (warning,) = timed.link("a--b")["warnings"]
    assert warning.endswith("It has no queues, so it may be congested; if not, correct its delay")


def test_a_switch_that_only_echoes_probes_does_not_double_the_delay(timed):
    timed.link_s["a--b"] = 0.01
    timed.wait(timed.change_link("a--b", delay_s=0.01))
    timed.advance(15)
    timed.away.add(timed.net.dpids["b"])
    timed.drop_channel("b")
    timed.advance(40)
    assert timed.link("a--b")["up"] and not timed.warned()
    assert timed.link("a--b")["measured_delay_ms"] == pytest.approx(10, abs=0.03)


def test_a_link_that_is_forgotten_and_returns_is_measured_afresh(timed):
    timed.link_s["a--z"] = 0.02
    timed.advance(20)
    timed.net.cut("a--z")
    timed.settle(1)
    timed.wait(timed.forget("link", "a--z"))
    timed.advance(2)
    timed.link_s["a--z"] = 0.001
    timed.net.mend("a--z")
    timed.settle(1)
    assert not timed.warned()
    timed.advance(10)
    assert timed.link("a--z")["measured_delay_ms"] == pytest.approx(1, abs=0.03)
