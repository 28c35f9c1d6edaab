"""A heater's thermostat and its guards: readings, commands and the time in, power out."""

import math
from dataclasses import replace

from lab2mqtt.errors import ConflictError, InvalidValueError

from ..loads import OutputCommand
from ..output.control import OutputControl
from ..thermostat_keys import ThermostatConfig
from .controller import FULL_POWER, PiController
from .rise_check import NEAR_TARGET, RiseCheck
from .wishes import Fault, ThermostatSettings

SCENE_TIME = 2.0
"""A scene restores the mode and the output together, within so many seconds."""


class Thermostat:
    def __init__(
        self,
        tuning: ThermostatConfig,
        wishes: ThermostatSettings,
        output: OutputControl,
        controller: PiController,
        rise: RiseCheck,
        now: float,
    ) -> None:
        self.wishes, self.controller, self.rise = wishes, controller, rise
        self.temperature: float | None = None
        """None while there is no good reading."""
        self._tuning, self._output = tuning, output
        self._power = 0
        self._last_good = -math.inf
        self._good_at = self._counted_to = now
        self._cycled_at: float | None = None
        """When the power was last set, if it has been the controller's ever since."""
        self._heat_asked_at = -math.inf
        self._sensor_is_lost = self._is_straining = self._stopped = False
        if wishes.mode == "heat":
            output.begin_regulating()
            output.owe_off()
        self._guard()

    @property
    def cause(self) -> str | None:
        return self.wishes.fault or ("sensor" if self._sensor_is_lost else None)

    @property
    def sensor_deadline(self) -> float:
        return math.inf if self._sensor_is_lost else self._good_at + self._tuning.sensor_timeout

    # Commands

    def switch_off(self, now: float) -> None:
        self.take_over(OutputCommand(0), now)

    def heat(self, now: float) -> None:
        self.pass_time(now)
        self._refuse_if_too_hot()
        self._heat_asked_at = now
        if self.wishes.mode != "heat":
            self.wishes = replace(self.wishes, mode="heat", fault=None)
            self._output.begin_regulating()
            self._guard()
            self._cycle(now)

    def set_target(self, target: float, now: float) -> None:
        (lowest, highest), unit = self._tuning.targets, self.wishes.unit
        # Home Assistant sends what it has converted unrounded.
        if not lowest <= (target := round(target, 1)) <= highest:
            raise InvalidValueError(
                f"target must be from {lowest:g} to {highest:g} {unit}, below max_temperature, "
                f"not {target:g}",
                field="target",
            )
        self.pass_time(now)
        self.wishes = replace(self.wishes, target=target)
        self._cycle(now)

    def take_over(self, order: OutputCommand, now: float) -> None:
        """A command on the output itself."""
        self.pass_time(now)
        if order.setting:
            if self.wishes.mode == "heat" and now - self._heat_asked_at <= SCENE_TIME:
                return
            self._refuse_if_too_hot()
        self._leave_heat(None)
        if order.setting and self._sensor_is_lost:
            raise ConflictError(f"no power without a good reading from {self._tuning.sensor}")
        self._output.command(order, now)

    def start_over(self, wishes: ThermostatSettings, now: float) -> None:
        """What the target and the readings meant is no longer sure."""
        self.pass_time(now)
        self.wishes, self.temperature, self._last_good = wishes, None, -math.inf
        self.rise.start_afresh()
        self._leave_heat(wishes.fault)
        self._output.owe_off()

    def stop(self, now: float) -> None:
        """Manual power goes too, since no guard will watch it."""
        self.pass_time(now)
        self._stopped, self._is_straining = True, False
        self._output.owe_off()

    # Events

    def read(self, temperature: float | None, now: float) -> None:
        self.pass_time(now)
        self.temperature = temperature
        if temperature is None or self._stopped:
            self._cycled_at = None
            return
        self._last_good, self._good_at, self._sensor_is_lost = temperature, now, False
        self.rise.read(temperature, now)
        if temperature >= self._tuning.max_temperature:
            self._leave_heat("too_hot")
        elif self.wishes.mode == "heat" and self.rise.fails(self.wishes.target):
            self.rise.start_afresh()
            self._leave_heat("not_heating")
        self._guard()
        self._cycle(now)

    def pass_time(self, now: float) -> None:
        """Bring the guards up to date. To be called at a deadline, and at the output's news."""
        seconds, self._counted_to = now - self._counted_to, now
        if self._is_straining:
            self.rise.full_power_for(seconds)
        elif self.wishes.mode == "off":
            self.rise.switched_off_for(seconds)
        if now >= self.sensor_deadline:
            self._sensor_is_lost, self.temperature = True, None
            self._guard()
        if self._sensor_is_lost or not self._output.online:
            self._cycled_at, self._power = None, 0
        self._note_strain()

    def _cycle(self, now: float) -> None:
        if self.wishes.mode != "heat" or self._stopped:
            return
        if self.temperature is None or not self._output.online:
            self._power = 0
        else:
            seconds = 0 if self._cycled_at is None else now - self._cycled_at
            self._power = self.controller.power(self.wishes.target - self.temperature, seconds)
            self._cycled_at = now
        self._output.regulate(self._power, now)
        self._note_strain()

    def _note_strain(self) -> None:
        output = self._output
        is_full = self._power == FULL_POWER and output.level == output.load.max_level
        is_short = self.wishes.target - self._last_good > NEAR_TARGET
        self._is_straining = is_full and is_short and not self._stopped

    def _leave_heat(self, fault: Fault | None) -> None:
        self.wishes = replace(self.wishes, mode="off", fault=fault)
        self._cycled_at, self._power, self._is_straining = None, 0, False
        self._output.end_regulating()
        self._guard()

    def _guard(self) -> None:
        self._output.inhibit(self.cause is not None)

    def _refuse_if_too_hot(self) -> None:
        if self._last_good >= self._tuning.max_temperature:
            reading = f"{self._last_good:g} {self.wishes.unit}"
            raise ConflictError(f"no power at {reading}, which is not below max_temperature")
