"""Off is a state that the dimmer has confirmed. These run on the virtual clock."""

import asyncio
import json

import pytest

from lab2mqtt.errors import ConflictError
from tests.support.heated_lab import THERMOSTAT, HeatedLab
from tests.support.lab import Accelerometer, Dimmer
from tests.support.rig import keys_for
from tests.support.virtual_bridge import now, until, virtually

SHOWN = ("mode", "hvac_mode", "preset", "action")


def shown(lab):
    return [lab.state(key) for key in SHOWN]


@pytest.mark.parametrize("when", ["at the start", "later", "after a silence"])
@virtually
async def test_a_thermostat_in_off_switches_a_new_dimmer_off(bridge, when):
    lab = HeatedLab(bridge, dimmer=Dimmer() if when == "at the start" else None)
    async with bridge.running():
        if when == "after a silence":
            lab.dimmer.silent = True
            await until(lambda: lab.state("availability") == "offline")
        if when != "at the start":
            lab.swap_dimmer()
        await asyncio.sleep(15)
        assert (lab.dimmer.levels, lab.dimmer.saved.level, lab.state("mode")) == (
            [255, 0],
            0,
            "off",
        )


@pytest.mark.parametrize("output", [0, 50])
@pytest.mark.parametrize("failsafe", [0, 60])
@virtually
async def test_a_heater_that_gets_a_spare_dimmer_goes_off(bridge, output, failsafe):
    lab = HeatedLab(bridge, None, max_level=128, failsafe=failsafe)
    async with bridge.running():
        lab.set("output", output)
        await asyncio.sleep(1)
        lab.swap_dimmer()
        await asyncio.sleep(5)
        assert (lab.dimmer.levels, lab.state("output")) == ([255, 0], "0")


@pytest.mark.parametrize("is_swapped", [False, True])
@pytest.mark.parametrize("edits", [1, 2])
@pytest.mark.parametrize("failsafe", [0, 600])
@virtually
async def test_an_edit_while_the_dimmer_is_away_does_not_hide_a_spare(
    bridge, failsafe, edits, is_swapped
):
    lab = HeatedLab(bridge, None, failsafe=failsafe)
    async with bridge.running():
        await asyncio.sleep(1)
        lab.set("output", 50)
        await asyncio.sleep(1)
        level, lab.dimmer.silent = lab.dimmer.level, True
        for number in range(edits):
            await lab.reload(mat=lab.devices["mat"] | {"name": f"Mat {number}"})
        if is_swapped:
            lab.swap_dimmer()
        lab.dimmer.silent = False
        await asyncio.sleep(30)
        assert level
        assert lab.dimmer.level == (0 if is_swapped else level)


@pytest.mark.parametrize("keys", [{"load": "light"}, {"power_on": "previous"}])
@virtually
async def test_a_load_that_keeps_its_level_is_left_alone_after_a_restart(bridge, keys):
    lab = HeatedLab(bridge, None, **keys)
    async with bridge.running():
        await asyncio.sleep(1)
        lab.swap_dimmer()
        await asyncio.sleep(10)
        assert lab.dimmer.levels == [255]


@virtually
async def test_what_an_unguarded_heater_holds_at_the_start_stays(bridge):
    lab = HeatedLab(bridge, None, dimmer=Dimmer(level=200), failsafe=0)
    async with bridge.running():
        await asyncio.sleep(10)
    assert lab.dimmer.levels == [200]


@pytest.mark.parametrize(
    ("before", "after"),
    [({"load": "light"}, {"load": "heater"}), ({}, {"thermostat": THERMOSTAT})],
)
@virtually
async def test_a_new_heater_or_thermostat_starts_at_0(bridge, before, after):
    lab = HeatedLab(bridge, None, dimmer=Dimmer(level=200), failsafe=0, **before)
    async with bridge.running():
        await asyncio.sleep(3)
        assert lab.dimmer.level == 200
        await lab.reload(mat=lab.devices["mat"] | after)
        await asyncio.sleep(3)
        assert lab.dimmer.levels == [200, 0]


@virtually
async def test_a_cut_cable_is_not_called_off(bridge):
    lab = HeatedLab(bridge)
    async with bridge.running():
        await lab.heat()
        lab.dimmer.silent = True
        lab.regulator.pin(1, 46)
        await asyncio.sleep(30)
        assert (lab.fault["cause"], lab.state("availability")) == ("too_hot", "offline")
        assert "may still be on" in lab.fault["message"]
        assert not [each for each in bridge.published.on("mat/last_error") if "is off" in each]
        lab.dimmer.silent = False
        await until(lambda: "The heater is off" in lab.fault["message"])
        assert lab.dimmer.level == 0


@pytest.mark.parametrize(("key", "payload"), [("mode", "off"), ("output", 0)])
@virtually
async def test_off_is_shown_only_once_it_is_read_back(bridge, key, payload):
    lab = HeatedLab(bridge)
    async with bridge.running():
        await lab.heat()
        lab.dimmer.ignore_write("PWMW", count=None, acknowledge=True)
        lab.set(key, payload)
        await asyncio.sleep(20)
        assert shown(lab) == ["heat", "heat", "none", "heating"]
        assert bridge.published.last("bridge/unconfirmed_off") == "ON"
        lab.dimmer.behave()
        await until(lambda: shown(lab) == ["off", "off", "none", "off"])
        assert lab.dimmer.level == 0


