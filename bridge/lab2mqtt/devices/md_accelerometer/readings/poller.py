"""Decides what to read from the sensor in each poll, and passes the readings on."""

import asyncio
import math
from collections.abc import Callable
from contextlib import suppress

from lab2mqtt.errors import GarbledReplyError, NoReplyError, RefusedError
from lab2mqtt.presence import Presence
from lab2mqtt.reporter import Reporter

from ..counts import PEAK_NAMES, Burst, Counts, Peaks, same_scale
from ..entities import label
from ..settings.registers import Registers
from ..shocks.monitor import ShockMonitor
from .motion import MotionReporter, Scale, measure_gravity
from .reader import MEAN_WINDOW, SensorReader
from .tilt import Direction, TiltReporter

_LEAST_MEAN_AGE = 0.5
"""The mean is never read more often than this."""
_MEAN_AGE_FOR_RUNS = 2.5
"""A mean may be this old when it serves to tell whether the machine runs."""
_CALIBRATION_SAMPLES, _CALIBRATION_PAUSE = 40, 0.02
_REFERENCE_MEANS, _REFERENCE_PAUSE = 4, 1.0
_NOT_MEASURED = (0, 0, 0)
_DEPENDENT_KEYS = {
    "full_scale": (),
    "mean": ("mean", "pitch", "roll", "tilt"),
    **{name: (name, "vibration") for name in PEAK_NAMES.values()},
}
"""For each value, how the keys of the entities that need it begin. An empty tuple means all."""


