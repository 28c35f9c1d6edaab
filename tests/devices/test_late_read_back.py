"""Another dimmer's late reply must not confirm a level that this dimmer has misheard."""

import asyncio

import pytest

from tests.support.lab import Dimmer
from tests.support.rig import keys_for
from tests.support.virtual_bridge import until, virtually


@pytest.mark.parametrize("wanted", [0, 50])
@virtually
async def test_a_neighbours_late_level_confirms_no_write(bridge, wanted):
    units = {"lamp": Dimmer(0, level=37), "other": Dimmer(1, level=wanted)}
    lamp, other = units.values()
    wire = bridge.wire(lamp, other, timing=True)
    bridge.write({name: keys_for(unit, wire.port, poll_interval=2) for name, unit in units.items()})
    async with bridge.running():
        await asyncio.sleep(15)
        polls = len(other.received("PWMR"))
        other.delay_reply(0.35, "PWMR")
        await until(lambda: len(other.received("PWMR")) > polls)
        lamp.mishear("PWMW", 58)
        lamp.delay_reply(0.2, "PWMR")
        bridge.set("lamp", "output", f'{{"brightness": {wanted}}}')
        await asyncio.sleep(10)
        assert lamp.levels == [37, 58, wanted]
