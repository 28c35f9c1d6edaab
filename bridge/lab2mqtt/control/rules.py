"""A heater's thermostat and its guards: readings, commands and the time in, power out."""

import math
from dataclasses import replace

from lab2mqtt.errors import ConflictError, InvalidValueError

from .controller import FULL_POWER, PiController
from .faults import limit_name
from .interfaces import Meaning, PowerOutput
from .rise_check import NEAR_TARGET, RiseCheck
from .scene import SceneMemory
from .settings import Cause, Fault, ThermostatConfig, ThermostatSettings


class ThermostatRules:
    """Decides a heater's power from the readings, the user's commands and the time.

    In `heat`, the controller sets the power at each reading. Guards cut it if the sensor is lost or
    has changed, the temperature reaches its limit, the power warms nothing, or the output fails.
    """

    def __init__(
        self,
        config: ThermostatConfig,
        settings: ThermostatSettings,
        output: PowerOutput,
        controller: PiController,
        rise: RiseCheck,
        now: float,
    ) -> None:
        self.settings, self.controller, self.rise = settings, controller, rise
        self.temperature: float | None = None
        """None while there is no good reading."""
        self.limit = config.max_temperature
        """The reading at which the power is cut. A sensor cannot show more than its scale's end."""
        self._config, self._output = config, output
        self._power = 0
        self._last_good = -math.inf
        self._good_at = self._counted_to = now
        self._regulated_at: float | None = None
        """When the power was last set, if it has been the controller's ever since."""
        self._scene = SceneMemory()
        self._sensor_is_lost = self._at_full_power = self._stopped = False
        if settings.mode == "heat":
            output.begin_regulating()
            output.owe_off()
        self._inhibit_on_fault()

    @property
    def cause(self) -> Cause | None:
        """Why there is no power, if a guard is the reason."""
        return self.settings.fault or ("sensor" if self._sensor_is_lost else self._output.trouble)

    @property
    def sensor_deadline(self) -> float:
        return math.inf if self._sensor_is_lost else self._good_at + self._config.sensor_timeout

    # Commands

    def heat(self, now: float, shown_power: int = 0) -> None:
        self.pass_time(now)
        self._refuse_if_too_hot()
        self._scene.heat_asked(shown_power, now)
        if self.settings.mode != "heat":
            self.settings = replace(self.settings, mode="heat", fault=None)
            self._output.begin_regulating()
            self._inhibit_on_fault()
            self._regulate(now)

    def set_target(self, target: float, now: float) -> None:
        (lowest, highest), unit = self._config.targets, self.settings.unit
        # Home Assistant sends what it has converted unrounded.
        if not lowest <= (target := round(target, 1)) <= highest:
            raise InvalidValueError(
                f"target must be from {lowest:g} to {highest:g} {unit}, below max_temperature, "
                f"not {target:g}",
                field="target",
            )
        self.pass_time(now)
        self.settings = replace(self.settings, target=target)
        self._regulate(now)

    def set_manual_power(self, percent: int, now: float) -> None:
        """Leave `heat` for a fixed power. With 0, this is the mode `off`."""
        self.pass_time(now)
        if not (self.settings.mode == "heat" and self._scene.is_part_of_heat(percent, now)):
            self._give_manual_power(percent, now)
        self._scene.power_asked(percent, now)

    def set_off(self, now: float) -> None:
        self.pass_time(now)
        self._scene.off_asked(now)
        self._give_manual_power(0, now)

    def set_manual_preset(self, shown_power: int, now: float) -> None:
        """Keep the power as it is, or as the scene has it that is being restored."""
        self.pass_time(now)
        self._give_manual_power(self._scene.manual_power(shown_power, now), now)

    def clear_preset(self, shown_power: int, now: float) -> None:
        """Go from manual power to `heat`. While the heater is off, this changes nothing."""
        if self._scene.is_after_heat(now) or (shown_power and not self._output.owes_off):
            self._scene.no_preset_asked(now)
            if self.settings.mode == "off" and not self.settings.fault:
                self.heat(now, shown_power)

    def switch_off(self, now: float) -> None:
        """Leave `heat` for a reason other than a command. A fault keeps standing."""
        self.pass_time(now)
        self._scene.off_asked(now)
        self._leave_heat(self.settings.fault)

    def start_over(self, settings: ThermostatSettings, now: float) -> None:
        """Switch off and take these settings, since the readings may now mean something else."""
        self.pass_time(now)
        self.settings, self.temperature, self._last_good = settings, None, -math.inf
        self.rise.start_afresh()
        self._leave_heat(settings.fault)
        self._output.owe_off()

    def stop(self, now: float) -> None:
        """Switch off. Manual power goes off too, since no guard will watch it."""
        self.pass_time(now)
        self._stopped, self._at_full_power = True, False
        self._output.owe_off()

    # Events

    def sensor_described(self, meaning: Meaning, now: float) -> None:
        """Take what the next reading means. A part that is new, or is missing, is no change."""
        known, found = self.settings.fingerprint, meaning.fingerprint
        if any(known.get(name, part) != part for name, part in found.items()):
            self.sensor_changed(now)
        if (merged := {**known, **found}) != known:
            self.settings = replace(self.settings, fingerprint=merged)
        self.limit = min(self._config.max_temperature, meaning.highest)

    def sensor_changed(self, now: float) -> None:
        self.controller.forget()
        if self.settings.fault != "sensor_changed":
            self.start_over(replace(self.settings, fault="sensor_changed"), now)

    def read(self, temperature: float | None, now: float) -> None:
        self.pass_time(now)
        self.temperature = temperature
        if temperature is None or self._stopped:
            self._regulated_at = None
            return
        self._last_good, self._good_at, self._sensor_is_lost = temperature, now, False
        self.rise.read(temperature, now)
        if temperature >= self.limit:
            is_doubtful = self.settings.fault == "sensor_changed"
            self._leave_heat("sensor_changed" if is_doubtful else "too_hot")
        elif self.settings.mode == "heat" and self.rise.fails(self.settings.target):
            self.rise.start_afresh()
            self._leave_heat("not_heating")
        self._inhibit_on_fault()
        self._regulate(now)

    def pass_time(self, now: float) -> None:
        """Bring the guards up to date. Call this at the sensor's deadline and on each change."""
        seconds, self._counted_to = now - self._counted_to, now
        if self._at_full_power:
            self.rise.full_power_for(seconds)
        elif self.settings.mode == "off":
            self.rise.switched_off_for(seconds)
        if now >= self.sensor_deadline:
            self._sensor_is_lost, self.temperature = True, None
            self._inhibit_on_fault()
        if self._output.trouble == "output" and not self.settings.fault:
            self._leave_heat("output")
        if self._sensor_is_lost or not self._output.online:
            self._regulated_at, self._power = None, 0
        self._check_full_power()

    def _regulate(self, now: float) -> None:
        if self.settings.mode != "heat" or self._stopped:
            return
        if self.temperature is None or not self._output.online:
            self._power = 0
        else:
            seconds = 0 if self._regulated_at is None else now - self._regulated_at
            self._power = self.controller.power(self.settings.target - self.temperature, seconds)
            self._regulated_at = now
        self._output.regulate(self._power, now)
        self._check_full_power()

    def _check_full_power(self) -> None:
        is_full = self._power == FULL_POWER and self._output.at_full_power
        is_short = self.settings.target - self._last_good > NEAR_TARGET
        self._at_full_power = is_full and is_short and not self._stopped

    def _give_manual_power(self, percent: int, now: float) -> None:
        if percent:
            self._refuse_if_too_hot()
            if self.temperature is None:
                raise ConflictError(f"no power without a good reading from {self._config.sensor}")
        self._leave_heat(None)
        self._output.set_manual_power(percent, now)

    def _leave_heat(self, fault: Fault | None) -> None:
        self.settings = replace(self.settings, mode="off", fault=fault)
        self._regulated_at, self._power, self._at_full_power = None, 0, False
        self._output.end_regulating()
        self._inhibit_on_fault()

    def _inhibit_on_fault(self) -> None:
        self._output.inhibit(bool(self.settings.fault) or self._sensor_is_lost)

    def _refuse_if_too_hot(self) -> None:
        if self._last_good >= self.limit:
            reading = f"{self._last_good:g} {self.settings.unit}"
            limit = limit_name(self._config, self.limit)
            raise ConflictError(f"no power at {reading}, which is not below {limit}")
