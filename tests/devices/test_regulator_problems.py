"""What a DO 9404 says about its alarms, its faults, its refusals and the wear of its memory."""

import asyncio
import json
import re
from types import SimpleNamespace

import pytest

from lab2mqtt.devices import write_count
from lab2mqtt.devices.do9404.problems import subject_of
from lab2mqtt.errors import BridgeError
from tests.support.lab import Regulator
from tests.support.virtual_regulator import CELSIUS, RecordingRegulator, on_virtual_time, running

HUMIDITY = {"name": "Humidity", "unit": "%", "device_class": "humidity"}
FREEZER = {
    "name": "Freezer",
    "channels": {1: {"name": "Temperature", **CELSIUS}, 2: HUMIDITY},
    "relays": {1: {"name": "Heater"}, 2: {"name": "Chiller"}},
}
HOUR = 3600


async def hold(regulator, channel, value):
    regulator.pin(channel, value)
    await asyncio.sleep(3)


@on_virtual_time
async def test_each_channel_has_its_alarm_and_relay_3_tells_of_both(tmp_path):
    regulator = RecordingRegulator()
    async with running(tmp_path, regulator, **FREEZER) as unit:

        def states():
            return [unit[key] for key in ("channel_1_alarm", "channel_2_alarm", "relay_3")]

        await hold(regulator, 1, 25)
        assert states() == [False, False, False]
        await hold(regulator, 1, 27.5)
        await hold(regulator, 1, 31)
        warm = (
            "Freezer temperature is 27.5 °C, above its limit of 25 °C. Check the equipment, or "
            "change High alarm (Temperature) if this is as it should be."
        )
        assert unit["channel_1_alarm/attributes"] == {"side": "high", "limit": 25, "message": warm}
        assert (states(), unit["relay_3/attributes"]) == ([True, False, True], {"message": warm})

        await hold(regulator, 2, 12)
        dry = unit["channel_2_alarm/attributes"]["message"]
        assert dry.startswith("Freezer humidity is 12 %, below its limit of 20 %.")
        assert unit["relay_3/attributes"] == {"message": f"{warm} {dry}"}

        await unit.set(channel_1_alarm_high=30)
        assert "31 °C, above its limit of 30 °C" in unit["channel_1_alarm/attributes"]["message"]
        await hold(regulator, 1, -9.5)
        assert unit["channel_1_alarm/attributes"].items() >= {("side", "low"), ("limit", -5)}
        assert unit.history["channel_1_alarm"] == [False, True]

        regulator.break_loop(1)
        await asyncio.sleep(3)
        assert (states(), unit["relay_3/attributes"]) == ([None, True, True], {"message": dry})
        await hold(regulator, 1, 20)
        await hold(regulator, 2, 50)
        assert (states(), unit["relay_3/attributes"]) == ([False] * 3, {"message": None})
        assert unit["channel_2_alarm/attributes"] == dict.fromkeys(("side", "limit", "message"))


def test_no_problem_is_ever_on_without_its_message(rig):
    regulator = Regulator()
    regulator.pin(1, 30)
    unit = rig(regulator, **FREEZER)
    for change, key, state in [
        (lambda: None, "relay_3", "ON"),
        (lambda: regulator.break_loop(1), "channel_1_fault", "ON"),
        (lambda: regulator.pin(1, -20), "relay_3", "ON"),
        (lambda: regulator.pin(1, 20), "relay_3", "OFF"),
    ]:
        change()
        unit.wait(key, state)
    unit.do("dump_setup")
    latest, seen_on = {}, set()
    for message in unit.mqtt.messages(f"{unit.mqtt.base}unit/#"):
        latest[message.topic.partition("/unit/")[2]] = message
        for key in ("channel_1_alarm", "channel_1_fault", "relay_3"):
            if key in latest and latest[key].payload == "ON":
                assert latest[f"{key}/attributes"].json["message"], key
                seen_on.add(key)
    assert len(seen_on) == 3


@pytest.mark.parametrize(
    ("cause", "words"),
    [
        ("broken_loop", "as with a broken wire. The display shows a false -70 °C"),
        ("OFL", "OFL, which means that the value is too high"),
        ("-OFL", "-OFL, which means that the value is too low"),
        ("E1", "E1, which means that the scale is too fine"),
        ("E2", "E2, which means that the sensor's signal is outside"),
        ("E3", "E3, which means that the low alarm is above"),
        ("E4", "E4, which means that the instrument's memory has failed"),
        ("{E9}", "reports “{E9}” in place of a number"),
        ("wrong_decimals", "reports 9.15, with the wrong number of decimal places"),
    ],
)
@on_virtual_time
async def test_a_fault_is_explained(tmp_path, cause, words):
    regulator = RecordingRegulator(measures_shown_signal=True)
    async with running(tmp_path, regulator, **FREEZER) as unit:
        if cause == "broken_loop":
            regulator.break_loop(1)
        elif cause == "wrong_decimals":
            regulator.shows_signal = True
        else:
            regulator.show_error(1, cause)
        await asyncio.sleep(5)
        cleared, attributes = unit.history["channel_1_fault/attributes"]
    assert (cleared, attributes["cause"]) == ({"cause": None, "message": None}, cause)
    assert attributes["message"].startswith("Freezer temperature cannot be measured: ")
    assert attributes["message"].endswith("The last good reading was 21.5 °C.")
    assert words in attributes["message"]


