"""Reads the sensor's samples, peaks, means and bursts."""

import asyncio
import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from lab2mqtt.bus.scheduling import Priority
from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.link import DisagreementError
from lab2mqtt.errors import GarbledReplyError, NoReplyError

from ..counts import PEAK_NAMES, Counts, Peaks, ZeroReset, furthest, lies_between, median_counts
from ..layouts import SampleLayout, decode_burst, find_spikes, sample_layout
from ..node import Node
from ..protocol import USUAL_LAYOUT, VECTOR_REPLY, Vector
from .motion import DEAD_BAND, MEAN_DEAD_BAND, Scale

_PEAK_COMMANDS = {1: Vector.HIGHEST, -1: Vector.LOWEST}
MEAN_WINDOW = 2.7
"""The sensor averages 1024 samples, so its mean mixes in an old range for this long."""
_MEAN_NOISE = 1 / 16
"""A mean has at most this share of a sample's noise."""
_RECENT = 8
_VIBRATION_SPANS = 4
"""A span that so many pairs of peaks in a row have shown is a vibration."""


class _WithdrawnError(Exception):
    """A request for a peak was taken back before it left."""


class SensorReader:
    """Reads samples, peaks, means and bursts, as counts of the sensor's present range.

    No reply has a checksum, so a surprising sample or mean is read again until two reads agree.
    Reading a peak clears it, so peaks cannot be checked that way.
    """

    def __init__(self, node: Node, scale: Scale) -> None:
        self.mean: Counts | None = None
        self.zero_reset = ZeroReset()
        self._node, self._scale = node, scale
        self._link, self._unreadable = node.link, node.unreadable
        self._clock = asyncio.get_running_loop().time
        self._layout = USUAL_LAYOUT
        self._samples: deque[Counts] = deque(maxlen=_RECENT)
        self._spans: deque[int] = deque(maxlen=_RECENT)
        self._mean_read_at = self._mean_is_mixed_until = -math.inf
        self._stale_peaks = set(PEAK_NAMES)
        """The signs whose peak may stem from another range, and must be cleared first."""
        self._unpaired: dict[int, Counts] = {}
        self._unanswered: set[int] = set()
        self._peak_is_requested = False

    @property
    def estimated_mean(self) -> Counts | None:
        """The mean, or the median of the last samples if there is none."""
        return self.mean or (median_counts(self._samples) if self._samples else None)

    @property
    def sample_request(self) -> Request[Counts]:
        return self._node.requests.current(self._layout)

    @property
    def awaits_late_reply(self) -> bool:
        """Whether a reply could be taken for a late one. A peak that was read now would be lost."""
        return self._link.line.expects_late_reply(VECTOR_REPLY, self._link)

    def withdraw_peak_request(self) -> None:
        """Take back a queued request for a peak, because a late reply may now be expected."""
        if self._peak_is_requested:
            self._link.line.withdraw(self._link, _WithdrawnError())

    def on_range_changed(self) -> None:
        self.mean = None
        for gathered in (self._samples, self._spans, self._unpaired):
            gathered.clear()
        self._stale_peaks = set(PEAK_NAMES)
        self._mean_is_mixed_until = self._clock() + MEAN_WINDOW

    async def learn_layout(self) -> None:
        """Find the layout of a sample's reply. A wrong one would give false values."""
        raw = self._node.requests.current_in_any_layout()
        request = Request(raw.data, raw.reply, lambda frame: sample_layout(frame, self.mean))
        with suppress(NoReplyError):
            self._layout = await self._link.read(request, self._layout)
        if self._layout.before:
            # Prefer that the line strips the padding, or a reply could seem to begin twice.
            plain = SampleLayout(marks=0)
            sample = await self._link.attempt(self._node.requests.current(plain))
            self._layout = plain if sample else self._layout

    async def read_sample(self) -> Counts:
        """Read a sample, which must still pass `verify_sample`."""
        try:
            return await self._link.ask(self.sample_request)
        except NoReplyError:
            if self._link.failures == 1:  # an answered echo shows that no late reply is coming
                await self._node.echo()
            raise

    async def verify_sample(self, sample: Counts, peaks: Peaks | None) -> Counts:
        """Accept a sample that fits the peaks behind it or the last sample, or else read again."""
        noise = self._noise()
        # A knock's peaks are too far apart to check anything. Amid a vibration they have to do.
        if peaks and peaks.span > noise + 2 * min(list(self._spans)[-_VIBRATION_SPANS:], default=0):
            peaks = None

        def fits(counts: Counts) -> bool:
            if peaks and lies_between(counts, peaks.lowest, peaks.highest, noise):
                return True
            return bool(self._samples) and _near(counts, self._samples[-1], noise)

        if not fits(sample):
            sample = await self._read_verified(self.sample_request, fits, noise, sample)
        self._samples.append(sample)
        return sample

    async def read_mean(self, older_than: float) -> Counts | None:
        """Read and return the mean if the last one is older than this, or else return None."""
        now = self._clock()
        if now < max(self._mean_read_at + older_than, self._mean_is_mixed_until):
            return None
        noise = min(_MEAN_NOISE * self._noise(), MEAN_DEAD_BAND / 2 * self._scale.counts_per_g)

        def fits(counts: Counts) -> bool:
            return self.mean is not None and _near(counts, self.mean, noise)

        request = self._node.requests.vector(Vector.MEAN)
        self.mean = await self._unreadable.read(
            "mean", request, lambda it: self._read_verified(it, fits, noise)
        )
        self._mean_read_at = now
        return self.mean

    async def read_peaks(self) -> tuple[Peaks, Peaks] | None:
        """Return the pair as read and as corrected. A peak read alone waits for the next pair."""
        for sign in PEAK_NAMES:
            if sign in self._stale_peaks and await self._read_peak(sign):
                self._stale_peaks.remove(sign)
        for sign in PEAK_NAMES:
            if sign not in self._stale_peaks and (counts := await self._read_peak(sign)):
                self._unpaired[sign] = furthest(sign, counts, self._unpaired.get(sign))
            elif PEAK_NAMES[sign] not in self._unreadable:
                return None
        found, self._unpaired = self._unpaired, {}
        if len(found) < len(PEAK_NAMES):
            if not (found and (mean := self.estimated_mean)):
                return None
            found = dict.fromkeys(PEAK_NAMES, mean) | found
        raw = Peaks(found[1], found[-1], frozenset(self._unanswered))
        self._unanswered.clear()
        corrected = self.zero_reset.correct(raw, self.estimated_mean)
        self._spans.append(corrected.span)
        return raw, corrected

    async def read_burst(self, *, accept_spikes: bool) -> list[Counts]:
        priority, self._link.priority = self._link.priority, Priority.SLOW
        try:
            frame = await self._link.ask(self._node.requests.burst())
        finally:
            self._link.priority = priority
        samples = decode_burst(frame, self.estimated_mean)
        if samples is None or (not accept_spikes and find_spikes(samples)):
            raise GarbledReplyError(f"the capture was damaged on the line {self._link.line.name}")
        return samples

    async def _read_peak(self, sign: int) -> Counts | None:
        name, request = PEAK_NAMES[sign], self._node.requests.vector(_PEAK_COMMANDS[sign])
        while not self.awaits_late_reply:
            self._peak_is_requested = True
            try:
                with suppress(_WithdrawnError):
                    return await self._unreadable.read_once(name, request)
            finally:
                self._peak_is_requested = False
                if self._unreadable.has_failed(name):
                    self._unanswered.add(sign)
        return None

    def _noise(self) -> float:
        """Return how far two samples may differ by noise alone."""
        most = DEAD_BAND * self._scale.counts_per_g
        return min(2 * max(self._spans), most) if self._spans else most

    async def _read_verified(
        self,
        request: Request[Counts],
        fits: Callable[[Counts], bool],
        noise: float,
        first: Counts | None = None,
    ) -> Counts:
        seen: list[Counts] = []

        def agree(one: Counts, other: Counts) -> bool:
            seen.append(other)
            return _near(one, other, noise)

        try:
            if first is None:
                return await self._link.read_verified(request, fits, agree)
            return await self._link.verify(request, first, plausible=fits, agree=agree)
        except DisagreementError:
            if self.awaits_late_reply or not seen:
                raise
            return median_counts(set(seen))  # the sensor really moves


def _near(one: Counts, other: Counts, noise: float) -> bool:
    return lies_between(one, other, other, noise)
