"""Compares the bridge's shock counts with the alarms that reached its port."""

import math
import time
from collections import deque

from lab2mqtt.bus.framing.late_replies import LATE_REPLY_WINDOW
from tests.chaos.plant import SENSORS

_CRASH_COSTS = 2.0
"""The second that a crash may cost, and as much again for a busy disk."""
_SPOILS_REPLIES = 100


class ShockCheck:
    """Gives each sensor's allowed shock counts. Alarms may be lost only after `allow_losses`."""

    def __init__(self, plant):
        self._sensors = {name: plant.units[name] for name in SENSORS}
        self._wire = plant.wires["rs485"]
        self._recent = deque()
        self._replies_missing_at = -math.inf
        self.settle(self._sent())

    def settle(self, counts):
        self._offsets = {name: counts[name] - sent for name, sent in self._sent().items()}
        self._sure = None

    def tick(self):
        now, faults = time.monotonic(), self._wire.faults
        self._recent.append((now, self._sent()))
        while len(self._recent) > 1 and self._recent[1][0] < now - _CRASH_COSTS:
            self._recent.popleft()
        if faults.late_chance or faults.drop_chance or not all(self._powered()):
            self._replies_missing_at = now
        missing = now - self._replies_missing_at < LATE_REPLY_WINDOW + 0.5
        if faults.noise_rate >= _SPOILS_REPLIES or (faults.noise_rate and missing):
            # An alarm and four bytes of noise are a valid form of the lost reading.
            self.allow_losses()

    def allow_losses(self):
        self._sure = self._sure or self._recent[0][1]

    def allowed(self, name):
        sent, offset = self._sent(), self._offsets[name]
        return range(offset + (self._sure or sent)[name], offset + sent[name] + 1)

    def _powered(self):
        return (sensor.powered for sensor in self._sensors.values())

    def _sent(self):
        return {name: sensor.alarms_sent for name, sensor in self._sensors.items()}
