"""Run detection, from made-up peaks."""

import numpy as np
import pytest

from lab2mqtt.devices.md_accelerometer.machine.runs import (
    RunDetector,
    RunThreshold,
    RunTotals,
    VibrationSpan,
    Windows,
)
from lab2mqtt.errors import ConflictError
from tests.support.machines import Machine

STOPPED = Machine(1, noise=0.003)
SLOW = STOPPED.but(speed=20, tones=((1, 0, 0, 0.017),))


def follow(seconds, start_delay=10, stop_delay=60):
    """Each character is a second: # vibrates, . does not, and ? has no peaks."""
    detector, events, shown = RunDetector(start_delay, stop_delay, RunTotals()), [], ""
    for now, each in enumerate(seconds):
        if each == "?":
            detector.on_interrupted()
        elif event := detector.observe(now, each == "#", 3):
            events.append((now, *event))
        shown += {True: "1", False: "0", None: "?"}[detector.running]
    return events, shown, detector.totals


def test_a_run_starts_and_ends_after_its_delays_which_its_duration_leaves_out():
    events, shown, totals = follow("." * 5 + "#" * 101 + "." * 70)
    assert events == [(15, "started", None), (165, "finished", 100)]
    assert shown == "0" * 15 + "1" * 150 + "0" * 11
    assert (totals.starts, totals.seconds) == (1, 100)


@pytest.mark.parametrize(("pause", "durations"), [(59, [100]), (60, [20, 20])])
def test_a_pause_shorter_than_the_stop_delay_is_one_run(pause, durations):
    events, _, totals = follow("#" * 21 + "." * pause + "#" * 21 + "." * 60)
    assert [duration for _, kind, duration in events if kind == "finished"] == durations
    assert (totals.starts, totals.seconds) == (len(durations), sum(durations))


@pytest.mark.parametrize(
    ("seconds", "start_delay"), [("##.." * 50, 0), ("#########." * 9, 10), ("######??######", 10)]
)
def test_knocks_and_short_bursts_are_no_start(seconds, start_delay):
    events, shown, _ = follow("." + seconds, start_delay)
    assert not events
    assert "1" not in shown


def test_knocks_do_not_prolong_a_run_but_short_bursts_do():
    assert follow("#" * 21 + "...##" * 20)[0][1] == (81, "finished", 20)
    assert follow("#" * 21 + ("." * 40 + "#" * 5) * 4 + "." * 60)[0][1:] == [(260, "finished", 200)]


def test_an_interruption_is_neither_a_stop_nor_run_time():
    events, shown, totals = follow("#" * 21 + "?" * 500 + "#" * 31 + "?" * 500 + "." * 61)
    assert events == [(10, "started", None), (1112, "finished", 50)]
    assert shown == "?" * 10 + "1" * 11 + "?" * 502 + "1" * 29 + "?" * 560 + "0"
    assert totals.seconds == 50


def test_a_short_interruption_counts_as_a_pause_does():
    assert follow("#" * 21 + "?" * 9 + "#" * 21 + "." * 60)[0][1] == (110, "finished", 50)


def polled(samples, *, poll=1.0, from_zero=False, true_scale=8192, assumed_scale=8192):
    """Yield the spans that polls give, with their times."""
    counts, windows, size = (samples * true_scale).round(), Windows(1), round(400 * poll)
    for end in range(size, len(counts) + 1, size):
        part = counts[end - size : end]
        part = np.vstack([part, [0, 0, 0]]) if from_zero else part
        mean = counts[max(end - 1024, 0) : end].mean(axis=0)
        peaks = part.max(axis=0).tolist(), part.min(axis=0).tolist(), mean.round().tolist()
        if span := windows.add(end / 400, *peaks, assumed_scale):
            yield end / 400, span


def glitching(chance, seconds, both_ways):
    """At rest, but one second in four spans as much as the slow machine does."""
    samples = STOPPED.samples(chance, 400 * seconds)
    for second in np.flatnonzero(chance.random(seconds) < 0.25):
        samples[400 * second + 99 : 400 * second + 101, 2] += (
            [0.025, -0.025] if both_ways else [0, -0.04]
        )
    return samples


@pytest.mark.parametrize(
    ("sensor", "both_ways"),
    [
        ({}, False),
        ({}, True),
        ({"poll": 0.05}, True),
        ({"poll": 4}, False),
        ({"from_zero": True}, True),
        ({"true_scale": 1365, "assumed_scale": 2048}, False),
    ],
    ids=str,
)
def test_a_slow_machine_is_distinguished_from_a_rest_with_glitches(sensor, both_ways):
    chance = np.random.default_rng(2)
    threshold = RunThreshold.above(
        [span for _, span in polled(glitching(chance, 36, both_ways), **sensor)]
    )
    day = [
        glitching(chance, 300, both_ways),
        SLOW.samples(chance, 400 * 60),
        glitching(chance, 90, both_ways),
    ]
    detector = RunDetector(10, 60, RunTotals())
    events = [
        (now, *event)
        for now, span in polled(np.vstack(day), **sensor)
        if (event := detector.observe(now, threshold.is_reached(span), threshold.streak))
    ]
    slack = 2 + sensor.get("poll", 1)
    near = [pytest.approx(each, abs=slack) for each in (311, 420, 60)]
    assert events == [(near[0], "started", None), (near[1], "finished", near[2])]


def test_the_span_is_the_same_before_and_after_a_calibration():
    peaks = (100, 10, 1400), (-100, -10, 1330), (0, 0, 1365)
    assert VibrationSpan.of(*peaks, 2048) == VibrationSpan.of(*peaks, 1365)
    assert VibrationSpan.of(*peaks, 2048).symmetric == [200 / 1365, 20 / 1365, 70 / 1365]


def test_a_flickering_last_bit_is_no_vibration():
    assert VibrationSpan.of((1, 1, 33), (-1, -1, 31), (0, 0, 32), 32).symmetric == [0, 0, 0]


def steady(*spans):
    return VibrationSpan(spans, spans)


def test_a_mean_that_lags_does_not_lower_the_threshold():
    right, lagging = (
        VibrationSpan.of((90, 9, 8292), (10, -9, 8092), (x, 0, 8192), 8192) for x in (50, 15)
    )
    assert RunThreshold.above([lagging] * 30) == RunThreshold.above([right] * 30)


def test_a_quiet_axis_stays_more_sensitive_when_the_threshold_is_set():
    learned = RunThreshold.above([steady(0.008, 0.008, 0.02)] * 30)
    assert learned == RunThreshold(0.03, [0.012, 0.012, 0.03], 3)
    for level, on_x in [(0.03, 0.012), (0.02, 0.008), (1, 0.982)]:
        threshold = RunThreshold(level, learned.learned)
        assert threshold.is_reached(steady(on_x + 0.0001, 0, 0))
        assert not threshold.is_reached(steady(on_x - 0.0001, 0, level - 0.0001))


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ([0.8] * 30, "0.80 g of vibration"),
        ([0.2] * 18 + [0.01] * 12, "changed during the measurement"),
    ],
)
def test_a_machine_that_runs_or_coasts_is_no_rest(levels, message):
    with pytest.raises(ConflictError, match=message):
        RunThreshold.above([steady(level, 0, 0) for level in levels])
