"""`velocity_rms` against truths that share no method with it, on seeded signals."""

import numpy as np
import pytest

from lab2mqtt.devices.md_accelerometer.analysis.figures import analyse
from lab2mqtt.devices.md_accelerometer.analysis.program import answer

G = 9806.65
RATE, COUNTS_PER_G = 400, 8192
TIME = np.arange(1000) / RATE
CASES = 25

pytestmark = pytest.mark.slow


def tone(rng, frequency, amplitude):
    return amplitude * np.sin(2 * np.pi * frequency * TIME + rng.uniform(0, 2 * np.pi))


def knock(rng, at):
    """A push, or a blow that rings. Nothing of it comes before `at`."""
    time, length = TIME - at, rng.uniform(0.006, 0.03)
    shapes = (
        time < length,
        (time < length) * np.sin(np.pi * time / length),
        np.exp(-np.abs(time) / rng.uniform(0.01, 0.2))
        * np.sin(2 * np.pi * rng.uniform(15, 180) * time),
    )
    return rng.choice((-2, 2)) * (time >= 0) * shapes[rng.integers(3)]


def slow_motion(rng):
    """Nothing, or up to three tones below the band; and a sensor that slowly tilts."""
    tones = (tone(rng, rng.uniform(0.1, 9), 0.3) for _ in range(rng.integers(4)))
    return sum(tones, rng.uniform(-0.05, 0.05) * TIME)


def true_velocity(acceleration):
    """The velocity's energy from 10 to 200 Hz, by the Fourier integral, spread over the capture."""
    frequencies = np.geomspace(10, 200, 1500)
    spectrum = np.exp(-2j * np.pi * np.outer(frequencies, TIME)) @ acceleration / RATE
    density = np.abs(spectrum / (2 * np.pi * frequencies)) ** 2
    energy = np.sum((density[1:] + density[:-1]) * np.diff(frequencies))
    return G * np.sqrt(energy / 2.5)


def measured(rng, acceleration):
    """What the analysis makes of it, on top of gravity, slow motion, noise and rounding."""
    sensed = acceleration + 0.9 + slow_motion(rng) + rng.normal(0, 0.0005, len(TIME))
    samples = np.round(sensed * COUNTS_PER_G)[:, None] / COUNTS_PER_G
    return analyse(samples, RATE).velocity_rms


@pytest.mark.parametrize(
    ("lowest", "highest"), [(10, 10), (10, 11), (11, 16), (16, 199), (199, 199.9)]
)
def test_a_tone_of_any_frequency_and_phase(lowest, highest):
    rng = np.random.default_rng(round(10 * highest))
    for _ in range(CASES):
        frequency, amplitude = rng.uniform(lowest, highest), rng.uniform(0.1, 1)
        truth = G * amplitude / (2 * np.pi * frequency) / np.sqrt(2)
        assert measured(rng, tone(rng, frequency, amplitude)) == pytest.approx(truth, rel=0.1)


@pytest.mark.parametrize(("first", "last"), [(0, 0), (0, 0.1), (0.1, 2.4), (2.4, 2.49)])
def test_a_knock_anywhere_in_the_capture(first, last):
    rng = np.random.default_rng(round(100 * last))
    for _ in range(CASES):
        blow = knock(rng, rng.uniform(first, last))
        assert measured(rng, blow) == pytest.approx(true_velocity(blow), rel=0.1)


def test_a_knock_on_a_running_machine():
    rng = np.random.default_rng(1)
    for _ in range(CASES):
        both = knock(rng, rng.uniform(0, 2.49)) + tone(rng, rng.uniform(20, 100), 0.1)
        assert measured(rng, both) == pytest.approx(true_velocity(both), rel=0.1)


def test_motion_below_the_band_adds_next_to_nothing():
    rng, at_the_edge = np.random.default_rng(2), G / (2 * np.pi * 10) / np.sqrt(2)
    for frequency in np.linspace(0.1, 9.6, CASES):
        assert measured(rng, tone(rng, frequency, 1)) < 0.01 * at_the_edge


def test_the_answer_has_each_axis_and_their_vector_sum():
    rng = np.random.default_rng(3)
    axes = np.column_stack((tone(rng, 47, 0.3), 0 * TIME, 1 + tone(rng, 94, 0.8)))
    request = {"rate": RATE, "counts_per_g": COUNTS_PER_G, "question": None, "caption": None}
    result = answer(request | {"counts": np.round(axes * COUNTS_PER_G)})
    assert result["figures"]["velocity_rms"] == pytest.approx(11.74, rel=0.01)
    assert result["axis_figures"] == pytest.approx(
        {"velocity_rms_x": 7.04, "velocity_rms_y": 0, "velocity_rms_z": 9.39}, rel=0.01
    )
