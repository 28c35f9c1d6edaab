"""Keeps the sensor sending alarms on RS-485, unless the user has chosen otherwise."""

import logging

import voluptuous as vol

from lab2mqtt.devices.driver import Driver
from lab2mqtt.errors import RefusedError

from .entities import OPTIONS
from .protocol import ALARMS_ON_RS485
from .sensor import Sensor

_LOG = logging.getLogger(__name__)


class Arming:
    def __init__(self, driver: Driver, sensor: Sensor) -> None:
        self._driver, self._sensor = driver, sensor
        self._choice: str | None = None
        self.recall_choice()

    @property
    def armed(self) -> bool:
        return bool(self._sensor.codes.get("alarm_output", 0) & ALARMS_ON_RS485)

    @property
    def wanted(self) -> bool:
        return not (self.armed or self._declined or self._driver.passive)

    @property
    def _declined(self) -> bool:
        return self._choice in ("off", "analog")

    async def arm(self) -> bool:
        """Returns whether the sensor took it."""
        driver, sensor = self._driver, self._sensor
        try:
            await sensor.write("alarm_output", sensor.codes["alarm_output"] | ALARMS_ON_RS485)
        except RefusedError:
            driver.link.interrupted = False  # it answers, and the next check tries again
            driver.flag_problem("alarms_disarmed", "it does not let its alarms be switched on")
            return False
        _LOG.info("%s: shock alarms armed", driver.id)
        return True

    def judge(self) -> None:
        if self.armed:
            self._driver.flag_problem("alarms_disarmed", None)
        elif self._declined:
            explanation = f"alarm_output is {self._choice}, so no shock is reported"
            self._driver.flag_problem("alarms_disarmed", explanation)

    def choose(self, alarm_output: str | None) -> None:
        """None leaves it to the bridge again."""
        self._choice = alarm_output
        self.judge()

    def save_choice(self) -> None:
        self._driver.memory.set("alarm_output", self._choice, within=0)

    def recall_choice(self) -> None:
        self._choice = self._driver.memory.get("alarm_output", vol.In(OPTIONS["alarm_output"]))
