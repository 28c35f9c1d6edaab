"""Reads and writes the sensor's settings, and checks now and then that they still hold."""

import asyncio
import random
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from lab2mqtt.bus.line import SEARCH_TIMEOUT
from lab2mqtt.bus.scheduling import Priority
from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.driver import Settings
from lab2mqtt.devices.runner import HEARTBEAT
from lab2mqtt.errors import NoReplyError
from lab2mqtt.reporter import Reporter

from ..entities import label
from ..node import Node
from ..protocol import REGISTERS, Label
from . import codes

_TRIES_IN_A_FLOOD = 200
_FLOOD_TIMEOUT = 0.05
_CRITICAL = ("full_scale", "alarm_output")
_LONGEST_CRITICAL_PERIOD = 29.5
_TEMPERATURE_DEAD_BAND = 2
_THERMOSTAT_PERIOD = 0.5
"""A temperature that a thermostat uses is read so often, but at most once in each poll."""

T = TypeVar("T")


class RestartedError(Exception):
    """The sensor restarted amid a write.

    It is no BridgeError, since undoing the write would put old codes into another range.
    """


class Registers:
    """Reads and writes the sensor's settings, as the codes that go over the wire.

    `codes` holds those that are known. `on_change` gets the key of each one that changes there.
    """

    def __init__(self, node: Node, on_change: Callable[[str], None]) -> None:
        self.codes: dict[str, int] = {}
        self.node, self._link, self._on_change = node, node.link, on_change

    async def read(self, key: str) -> int | None:
        code = await self._fetch(key)
        await self._update(key, code)
        return code

    async def read_all(self) -> dict[str, int]:
        for key in REGISTERS:
            await self.read(key)
        return dict(self.codes)

    async def has_range_changed(self) -> bool:
        """Read the range again. A power cut too short to notice brings back all saved settings."""
        before = self.codes.get("full_scale")
        if changed := await self.read("full_scale") != before:
            self._link.request_resync()
        return changed

    async def read_label(self, which: Label) -> int | None:
        """Return the reply if two reads agree. Silence is no fault, so this bypasses the link."""
        request, values = self.node.requests.label(which), set()
        for _ in range(2):
            reply = await self._link.line.exchange(request, self, Priority.COMMAND, SEARCH_TIMEOUT)
            if not reply.frame or reply.maybe_late:
                return None
            values.add(request.decode(reply.frame))
        return values.pop() if len(values) == 1 else None

    async def write(self, key: str, code: int) -> None:
        requests = self.node.requests
        try:
            # In the range that a restart brings back, the code would be another threshold.
            if key == "shock_threshold" and await self.has_range_changed():
                raise RestartedError
            await self._link.write(requests.set(key, code), requests.get(key), code, label(key))
            if await self._update(key, code):
                raise RestartedError
        except BaseException:
            self._link.request_resync()
            raise

    async def write_threshold_in_flood(self, wanted: Settings) -> None:
        """Repeat the write until it fits between two alarms. The caller reads it back later."""
        requests, scale = self.node.requests, self.codes.get("full_scale")
        if scale is None:
            scale = await self._ask_in_flood(requests.get("full_scale"))
        code = codes.wanted_codes(wanted, {"full_scale": scale})["shock_threshold"]
        self._link.request_resync()
        await self._ask_in_flood(requests.set("shock_threshold", code))

    async def _ask_in_flood(self, request: Request[T]) -> T:
        line = self._link.line
        for _ in range(_TRIES_IN_A_FLOOD):
            outcome = await line.exchange(request, self._link, Priority.COMMAND, _FLOOD_TIMEOUT)
            if outcome.frame:
                return request.decode(outcome.frame)
        raise NoReplyError(f"no request gets through the flood of shock alarms on {line.name}")

    async def _fetch(self, key: str) -> int | None:
        read = partial(self._link.read, expected=self.codes.get(key))
        return await self.node.unreadable.read(key, self.node.requests.get(key), read)

    async def _update(self, key: str, code: int | None) -> bool:
        """Note a code, and tell whether its partner has changed too, as after a power cut.

        The range and the threshold are partners. Neither is published with the other's old code.
        """
        if code == (known := self.codes.get(key)):
            return False
        found, partner = {key: code}, codes.PARTNERS.get(key, "")
        if partner in self.codes and known is not None:
            found[partner] = await self._fetch(partner)
        changed = [each for each in found if found[each] != self.codes.get(each)]
        for each in changed:
            if (value := found[each]) is None:
                del self.codes[each]
            else:
                self.codes[each] = value
        for each in changed:
            self._on_change(each)
        return partner in changed


class PeriodicChecks:
    """Reads what seldom changes: the temperature, and the settings, which a power cut may reset."""

    def __init__(
        self,
        registers: Registers,
        reporter: Reporter,
        count_devices_on_line: Callable[[], int],
        poll_interval: float,
        has_thermostat: Callable[[], bool],
    ) -> None:
        self._has_thermostat = has_thermostat
        self.schedule = CheckSchedule(self._period)
        self._registers, self._node, self._reporter = registers, registers.node, reporter
        self._count_devices_on_line = count_devices_on_line
        self._longest_critical_period = _LONGEST_CRITICAL_PERIOD - min(poll_interval, HEARTBEAT)
        self._temperature: int | None = None

    async def after_silence(self, *, everything: bool) -> None:
        """Check the critical settings, and all else too if one of them has changed."""
        known = dict(self._registers.codes)
        for key in _CRITICAL:
            await self.check(key)
        if everything or self._registers.codes != known:
            for key in (*(key for key in REGISTERS if key not in _CRITICAL), "temperature"):
                await self.check(key)

    async def check(self, key: str) -> None:
        if key == "temperature":
            await self._read_temperature()
        else:
            known = self._registers.codes.get(key)
            if known not in (await self._registers.read(key), None) and self._node.link.online:
                self._node.link.request_resync()
                for other in REGISTERS:
                    self.schedule.make_due(other)
        self.schedule.done(key)

    async def _read_temperature(self) -> None:
        node, read = self._node, partial(self._node.link.read, expected=self._temperature)
        found = await node.unreadable.read("temperature", node.requests.temperature(), read)
        self._temperature = found
        if found is None:
            self._reporter.unknown("temperature")
        else:
            self._reporter.offer("temperature", found, _TEMPERATURE_DEAD_BAND)

    def _period(self, key: str) -> float:
        """The line must often stay quiet after a one-byte reply, so a crowded one gets fewer."""
        devices = self._count_devices_on_line()
        if key in _CRITICAL:
            return min(max(10, devices), self._longest_critical_period)
        if key == "temperature":
            return _THERMOSTAT_PERIOD if self._has_thermostat() else max(10, 8 * devices)
        return max(60, 40 * devices)


class CheckSchedule:
    """Says which checks are due. Each first period is cut at random, to spread a line's sensors."""

    def __init__(self, period: Callable[[str], float]) -> None:
        self._period = period
        self._clock = asyncio.get_running_loop().time
        self._due_at: dict[str, float] = {}

    def due(self) -> list[str]:
        now = self._clock()
        return [key for key, due_at in self._due_at.items() if due_at <= now]

    def done(self, key: str) -> None:
        share = 1 if key in self._due_at else random.uniform(0.05, 1)
        self._due_at[key] = self._clock() + self._period(key) * share

    def make_due(self, key: str) -> None:
        if key in self._due_at:
            self._due_at[key] = 0
