"""Reads the sensor's motion and settings, so that no count is scaled by the wrong range."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from lab2mqtt.bus.jobs import Priority
from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.driver import Driver, Settings
from lab2mqtt.errors import GarbledReplyError, NoReplyError

from . import codes
from .motion import Motion
from .node import Node
from .protocol import REGISTERS, USUAL_LAYOUT, VECTOR_REPLY, Counts, Vector
from .scale import TOLERANCE, Scale

_MEAN_WINDOW = 2.7
"""The sensor averages 1024 samples; for so long, a mean mixes in the old range."""
_LEAST_MEAN_INTERVAL = 0.5
_SENDS_INTO_A_FLOOD = 200
_FLOOD_TIMEOUT = 0.05
_PARTNERS = {"full_scale": "shock_threshold", "shock_threshold": "full_scale"}
"""The threshold in g follows from both, so neither's new code is shown with the other's old one."""

T = TypeVar("T")


class RestartedError(Exception):
    """Amid a write. No BridgeError, since undoing would write old codes into another range."""


class Sensor:
    def __init__(
        self,
        driver: Driver,
        node: Node,
        on_setting: Callable[[str], None],
        on_peaks: Callable[[Counts, Counts, Counts, float], None],
    ) -> None:
        self._on_peaks = on_peaks
        self.codes: dict[str, int] = {}
        self.motion = Motion(driver.reporter)
        self.scale = Scale(driver.options.extra["counts_per_g"], driver.memory)
        self._driver, self._link, self._node = driver, driver.link, node
        self._on_setting = on_setting
        self._clock = asyncio.get_running_loop().time
        self._layout = USUAL_LAYOUT
        self._peaks_are_stale = True
        self._next_report = self._next_mean = 0.0

    @property
    def counts_per_g(self) -> float:
        return self.scale.counts_per_g(self.codes["full_scale"])

    @property
    def current_request(self) -> Request[Counts]:
        return self._node.requests.current(self._layout)

    async def learn_layout(self) -> None:
        """Read in the wrong layout, a reply would give false values rather than none."""
        with suppress(NoReplyError):
            self._layout = await self._link.read(self._node.requests.current_layout(), self._layout)

    async def read(self, key: str) -> int:
        known = self.codes.get(key)
        code = await self._link.read(self._node.requests.get(key), known)
        await self._adopt_with_partner(key, code)
        return code

    async def read_all(self) -> dict[str, int]:
        return {key: await self.read(key) for key in REGISTERS}

    async def write(self, key: str, code: int) -> None:
        requests = self._node.requests
        try:
            await self._link.write(requests.set(key, code), requests.get(key), code, key)
            if await self._adopt_with_partner(key, code):
                raise RestartedError
        except BaseException:
            self._link.distrust()
            raise

    async def get_threshold_through(self, wanted: Settings) -> None:
        """Few requests fit between the alarms of a flood, and reading back would be as hard.

        Repeating this one is harmless. The caller reads all settings, the range too, afterwards.
        """
        requests, scale = self._node.requests, self.codes.get("full_scale")
        if scale is None:
            scale = await self._get_through(requests.get("full_scale"))
        code = codes.wanted_codes(wanted, {"full_scale": scale})["shock_threshold"]
        self._link.distrust()
        await self._get_through(requests.set("shock_threshold", code))

    async def _get_through(self, request: Request[T]) -> T:
        line = self._link.line
        for _ in range(_SENDS_INTO_A_FLOOD):
            outcome = await line.exchange(request, self._link, Priority.COMMAND, _FLOOD_TIMEOUT)
            if outcome.frame:
                return request.decode(outcome.frame)
        raise NoReplyError(f"no request gets through {self._driver.id}'s flood of alarms")

    async def measure(self) -> None:
        self.motion.current = await self._link.ask(self.current_request)
        await self.read_peaks()
        # With nobody listening, the peaks keep gathering for the first report that is heard.
        heard = self._driver.surroundings.audience.connected or not self._link.online
        if heard and self._clock() >= self._next_report:
            await self.report()

    async def read_peaks(self) -> list[Counts]:
        if self._link.line.owes(VECTOR_REPLY):
            return []  # reading clears them, and the reply could not be believed
        highest, lowest = map(self._node.requests.vector, (Vector.HIGHEST, Vector.LOWEST))
        if self._peaks_are_stale:
            await self._link.ask(highest)
            await self._link.ask(lowest)
            self._peaks_are_stale = False
        self.motion.add_highest(high := await self._link.ask(highest))
        self.motion.add_lowest(low := await self._link.ask(lowest))
        if self._driver.options.extra["machine"] and self._clock() >= self._next_mean - 0.5:
            mean = await self._link.ask(self._node.requests.vector(Vector.MEAN))
            self._on_peaks(high, low, mean, self.counts_per_g)
        return [high, low]

    async def read_burst(self) -> list[Counts]:
        await self.read("full_scale")
        before, self._link.priority = self._link.priority, Priority.SLOW
        burst = await self._link.ask(self._node.requests.burst())
        self._link.priority = before
        await self.require_same_scale()
        return burst

    async def report(self) -> None:
        if self._clock() >= self._next_mean:
            self.motion.mean = await self._link.ask(self._node.requests.vector(Vector.MEAN))
            self._next_mean = self._clock() + _LEAST_MEAN_INTERVAL
        if not self.motion.proves_same_scale():
            if await self.scale_has_changed():
                return
            self.motion.scale_confirmed(self.counts_per_g)
        if self.motion.mean:
            self._check_gravity(self.motion.mean)
        self.motion.report(self.counts_per_g)
        self._next_report = self._clock() + self._driver.options.report_interval

    async def report_before_range_changes(self) -> None:
        with suppress(NoReplyError):
            await self.read_peaks()
            await self.report()

    async def scale_has_changed(self) -> bool:
        """A power cut too short to notice brings back the saved range, and all else saved."""
        before = self.codes["full_scale"]
        if changed := await self.read("full_scale") != before:
            self._link.distrust()
        return changed

    async def require_same_scale(self) -> None:
        if await self.scale_has_changed():
            raise GarbledReplyError("the sensor restarted in the meantime; try again")

    def report_soon(self) -> None:
        self._next_report = 0

    async def _adopt_with_partner(self, key: str, code: int) -> bool:
        """Returns whether the partner has changed too, as after a power cut."""
        partner = _PARTNERS.get(key, "")
        if partner not in self.codes or code == self.codes.get(key, code):
            self._adopt(key, code)
            return False
        known = self.codes[partner]
        found = {key: code, partner: await self._link.read(self._node.requests.get(partner), known)}
        self.codes["shock_threshold"] = found["shock_threshold"]
        self._adopt("full_scale", found["full_scale"])
        self._on_setting("shock_threshold")
        return found[partner] != known

    def _adopt(self, key: str, code: int) -> None:
        before, self.codes[key] = self.codes.get(key), code
        if code == before:
            return
        if key == "full_scale" and before is not None:
            self.motion.discard()
            self._peaks_are_stale = True
            self._next_mean = self._clock() + _MEAN_WINDOW
            self._driver.flag_problem("scale_mismatch", None)
        self._on_setting(key)

    def _check_gravity(self, mean: Counts) -> None:
        scale_code = self.codes["full_scale"]
        if (gravity := self.scale.gravity(mean, scale_code)) is not None:
            full_scale = codes.physical("full_scale", scale_code, scale_code)
            explanation = (
                f"at rest it reads {gravity:.2f} g, not 1 g, so all its values at {full_scale} "
                "are off by as much; run calibrate"
            )
            mismatch = abs(gravity - 1) > TOLERANCE
            self._driver.flag_problem("scale_mismatch", explanation if mismatch else None)
