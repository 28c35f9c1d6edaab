"""One channel: its set-up as last read, its measurement, and its two relays."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from lab2mqtt.devices.driver import Driver
from lab2mqtt.errors import GarbledReplyError

from . import protocol
from .protocol import DISPLAY_RANGE, Function
from .relays import is_in_alarm, is_loop_broken, relay_state
from .setup import ALARMS, PAIRS, POINTS, RELAYS, key_of, physical, scaled

DEAD_BAND_DIGITS = 2
_JUMP_DIGITS = 50
"""A reply has no checksum, so a larger step is read again before it is believed."""


class Channel:
    def __init__(self, number: int, driver: Driver) -> None:
        self.number = number
        self.options: Mapping[str, Any] = driver.options.extra["channels"][str(number)]
        self.enabled: bool = self.options["enabled"]
        self.setup: dict[Function, int] = {}
        self.in_alarm: bool | None = None
        self._driver, self._link, self._outlet = driver, driver.link, driver.outlet
        self._key = f"channel_{number}"
        self._relays: list[bool | None] = [None, None]
        self._last: float | str | None = None

    @property
    def value(self) -> float | None:
        """The last reading in the display's unit, unless it was a fault."""
        if not isinstance(self._last, int | float):
            return None
        return round(scaled(self._last, self.setup[Function.DECIMALS]), 4)

    async def read(self, function: Function) -> int:
        return await self._link.read(protocol.read(self.number, function), self.setup.get(function))

    async def read_setup(self) -> None:
        self.adopt({function: await self.read(function) for function in Function})

    def adopt(self, setup: dict[Function, int]) -> None:
        changed = {each for each in Function if setup[each] != self.setup.get(each)}
        self.setup = setup
        if not (changed and self.enabled):
            return
        if Function.DECIMALS in changed:
            self._driver.describe()
        for function in (*POINTS, *ALARMS):
            self._outlet.state(key_of(self.number, function), physical(function, setup))
        rescaled = min(changed) < Function.FIRST_CLOSE
        if rescaled:
            self._driver.reporter.start_over()
        for index, pair in enumerate(PAIRS):
            if rescaled or changed.intersection(pair):
                self._relays[index] = None

    def lose_track(self) -> None:
        """The relays may have switched unseen."""
        self._relays = [None, None]

    async def measure(self) -> float | str:
        """The reading in display digits, or the cause of a fault."""
        reading = await self._measure_once()
        if self._is_surprising(reading):
            first, reading = reading, await self._measure_once()
            if isinstance(reading, str) and reading != first:
                raise GarbledReplyError(f"{self._key} gives a different answer each time")
        self._last = reading
        return reading

    def show(self, reading: float | str, *, report: bool) -> None:
        fault = reading if isinstance(reading, str) else None
        self._outlet.attributes(f"{self._key}_fault", {"cause": fault})
        self._outlet.state(f"{self._key}_fault", fault is not None)
        if isinstance(reading, str):
            self._driver.reporter.unknown(self._key)
            self._relays, self.in_alarm = [None, None], None
        else:
            decimals = self.setup[Function.DECIMALS]
            if report or self.in_alarm is None:
                value = round(reading / 10**decimals, 4)
                self._driver.reporter.offer(self._key, value, scaled(DEAD_BAND_DIGITS, decimals))
            self.in_alarm = is_in_alarm(reading, self.setup)
            self._relays = [
                relay_state(reading, self.setup[close], self.setup[open_], before)
                for (close, open_), before in zip(PAIRS, self._relays, strict=True)
            ]
        for relay, state in zip(RELAYS[self.number], self._relays, strict=True):
            self._outlet.state(f"relay_{relay}", state)

    async def _measure_once(self) -> float | str:
        shown = await self._link.ask(protocol.measure(self.number))
        if isinstance(shown, str):
            return shown
        decimals = self.setup[Function.DECIMALS]
        digits = float(shown.scaleb(decimals)) if isinstance(shown, Decimal) else shown
        if not DISPLAY_RANGE[0] <= digits <= DISPLAY_RANGE[-1]:
            return "out_of_range"
        return "broken_loop" if is_loop_broken(digits, self.setup) else digits

    def _is_surprising(self, reading: float | str) -> bool:
        if isinstance(reading, str) or not isinstance(self._last, int | float):
            return reading != self._last
        return abs(reading - self._last) > _JUMP_DIGITS
