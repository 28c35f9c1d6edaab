"""A DO 9404's spread, alone and in scenes with the target and the points."""

import pytest
from hypothesis import assume, given, seed, settings
from hypothesis import strategies as st

from lab2mqtt.devices.do9404.relays import spread_of, target_of
from lab2mqtt.devices.do9404.scene import SPREAD, TARGET
from lab2mqtt.devices.do9404.setup import ALARMS, PAIRS, POINTS
from lab2mqtt.devices.do9404.simulator.channel import BLANK_SETUP, Setup
from lab2mqtt.errors import InvalidValueError
from tests.devices.test_regulator_edits import START, play, sign
from tests.support.virtual_regulator import CELSIUS, RecordingRegulator, on_virtual_time, running

ENABLED = st.sampled_from([PAIRS, PAIRS, PAIRS[:1], PAIRS[1:]])
HEATER_OFF, CHILLER_OFF = PAIRS[0][1], PAIRS[1][1]


@st.composite
def setups(draw, reach):
    """Few values, so that points often coincide, also between two set-ups."""
    low, *points, high = sorted(draw(st.lists(st.integers(-reach, reach), min_size=6, max_size=6)))
    return START | dict(
        zip((*POINTS, *ALARMS), (*draw(st.permutations(points)), low, high), strict=True)
    )


def order_of(setup, points):
    return [sign(setup, (first, second)) for first in points for second in points]


@seed(9404)
@settings(max_examples=400)
@given(setups(30), ENABLED, st.integers(0, 45))
def test_a_spread_is_met_exactly_or_changes_nothing(start, pairs, spread):
    passed, refused = play([(0, SPREAD, spread / 10)], start, pairs)
    points, end = [each for pair in pairs for each in pair], passed[-1]
    target, present = target_of(pairs, start), spread_of(pairs, start)
    lowest, distinct = target - spread // 2, len({start[each] for each in points})
    fits = start[ALARMS[0]] <= lowest and lowest + spread <= start[ALARMS[1]]
    if spread != present and not (fits and 1 < distinct <= spread + 1):
        assert (passed, refused) == ([start], ["spread_1"])
        return
    assert (target_of(pairs, end), spread_of(pairs, end), refused) == (target, spread, [])
    assert order_of(end, points) == order_of(start, points)
    assert all(end[each] == start[each] for each in start if each not in points)
    first = min(start[each] for each in points)
    for each in points:
        exact = lowest + (start[each] - first) * spread / (present or 1)
        assert abs(end[each] - exact) <= 2  # two points may have had to make room
    for step in passed:
        assert not Setup(*step.values()).error
        assert all(sign(step, pair) == sign(start, pair) for pair in PAIRS if sign(start, pair))


@seed(9404)
@settings(max_examples=300)
@given(st.lists(st.integers(-50, 50), min_size=4, max_size=4, unique=True), st.integers(3, 200))
def test_a_heater_and_a_chiller_do_not_overlap_on_the_way_to_a_spread(values, spread):
    heater_on, heater_off, chiller_off, chiller_on = sorted(values)
    digits = (heater_on, heater_off, chiller_on, chiller_off, -200, 200)
    start = START | dict(zip((*POINTS, *ALARMS), digits, strict=True))
    passed, refused = play([(0, SPREAD, spread / 10)], start)
    assert (spread_of(PAIRS, passed[-1]), refused) == (spread, [])
    assert all(each[HEATER_OFF] <= each[CHILLER_OFF] for each in passed)


def states_of(setup, pairs):
    digits = {each: setup[each] for each in (*(p for pair in pairs for p in pair), *ALARMS)}
    digits |= {TARGET: target_of(pairs, setup), SPREAD: spread_of(pairs, setup)}
    return {subject: each / 10 for subject, each in digits.items()}


