"""Between any two valid set-ups, the simulator's rules hold at every step."""

import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from lab2mqtt.devices.do9404.protocol import Function
from lab2mqtt.devices.do9404.simulator.channel import Setup
from lab2mqtt.devices.do9404.writer import writes_between

DISPLAY = st.integers(-9999, 19999)


@st.composite
def setups(draw):
    kind = draw(st.integers(0, 1))
    signal = st.integers(0, 2000 if kind else 10000)
    first, last, start = draw(signal), draw(signal), draw(DISPLAY)
    widest = abs(last - first) * (5 if kind else 10)
    end = draw(st.integers(max(start - widest, -9999), min(start + widest, 19999)))
    assume(end != start)
    low, high = sorted([draw(DISPLAY), draw(DISPLAY)])
    points = [draw(st.integers(low, high)) for _ in range(4)]
    return Setup(kind, draw(st.integers(0, 3)), start, first, end, last, *points, low, high)


def direction(setup):
    return (setup.first_close > setup.first_open) - (setup.first_close < setup.first_open)


@pytest.mark.slow
@settings(max_examples=150)
@given(setups(), setups())
@example(Setup(1, 0, -9999, 0, -9998, 1, *[0] * 6), Setup(1, 0, 19998, 0, 19999, 1, *[0] * 6))
def test_every_step_is_valid(start, goal):
    state = start
    for function, old, new in writes_between(
        *(dict(zip(Function, each, strict=True)) for each in (start, goal))
    ):
        assert state.parameter(function) == old
        assert new in state.allowed(function)
        state = state.with_parameter(function, new)
        assert state.error is None
        if direction(start) == direction(goal) != 0:
            assert direction(state) == direction(start)
    assert state == goal


def test_a_scale_that_keeps_its_slope_never_runs_backward():
    start = Setup(1, 1, 0, 400, 1000, 2000, *[0] * 6)
    goal = start._replace(display_start=2000, display_end=3000)
    writes = writes_between(*(dict(zip(Function, each, strict=True)) for each in (start, goal)))
    assert [each[0] for each in writes] == [Function.SCALE_END, Function.SCALE_START]
