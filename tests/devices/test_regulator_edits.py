"""Editing a DO 9404's points, alarms and targets through its entities."""

import asyncio
import itertools
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lab2mqtt.devices.do9404.labels import ChannelLabels
from lab2mqtt.devices.do9404.pending_edits import PARTNER_TIME, PendingEdits
from lab2mqtt.devices.do9404.protocol import Function
from lab2mqtt.devices.do9404.scene import SPREAD, TARGET
from lab2mqtt.devices.do9404.setup import ALARMS, PAIRS, POINTS
from lab2mqtt.devices.do9404.simulator.channel import BLANK_SETUP, Setup
from lab2mqtt.devices.do9404.writer import writes_between
from lab2mqtt.errors import BridgeError
from tests.devices.test_regulator import WARMER
from tests.support.lab import WORKED_SETUP
from tests.support.rig import keys_for
from tests.support.virtual_bridge import until, virtually
from tests.support.virtual_regulator import CELSIUS, RecordingRegulator, on_virtual_time, running

START = dict(zip(Function, WORKED_SETUP, strict=True))
LABELS = ChannelLabels(1, "Temperature", "°C", ("Heater", "Chiller"))
TEMPERATURES = st.integers(-80, 280).map(lambda digits: digits / 10)


def sign(setup, pair):
    return (setup[pair[0]] > setup[pair[1]]) - (setup[pair[0]] < setup[pair[1]])


def play(edits, start=START, pairs=PAIRS, **options):
    """Edits are (pause before, subject, value). Returns each set-up on the way, and refusals."""
    pending, passed, refused, now = PendingEdits(LABELS, pairs, **options), [start], [], 0.0

    def decide(at):
        decision = pending.decide(passed[-1], at)
        refused.extend(decision.refused)
        for function, _, new in writes_between(passed[-1], decision.setup):
            passed.append({**passed[-1], function: new})

    for pause, subject, value in [*edits, (1000, None, None)]:
        now += pause
        while pending and pending.due < now:
            decide(pending.due)
        if subject:
            pending.put(subject, value, now)
            decide(now)
    assert not pending
    return passed, refused


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 0.3, 1.2, 1.9, 2.1, 5]),
            st.sampled_from([*POINTS, *POINTS, *ALARMS, TARGET, SPREAD]),
            TEMPERATURES,
        ),
        max_size=12,
    )
)
def test_a_relay_turns_only_to_two_points_that_were_asked_for_together(edits):
    times = itertools.accumulate(pause for pause, *_ in edits)
    asked = [
        (at, subject, round(value * 10))
        for at, (_, subject, value) in zip(times, edits, strict=True)
    ]
    passed, _ = play(edits)
    assert not any(Setup(*each.values()).error for each in passed)
    for pair in PAIRS:
        signs_asked = {
            (close > open_) - (close < open_)
            for (closed_at, first, close), (opened_at, second, open_) in itertools.product(
                asked, asked
            )
            if (first, second) == pair and abs(closed_at - opened_at) <= PARTNER_TIME
        }
        if signs_asked <= {sign(START, pair)}:
            assert {sign(each, pair) for each in passed} == {sign(START, pair)}


@settings(max_examples=100)
@given(st.lists(TEMPERATURES, min_size=6, max_size=6).map(sorted), st.data())
def test_a_scene_of_the_whole_channel_gets_what_it_asks_in_any_order(values, data):
    low, *points, high = values
    scene = dict(
        zip((*POINTS, *ALARMS), (*data.draw(st.permutations(points)), low, high), strict=True)
    )
    wanted = START | {function: round(value * 10) for function, value in scene.items()}
    scene[TARGET] = math.floor(round((points[0] + points[-1]) * 5, 6)) / 10
    order = data.draw(st.permutations(list(scene)))
    passed, refused = play([(0.02, each, scene[each]) for each in order])
    assert (passed[-1], refused) == (wanted, [])
    for pair in PAIRS:
        if sign(wanted, pair) == sign(START, pair):
            assert {sign(each, pair) for each in passed} == {sign(START, pair)}