@pytest.mark.parametrize(
    ("device", "channel", "subject"),
    [
        ("Freezer", "Channel 1", "Freezer channel 1"),
        ("Freezer", "Freezer temperature", "Freezer temperature"),
        ("Tank", "pH", "Tank pH"),
        ("Incubator", "CO2", "Incubator CO2"),
        ("A", "Bath", "A bath"),
    ],
)
def test_a_message_names_the_device_once(device, channel, subject):
    assert subject_of(device, channel) == subject


@pytest.mark.parametrize("keys", [{}, FREEZER])
@on_virtual_time
async def test_names_differ_in_what_a_phone_shows_of_them(tmp_path, keys):
    async with running(tmp_path, RecordingRegulator(), **keys) as unit:
        settings = [each.name for each in unit.entities.values() if each.platform == "number"]
        assert len({name[:18] for name in settings}) == len(settings) == 16


@on_virtual_time
async def test_refusals_use_the_displayed_names(tmp_path):
    async with running(tmp_path, RecordingRegulator(), **FREEZER) as unit:
        for key, value in [
            ("channel_1_alarm_high", 9),
            ("relay_1_close_at", -6),
            ("relay_2_open_at", 25),
            ("target_1", 16),
            ("channel_1_alarm_high", 2000),
        ]:
            await unit.set(**{key: value})
            assert (unit.errors[-1][0], unit.errors[-1][1].field) == (key, key)
        assert [str(error) for _, error in unit.errors] == [
            "High alarm (Temperature) cannot be 9 °C while Chiller switches on at 20 °C. Lower "
            "that first.",
            "Heater cannot switch on at -6 °C while Low alarm (Temperature) is -5 °C. Lower that "
            "first.",
            "Chiller cannot switch off at 25 °C: it would have no room to switch on, since High "
            "alarm (Temperature) is 25 °C. Move that alarm first, or set both points together to "
            "reverse the relay.",
            "Target (Temperature) cannot be 16 °C: a relay would switch beyond High alarm "
            "(Temperature), 25 °C. Choose 5 to 15 °C, or move that alarm first.",
            "High alarm (Temperature) cannot be 2000 °C. The instrument takes -999.9 to 1999.9 °C, "
            "in steps of 0.1.",
        ]


@on_virtual_time
async def test_a_humidifier_follows_the_relays_and_cannot_be_off(tmp_path):
    regulator = RecordingRegulator()
    async with running(tmp_path, regulator, **FREEZER) as unit:
        assert "humidifier_1" not in unit.entities
        assert (unit["humidifier_2"], unit.entities["humidifier_2"].limits) == (True, (30, 70))
        for value, action in [(39, "humidifying"), (50, "idle"), (61, "drying"), (-20, None)]:
            await hold(regulator, 2, value)
            assert unit["action_2"] == action
        await unit.set(humidifier_2="ON")
        with pytest.raises(BridgeError, match="Freezer cannot be switched off") as refusal:
            await unit.set(humidifier_2="OFF")
        assert (refusal.value.code, refusal.value.field) == ("conflict", "humidifier_2")
        assert regulator.writes == []
        await unit.set(relay_4_close_at=45, relay_4_open_at=40)
        assert unit.entities["humidifier_2"].device_class == "dehumidifier"


@pytest.fixture
def wall_clock(monkeypatch):
    clock = SimpleNamespace(now=1.8e9, time=lambda: clock.now)
    monkeypatch.setattr(write_count, "time", clock)
    return clock


@on_virtual_time
async def test_every_write_that_may_be_stored_is_counted_across_restarts(tmp_path):
    regulator = RecordingRegulator()
    async with running(tmp_path, regulator) as unit:
        await unit.set(target_1=12)
        await unit.set(target_1=12)
        assert unit.history["eeprom_writes"] == [0, 1, 2, 3, 4]
        regulator.mishear("C1F12", " 0270")
        await unit.set(channel_1_alarm_high=26)
        await unit.do("set_serial_number", serial_number="000042", confirm=True)
        assert unit["eeprom_writes"] == len(regulator.writes) == 7
    async with running(tmp_path, regulator) as unit:
        assert unit["eeprom_writes"] == 7


@pytest.mark.slow
@on_virtual_time
async def test_frequent_writes_of_one_parameter_are_a_problem_until_they_stop(tmp_path, wall_clock):
    regulator = RecordingRegulator()
    async with running(tmp_path, regulator, **FREEZER) as unit:
        for count in range(200):
            await unit.set(then=1.1, channel_1_alarm_high=26 + count % 2)
            wall_clock.now += 60
        await unit.set(channel_1_alarm_low=-6)
        assert (unit["eeprom_writes"], unit.driver.problems) == (201, set())
    async with running(tmp_path, regulator, **FREEZER) as unit:
        await unit.set(channel_1_alarm_high=30)
        assert unit.driver.problems == {"frequent_writes"}
        (warning,) = unit.warnings
        assert re.search(r"High alarm \(Temperature\). was written over 200 times", warning)
    async with running(tmp_path, regulator, **FREEZER) as unit:
        assert unit.driver.problems == {"frequent_writes"}
        sequence = unit.driver.storage.sequence
        for hours, problems in [(21, {"frequent_writes"}), (1, set()), (24, set())]:
            wall_clock.now += hours * HOUR
            await asyncio.sleep(3)
            assert unit.driver.problems == problems
        assert unit.driver.storage.sequence == sequence
        await unit.set(channel_1_alarm_low=-7)
    stored = json.loads((tmp_path / "data/lab.json").read_text())["devices"]["unit"]
    recent = {"channel_1_alarm_low": [wall_clock.now]}
    assert stored["parameter_writes"] == {"total": 203, "recent": recent}
