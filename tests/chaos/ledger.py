"""What was true and what was ordered since the lab was last at peace."""

import threading
import time
from collections import Counter, defaultdict
from itertools import combinations

from tests.chaos import flips
from tests.chaos.plant import SENSORS, Either, level_shown_for

_TOLERANCES = {"pitch": 0.15, "roll": 0.15}
_TOLERANCE = 0.002


def agrees(key, value, truth):
    if isinstance(truth, Either):
        return value is None or value == truth.value
    if type(value) in (int, float) and type(truth) in (int, float):
        return abs(value - truth) <= _TOLERANCES.get(key, _TOLERANCE)
    return value == truth


class Ledger:
    """It looks at a unit after each request that the unit hears, and after each `steer`."""

    def __init__(self, lab, plant, report):
        self._lab, self._plant, self._report = lab, plant, report
        self._lock = threading.Lock()
        self._seen = {}
        self.flipping = {}
        """By unit: the chance of a flipped bit in a reply, and the dice."""
        self.tally = Counter()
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
            self.diary = []
            for name in self._plant.units:
                self._look(name)

        self._lab.call(begin)

    def note(self, text):
        self.diary.append(f"{time.strftime('%T')}.{time.time() % 1 * 1000:03.0f} {text}")

    def steer(self, name, change):
        """Change a unit behind the bridge's back."""

        def steer():
            result = change(self._plant.units[name])
            self._look(name)
            return result

        return self._lab.call(steer)

    def passing(self, name, key, value):
        """Something that is true for an instant only, such as a knock."""
        with self._lock:
            self._seen[name, key].add(value)

    def permit(self, name, key, values):
        """The bridge has been told to write one of these."""
        self._permitted[name, key] |= set(values)

    def permitted(self, name, key):
        return self._permitted[name, key]

    def history(self, name, key):
        with self._lock:
            return self._seen[name, key] | self._held.get((name, key), set())

    def now(self, name):
        return self._lab.call(lambda: self._plant.settings(name) | self._plant.readings(name))

    def was_true(self, name, key, value):
        truths = self.history(name, key)
        if key == "output":
            truths |= {level_shown_for(name, each) for each in truths}
        if name in SENSORS and key == "vibration":
            axes = (self.history(name, f"peak_max_{axis}") for axis in "xyz")
            truths |= {abs(a - b) for values in axes for a, b in combinations(values, 2)}
        return any(agrees(key, value, truth) for truth in truths)

    def _look(self, name):
        for key, value in (self._plant.settings(name) | self._plant.readings(name)).items():
            self.passing(name, key, value)

    def _watching(self, name, hear):
        def watched(data):
            before, misheard = self._plant.settings(name), unit.misheard
            replies = hear(data)
            after = self._plant.settings(name)
            for key in (key for key in after if after[key] != before[key]):
                if unit.misheard > misheard:
                    self.tally["writes misheard"] += 1
                    self.on_mishearing(name, key, before[key], after[key])
                elif (name, key) == ("mat", "output"):
                    if after[key] > before[key]:
                        self.on_mat_power(after[key])
                elif after[key] not in self._permitted[name, key]:
                    change = f"{name}/{key} went from {before[key]} to {after[key]}"
                    self._report("unasked change", change)
            if replies or after != before:
                self._look(name)
            return [self._perhaps_flipped(name, reply) for reply in replies]

        unit = self._plant.units[name]
        return watched

    def _perhaps_flipped(self, name, reply):
        chance, dice = self.flipping.get(name, (0, None))
        if not chance or dice.random() >= chance:
            return reply
        self.tally["bits flipped"] += 1
        false = flips.flipped(reply, dice)
        self.note(f"  {name} flips {reply.data.hex(' ')} to {false.data.hex(' ')}")
        for key, value in flips.undetectable(self._plant.units[name], reply, false):
            self.passing(name, key, value)
        return false