@pytest.mark.slow
@seed(9404)
@settings(max_examples=600)
@given(setups(8), setups(8), ENABLED, st.booleans(), st.data())
def test_a_scene_restores_in_any_order_though_it_sends_only_what_differs(
    start, saved, pairs, is_humidifier, data
):
    unused = {each: start[each] for pair in PAIRS if pair not in pairs for each in pair}
    wanted = saved | unused
    assume(not Setup(*wanted.values()).error)
    before, scene = states_of(start, pairs), states_of(wanted, pairs)
    sent = [(subject, value) for subject, value in scene.items() if value != before[subject]]
    for pair in pairs:  # one point alone never reverses a relay
        is_reversed = sign(start, pair) not in (0, sign(wanted, pair))
        assume(not is_reversed or all(scene[each] != before[each] for each in pair))
    shown = round if is_humidifier else float  # by the thermostat or the humidifier
    if shown(scene[TARGET]) != shown(before[TARGET]):
        sent.append((TARGET, shown(scene[TARGET])))
    edits = [(0.02, *each) for each in data.draw(st.permutations(sent))]
    passed, refused = play(edits, start, pairs, whole_targets=is_humidifier)
    assert (passed[-1], refused) == (wanted, [])
    for pair in pairs:
        if sign(start, pair) == sign(wanted, pair) != 0:
            assert {sign(each, pair) for each in passed} == {sign(start, pair)}


@pytest.mark.parametrize("step", [1, -1])
def test_a_target_and_a_spread_make_room_for_each_other(step):
    narrow, refused = play([(0.02, TARGET, 23), (0.02, SPREAD, 4)][::step])
    assert ([narrow[-1][each] for each in POINTS], refused) == ([210, 230, 250, 240], [])
    wide, refused = play([(0.02, TARGET, 10), (0.02, SPREAD, 20)][::step], narrow[-1])
    assert (wide[-1], refused) == (START, [])


def test_a_relay_with_equal_points_that_a_scene_leaves_out_stays_as_it_was():
    start = START | dict(zip(POINTS, (50, 50, 100, 80), strict=True))
    passed, refused = play([(0, TARGET, 8.5), (0.02, POINTS[2], 12)], start)
    assert ([passed[-1][each] for each in POINTS], refused) == ([50, 50, 120, 80], [])


def test_a_rounded_target_that_agrees_early_does_not_spoil_the_spread():
    start = START | dict(zip((*POINTS, *ALARMS), (0, -1, 0, 0, -2, 0), strict=True))
    edits = [(POINTS[0], 0.3), (SPREAD, 0.5), (ALARMS[1], 0.3), (TARGET, 0), (POINTS[1], 0)]
    edits.append((POINTS[3], -0.2))
    passed, refused = play([(0.02, *each) for each in edits], start, whole_targets=True)
    assert ([passed[-1][each] for each in POINTS], refused) == ([3, 0, 0, -2], [])


def test_a_dragged_target_is_not_taken_for_a_scene_with_an_earlier_point():
    passed, _ = play([(0, POINTS[0], 0), (0.3, TARGET, 12), (0.3, TARGET, 11)])
    assert [passed[-1][each] for each in POINTS] == [10, 110, 210, 160]


@on_virtual_time
async def test_a_spread_reaches_the_instrument_whole_or_not_at_all(tmp_path):
    regulator = RecordingRegulator()
    async with running(tmp_path, regulator, channels={1: CELSIUS}) as unit:
        assert (unit["spread_1"], unit["spread_2"]) == (20, 20)
        await unit.set(spread_1=4)
        assert regulator.points == [8, 10, 12, 11, -5, 25]
        assert (unit["spread_1"], unit["target_1"], unit.errors) == (4, 10, [])
        assert unit.entities["target_1"].limits == (-3, 23)

        regulator.refuse_write("C1F10")
        await unit.set(spread_1=8)
        assert (regulator.points, unit["spread_1"]) == ([8, 10, 12, 11, -5, 25], 4)
        await unit.set(spread_1=0.2)
        await unit.set(spread_1=31)
        assert {key for key, _ in unit.errors} == {"spread_1"}
        assert [str(error) for _, error in unit.errors] == [
            "unit did not take the new value for “Relay 2 off at”; nothing was changed",
            "On/off range ch. 1 cannot be 0.2 °C: it takes at least 0.3 °C to keep the "
            "relays' points apart.",
            "On/off range ch. 1 cannot be 31 °C: a relay would switch beyond High alarm "
            "ch. 1, 25 °C. Choose 0.3 to 30 °C, or move that alarm first.",
        ]
        with pytest.raises(InvalidValueError, match=r"On/off range .* from 0 to") as refusal:
            await unit.set(spread_1=-1)
        assert refusal.value.field == "spread_1"


@on_virtual_time
async def test_a_blank_unit_has_no_points_to_scale(tmp_path):
    regulator = RecordingRegulator(BLANK_SETUP)
    async with running(tmp_path, regulator) as unit:
        await unit.set(spread_1=2)
        assert (unit["spread_1"], regulator.writes) == (0, [])
        assert "Set those points first" in str(unit.errors[0][1])
