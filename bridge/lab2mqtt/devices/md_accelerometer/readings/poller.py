"""Takes the sensor's readings and reports them, so that no count is scaled by the wrong range."""

import asyncio
import math
from collections.abc import Callable
from contextlib import suppress

from lab2mqtt.devices.link import Link
from lab2mqtt.devices.unreadable import UnreadableValues
from lab2mqtt.errors import GarbledReplyError, NoReplyError, RefusedError

from ..counts import PEAK_NAMES, Counts, Peaks, same_scale
from ..node import Node
from ..settings.registers import Registers
from .motion import MotionReporter, Scale, measure_gravity, sample_at_rest
from .reader import SensorReader

_LEAST_MEAN_AGE = 0.5
"""The mean is never read more often."""
_DEPENDENT_KEYS = {
    "full_scale": (),
    "mean": ("mean", "pitch", "roll"),
    **{name: (name, "vibration") for name in PEAK_NAMES.values()},
}
"""The beginnings of the keys of the entities that need an item; none stands for all."""

PeaksWatcher = Callable[[Peaks, Peaks, Counts, Counts], None]
"""Gets each pair as it was read and mended, the mean, and a sample from just before."""


class SensorPoller:
    def __init__(
        self,
        link: Link,
        node: Node,
        unreadable: UnreadableValues,
        registers: Registers,
        scale: Scale,
        motion: MotionReporter,
        on_peaks: PeaksWatcher,
    ) -> None:
        self.sensor = SensorReader(link, node, unreadable, lambda: self.counts_per_g)
        self.reported_at = -math.inf
        self._link, self._unreadable, self._registers = link, unreadable, registers
        self._scale, self._motion, self._on_peaks = scale, motion, on_peaks
        self._clock = asyncio.get_running_loop().time
        self._scale_code: int | None = None
        """The last that was known."""

    @property
    def counts_per_g(self) -> float:
        return self._scale.counts_per_g(self._scale_code or 0)

    @property
    def knows_range(self) -> bool:
        return "full_scale" in self._registers.codes

    def on_range_changed(self) -> None:
        if self._scale_code is not None:
            self.sensor.on_range_changed()
            self._motion.discard()
            self._scale.clear_mismatch()
        self._scale_code = self._registers.codes.get("full_scale", self._scale_code)

    def on_unreadable(self, name: str) -> None:
        if name in _DEPENDENT_KEYS:
            self._motion.unknown(*_DEPENDENT_KEYS[name])

    async def begin(self) -> None:
        """For a sensor that has been away, and may be another."""
        await self._read_mean(0)
        await self.sensor.learn_layout()

    async def measure(self, mean_age: float) -> None:
        """Read a sample and the peaks, and the mean if it is older than so many seconds."""
        if self.sensor.zero_reset.seen:
            mean_age = _LEAST_MEAN_AGE
        if mean_age < math.inf:
            await self._read_mean(max(mean_age, _LEAST_MEAN_AGE))
        sample = await self.sensor.read_sample()
        if self.knows_range:
            peaks = await self._read_peaks(sample)
            self._motion.current = await self.sensor.verify_sample(sample, peaks)

    async def report(self) -> None:
        if not self.knows_range:
            return
        motion = self._motion
        await self._read_mean(_LEAST_MEAN_AGE)
        if not motion.proves_same_scale():
            if await self._range_has_changed():
                return
            motion.on_scale_confirmed(self.counts_per_g)
        if motion.mean:
            self._scale.check_gravity(motion.mean, self._registers.codes["full_scale"])
        motion.report(self.counts_per_g, without=self._unreadable)
        self.reported_at = self._clock()

    async def report_before_range_changes(self) -> None:
        with suppress(NoReplyError):
            await self.measure(math.inf)
            await self.report()

    async def read_burst(self) -> list[Counts]:
        """A damaged burst is taken again, and so is one with spikes, which count if they recur."""
        await self._read_range()
        await self._read_mean(_LEAST_MEAN_AGE)
        try:
            samples = await self.sensor.read_burst(accept_spikes=False)
        except GarbledReplyError:
            samples = await self.sensor.read_burst(accept_spikes=True)
        await self._require_same_range()
        return samples

    async def calibrate(self) -> int:
        """Returns the code of the range that it has measured."""
        scale_code = await self._read_range()
        self._scale.require_not_given(scale_code)
        await self.measure(_LEAST_MEAN_AGE)
        samples = await sample_at_rest(self._link, self.sensor.sample_request)
        peaks = await self._read_peaks(samples[-1])
        counts_per_g = measure_gravity(samples, [*peaks[:2]] if peaks else [])
        await self._require_same_range()
        await self._scale.remember(scale_code, counts_per_g)
        return scale_code

    async def _read_peaks(self, sample: Counts) -> Peaks | None:
        if not (pair := await self.sensor.read_peaks()):
            return None
        raw, corrected = pair
        self._motion.add_peaks(corrected)
        self._on_peaks(raw, corrected, self.sensor.rest or sample, sample)
        return corrected

    async def _read_mean(self, older_than: float) -> None:
        before = self.sensor.mean
        if mean := await self.sensor.read_mean(older_than):
            self._motion.mean = mean
            if before and not same_scale(mean, before):
                await self._range_has_changed()

    async def _read_range(self) -> int:
        if (code := await self._registers.read("full_scale")) is None:
            raise RefusedError(
                "the sensor does not tell its full_scale, so its counts mean nothing"
            )
        return code

    async def _range_has_changed(self) -> bool:
        """A power cut too short to notice brings back the saved range, and all else saved."""
        before = self._registers.codes.get("full_scale")
        if changed := await self._registers.read("full_scale") != before:
            self._link.request_resync()
        return changed

    async def _require_same_range(self) -> None:
        if await self._range_has_changed():
            raise GarbledReplyError("the sensor restarted in the meantime; try again")
