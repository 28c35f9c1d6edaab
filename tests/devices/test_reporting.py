"""What the dead bands hold back, and what they never may."""

import asyncio
from collections import defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lab2mqtt.devices.md_accelerometer.counts import Peaks
from lab2mqtt.devices.md_accelerometer.readings.motion import MotionReporter
from lab2mqtt.devices.md_accelerometer.settings.registers import CheckSchedule
from lab2mqtt.reporter import DRIFT_INTERVAL, Reporter
from lab2mqtt.state_sink import StateSink

COUNTS_PER_G = 10_000


class RecordingSink(StateSink):
    """Keeps every state, and has a clock that only the test moves."""

    def __init__(self):
        self.states = defaultdict(list)
        self.now = 1000.0

    def state(self, key, state):
        self.states[key].append(state)

    def build(self, kind, *arguments):
        async def on_a_loop():
            asyncio.get_running_loop().time = lambda: self.now
            return kind(*arguments)

        return asyncio.run(on_a_loop())


def shown(values, *, every=1, interval=5):
    sink = RecordingSink()
    reporter = sink.build(Reporter, sink, interval)
    for value in values:
        reporter.offer("value", value, 2)
        sink.now += every
    return sink.states["value"]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        pytest.param([0, 1, -1] * 9, [0], id="within the dead band"),
        pytest.param([0] + [2, -2] * 9, [0], id="outside it, on changing sides"),
        pytest.param([0, 0, 3, 3] * 9, [0], id="outside it, briefly"),
        pytest.param([0] * 9 + [2] * 3, [0, 2], id="a small step that lasts"),
        pytest.param([0] * 9 + [10], [0, 10], id="a large step, at once"),
        pytest.param([0, 50, 60, 70, 80, 90], [0, 90], id="not before the interval"),
        pytest.param(range(0, 22, 2), [0, 10, 20], id="a ramp, at every interval"),
        pytest.param([0] + [1] * int(DRIFT_INTERVAL), [0, 1], id="a drift, in the end"),
    ],
)
def test_noise_is_held_back_and_a_change_is_not(values, expected):
    assert shown(values) == expected


def test_slow_polls_report_a_small_step_at_once():
    assert shown([0, 2, 0, -2], every=5) == [0, 2, 0, -2]


def test_an_interval_of_zero_reports_every_change():
    assert shown([0, 1, 1, 0, 2], interval=0) == [0, 1, 0, 2]


@given(st.lists(st.tuples(st.integers(0, 900), st.integers(-900, 0)), min_size=1))
def test_no_peak_lies_beyond_the_one_shown(windows):
    sink = RecordingSink()
    motion = MotionReporter(sink.build(Reporter, sink, 5))
    for high, low in windows:
        motion.add_peaks(Peaks((high, 0, 0), (low, 0, 0)))
        motion.report(COUNTS_PER_G, without=())
        sink.now += 5
        for key, true in (("peak_max_x", high), ("peak_min_x", low), ("vibration", high - low)):
            assert 0 <= abs(sink.states[key][-1]) - abs(true) / COUNTS_PER_G < 0.0501


def gathered(motion, current, amplitude):
    _, y, z = motion.current = current
    motion.add_peaks(Peaks((amplitude, y, z), (-amplitude, y, z)))


@pytest.mark.parametrize(("gravity", "same"), [(10_000, True), (5_000, False), (20_000, False)])
def test_gravity_confirms_the_range_through_mild_vibration(gravity, same):
    motion = MotionReporter(None)
    motion.current, motion.mean = (1500, 0, 10_000), (0, 0, 10_000)
    motion.on_scale_confirmed(COUNTS_PER_G)
    gathered(motion, (-1500, 0, gravity), 1500)
    assert motion.proves_same_scale() is same


def test_a_mean_from_another_range_is_not_trusted():
    motion = MotionReporter(None)
    motion.current, motion.mean = (0, 0, 10_000), (0, 0, 6_000)
    motion.on_scale_confirmed(COUNTS_PER_G)
    motion.mean = None
    gathered(motion, (0, 0, 5_000), 0)
    assert not motion.proves_same_scale()


def test_the_sensors_of_a_line_take_their_slow_reads_apart_and_in_time():
    sink = RecordingSink()
    schedules = [sink.build(CheckSchedule, lambda _: 30) for _ in range(200)]
    for schedule in schedules:
        schedule.done("full_scale")
    sink.now += 15
    assert 40 < sum(bool(schedule.due()) for schedule in schedules) < 160
    sink.now += 15
    assert all(schedule.due() == ["full_scale"] for schedule in schedules)
