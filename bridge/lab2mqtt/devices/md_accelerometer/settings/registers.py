"""Reads and writes the sensor's settings, as the codes that go over the wire."""

import asyncio
import random
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from lab2mqtt.bus.line import SEARCH_TIMEOUT, Line
from lab2mqtt.bus.scheduling import Priority
from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.driver import Settings
from lab2mqtt.devices.link import Link
from lab2mqtt.devices.runner import HEARTBEAT
from lab2mqtt.devices.unreadable import UnreadableValues
from lab2mqtt.errors import NoReplyError
from lab2mqtt.reporter import Reporter

from ..node import Node
from ..protocol import REGISTERS, AccelerometerRequests, Label
from . import codes

_SENDS_INTO_A_FLOOD = 200
_FLOOD_TIMEOUT = 0.05

T = TypeVar("T")
_CRITICAL = ("full_scale", "alarm_output")
_LONGEST_CRITICAL_PERIOD = 29.5
"""The longest time between two checks of these."""
_TEMPERATURE_DEAD_BAND = 2


class RestartedError(Exception):
    """Amid a write. No BridgeError, since undoing would write old codes into another range."""


class Registers:
    def __init__(
        self,
        link: Link,
        node: Node,
        unreadable: UnreadableValues,
        on_change: Callable[[str], None],
    ) -> None:
        self.codes: dict[str, int] = {}
        """Those that are known. An unreadable one is left out."""
        self._link, self._node, self._unreadable = link, node, unreadable
        self._on_change = on_change

    async def read(self, key: str) -> int | None:
        code = await self._fetch(key)
        await self._adopt(key, code)
        return code

    async def read_all(self) -> dict[str, int]:
        for key in REGISTERS:
            await self.read(key)
        return dict(self.codes)

    async def write(self, key: str, code: int) -> None:
        requests = self._node.requests
        try:
            if key == "shock_threshold":
                await self._require_same_range()
            await self._link.write(requests.set(key, code), requests.get(key), code, key)
            if await self._adopt(key, code):
                raise RestartedError
        except BaseException:
            self._link.request_resync()
            raise

    async def write_unchecked(self, key: str, code: int) -> None:
        """For a setting that cannot be read back: the acknowledgement has to do."""
        await self._link.ask_with_retries(self._node.requests.set(key, code))

    async def write_threshold_in_flood(self, wanted: Settings) -> None:
        """Few requests fit between the alarms of a flood, and reading back would be as hard.

        Repeating this one is harmless. The caller reads all settings, the range too, afterwards.
        """
        requests, scale = self._node.requests, self.codes.get("full_scale")
        if scale is None:
            scale = await self._ask_in_flood(requests.get("full_scale"))
        code = codes.wanted_codes(wanted, {"full_scale": scale})["shock_threshold"]
        self._link.request_resync()
        await self._ask_in_flood(requests.set("shock_threshold", code))

    async def _require_same_range(self) -> None:
        """In the range that a restart brings back, the code would be another threshold."""
        if self.codes.get("full_scale") != await self.read("full_scale"):
            raise RestartedError

    async def _ask_in_flood(self, request: Request[T]) -> T:
        line = self._link.line
        for _ in range(_SENDS_INTO_A_FLOOD):
            outcome = await line.exchange(request, self._link, Priority.COMMAND, _FLOOD_TIMEOUT)
            if outcome.frame:
                return request.decode(outcome.frame)
        raise NoReplyError(f"no request gets through the flood of alarms on {line.name}")

    async def _fetch(self, key: str) -> int | None:
        read = partial(self._link.read, expected=self.codes.get(key))
        return await self._unreadable.read(key, self._node.requests.get(key), read)

    async def _adopt(self, key: str, code: int | None) -> bool:
        """Returns whether the partner has changed too, as after a power cut.

        Neither's new code is shown with the other's old one.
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


async def read_labels(
    line: Line, requests: AccelerometerRequests, owner: object
) -> dict[str, int | None]:
    """Silence is no fault here, so this bypasses the link's count of failures."""

    async def read(label: Label) -> int | None:
        request = requests.label(label)
        outcome = await line.exchange(request, owner, Priority.COMMAND, SEARCH_TIMEOUT)
        return request.decode(outcome.frame) if outcome.frame and not outcome.maybe_late else None

    labels = {}
    for label in Label:
        first = await read(label)
        agreed = first is not None and first == await read(label)
        labels[label.name.lower()] = first if agreed else None
    return labels


class PeriodicChecks:
    def __init__(
        self,
        link: Link,
        node: Node,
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
        self._longest_critical_period = _LONGEST_CRITICAL_PERIOD - min(poll_interval, HEARTBEAT)
        self._temperature: int | None = None

    async def after_silence(self, *, everything: bool) -> None:
        """Check the vital settings, and all else too if one of them has changed."""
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
            if known not in (await self._registers.read(key), None) and self._link.online:
                self._link.request_resync()
                for other in REGISTERS:
                    self.schedule.make_due(other)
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
        if key in _CRITICAL:
            return min(max(10, crowd), self._longest_critical_period)
        return max(10, 8 * crowd) if key == "temperature" else max(60, 40 * crowd)


class CheckSchedule:
    """Each first turn falls at random, so that the sensors of a line take theirs apart."""

    def __init__(self, period: Callable[[str], float]) -> None:
        self._period = period
        self._clock = asyncio.get_running_loop().time
        self._due_at: dict[str, float] = {}

    def due(self) -> list[str]:
        now = self._clock()
        return [key for key, turn in self._due_at.items() if turn <= now]

    def done(self, key: str) -> None:
        share = 1 if key in self._due_at else random.uniform(0.05, 1)
        self._due_at[key] = self._clock() + self._period(key) * share

    def make_due(self, key: str) -> None:
        if key in self._due_at:
            self._due_at[key] = 0
