"""Edits of setting entities are merged, for every type of device."""

import asyncio

import pytest

from lab2mqtt.devices.idp_pwm1.entities import DELAY_STEP_US
from lab2mqtt.devices.setting_edits import SettingEdits
from lab2mqtt.errors import InvalidValueError, NoReplyError
from tests.support.lab import Accelerometer, Dimmer, Regulator
from tests.support.rig import keys_for
from tests.support.virtual_bridge import now, run_virtually, until, virtually

SLIDERS = {
    "alarm": (Regulator, "channel_1_alarm_high", [round(25.1 + n / 10, 1) for n in range(50)]),
    "threshold": (Accelerometer, "shock_threshold", [round(0.5 + n / 50, 2) for n in range(50)]),
    "delay": (Dimmer, "response_delay", [n * DELAY_STEP_US for n in range(1, 51)]),
}


def serve(bridge, kind):
    unit = kind()
    bridge.write({"unit": keys_for(unit, bridge.wire(unit, timing=True).port, poll_interval=1)})
    return unit


@pytest.mark.parametrize("slider", SLIDERS)
@virtually
async def test_a_dragged_slider_ends_at_its_last_value_in_few_writes(bridge, slider):
    kind, key, values = SLIDERS[slider]
    unit = serve(bridge, kind)
    async with bridge.running():
        await asyncio.sleep(2)
        before = len(unit.writes)
        for value in values:
            bridge.set("unit", key, value)
            await asyncio.sleep(0.05)
        await asyncio.sleep(5)
        assert float(bridge.published.last(f"unit/{key}")) == pytest.approx(values[-1], abs=0.02)
        assert bridge.published.on("unit/error") == []
        commands = [each.command for each in unit.writes[before:]]
        assert max(map(commands.count, commands)) <= 10

        before = len(unit.writes)
        for _ in range(10):
            bridge.set("unit", key, values[-1])
            await asyncio.sleep(0.5)
        assert unit.writes[before:] == []


@virtually
async def test_edits_and_actions_keep_their_order_and_a_stop_loses_none(bridge):
    key = "response_delay"
    first, second, third = (n * DELAY_STEP_US for n in (1, 2, 3))
    serve(bridge, Dimmer)
    async with bridge.running():
        bridge.set("unit", key, first)
        await until(lambda: bridge.published.last(f"unit/{key}") == str(first))
        bridge.set("unit", key, second)
        await bridge.do("unit", "set_settings", settings={key: third})
        await asyncio.sleep(5)
        assert bridge.published.last(f"unit/{key}") == str(third)

        bridge.set("unit", key, second)
        action = bridge.begin("unit", "set_settings", settings={key: third})
        await asyncio.sleep(0)
        bridge.set("unit", key, first)
        await action
        await asyncio.sleep(5)
        assert bridge.published.last(f"unit/{key}") == str(first)

        bridge.set("unit", key, second)
        await asyncio.sleep(0.001)
        bridge.set("unit", key, third)
    assert bridge.published.last(f"unit/{key}") == str(third)


def merged(puts):
    """Return the writes and errors of a device that refuses negatives, and is silent for 0."""

    async def scenario():
        writes, errors, tasks = [], [], []

        async def write(wanted):
            if min(wanted.values()) < 0:
                raise InvalidValueError("negative")
            if 0 in wanted.values():
                raise NoReplyError("silent")
            writes.append((round(now(), 2), wanted))

        edits = SettingEdits(
            write,
            lambda _, work: tasks.append(asyncio.create_task(work())),
            lambda key, error: errors.append(f"{key}: {error}"),
        )
        for pause, key, value in puts:
            if pause:
                await asyncio.sleep(pause)
            edits.put(key, value)
        await asyncio.gather(*tasks)
        return writes, errors

    return run_virtually(scenario())


@pytest.mark.parametrize(
    ("puts", "writes", "errors"),
    [
        (
            [(0, "a", 1), (0.1, "b", 2), (2, "a", 3)],
            [(0, {"a": 1}), (0.1, {"b": 2}), (2.1, {"a": 3})],
            [],
        ),
        ([(0, "a", 1), (0.1, "a", 2), (0.1, "a", 3)], [(0, {"a": 1}), (0.45, {"a": 3})], []),
        ([(0, "a", 1), (0, "b", 2)], [(0, {"a": 1, "b": 2})], []),
        ([(0, "a", -1), (0, "b", 2)], [(0, {"b": 2})], ["a: negative"]),
        ([(0, "a", 1), (0, "a", 2), (0, "a", -1)], [(0, {"a": 2})], ["a: negative"]),
        ([(0, "a", 0), (0, "b", 2)], [], ["a: silent", "b: silent"]),
    ],
    ids=["lone", "burst", "scene", "one refused", "last refused", "failure"],
)
def test_merging(puts, writes, errors):
    assert merged(puts) == (writes, errors)