@pytest.mark.parametrize(("refusals", "cause"), [(None, "output"), (2, None)])
@virtually
async def test_only_a_dimmer_that_keeps_refusing_is_a_fault(bridge, refusals, cause):
    lab = HeatedLab(bridge)
    async with bridge.running():
        await lab.has_reading()
        await asyncio.sleep(3)
        lab.dimmer.refuse_write("PWMW", count=refusals)
        lab.set("mode", "heat")
        await asyncio.sleep(30)
        assert (lab.fault["cause"], lab.state("mode")) == (cause, "off" if cause else "heat")


@virtually
async def test_manual_power_shows_as_heat_with_a_preset(bridge):
    lab = HeatedLab(bridge)
    async with bridge.running():
        await lab.has_reading()
        lab.set("output", 60)
        await until(lambda: shown(lab) == ["off", "heat", "manual", "heating"])
        lab.set("mode", "off")
        await until(lambda: shown(lab) == ["off", "off", "none", "off"])
        assert lab.dimmer.levels == [0, 152, 0]


@virtually
async def test_manual_power_is_refused_before_the_first_reading(bridge):
    lab = HeatedLab(bridge)
    lab.regulator.silent = True
    async with bridge.running():
        with pytest.raises(ConflictError, match="good reading"):
            lab.set("output", 60)
        await asyncio.sleep(5)
        assert lab.dimmer.levels == [0]


@pytest.mark.parametrize("standing", ["heat", "too_hot"])
@virtually
async def test_a_refused_output_changes_nothing(bridge, standing):
    lab = HeatedLab(bridge)
    async with bridge.running():
        await lab.heat()
        if standing == "too_hot":
            lab.regulator.pin(1, 46)
            await lab.cut_for("too_hot")
            lab.regulator.pin(1, 30)
            await asyncio.sleep(3)
        lab.regulator.silent = True
        await asyncio.sleep(40)
        before = lab.state("mode"), lab.fault
        with pytest.raises(ConflictError):
            lab.set("output", 60)
        await asyncio.sleep(1)
        assert (lab.state("mode"), lab.fault) == before


@pytest.mark.parametrize("heard", [True, False])
@virtually
async def test_a_shock_switches_off_with_no_broker(bridge, heard):
    lab = HeatedLab(bridge, off_on_shock=["door", "pump"])
    sensors = {
        name: Accelerometer(node, clock=now) for node, name in enumerate(["pump", "door", "other"])
    }
    line = bridge.wire(*sensors.values())
    keys = {name: keys_for(each, line.port, poll_interval=1) for name, each in sensors.items()}
    bridge.write(lab.devices | keys)
    async with bridge.running():
        await bridge.do("pump", "set_settings", settings={"shock_duration": 2.5})
        await lab.heat()
        bridge.presence.broker_disconnected()
        sensors["other"].knock(3)
        await asyncio.sleep(10)
        assert lab.dimmer.level == 255
        if not heard:  # the alarm is lost in a gap, and only the peaks show the knock
            sensors["pump"].drop_reply()
            await asyncio.sleep(0.1)
        sensors["pump"].knock(3, duration=0.02 if heard else 0)
        await asyncio.sleep(0.05 if heard else 10)
        assert lab.dimmer.level == 0
        await asyncio.sleep(10)
        assert (lab.dimmer.level, lab.state("mode")) == (0, "off")
        assert "shock at pump" in lab.state("last_error")
        await lab.heat()


@pytest.mark.parametrize("absent", ["dimmer", "port"])
@virtually
async def test_a_standing_fault_is_not_called_off_at_a_start_with_no_dimmer(bridge, absent):
    lab = HeatedLab(bridge)
    async with bridge.running():
        await lab.heat()
        lab.dimmer.silent = True
        lab.regulator.pin(1, 46)
        await until(lambda: lab.fault["cause"] == "too_hot")
    if absent == "port":
        lab.line.unplug()
    async with bridge.running():
        await asyncio.sleep(3)
        assert "may still be on" in lab.fault["message"]
        assert "is off" not in "".join(bridge.published.on("mat/last_error"))


@pytest.mark.parametrize("is_interrupted", [False, True])
@pytest.mark.parametrize(("load", "setting", "level"), [("heater", 0, 0), ("light", 40, 40)])
@virtually
async def test_a_level_that_saving_has_changed_is_put_right(
    bridge, load, setting, level, is_interrupted
):
    """Saving writes the level twice at most, and both writes may be misheard alike."""
    lab = HeatedLab(bridge, None, dimmer=Dimmer(level=90, clock=now), load=load)
    async with bridge.running():
        await until(lambda: lab.state("availability") == "online")
        lab.dimmer.mishear("PWMW", 8, count=2, skip=1)
        lab.set("output", json.dumps({"brightness": setting}) if setting else 0)
        await until(lambda: lab.dimmer.level == 8, 30)
        if is_interrupted:
            lab.dimmer.drop_reply("PWMR", count=12, skip=2)
        await asyncio.sleep(60)
        assert lab.dimmer.level == level