class SensorPoller:
    """Takes the sensor's readings and reports them, so that no count is scaled by the wrong range.

    Every pair of peaks also goes to the ShockMonitor. If the sensor watches a machine,
    `on_machine_peaks` gets the highest and the lowest counts and a recent mean.
    """

    def __init__(
        self,
        registers: Registers,
        scale: Scale,
        reporter: Reporter,
        tilt: TiltReporter,
        shocks: ShockMonitor,
        on_machine_peaks: Callable[[Counts, Counts, Counts], None] | None,
    ) -> None:
        self._registers, self._node, self._scale = registers, registers.node, scale
        self._reporter, self._shocks, self._on_machine_peaks = reporter, shocks, on_machine_peaks
        self._reader, self._motion = SensorReader(self._node, scale), MotionReporter(reporter)
        self._tilt = tilt
        self._clock = asyncio.get_running_loop().time
        self._reported_at, self._polled_at = -math.inf, 0.0

    @property
    def knows_range(self) -> bool:
        return "full_scale" in self._registers.codes

    def on_range_changed(self) -> None:
        if self._scale.code is not None:
            self._reader.on_range_changed()
            self._motion.discard()
            self._scale.clear_mismatch()
        self._scale.code = self._registers.codes.get("full_scale", self._scale.code)

    def on_unreadable(self, name: str) -> None:
        if name in _DEPENDENT_KEYS:
            self._motion.unknown(*_DEPENDENT_KEYS[name])
        if name in ("full_scale", "mean"):
            self._tilt.start_over()

    def on_gap(self, began: float, ended: float) -> None:
        self._reader.withdraw_peak_request()
        self._shocks.on_gap(began, ended)

    def expire_readings(self, seconds: float) -> None:
        """Make the readings unknown if no poll has succeeded for this long."""
        if self._clock() - self._polled_at > seconds:
            self._motion.unknown()
            self._tilt.start_over()

    async def start_over(self, *, flooding: bool) -> None:
        """Prepare for a sensor that has been offline, and may be another unit by now."""
        self._reported_at = -math.inf
        self._tilt.start_over()
        if not flooding:
            await self._read_mean(0)
            await self._reader.learn_layout()

    async def poll(self, presence: Presence) -> None:
        await self._measure_for_watchers()
        # While the broker is away, the peaks keep gathering for the first report that it gets.
        may_report = presence.connected or not self._node.link.online
        if may_report and self._clock() >= self._reported_at + self._reporter.interval:
            await self._report()
        self._polled_at = self._clock()

    async def heartbeat(self) -> None:
        if not (self._shocks.needs_peaks or self._tilt.needs_means or self._on_machine_peaks):
            await self._node.probe()
        elif not self._reader.awaits_late_reply:
            await self._measure_for_watchers()

    async def report_before_range_changes(self) -> None:
        with suppress(NoReplyError):
            await self._measure(math.inf)
            await self._report()

    async def read_burst(self, *, is_last_try: bool) -> Burst | None:
        """Read a burst. Before the last try, return None if it is damaged or has spikes."""
        if self._shocks.read_at < math.inf:  # a shock's strength cannot wait for the burst
            await asyncio.sleep(self._shocks.read_at - self._clock())
            await self._measure_for_watchers()
        await self._require_range()
        await self._read_mean(_LEAST_MEAN_AGE)
        try:
            samples = await self._reader.read_burst(accept_spikes=is_last_try)
        except GarbledReplyError:
            if is_last_try:
                raise
            return None
        await self._require_same_range()
        self._shocks.on_burst(samples, self._reader.estimated_mean)
        return Burst(samples, self._scale.full_scale, self._scale.counts_per_g)

    async def calibrate(self) -> None:
        await self._require_range()
        self._scale.require_not_configured()
        await self._measure(_LEAST_MEAN_AGE)
        samples = []
        for _ in range(_CALIBRATION_SAMPLES):
            samples.append(await self._node.link.ask_with_retries(self._reader.sample_request))
            await asyncio.sleep(_CALIBRATION_PAUSE)
        peaks = await self._read_peaks(samples[-1])
        counts_per_g = measure_gravity(samples, [peaks.highest, peaks.lowest] if peaks else [])
        await self._require_same_range()
        await self._scale.store(counts_per_g)
        self._reporter.start_over()
        self._reported_at = -math.inf

    async def set_reference(self) -> Direction:
        """Take the present position as the tilt's reference. Polls go on between the reads."""
        means: list[Counts] = []
        while True:
            async with self._node.link.command():
                mean = await self._read_mean(0)  # there is none just after a change of range
            if "mean" in self._node.unreadable:
                message = f"the sensor does not tell its {label('mean')}, so its tilt is unknown"
                raise RefusedError(message)
            if mean:
                means.append(mean)
            if len(means) == _REFERENCE_MEANS:
                return await self._tilt.set_reference(self._clock(), means)
            await asyncio.sleep(_REFERENCE_PAUSE)

    async def _measure_for_watchers(self) -> None:
        """Measure, with a mean that is as fresh as shocks, the machine and the tilt need it."""
        mean_age = MEAN_WINDOW if self._tilt.needs_means else math.inf
        if self._on_machine_peaks:
            mean_age = _MEAN_AGE_FOR_RUNS
        await self._measure(min(mean_age, self._shocks.mean_age))
        unreadable = self._node.unreadable
        if "full_scale" in unreadable or all(name in unreadable for name in PEAK_NAMES.values()):
            self._shocks.on_no_peaks(permanently=True)

    async def _measure(self, mean_age: float) -> None:
        """Read a sample and the peaks, and the mean if it is older than this many seconds."""
        if self._reader.zero_reset.is_detected:
            mean_age = _LEAST_MEAN_AGE
        if mean_age < math.inf:
            await self._read_mean(max(mean_age, _LEAST_MEAN_AGE))
        sample = await self._reader.read_sample()
        if self.knows_range:
            peaks = await self._read_peaks(sample)
            self._motion.current = await self._reader.verify_sample(sample, peaks)

    async def _report(self) -> None:
        if not self.knows_range:
            return
        motion = self._motion
        await self._read_mean(_LEAST_MEAN_AGE)
        if not motion.proves_same_scale():
            if await self._registers.has_range_changed():
                return
            motion.on_scale_confirmed(self._scale.counts_per_g)
        if motion.mean:
            self._scale.check_gravity(motion.mean)
        motion.report(self._scale.counts_per_g, without=self._node.unreadable)
        self._reported_at = self._clock()

    async def _read_peaks(self, sample: Counts) -> Peaks | None:
        if not (pair := await self._reader.read_peaks()):
            return None
        raw, corrected = pair
        self._motion.add_peaks(corrected)
        self._shocks.on_peaks(corrected, self._reader.estimated_mean or sample, sample)
        if self._on_machine_peaks:
            highest, lowest = (
                _NOT_MEASURED if PEAK_NAMES[sign] in self._node.unreadable else counts
                for sign, counts in ((1, raw.highest), (-1, raw.lowest))
            )
            # The median of a few samples is too unsteady to stand in for the mean here.
            self._on_machine_peaks(highest, lowest, self._reader.mean or corrected.centre)
        return corrected

    async def _read_mean(self, older_than: float) -> Counts | None:
        before = self._reader.mean
        if mean := await self._reader.read_mean(older_than):
            self._motion.mean = mean
            if self.knows_range:
                self._tilt.on_mean(self._clock(), mean)
            if before and not same_scale(mean, before):
                await self._registers.has_range_changed()
        return mean

    async def _require_range(self) -> None:
        if await self._registers.read("full_scale") is None:
            message = f"the sensor does not tell its {label('full_scale')}, so no value is known"
            raise RefusedError(message)

    async def _require_same_range(self) -> None:
        if await self._registers.has_range_changed():
            raise GarbledReplyError("the sensor restarted in the meantime; try again")
