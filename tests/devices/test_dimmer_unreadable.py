"""A dimmer that mishears a setting, or does not tell one or its version, on the virtual clock."""

import asyncio

import pytest

from lab2mqtt.errors import RefusedError
from tests.support.lab import Dimmer
from tests.support.rig import keys_for
from tests.support.virtual_bridge import until, virtually


def lamp_on(bridge, dimmer):
    line = bridge.wire(dimmer, timing=True)
    bridge.write({"lamp": keys_for(dimmer, line.port, poll_interval=2)})


@pytest.mark.parametrize(
    ("item", "command", "reply"),
    [
        ("frequency", "FRQR", b"#NOK\r"),
        ("frequency", "FRQR", b""),
        ("response_delay", "DLYR", b"#65535\r"),
        ("response_delay", "DLYR", b""),
        ("versions", "VER", b"#NOK\r"),
        ("versions", "VER", b"#V1.0\r"),
        ("versions", "VER", b""),
    ],
)
@virtually
async def test_an_unreadable_item_costs_that_item_alone(bridge, item, command, reply):
    dimmer = Dimmer(level=0)
    dimmer.alter_reply(lambda _: reply, command, count=None)
    lamp_on(bridge, dimmer)
    async with bridge.running():
        await bridge.online("lamp")
        mark = len(bridge.published)
        await asyncio.sleep(100)
        bridge.set("lamp", "output", "ON")
        await until(lambda: dimmer.level == 255, 1)
        assert f"does not tell its {item};" in bridge.published.last("lamp/last_error")
        backup = await bridge.do("lamp", "get_settings")
        assert backup["info"]["unreadable"] == [item]
        assert set(backup["settings"]) == {"frequency", "response_delay"} - {item}
        assert bridge.published.on("lamp/availability", mark) == []

        dimmer.behave()
        assert "unreadable" not in (await bridge.do("lamp", "get_settings"))["info"]
        assert bridge.info()["lamp"]["problems"] == []


@virtually
async def test_an_erased_frequency_can_be_programmed(bridge):
    dimmer = Dimmer(level=0, frequency=255)
    lamp_on(bridge, dimmer)
    async with bridge.running():
        await bridge.online("lamp")
        assert bridge.published.last("lamp/frequency") == "None"
        outcome = await bridge.do("lamp", "set_settings", settings={"frequency": "100 Hz"})
        assert (outcome["changed"], dimmer.saved.frequency) == (["frequency"], 1)
        await until(lambda: not bridge.info()["lamp"]["problems"])


@virtually
async def test_a_setting_that_is_misheard_both_ways_is_not_called_unchanged(bridge):
    dimmer = Dimmer(level=0)
    lamp_on(bridge, dimmer)
    async with bridge.running():
        dimmer.mishear("FRQW", 7, count=None)
        with pytest.raises(RefusedError, match=r"left changed: frequency may be .* \(was 1 kHz\)"):
            await bridge.do("lamp", "set_settings", settings={"frequency": "100 Hz"})
        assert dimmer.settings.frequency == 7
