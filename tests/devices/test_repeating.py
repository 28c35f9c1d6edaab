"""`repeat_interval` sends a steady measurement again, but only one that was freshly read."""

import asyncio
import json

import pytest

from tests.support.lab import Accelerometer, Dimmer, Regulator
from tests.support.rig import keys_for
from tests.support.virtual_bridge import virtually

MEASURED = [(Regulator, "channel_1"), (Accelerometer, "mean_z"), (Dimmer, "duty_cycle")]


@pytest.mark.parametrize(("kind", "key"), MEASURED)
@pytest.mark.parametrize(("repeat", "counts"), [(0, [0]), (2, range(8, 16)), (10, [2, 3])])
@virtually
async def test_a_steady_measurement_is_repeated_while_it_is_read(bridge, kind, key, repeat, counts):
    unit = kind()
    keys = {"poll_interval": 1, "report_interval": 5, "repeat_interval": repeat}
    bridge.write({"unit": keys_for(unit, bridge.wire(unit).port, **keys)})
    async with bridge.running():
        await asyncio.sleep(10)
        published, mark = bridge.published, len(bridge.published)
        await asyncio.sleep(30)
        assert len(published.on(f"unit/{key}", mark)) in counts
        components = json.loads(published.last("ha/device/lab2mqtt-lab/unit/config"))["components"]
        forced = {name for name, each in components.items() if each.get("force_update")}
        assert (key in forced) == bool(repeat)
        assert {name.removeprefix("unit/") for name, _ in published[mark:]} <= forced

        unit.power_off()
        await asyncio.sleep(0.5)
        mark = len(published)
        await asyncio.sleep(30)
        assert set(published.on(f"unit/{key}", mark)) <= {"None"}
