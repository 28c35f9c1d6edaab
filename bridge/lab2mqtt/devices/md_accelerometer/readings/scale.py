"""Counts per g: assumed, measured against gravity, or given in the file."""

import asyncio
import math
from collections import deque
from collections.abc import Callable, Mapping
from statistics import fmean

import voluptuous as vol

from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.link import Link
from lab2mqtt.errors import ConflictError
from lab2mqtt.store import StoreSection

from ..counts import Counts
from ..entities import OPTIONS
from ..protocol import FULL_SCALE_COUNTS, FULL_SCALES

_TOLERANCE = 0.1
"""How far from 1 g a resting sensor may read."""
_STEADY_MEANS = 3
_STEADY = 0.02
_AT_REST = 0.1
"""The largest peak-to-peak span, in g, that still counts as rest."""
_SAMPLES = 40
_SAMPLE_PAUSE = 0.02
_LEAST_COUNTS_PER_G = 4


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

    def check_anew(self) -> None:
        self._set_problem("scale_mismatch", None)

    def require_not_given(self, scale_code: int) -> None:
        if (name := OPTIONS["full_scale"][scale_code]) in self._given:
            raise ConflictError(f"counts_per_g in the configuration fixes the scale at {name}")

    async def remember(self, scale_code: int, counts_per_g: float) -> None:
        measured = {**self._measured, OPTIONS["full_scale"][scale_code]: counts_per_g}
        await self._storage.commit(counts_per_g=measured)
        self._measured = measured
        self.check_anew()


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
