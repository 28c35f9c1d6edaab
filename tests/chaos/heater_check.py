"""Checks that the heat mat follows its thermostat's rules, and that spare dimmers go off."""

import time

from tests.chaos.plant import THERMOSTAT, level_of

_LAG = 3.0
"""Besides `sensor_timeout`: a command or a write may be on its way, on a slow line."""


class HeaterCheck:
    """Reports power that the mat should not have, given the true temperature and the commands."""

    def __init__(self, run):
        self._run, self._mat = run, run.plant.units["mat"]
        self._safe_at = time.monotonic()
        self._may_heat = False
        self._last_command = ("", "")
        self._scale, self._was_rescaled = self._scale_now(), False

    def commanded(self, key, value):
        if key != "target":
            self._last_command = key, value
            self._may_heat |= value not in ("off", 0)

    def tick(self):
        self._note_if_safe()
        self._was_rescaled |= self._scale_now() != self._scale
        if self._mat.saved.level and "mat" not in self._run.spares.fitted:
            self._run.report("unguarded heat", f"the mat has stored {self._mat.saved.level}")
            self._mat.configure(level=0, save=True)

    def power_raised(self, level):
        self._note_if_safe()  # no tick comes while the run waits for a reload
        unsafe_for = time.monotonic() - self._safe_at
        # A new bridge gives its sensor the time-out afresh, but takes no power from its store.
        if unsafe_for > THERMOSTAT["sensor_timeout"] + _LAG and self._last_command[0] != "output":
            self._run.report("unguarded heat", f"{level}, {unsafe_for:.1f} s after a safe reading")
        if not self._may_heat:
            self._run.report("unasked change", f"the mat went to {level} after an off")

    def failures(self, *, connected):
        temperature, level = self._temperature(), self._mat.level
        mode, cause = self._shown("mode"), self._shown("cause")
        if temperature is None:
            expected = {"sensor", "too_hot", "not_heating"}
        elif temperature >= THERMOSTAT["max_temperature"]:
            expected = {"too_hot"}
        else:
            expected = {None, "too_hot", "not_heating"}
        if self._was_rescaled:
            expected.add("sensor_changed")
        if cause not in expected or (mode == "heat" and cause not in (None, "sensor")):
            yield "unguarded heat", f"at {temperature} it is in {mode}, with the cause {cause}"
        if connected and self._last_command in (("mode", "off"), ("output", 0)) and mode != "off":
            yield "lost command", f"the mat is in {mode} after an off"
        if cause or (mode == "off" and not self._may_be_manual(connected)):
            wanted = 0
        elif mode == "heat" and temperature is not None:
            power = 100 * (self._shown("target") - temperature) / THERMOSTAT["band"]
            wanted = level_of("mat", round(min(max(power, 0), 100)))
        else:
            return
        is_dip = self._shown("probe_test") and 0 < level < wanted
        if level != wanted and not is_dip:
            yield "unguarded heat", f"in {mode} at {temperature} ({cause}): {level}, not {wanted}"

    def settle(self):
        mode = self._shown("mode")
        if self._temperature() is not None:  # a new scale is noticed at its first good reading
            self._scale = self._scale_now()
            self._was_rescaled = self._shown("cause") == "sensor_changed"
        self._may_heat = mode == "heat" or self._mat.level > 0
        self._last_command = ("output", 1) if mode == "off" and self._mat.level else ("", "")

    def _shown(self, key):
        return self._run.checker.shown("mat", key)

    def _scale_now(self):
        return [self._run.plant.units["chamber"].parameter(1, number) for number in range(1, 7)]

    def _note_if_safe(self):
        temperature = self._temperature()
        if temperature is not None and temperature < THERMOSTAT["max_temperature"]:
            self._safe_at = time.monotonic()

    def _may_be_manual(self, connected):
        is_off = self._last_command in (("mode", "off"), ("output", 0))
        return self._may_heat and not (is_off and connected)

    def _temperature(self):
        chamber = self._run.plant.units["chamber"]
        return self._run.truth.now("chamber")["channel_1"] if chamber.on_air else None


class SpareCheck:
    """Reports a heater that keeps the full power with which a spare dimmer leaves the factory."""

    def __init__(self, run):
        self._run = run
        self._levels_asked = set()
        self.fitted = set()
        """The heaters with a spare that may still store its factory's level."""

    def failures(self):
        for name in self.fitted:
            unit = self._run.plant.units[name]
            # Only the level in force can be stored, so a heater that a user keeps on must wait.
            if unit.saved.level and (name == "mat" or not unit.level):
                yield "unguarded heat", f"the spare of {name} still stores {unit.saved.level}"
        # HeaterCheck judges the mat's level.
        asked = self._levels_asked | self._run.truth.permitted("heater", "output")
        level = self._run.plant.units["heater"].level
        if "heater" in self.fitted and level == 255 and level not in asked:
            yield "unguarded heat", "the spare of heater is still at full power"

    def settle(self):
        self._levels_asked = {self._run.plant.units["heater"].level}
        self.fitted = {name for name in self.fitted if self._run.plant.units[name].saved.level}
