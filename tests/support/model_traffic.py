"""Steady traffic on a model network, whose switches may update their counters as late as OVS."""

from collections import Counter
from random import Random

from tests.support.harness import TICK_S


class Traffic:
    def __init__(self, harness, lagging=False, seed=1):
        self.harness, self.net, self._random = harness, harness.net, Random(seed)
        self.rates = {}  # packets a second, by source, target and port
        self.sent, self.delivered, self._owed = Counter(), Counter(), Counter()
        self._updates = {}  # by switch: when it next updates its counters, and how often
        for switch in self.net.switches.values():
            switch.tables.clock = lambda: harness.now
            if lagging:
                switch.tables.update_counters()
                period_s = self._random.uniform(0.5, 0.52)
                self._updates[switch] = [harness.now + self._random.uniform(0, 0.5), period_s]

    def run(self, seconds, until=lambda: False):
        """Returns how long it ran."""
        began = self.harness.now
        while self.harness.now < began + seconds and not until():
            for flow, rate in self.rates.items():
                count, self._owed[flow] = divmod(self._owed[flow] + rate * TICK_S, 1)
                frame = self.net.frame(*flow)
                for _ in range(int(count)):
                    self.sent[flow] += 1
                    self.delivered[flow] += len(self.net.send_from(flow[0], frame).delivered)
            for switch, update in self._updates.items():
                if self.harness.now >= update[0]:
                    update[0] += update[1]
                    switch.tables.update_counters()
            self.harness.advance(TICK_S)
        return self.harness.now - began

    def lost_in(self, seconds):
        before = self.sent.total() - self.delivered.total()
        self.run(seconds)
        return self.sent.total() - self.delivered.total() - before