CLOSE, OPEN = PAIRS[1]


@pytest.mark.parametrize(
    ("edits", "points", "refused"),
    [
        ([(0, OPEN, 22)], (25, 22), []),
        ([(0, OPEN, 22), (2.1, CLOSE, 24)], (24, 22), []),
        ([(0, OPEN, 20)], (25, 20), []),
        ([(0, CLOSE, 12)], (12, 7), []),
        ([(0, CLOSE, -3)], (-3, -5), []),
        ([(0, OPEN, 25)], (20, 15), ["relay_2_open_at"]),
        ([(0, OPEN, 25), (1.9, CLOSE, 20)], (20, 25), []),
        ([(0, CLOSE, 20), (1.9, OPEN, 25)], (20, 25), []),
        ([(0, CLOSE, 20), (2.1, OPEN, 22)], (25, 22), []),
        ([(0, CLOSE, 30), (0, OPEN, 22)], (25, 22), ["relay_2_close_at"]),
        ([(0, OPEN, 22), (0, OPEN, 16)], (20, 16), []),
        ([(0, OPEN, 22), (0, OPEN, 26)], (25, 22), ["relay_2_open_at"]),
        ([(0, OPEN, 22), (0, TARGET, 10)], (22.5, 19.5), []),
    ],
)
def test_a_point_and_its_partner(edits, points, refused):
    passed, keys = play(edits)
    assert ((passed[-1][CLOSE] / 10, passed[-1][OPEN] / 10), keys) == (points, refused)


def test_scenes_in_quick_succession_reverse_nothing():
    passed, _ = play([(0, OPEN, 22), (0, CLOSE, 24), (1, CLOSE, 10), (1, OPEN, 5)])
    assert (passed[-1][CLOSE], passed[-1][OPEN]) == (100, 50)
    assert {sign(each, PAIRS[1]) for each in passed} == {1}


@pytest.mark.parametrize("target", [40, -10])
def test_a_heater_and_a_chiller_do_not_overlap_on_the_way_to_a_target(target):
    passed, refused = play([(0, ALARMS[0], -30), (0, ALARMS[1], 60), (0, TARGET, target)])
    assert (passed[-1][CLOSE], refused) == (target * 10 + 100, [])
    assert all(each[Function.FIRST_OPEN] < each[OPEN] for each in passed)


@on_virtual_time
async def test_a_target_moves_all_points_within_the_alarms(tmp_path):
    regulator = RecordingRegulator()
    async with running(tmp_path, regulator, channels={1: CELSIUS}) as unit:
        assert (unit["target_1"], unit["target_2"]) == (10, 50)
        assert unit.entities["target_1"].limits == unit.entities["thermostat_1"].limits == (5, 15)
        await unit.set(target_1=12)
        assert (regulator.points, unit["target_1"]) == ([2, 12, 22, 17, -5, 25], 12)
        await unit.set(target_1=16)
        ((key, error),) = unit.errors
        assert (key, error.code) == ("target_1", "invalid_value")
        assert "Choose 5 to 15 °C" in str(error)
        await unit.set(relay_2_close_at=22.1)
        await unit.set(target_1=(55 - 32) / 1.8)
        assert (regulator.points, unit["target_1"]) == ([2.8, 12.8, 22.9, 17.8, -5, 25], 12.8)
        await unit.set(channel_1_alarm_high=(80 - 32) / 1.8, relay_1_open_at=9.95)
        assert regulator.points == [2.8, 10, 22.9, 17.8, -5, 26.7]
        assert (len(unit.errors), unit.warnings) == (1, [])


