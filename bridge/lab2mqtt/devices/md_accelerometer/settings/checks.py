"""Reads what seldom changes: the settings, which a power cut may reset, and the temperature."""

import asyncio
import random
from collections.abc import Callable

from lab2mqtt.devices.link import Link
from lab2mqtt.devices.runner import HEARTBEAT
from lab2mqtt.devices.unreadable import UnreadableValues
from lab2mqtt.reporter import Reporter

from ..protocol import REGISTERS
from .node import NodeAddress
from .registers import Registers

_VITAL = ("full_scale", "alarm_output")
_VITAL_CHECK = 29.5
"""The longest time between two checks of these."""
_TEMPERATURE_DEAD_BAND = 2


class PeriodicChecks:
    def __init__(
        self,
        link: Link,
        node: NodeAddress,
        unreadable: UnreadableValues,
        registers: Registers,
        reporter: Reporter,
        devices_on_line: Callable[[], int],
        poll_interval: float,
    ) -> None:
        self.schedule = CheckSchedule(self._period)
        self._link, self._node, self._unreadable, self._registers = (
            link,
            node,
            unreadable,
            registers,
        )
        self._reporter, self._devices_on_line = reporter, devices_on_line
        self._longest_vital_period = _VITAL_CHECK - min(poll_interval, HEARTBEAT)
        self._temperature: int | None = None

    async def after_silence(self, *, everything: bool) -> None:
        """Check the vital settings, and all else too if one of them has changed."""
        known = dict(self._registers.codes)
        for key in _VITAL:
            await self.check(key)
        if everything or self._registers.codes != known:
            for key in (*(key for key in REGISTERS if key not in _VITAL), "temperature"):
                await self.check(key)

    async def check(self, key: str) -> None:
        if key == "temperature":
            await self._read_temperature()
        else:
            known = self._registers.codes.get(key)
            if known not in (await self._registers.read(key), None) and self._link.online:
                self._link.request_resync()
                for other in REGISTERS:
                    self.schedule.hasten(other)
        self.schedule.done(key)

    async def _read_temperature(self) -> None:
        request, known = self._node.requests.temperature(), self._temperature
        found = await self._unreadable.read(
            "temperature", request, lambda it: self._link.read(it, known)
        )
        self._temperature = found
        if found is None:
            self._reporter.unknown("temperature")
        else:
            self._reporter.offer("temperature", found, _TEMPERATURE_DEAD_BAND)

    def _period(self, key: str) -> float:
        """A one-byte reply often costs a quiet gap, so a crowded line gets fewer."""
        crowd = self._devices_on_line()
        if key in _VITAL:
            return min(max(10, crowd), self._longest_vital_period)
        return max(10, 8 * crowd) if key == "temperature" else max(60, 40 * crowd)


class CheckSchedule:
    """Each first turn falls at random, so that the sensors of a line take theirs apart."""

    def __init__(self, period: Callable[[str], float]) -> None:
        self._period = period
        self._clock = asyncio.get_running_loop().time
        self._turns: dict[str, float] = {}

    def due(self) -> list[str]:
        now = self._clock()
        return [key for key, turn in self._turns.items() if turn <= now]

    def done(self, key: str) -> None:
        share = 1 if key in self._turns else random.uniform(0.05, 1)
        self._turns[key] = self._clock() + self._period(key) * share

    def hasten(self, key: str) -> None:
        if key in self._turns:
            self._turns[key] = 0
