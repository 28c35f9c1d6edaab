"""A thermostat stops when its sensor's number means something else. On the virtual clock."""

import asyncio
import json
from dataclasses import replace

import pytest

from lab2mqtt.errors import BridgeError
from tests.support.heated_lab import HeatedLab
from tests.support.lab import WORKED_SETUP, Regulator
from tests.support.virtual_bridge import now, until, virtually

DECIMALS, SCALE_START, START_SIGNAL, SCALE_END, END_SIGNAL = 2, 3, 4, 5, 6


def with_parameters(parameters):
    setup = WORKED_SETUP
    for number, value in parameters.items():
        setup = setup.with_parameter(number, value)
    return Regulator(setup, clock=now)


@pytest.mark.parametrize("while_stopped", [False, True])
@pytest.mark.parametrize(
    ("number", "step"), [(SCALE_END, -500), (SCALE_END, -1), (END_SIGNAL, -100), (DECIMALS, 1)]
)
@virtually
async def test_a_new_scale_from_the_keypad_stops_it(bridge, while_stopped, number, step):
    lab = HeatedLab(bridge)

    def edit():
        lab.regulator.set_parameter(1, number, lab.regulator.parameter(1, number) + step)

    async def stops():
        assert "another scale" in await lab.cut_for("sensor_changed", 30)
        await asyncio.sleep(40)
        assert (lab.state("mode"), lab.dimmer.level) == ("off", 0)
        await lab.heat()
        await asyncio.sleep(40)
        assert (lab.fault["cause"], lab.dimmer.level) == (None, 255)

    async with bridge.running():
        await lab.heat()
        if not while_stopped:
            edit()
            await stops()
    if while_stopped:
        edit()
        changes = len(lab.dimmer.levels)
        async with bridge.running():
            await until(lambda: lab.state("thermostat_fault") == "ON")
            assert len(lab.dimmer.levels) == changes
            await stops()


@virtually
async def test_the_action_warns_first_and_a_relay_point_is_no_change(bridge):
    lab = HeatedLab(bridge)
    async with bridge.running():
        await lab.heat()
        await bridge.do("chamber", "set_settings", settings={"channel_1_alarm_high": 30})
        await asyncio.sleep(5)
        assert lab.dimmer.level == 255
        scale = {"channel_1_scale_end": 100}
        with pytest.raises(BridgeError, match="stops the thermostat of mat"):
            await bridge.do("chamber", "set_settings", settings=scale)
        await bridge.do("chamber", "set_settings", settings=scale, confirm=True)
        await lab.cut_for("sensor_changed", 3)


@virtually
async def test_another_instrument_stops_it_even_once_it_is_accepted(bridge):
    lab = HeatedLab(bridge)
    async with bridge.running():
        await lab.heat()
        lab.regulator.serial_number = "654321"
        await until(lambda: bridge.info()["chamber"]["problems"])
        await bridge.do("chamber", "accept_unit")
        await lab.cut_for("sensor_changed", 10)


@virtually
async def test_a_store_with_no_fingerprint_adopts_the_first(bridge):
    lab = HeatedLab(bridge)
    async with bridge.running():
        await lab.heat()
    content = json.loads(bridge.store.path.read_text())
    assert content["devices"]["mat"]["thermostat"].pop("fingerprint")
    bridge.store.path.write_text(json.dumps(content))
    async with bridge.running():
        await until(lambda: lab.dimmer.level)
        lab.regulator.set_parameter(1, SCALE_END, 1000)
        await lab.cut_for("sensor_changed")


@pytest.mark.parametrize(
    ("signals", "signal", "is_fault"),
    [
        ((2000, 10000), 0, True),
        ((2000, 10000), 1.95, False),
        ((1000, 5000), 0, True),
        ((0, 10000), 0, False),
        (None, 3.6, True),
        (None, 3.8, False),
    ],
)
@virtually
async def test_a_transmitters_fault_is_no_temperature(bridge, signals, signal, is_fault):
    voltage = {1: 0, START_SIGNAL: signals[0], END_SIGNAL: signals[1]} if signals else {}
    lab = HeatedLab(bridge, regulator=with_parameters(voltage))
    async with bridge.running():
        await lab.heat()
        lab.regulator.pin_signal(1, signal)
        await asyncio.sleep(35)
        assert bridge.published.last("chamber/channel_1_fault") == ("ON" if is_fault else "OFF")
        assert (lab.fault["cause"], lab.dimmer.level) == (
            ("sensor", 0) if is_fault else (None, 255)
        )


@virtually
async def test_the_end_of_a_short_scale_cuts(bridge):
    lab = HeatedLab(bridge, regulator=with_parameters({SCALE_END: 400}))
    async with bridge.running():
        await lab.heat(44)
        assert "ends at 40 °C" in lab.state("last_error")
        lab.regulator.pin(1, 39.9)
        await asyncio.sleep(5)
        assert lab.dimmer.level == 255
        lab.regulator.pin(1, 40)
        assert "end of the sensor's scale" in await lab.cut_for("too_hot", 3)


@virtually
async def test_a_display_turned_to_milliamperes_cuts_and_a_cold_sample_does_not(bridge):
    lab = HeatedLab(bridge)
    lab.regulator.options = replace(lab.regulator.options, measures_shown_signal=True)
    async with bridge.running():
        lab.regulator.pin(1, 36.5)
        await lab.heat()
        lab.regulator.pin(1, 10.7)
        await asyncio.sleep(5)
        assert (lab.fault["cause"], lab.dimmer.level) == (None, 255)
        lab.regulator.shows_signal = True
        await lab.cut_for("sensor_changed", 3)


@pytest.mark.parametrize(("timeout", "warns"), [(1, True), (2, False)])
@virtually
async def test_a_sensor_timeout_that_is_too_short_is_named(bridge, timeout, warns):
    lab = HeatedLab(bridge, {"sensor_timeout": timeout})
    async with bridge.running():
        await asyncio.sleep(30)
        told = [each for each in bridge.published.on("mat/last_error") if "keep being cut" in each]
        assert bool(told) == warns
        assert warns or bridge.published.on("mat/thermostat_fault")[-1:] == ["OFF"]
        assert lab.dimmer.levels == [0]
