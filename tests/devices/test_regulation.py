"""Ramps, changed parameters and the tune action, through the bridge on the virtual clock."""

import asyncio
import re

import pytest

from lab2mqtt.errors import BridgeError, ConflictError
from tests.support.heated_lab import HeatedLab
from tests.support.plants import PlantSpec
from tests.support.virtual_bridge import now, until, virtually

QUICK = PlantSpec("quick", 50, (40, 6), 2, 17)
SWINGING = PlantSpec("swinging", 80, (30, 8), 4, 17)
WEAK = PlantSpec("weak", 10, (20, 2), 1, 17)


def number(lab, key):
    return float(lab.state(key))


async def begin_tuning(lab, **arguments):
    await lab.has_reading()
    await lab.bridge.do("mat", "tune", **{"target": 37, **arguments})
    await until(lambda: lab.state("tuning") == "running" and lab.dimmer.level, 600)


async def tuning_ends(lab):
    await until(lambda: lab.state("tuning") != "running", 900)
    return lab.state("tuning")


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["off", "heat"])
@virtually
async def test_tuning_is_stored_and_leaves_the_mode_as_it_was(bridge, mode):
    lab = HeatedLab(bridge)
    async with lab.warming(QUICK) as plant:
        async with bridge.running():
            await lab.has_reading()
            lab.set("target", 37)
            lab.set("mode", mode)
            lab.set("tune", "PRESS")
            await until(lambda: lab.dimmer.level and lab.state("tuning") == "running")
            assert (lab.state("hvac_mode"), bridge.listed_loads()) == ("heat", ["mat"])
            assert await tuning_ends(lab) == "tuned"
            assert lab.peak < 37
            await asyncio.sleep(120)
            assert (lab.state("mode"), bool(lab.dimmer.level)) == (mode, mode == "heat")
            assert mode == "off" or (abs(plant.temperature - 37) < 0.3 and lab.peak < 37.5)
            shown = bridge.published.on("mat/tuning/attributes")
            assert len([each for each in shown if "progress" in each]) > 5
            measured = lab.attributes("tuning")
            assert float(measured["rise_at_full_power"].split()[0]) == pytest.approx(50, rel=0.3)
            lab.set("mode", "off")
            await asyncio.sleep(100)
        lab.peak = 0
        async with bridge.running():
            await lab.heat(42)
            await asyncio.sleep(150)
            assert (lab.state("tuning"), lab.attributes("tuning")) == ("tuned", measured)
            assert (abs(plant.temperature - 42) < 0.3, lab.peak < 42.5) == (True, True)
            power = number(lab, "output")
            lab.set("band", 10)
            await asyncio.sleep(0.5)
            assert lab.state("tuning") == "manual"
            assert number(lab, "output") == pytest.approx(power, abs=5)


@pytest.mark.parametrize(
    ("event", "mode", "words"),
    [
        (("mode", "off"), "off", "command"),
        (("mode", "heat"), "heat", "command"),
        (("output", 0), "off", "command"),
        (("output", 30), "off", "command"),
        ("too hot", "off", "max_temperature"),
        ("silent sensor", "off", "sensor was lost"),
        ("silent dimmer", "off", "dimmer"),
    ],
)
@virtually
async def test_a_command_or_a_fault_cancels_it(bridge, event, mode, words):
    lab = HeatedLab(bridge)
    async with bridge.running():
        await begin_tuning(lab)
        if event == "too hot":
            lab.regulator.pin(1, 45)
        elif event == "silent sensor":
            lab.regulator.silent = True
        elif event == "silent dimmer":
            lab.dimmer.drop_reply(count=None)
        else:
            lab.set(*event)
        assert await tuning_ends(lab) == "manual"
        lab.dimmer.behave()
        await asyncio.sleep(10)
        assert words in lab.attributes("tuning")["error"]
        level = {("mode", "heat"): 255, ("output", 30): 75}.get(event, 0)
        assert (lab.state("mode"), lab.state("band"), lab.dimmer.level) == (mode, "2", level)


@virtually
async def test_a_stop_cancels_it(bridge):
    lab = HeatedLab(bridge)
    async with bridge.running():
        await begin_tuning(lab)
    async with bridge.running():
        await asyncio.sleep(10)
        assert (lab.state("tuning"), lab.state("mode"), lab.dimmer.level) == ("manual", "off", 0)


