"""Sets the bridge's shock counts against the alarms that reached its port."""

import time

from tests.chaos.plant import SENSORS

_CRASH_COSTS = 2.0
"""The second that a crash may cost, and as much again for a busy disk."""


class ShockAccount:
    """While the bridge is blind, alarms may be counted or not; all others must be."""

    def __init__(self, plant):
        self._sensors = {name: plant.units[name] for name in SENSORS}
        self._samples = [(time.monotonic(), self._sent())]
        self._lowest, self._highest = self._sent(), self._sent()
        self._blind = False

    def tick(self):
        now, sent, before = time.monotonic(), self._sent(), self._samples[-1][1]
        for name in SENSORS:
            self._highest[name] += sent[name] - before[name]
            self._lowest[name] += 0 if self._blind else sent[name] - before[name]
        recent = [each for each in self._samples if each[0] > now - _CRASH_COSTS]
        self._samples = [*self._samples[-len(recent) - 1 :], (now, sent)]

    def go_blind(self):
        self.tick()
        for name in SENSORS:
            self._lowest[name] -= self._samples[-1][1][name] - self._samples[0][1][name]
        self._blind = True

    def allowed(self, name):
        self.tick()
        return range(self._lowest[name], self._highest[name] + 1)

    def settle(self, counts):
        self._lowest, self._highest, self._blind = dict(counts), dict(counts), False

    def _sent(self):
        return {name: sensor.alarms_sent for name, sensor in self._sensors.items()}