@on_virtual_time
async def test_the_thermostat_follows_the_relays(tmp_path):
    regulator = RecordingRegulator()
    regulator.pin(1, 5)
    async with running(tmp_path, regulator, channels={1: CELSIUS, 2: CELSIUS}) as unit:
        names = [unit.entities[f"thermostat_{each}"].name for each in (1, 2)]
        assert (names, unit["mode_1"], unit["action_1"]) == ([None, "Channel 2"], "heat_cool", None)
        for value, action in [(0, "heating"), (12, "idle"), (21, "cooling"), (-70, None)]:
            regulator.pin(1, value)
            await asyncio.sleep(2)
            assert unit["action_1"] == action
        await unit.set(mode_1="heat_cool")
        for mode, code in [("off", "conflict"), ("heat", "conflict"), ("dry", "invalid_value")]:
            with pytest.raises(BridgeError) as refusal:
                await unit.set(mode_1=mode)
            assert refusal.value.code == code
        assert not regulator.writes

        await unit.set(relay_2_close_at=15, relay_2_open_at=20)
        assert (unit["mode_1"], unit.entities["thermostat_1"].climate.modes) == ("heat", ("heat",))
        await unit.do("set_settings", settings={"relay_1_close_at": 11})
        regulator.set_parameter(1, 9, 210)
        await asyncio.sleep(30)
        assert unit["mode_1"] == "cool"
        reversal = (
            "Relay {} was reversed: it now switches on when Channel 1 {} to {} °C, "
            "and off at {} °C."
        )
        assert unit.warnings == [
            reversal.format(2, "falls", 15, 20),
            reversal.format(1, "rises", 11, 10),
            reversal.format(2, "rises", 21, 20),
        ]


@on_virtual_time
async def test_relays_are_named_or_left_out(tmp_path):
    regulator = RecordingRegulator()
    relays = {1: {"name": "Heater"}} | {each: {"enabled": False} for each in (2, 3, 4, 5)}
    async with running(
        tmp_path, regulator, channels={1: CELSIUS, 2: CELSIUS}, relays=relays
    ) as unit:
        assert {key: each.name for key, each in unit.entities.items() if "relay" in key} == {
            "relay_1": "Heater",
            "relay_1_close_at": "Heater on at",
            "relay_1_open_at": "Heater off at",
        }
        assert not {"target_2", "thermostat_2"} & unit.entities.keys()
        assert (unit["target_1"], unit["mode_1"]) == (5, "heat")
        await unit.set(target_1=20)
        assert regulator.points == [15, 25, 20, 15, -5, 25]
        with pytest.raises(BridgeError, match="has no 'relay_2_open_at'"):
            await unit.set(relay_2_open_at=1)
        declared = {key for each in unit.entities.values() for key in each.state_keys}
        assert {key.partition("/")[0] for key in unit.history} <= declared


@on_virtual_time
async def test_a_blank_unit_has_a_target_within_its_limits_and_no_mode(tmp_path):
    async with running(tmp_path, RecordingRegulator(BLANK_SETUP), channels={1: CELSIUS}) as unit:
        assert (unit["target_1"], unit["mode_1"], unit["action_1"]) == (1, None, None)
        assert unit.entities["target_1"].limits == (0, 1)


@pytest.mark.slow
@pytest.mark.parametrize("baud_rate", [9600, 1200])
@pytest.mark.parametrize(
    ("key", "last", "most_writes"), [("channel_1_alarm_high", 30, 10), ("target_1", 15, 20)]
)
@on_virtual_time
async def test_a_dragged_slider_and_an_unchanged_value(tmp_path, baud_rate, key, last, most_writes):
    regulator = RecordingRegulator(baud_rate=baud_rate)
    async with running(tmp_path, regulator, wire={"timing": True}) as unit:
        for left in reversed(range(50)):
            await unit.set(0.05, then=0, **{key: last - left / 10})
        await asyncio.sleep(10)
        writes = len(regulator.writes)
        assert (unit[key], unit.errors) == (last, [])
        assert writes <= most_writes
        for _ in range(10):
            await unit.set(then=0.6, **{key: last})
        await unit.do("set_settings", settings={"relay_4_close_at": 40})
        assert len(regulator.writes) == writes