@virtually
async def test_when_it_is_refused(bridge):
    lab = HeatedLab(bridge)
    lab.regulator.silent = True
    async with bridge.running():

        async def refused(words, **arguments):
            with pytest.raises(BridgeError, match=words):
                await bridge.do("mat", "tune", **arguments)

        await refused("good reading")
        lab.regulator.silent = False
        await begin_tuning(lab)
        await refused("below max_temperature", target=45)
        await refused("already")
        assert lab.state("tuning") == "running"
        lab.regulator.pin(1, 46)
        await lab.cut_for("too_hot")
        await refused("too_hot")
        await lab.reload(mat=lab.devices["mat"] | {"thermostat": None})
        with pytest.raises(ConflictError, match="without a thermostat"):
            await bridge.do("mat", "tune")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spec", "thermostat", "sensor", "words"),
    [
        (WEAK, {}, {}, "too weak"),
        (PlantSpec("dead", 1e-6, (20, 2), 1, 17), {"rise_time": 30}, {}, "not (rise|follow)"),
        (QUICK, {"sensor": "external"}, {"interval": 60}, "too slow"),
    ],
)
@virtually
async def test_a_run_that_cannot_conclude_says_why(bridge, spec, thermostat, sensor, words):
    lab = HeatedLab(bridge, thermostat)
    async with bridge.running(), lab.warming(spec, **sensor):
        await begin_tuning(lab)
        assert await tuning_ends(lab) == "manual"
        await asyncio.sleep(60)
        assert re.search(words, lab.attributes("tuning")["error"])
        assert (lab.state("band"), lab.dimmer.level, lab.peak < 40) == ("2", 0, True)


@pytest.mark.slow
@virtually
async def test_a_lasting_swing_is_a_problem_that_tuning_ends(bridge):
    lab = HeatedLab(bridge, {"max_temperature": 70})
    async with bridge.running(), lab.warming(SWINGING) as plant:
        await lab.heat(45)
        await until(lambda: bridge.info()["mat"]["problems"] == ["swinging"], 600)
        assert "Tune" in lab.state("last_error")
        await begin_tuning(lab, target=45)
        assert await tuning_ends(lab) == "tuned"
        await asyncio.sleep(300)
        assert (bridge.info()["mat"]["problems"], abs(plant.temperature - 45) < 0.3) == ([], True)


@pytest.mark.parametrize(("key", "value"), [("band", 8), ("band", 1), ("integral_time", 0)])
@virtually
async def test_a_new_parameter_causes_no_bump(bridge, key, value):
    lab = HeatedLab(bridge, {"integral_time": 60})
    async with bridge.running():
        lab.regulator.pin(1, 36.5)
        await lab.heat()
        await asyncio.sleep(30)
        level = lab.dimmer.level
        lab.set(key, value)
        await asyncio.sleep(0.3)
        assert (lab.state(key), abs(lab.dimmer.level - level) <= 3) == (str(value), True)
        lab.regulator.pin(1, 37.5)
        await asyncio.sleep(15)
        assert lab.dimmer.level < level - 25


@virtually
async def test_a_parameter_counts_until_its_key_changes_in_the_file(bridge):
    lab = HeatedLab(bridge)

    async def shown_with(**keys):
        lab.write_thermostat(keys)
        async with bridge.running():
            await asyncio.sleep(1)
            return [lab.state(key) for key in ("band", "integral_time", "ramp_rate")]

    async with bridge.running():
        for key, value in (("band", 5.5), ("integral_time", 100), ("ramp_rate", 0.5)):
            lab.set(key, value)
        with pytest.raises(BridgeError, match=r"band must be a number from 0\.1"):
            lab.set("band", 0)
    assert await shown_with(max_temperature=50) == ["5.5", "100", "0.5"]
    assert await shown_with(band=3) == ["3", "100", "0.5"]
    assert await shown_with() == ["2", "100", "0.5"]
    assert await shown_with(sensor="external") == ["2", "600", "0"]


@pytest.mark.slow
@virtually
async def test_a_ramp_limits_the_pace_up_and_down(bridge):
    lab = HeatedLab(bridge, {"ramp_rate": 3, "band": 8, "integral_time": 40})
    async with bridge.running(), lab.warming(QUICK) as plant:
        for start, target in ((20, 32), (32, 26)):
            await lab.heat(target)
            began = now()
            await asyncio.sleep(60)
            halfway = start + (3 if target > start else -3)
            assert number(lab, "working_target") == pytest.approx(halfway, abs=0.3)
            assert plant.temperature == pytest.approx(halfway, abs=1)
            await until(lambda target=target: number(lab, "working_target") == target, 300)
            assert now() - began == pytest.approx(abs(target - start) * 20, abs=8)
            await asyncio.sleep(100)


@pytest.mark.parametrize("sensor", ["chamber.channel_1", "external"])
@virtually
async def test_a_ramp_waits_for_the_heater_and_restarts_from_the_reading(bridge, sensor):
    lab = HeatedLab(bridge, {"ramp_rate": 6, "sensor": sensor})
    for reading in (20, 15):
        lab.regulator.pin(1, reading)
        async with bridge.running():
            await asyncio.sleep(3)
            if sensor == "external":
                lab.set("external_temperature", reading)
            await lab.heat()
            assert number(lab, "working_target") < reading + 1
            await asyncio.sleep(40)
            assert number(lab, "working_target") == pytest.approx(reading + 2.1, abs=0.15)


@virtually
async def test_target_step_is_the_dials_step(bridge):
    HeatedLab(bridge, {"target_step": 0.1})
    async with bridge.running():
        discovery = bridge.published.json("ha/device/lab2mqtt-lab/mat/config")
        assert discovery["components"]["thermostat"]["temp_step"] == 0.1
