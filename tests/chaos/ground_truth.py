"""What was true of the simulated units, and which writes were requested, in the current round."""

import threading
import time
from collections import Counter, defaultdict
from itertools import combinations

from tests.chaos import flips
from tests.chaos.plant import SENSORS, MaybeUnknown, level_shown_for

_TOLERANCES = {"pitch": 0.15, "roll": 0.15}
_TOLERANCE = 0.002


def agrees(key, value, actual):
    if isinstance(actual, MaybeUnknown):
        return value is None or value == actual.value
    if type(value) in (int, float) and type(actual) in (int, float):
        return abs(value - actual) <= _TOLERANCES.get(key, _TOLERANCE)
    return value == actual


class GroundTruth:
    """Records every value that each unit has had, and reports writes that nobody requested.

    It looks at a unit after each request that the unit receives, and after each `change_unit`.
    """

    def __init__(self, lab, plant, report):
        self._lab, self._plant, self._report = lab, plant, report
        self._lock = threading.Lock()
        self._seen = {}
        self.flipping = {}
        """By unit: the probability of a flipped bit in a reply, and the random generator."""
        self.counts = Counter()
        self.on_mishearing = self.on_mat_power = lambda *_: None
        self.begin_round()
        for name, unit in plant.units.items():
            unit.hear = self._watching(name, unit.hear)

    def begin_round(self):
        def begin():
            # A sensor holds its peaks until they are read, which a lost reply puts off.
            self._held = {at: seen for at, seen in self._seen.items() if at[1].startswith("peak_")}
            self._seen = defaultdict(set)
            self._permitted = defaultdict(set)
            self.log_lines = []
            for name in self._plant.units:
                self._record_unit(name)

        self._lab.call(begin)

    def note(self, text):
        self.log_lines.append(f"{time.strftime('%T')}.{time.time() % 1 * 1000:03.0f} {text}")

    def change_unit(self, name, change):
        """Change a unit directly, without the bridge."""

        def change_unit():
            result = change(self._plant.units[name])
            self._record_unit(name)
            return result

        return self._lab.call(change_unit)

    def record_value(self, name, key, value):
        """Record a value as true, even if only for an instant, such as a knock."""
        with self._lock:
            self._seen[name, key].add(value)

    def permit(self, name, key, values):
        """Allow the bridge to write these values, because it was asked to."""
        self._permitted[name, key] |= set(values)

    def permitted(self, name, key):
        return self._permitted[name, key]

    def history(self, name, key):
        with self._lock:
            return self._seen[name, key] | self._held.get((name, key), set())

    def now(self, name):
        return self._lab.call(lambda: self._plant.settings(name) | self._plant.readings(name))

    def was_true(self, name, key, value):
        actuals = self.history(name, key)
        if key == "output":
            actuals |= {level_shown_for(name, each) for each in actuals}
        if name in SENSORS and key == "vibration":
            axes = (self.history(name, f"peak_max_{axis}") for axis in "xyz")
            actuals |= {abs(a - b) for values in axes for a, b in combinations(values, 2)}
        return any(agrees(key, value, actual) for actual in actuals)

    def _record_unit(self, name):
        for key, value in (self._plant.settings(name) | self._plant.readings(name)).items():
            self.record_value(name, key, value)

    def _watching(self, name, hear):
        def watched(data):
            before, misheard = self._plant.settings(name), unit.misheard
            replies = hear(data)
            after = self._plant.settings(name)
            for key in (key for key in after if after[key] != before[key]):
                if unit.misheard > misheard:
                    self.counts["writes misheard"] += 1
                    self.on_mishearing(name, key, before[key], after[key])
                elif (name, key) == ("mat", "output"):
                    if after[key] > before[key]:
                        self.on_mat_power(after[key])
                elif after[key] not in self._permitted[name, key]:
                    change = f"{name}/{key} went from {before[key]} to {after[key]}"
                    self._report("unasked change", change)
            if replies or after != before:
                self._record_unit(name)
            return [self._perhaps_flipped(name, reply) for reply in replies]

        unit = self._plant.units[name]
        return watched

    def _perhaps_flipped(self, name, reply):
        probability, rng = self.flipping.get(name, (0, None))
        if not probability or rng.random() >= probability:
            return reply
        self.counts["bits flipped"] += 1
        false = flips.flipped(reply, rng)
        self.note(f"  {name} flips {reply.data.hex(' ')} to {false.data.hex(' ')}")
        for key, value in flips.undetectable(self._plant.units[name], reply, false):
            self.record_value(name, key, value)
        return false
