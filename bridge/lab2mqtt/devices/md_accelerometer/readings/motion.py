"""Gathers raw counts between two reports, and reports them in g."""

import asyncio
import math
from collections import deque
from collections.abc import Callable, Container, Mapping
from statistics import fmean

import voluptuous as vol

from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.link import Link
from lab2mqtt.errors import ConflictError
from lab2mqtt.reporter import Reporter
from lab2mqtt.store import StoreSection

from ..counts import PEAK_NAMES, Counts, Peaks, furthest, same_scale
from ..entities import AXES, MOTION, OPTIONS
from ..protocol import FULL_SCALE_COUNTS, FULL_SCALES

DEAD_BAND = 0.05
"""In g. Chips of this kind show some 0.03 g of noise, peak to peak."""
MEAN_DEAD_BAND = 0.01
TILT_DEAD_BAND = 0.5
_TOLERANCE = 0.1
"""How far from 1 g a resting sensor may read."""
_STEADY_MEANS = 3
_STEADY = 0.02
_AT_REST = 0.1
"""The largest peak-to-peak span, in g, that still counts as rest."""
_SAMPLES = 40
_SAMPLE_PAUSE = 0.02
_LEAST_COUNTS_PER_G = 4


class MotionReporter:
    def __init__(self, reporter: Reporter) -> None:
        self._reporter = reporter
        self.current: Counts | None = None
        self.mean: Counts | None = None
        self._highest: Counts | None = None
        self._lowest: Counts | None = None
        self._reference: Counts | None = None

    def add_peaks(self, peaks: Peaks) -> None:
        self._highest = furthest(1, peaks.highest, self._highest)
        self._lowest = furthest(-1, peaks.lowest, self._lowest)

    def discard(self) -> None:
        """What was gathered may have been measured in another range."""
        self.current = self.mean = self._highest = self._lowest = self._reference = None

    def unknown(self, *kinds: str) -> None:
        """Show as unknown the entities whose keys begin with one of these; with none, all."""
        self._reporter.unknown(*(each.key for each in MOTION if each.key.startswith(kinds or "")))

    def on_scale_confirmed(self, counts_per_g: float) -> None:
        reference = self.current
        # The mean lies amid the vibration, but lags behind a change of range.
        if reference and self.mean and same_scale(reference, self.mean):
            reference = self.mean
        shows_gravity = reference and 0.5 < math.hypot(*reference) / counts_per_g < 1.5
        self._reference = reference if shows_gravity else None

    def proves_same_scale(self) -> bool:
        """Whether gravity still reads as it did when the range was last confirmed."""
        if (reference := self._reference) is None:
            return False
        gathered = filter(None, (self.current, self.mean, self._highest, self._lowest))
        return all(same_scale(counts, reference) for counts in gathered)

    def report(self, counts_per_g: float, *, without: Container[str]) -> None:
        if self.current:
            self._report_axes("acceleration", self.current, counts_per_g, DEAD_BAND)
        if self._highest and self._lowest:
            sides = {1: self._highest, -1: self._lowest}
            shown = {sign: key for sign, key in PEAK_NAMES.items() if key not in without}
            for sign, key in shown.items():
                self._report_axes(key, sides[sign], counts_per_g, DEAD_BAND, peak=sign)
            if shown == PEAK_NAMES:
                vibration = round(Peaks(self._highest, self._lowest).span / counts_per_g, 4)
                self._reporter.report("vibration", vibration, DEAD_BAND, peak=1)
            self._highest = self._lowest = None
        if self.mean:
            self._report_axes("mean", self.mean, counts_per_g, MEAN_DEAD_BAND)
            self._report_tilt(self.mean)
        self.current = self.mean = None

    def _report_axes(
        self, key: str, counts: Counts, counts_per_g: float, dead_band: float, peak: int = 0
    ) -> None:
        for axis, count in zip(AXES, counts, strict=True):
            value = round(count / counts_per_g, 4)
            self._reporter.report(f"{key}_{axis}", value, dead_band, peak=peak)

    def _report_tilt(self, mean: Counts) -> None:
        if not any(mean):
            self._reporter.unknown("pitch", "roll")
            return
        x, y, z = mean
        # Each is an axis's angle above the horizontal, which no mounting makes unstable.
        for key, along, across in (("pitch", x, (y, z)), ("roll", y, (x, z))):
            angle = math.degrees(math.atan2(along, math.hypot(*across)))
            self._reporter.report(key, round(angle, 1), TILT_DEAD_BAND)


class Scale:
    def __init__(
        self,
        given: Mapping[str, float],
        storage: StoreSection,
        set_problem: Callable[[str, str | None], None],
    ) -> None:
        self._set_problem = set_problem
        self._given, self._storage = given, storage
        self._measured: dict[str, float] = storage.get(
            "counts_per_g", {str: vol.All(vol.Any(float, int), vol.Range(min=1))}, {}
        )
        self._means: deque[Counts] = deque(maxlen=_STEADY_MEANS)

    def counts_per_g(self, scale_code: int) -> float:
        name = OPTIONS["full_scale"][scale_code]
        assumed = FULL_SCALE_COUNTS / FULL_SCALES[scale_code]
        return self._given.get(name) or self._measured.get(name) or assumed

    def check_gravity(self, mean: Counts, scale_code: int) -> None:
        """Once a few means in a row agree, they must read about 1 g."""
        self._means.append(mean)
        size = math.hypot(*mean)
        steady = all(math.dist(mean, each) <= _STEADY * size for each in self._means)
        if len(self._means) == _STEADY_MEANS and steady:
            gravity = size / self.counts_per_g(scale_code)
            explanation = (
                f"at rest it reads {gravity:.2f} g, not 1 g, so all its values at "
                f"{OPTIONS['full_scale'][scale_code]} are off by as much; run calibrate"
            )
            mismatch = abs(gravity - 1) > _TOLERANCE
            self._set_problem("scale_mismatch", explanation if mismatch else None)

    def clear_mismatch(self) -> None:
        self._set_problem("scale_mismatch", None)

    def require_not_given(self, scale_code: int) -> None:
        if (name := OPTIONS["full_scale"][scale_code]) in self._given:
            raise ConflictError(f"counts_per_g in the configuration fixes the scale at {name}")

    async def remember(self, scale_code: int, counts_per_g: float) -> None:
        measured = {**self._measured, OPTIONS["full_scale"][scale_code]: counts_per_g}
        await self._storage.commit(counts_per_g=measured)
        self._measured = measured
        self.clear_mismatch()


async def sample_at_rest(link: Link, request: Request[Counts]) -> list[Counts]:
    samples = []
    for _ in range(_SAMPLES):
        samples.append(await link.ask_with_retries(request))
        await asyncio.sleep(_SAMPLE_PAUSE)
    return samples


def measure_gravity(samples: list[Counts], peaks: list[Counts]) -> float:
    """The counts that make 1 g. The peaks show movement that fell between the samples."""
    size = math.hypot(*map(fmean, zip(*samples, strict=True)))
    span = max(max(axis) - min(axis) for axis in zip(*samples, *peaks, strict=True))
    if span > max(_AT_REST * size, 2):
        raise ConflictError("the sensor is moving; stop the machine and calibrate again")
    if size < _LEAST_COUNTS_PER_G:
        raise ConflictError("the sensor shows no gravity, so there is nothing to calibrate against")
    return round(size, 1)