@on_virtual_time
async def test_an_edit_is_checked_against_what_the_instrument_holds_now(tmp_path):
    regulator = RecordingRegulator()
    async with running(tmp_path, regulator) as unit:
        regulator.set_parameter(1, 9, 160)
        await unit.set(relay_2_open_at=18)
        assert regulator.points[2:4] == [19, 18]


@on_virtual_time
async def test_a_held_point_ends_before_a_later_change_a_stop_or_a_silence(tmp_path):
    regulator = RecordingRegulator()
    async with running(tmp_path, regulator) as unit:
        await unit.set(relay_2_open_at=22, then=0.1)
        await unit.do("set_settings", settings={"relay_2_close_at": 19, "relay_2_open_at": 16})
        await asyncio.sleep(5)
        assert regulator.points[2:4] == [19, 16]

        await unit.set(relay_2_open_at=21, then=0.1)
        regulator.enter_menu()
        await asyncio.sleep(20)
        regulator.leave_menu()
        await asyncio.sleep(20)
        assert (regulator.points[2:4], unit.online) == ([19, 16], True)
        assert [key for key, _ in unit.errors] == ["relay_2_open_at"]

        await unit.set(relay_2_open_at=20, then=0.1)
    assert regulator.points[2:4] == [23, 20]
    assert all(each.second_close > each.second_open for each in regulator.passed)


@pytest.mark.parametrize(
    ("times", "points", "message"),
    [
        (2, [2, 12, 22, 17], None),
        (3, [0, 10, 20, 15], "a wrong value for “Relay 1 on at” 3 times; nothing was changed"),
        (6, [3, 10, 22, 17], "“Relay 1 on at” may be"),
    ],
)
@on_virtual_time
async def test_a_misheard_point_is_written_again_or_walked_back(tmp_path, times, points, message):
    regulator = RecordingRegulator()
    async with running(tmp_path, regulator) as unit:
        regulator.mishear("C1F07", " 0030", times)
        await unit.set(target_1=12)
        assert (regulator.points[:4], unit["relay_1_close_at"]) == (points, points[0])
        assert [message in str(error) for _, error in unit.errors] == [True] * bool(message)


@pytest.mark.parametrize("order", ["eae", "aea", "eaeae", "ea"])
@on_virtual_time
async def test_edits_and_actions_take_effect_in_their_order(tmp_path, order):
    regulator = RecordingRegulator()
    async with running(tmp_path, regulator, wire={"timing": True}) as unit:
        async with asyncio.TaskGroup() as actions:
            for value, kind in enumerate(order, 26):
                wanted = {"channel_1_alarm_high": value}
                if kind == "a":
                    actions.create_task(unit.do("set_settings", settings=wanted))
                await unit.set(then=0.01, **wanted if kind == "e" else {})
        await asyncio.sleep(3)
    assert [each.alarm_high / 10 for each in regulator.passed] == list(range(26, 26 + len(order)))


@pytest.mark.slow
@pytest.mark.parametrize("baud_rate", [9600, 300])
@pytest.mark.parametrize("written", [1, 5, 9, 17])
@virtually
async def test_a_stop_leaves_all_of_18_values_or_none(bridge, baud_rate, written):
    regulator = RecordingRegulator(baud_rate=baud_rate)
    wire, before = bridge.wire(regulator, timing=True), dict(regulator.setups)
    ports = {wire.port: {"baud_rate": baud_rate}}
    bridge.write({"unit": keys_for(regulator, wire.port, poll_interval=4)}, ports=ports)
    async with bridge.running():
        change = bridge.begin("unit", "set_settings", settings=WARMER, confirm=True)
        await until(lambda: len(regulator.writes) >= written)
    await asyncio.wait([change])
    changed = sum(
        old != new
        for each in before
        for old, new in zip(before[each], regulator.setups[each], strict=True)
    )
    assert changed == (0 if change.cancelled() or change.exception() else 18)
