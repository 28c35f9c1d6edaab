"""What a simulated accelerometer measures, in g. Nothing is computed until it is asked for."""

import math
import random
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Protocol

Axis = Literal["x", "y", "z"]
Vector = list[float]

AXES = "xyz"
SAMPLE_RATE = 400
NOISE_REACH = 5  # standard deviations that noise is taken never to pass


@dataclass(frozen=True)
class Sine:
    """A vibration along one axis, with its amplitude in g and its frequency in Hz."""

    amplitude: float
    frequency: float
    axis: Axis = "x"

    def at(self, time: float) -> float:
        return self.amplitude * math.sin(math.tau * self.frequency * time)

    def extreme(self, sign: int, start: float, end: float) -> float:
        """The highest (sign 1) or lowest (sign -1) value between two times."""
        crest = sign / 4
        if math.floor(self.frequency * end - crest) > math.floor(self.frequency * start - crest):
            return sign * self.amplitude
        return sign * max(sign * self.at(start), sign * self.at(end))


class Playback(Protocol):
    """A recording that a simulated accelerometer can play. Times are seconds from its start."""

    gravity: tuple[float, float, float] | None
    reach: float

    def at(self, time: float) -> Vector: ...
    def mean(self, start: float, end: float) -> Vector: ...
    def extremes(self, sign: int, start: float, end: float) -> Vector: ...


@dataclass(frozen=True)
class Motion:
    """How a simulated accelerometer is tilted and shaken. By default it lies flat and still."""

    gravity: float = 1.0
    pitch: float = 0.0  # degrees by which X points above the horizon
    roll: float = 0.0  # degrees about X; positive lifts Y
    noise: float = 0.0  # standard deviation
    sines: tuple[Sine, ...] = ()
    knock_interval: float = 0.0  # mean seconds between random knocks; 0 for none
    recording: Playback | None = None  # adds to the rest; its gravity, if it has any, replaces it
    recording_start: float = 0.0  # when it began to play, on the sensor's clock

    @cached_property
    def at_rest(self) -> tuple[float, float, float]:
        if self.recording and self.recording.gravity:
            return self.recording.gravity
        pitch, roll = math.radians(self.pitch), math.radians(self.roll)
        level = self.gravity * math.cos(pitch)
        return self.gravity * math.sin(pitch), level * math.sin(roll), level * math.cos(roll)

    @property
    def reach(self) -> float:
        """No axis strays further than this from rest, but for knocks."""
        recorded = self.recording.reach if self.recording else 0
        return recorded + sum(sine.amplitude for sine in self.sines) + NOISE_REACH * self.noise

    def sample(self, time: float, rng: random.Random) -> Vector:
        values = self.mean(1, rng)
        for sine in self.sines:
            values[AXES.index(sine.axis)] += sine.at(time)
        if self.recording:
            return _sum(values, self.recording.at(time - self.recording_start))
        return values

    def mean(self, samples: int, rng: random.Random, until: float | None = None) -> Vector:
        """Average so many samples. A recording counts only if `until` says where they end."""
        values = list(self.at_rest)
        if self.recording and until is not None:
            end = until - self.recording_start
            values = _sum(values, self.recording.mean(end - samples / SAMPLE_RATE, end))
        if not self.noise:
            return values
        return [rng.gauss(value, self.noise / math.sqrt(samples)) for value in values]

    def extremes(self, sign: int, start: float, end: float, rng: random.Random) -> Vector:
        values = list(self.at_rest)
        for sine in self.sines:
            values[AXES.index(sine.axis)] += sine.extreme(sign, start, end)
        if self.recording:
            began = self.recording_start
            values = _sum(values, self.recording.extremes(sign, start - began, end - began))
        if not self.noise:
            return values
        # The largest of n normal samples, drawn from its approximate distribution.
        samples = max(2.0, (end - start) * SAMPLE_RATE)
        typical = sign * self.noise * 0.85 * math.sqrt(2 * math.log(samples))
        return [value + rng.gauss(typical, 0.35 * self.noise) for value in values]


def _sum(one: Vector, other: Vector) -> Vector:
    return [a + b for a, b in zip(one, other, strict=True)]


# A four-pole motor at 1470 rpm, with its second harmonic, on a bench that is not quite level.
ON_A_PUMP = Motion(
    pitch=2.0,
    roll=-1.0,
    noise=0.004,
    sines=(Sine(0.08, 24.5, "x"), Sine(0.05, 24.5, "y"), Sine(0.03, 49.0, "z")),
    knock_interval=30.0,
)
