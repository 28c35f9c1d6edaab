"""Takes a burst on request, on a schedule or after a shock, and shows its analysis."""

import asyncio
import base64
import json
import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from lab2mqtt.devices.driver import Driver
from lab2mqtt.errors import BusyError, InternalError
from lab2mqtt.outlet import Outlet
from lab2mqtt.tasks import wait_for_event

from .entities import AXES
from .protocol import FULL_SCALE_COUNTS, FULL_SCALES, SAMPLE_RATE, Counts
from .sensor import Sensor

_ANALYSIS_TIMEOUT = 120
"""Matplotlib's first run lists all fonts, which is slow on a small machine."""
_CLIPPED = 0.995
_REST_AFTER_SHOCK = 30.0
_LOG = logging.getLogger(__name__)


class Captures:
    def __init__(self, driver: Driver, sensor: Sensor) -> None:
        self._driver, self._sensor = driver, sensor
        self._interval: float = driver.options.extra["capture_interval"]
        self._on_shock: bool = driver.options.extra["capture_on_shock"]
        self._busy = False
        self._shaken = asyncio.Event()

    def start(self, is_flooded: Callable[[], bool]) -> None:
        driver = self._driver
        if (self._interval or self._on_shock) and not driver.passive:
            driver.tasks.spawn(f"captures of {driver.id}", self._take_unasked(is_flooded))

    def shaken(self) -> None:
        if self._on_shock:
            self._shaken.set()

    async def take(self) -> dict[str, object]:
        driver, sensor = self._driver, self._sensor
        if self._busy:
            raise BusyError(f"{driver.id} is already capturing")
        self._busy = True
        try:
            async with driver.link.command():
                burst = await sensor.read_burst()
            full_scale = FULL_SCALES[sensor.codes["full_scale"]]
            return await _evaluate(burst, full_scale, sensor.counts_per_g, driver.outlet)
        finally:
            self._busy = False

    async def _take_unasked(self, is_flooded: Callable[[], bool]) -> None:
        while True:
            shaken = await wait_for_event(self._shaken, self._interval or None)
            if self._driver.link.online and not (self._busy or is_flooded()):
                await self._driver.reporting_errors("capture", self.take)
            if shaken:
                await asyncio.sleep(_REST_AFTER_SHOCK)
                self._shaken.clear()


async def _evaluate(
    burst: list[Counts], full_scale: int, counts_per_g: float, outlet: Outlet
) -> dict[str, object]:
    """Publish a burst's figures and picture, and return the figures with the samples."""
    taken = datetime.now(UTC)
    limit = _CLIPPED * min(FULL_SCALE_COUNTS, full_scale * counts_per_g)
    clipped = any(abs(count) >= limit for counts in burst for count in counts)
    samples = [[round(count / counts_per_g, 5) for count in counts] for counts in burst]
    caption = f"±{full_scale} g, {taken.astimezone():%Y-%m-%d %H:%M:%S %Z}"
    order = {"samples": samples, "rate": SAMPLE_RATE, "caption": caption, "clipped": clipped}
    result = await _run_analysis(order)

    attributes = {"clipped": clipped, "time": taken.isoformat(timespec="seconds")}
    for key, value in result["figures"].items():
        outlet.attributes(key, attributes)
        outlet.state(key, value)
    outlet.state("spectrum", base64.b64decode(result["picture"]))
    by_axis = dict(zip(AXES, map(list, zip(*samples, strict=True)), strict=True))
    return {**result["figures"], "clipped": clipped, "sample_rate": SAMPLE_RATE, "samples": by_axis}


async def _run_analysis(order: dict[str, object]) -> Any:
    pipe = asyncio.subprocess.PIPE
    command = [sys.executable, "-P", "-m", f"{__package__}.spectrum"]
    program = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, stderr=pipe)
    try:
        async with asyncio.timeout(_ANALYSIS_TIMEOUT):
            output, errors = await program.communicate(json.dumps(order).encode())
    except TimeoutError:
        raise InternalError(f"the analysis took more than {_ANALYSIS_TIMEOUT} s") from None
    finally:
        if program.returncode is None:
            with suppress(ProcessLookupError):
                program.kill()
            await program.communicate()
    if program.returncode:
        _LOG.error("The analysis failed:\n%s", errors.decode(errors="replace"))
        raise InternalError("the analysis failed")
    return json.loads(output)
