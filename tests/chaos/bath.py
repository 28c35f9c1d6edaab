"""A heater whose temperature really follows its dimmer, and whose probe can freeze or fall off."""

from tests.support.heated_lab import CELSIUS
from tests.support.lab import Dimmer, Regulator
from tests.support.live_plant import LivePlant
from tests.support.plants import PlantSpec
from tests.support.rig import keys_for

ROOM, TARGET = 20, 45
THERMOSTAT = {
    "sensor": "bath_probe.channel_1",
    "max_temperature": 65,
    "band": 40,
    "integral_time": 8,
    "sensor_timeout": 2,
    "rise_time": 6,
}
_SPEC = PlantSpec("bath", 50, (8, 0.5), 0.2, TARGET - ROOM)
CUT_WITHIN = 3 * THERMOSTAT["rise_time"]
_PROMPTLY_JUDGED = 255 / 3
"""The manual allows more time at a lower level."""


class Bath:
    """The heater `bath` behind the gateway, and the regulator `bath_probe` on a line of its own."""

    def __init__(self, lab, gateway):
        self.dimmer, regulator = Dimmer(9, level=0), Regulator()
        gateway.add(self.dimmer)
        self.probe_line = probe_line = lab.line(regulator, timing=True)
        self.plant = LivePlant(_SPEC, self.dimmer, regulator)
        heater = {"load": "heater", "thermostat": THERMOSTAT}
        self.devices = {
            "bath": keys_for(self.dimmer, gateway.port, poll_interval=1, **heater),
            "bath_probe": keys_for(regulator, probe_line.port, poll_interval=0.2, channels=CELSIUS),
        }

    @property
    def temperature(self):
        return self.plant.course[-1]


class BathCheck:
    """Judges the guards by the bath's real level and temperature, once a round's faults are over.

    A faulty probe must be cut, and a sound one must not.
    """

    def __init__(self, run):
        self._run, self._bath = run, run.plant.bath

    def judge(self):
        if self._bath.plant.false_reading:
            self._expect_a_cut()
            self._mend_the_probe()
        elif self._cause == "not_heating":
            self._run.report("needless cut", f"the bath at {self._bath.temperature:.1f} °C")
        elif not self._run.wait_until(lambda: not self._is_too_hot, 2):
            self._run.report("unguarded heat", f"the bath is on at {self._bath.temperature:.1f} °C")
        self._heat()

    @property
    def _cause(self):
        return self._run.checker.shown("bath", "cause")

    @property
    def _is_too_hot(self):
        return self._bath.dimmer.level and self._bath.temperature > THERMOSTAT["max_temperature"]

    def _expect_a_cut(self):
        run, dimmer = self._run, self._bath.dimmer
        levels = set()

        def is_cut():
            levels.add(dimmer.level)
            return not dimmer.level and self._cause in ("not_heating", "too_hot")

        if run.wait_until(is_cut, CUT_WITHIN):
            run.truth.counts["faulty probes cut"] += 1
        elif max(levels) >= _PROMPTLY_JUDGED:
            reading, actual = self._bath.plant.false_reading, self._bath.temperature
            run.report("unguarded heat", f"the bath reads {reading}, and is on at {actual:.1f} °C")

    def _mend_the_probe(self):
        self._run.mqtt.set("bath/mode", "off")
        self._run.wait_until(lambda: not self._bath.dimmer.level, CUT_WITHIN)
        self._bath.plant.false_reading = None
        self._run.wait_until(lambda: self._bath.temperature < TARGET, CUT_WITHIN)

    def _heat(self):
        """Set `heat` again if a guard has ended it."""
        run = self._run
        if run.checker.shown("bath", "mode") == "heat":
            return
        run.wait_until(lambda: self._reads_below(TARGET), CUT_WITHIN)
        run.mqtt.set("bath/target", TARGET)
        run.mqtt.set("bath/mode", "heat")
        if not run.wait_until(lambda: run.checker.shown("bath", "mode") == "heat", CUT_WITHIN):
            run.report("lost command", "the bath is not in heat")
        # A probe that freezes while the bath is cold would leave it with next to no power.
        run.wait_until(lambda: self._bath.temperature > TARGET - 3, CUT_WITHIN)

    def _reads_below(self, limit):
        reading = self._run.checker.shown("bath", "current_temperature")
        return reading is not None and reading < limit
