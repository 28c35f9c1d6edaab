"""The DO 9404's readings, relays and set-up, through the real bridge."""

import json
import time
from pathlib import Path

import pytest

from lab2mqtt.devices.do9404.simulator.channel import BLANK_SETUP, Setup
from tests.support.lab import HUMIDITY_SETUP, WORKED_SETUP, Regulator
from tests.support.waiting import wait_until

CHANNEL_1 = {
    "channel_1_input": "current",
    "channel_1_decimals": 1,
    "channel_1_scale_start": -30,
    "channel_1_signal_start": 4,
    "channel_1_scale_end": 130,
    "channel_1_signal_end": 20,
    "relay_1_close_at": 0,
    "relay_1_open_at": 10,
    "relay_2_close_at": 20,
    "relay_2_open_at": 15,
    "channel_1_alarm_low": -5,
    "channel_1_alarm_high": 25,
}


def shown(unit, regulator, value, *relays):
    """Hold channel 1 at a value, and return the relays' states once it is published."""
    regulator.pin(1, value)
    unit.wait("channel_1", f"{value:g}")
    unit.do("dump_setup")  # a round trip, so that the rest of that poll has arrived
    return [unit.state(f"relay_{each}") for each in relays]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"measurement_format": "prefixed", "input_codes": "va", "padding": "spaces"},
        {"measurement_format": "signed", "input_codes": "ua", "padding": "none"},
        {"measurement_format": "comma", "point_in_parameters": True},
        {"measurement_format": "digits", "separator": "space"},
        {"serial_reply": "erased", "unprogrammed": "decimals_2"},
        {"stray_bytes": "crlf", "stray_place": "everywhere"},
    ],
)
def test_each_reading_of_the_datasheet_gives_the_same_values(rig, options):
    regulator = Regulator(**options)
    regulator.pin(1, -4.3)
    unit = rig(regulator)
    assert (unit.state("channel_1"), unit.state("channel_2")) == ("-4.3", "50")
    assert CHANNEL_1.items() <= unit.do("get_settings")["settings"].items()
    unit.set("relay_1_close_at", "-0.5")
    unit.wait("relay_1_close_at", "-0.5")
    assert regulator.parameter(1, 7) == -5


def test_relays_follow_their_hysteresis_and_are_unknown_until_then(rig):
    regulator = Regulator()
    regulator.pin(1, 5)
    unit = rig(regulator)
    for value, expected in [
        (6, ["None", "OFF", "OFF"]),
        (0, ["ON", "OFF", "OFF"]),
        (9.9, ["ON", "OFF", "OFF"]),
        (10, ["OFF", "OFF", "OFF"]),
        (19.9, ["OFF", "OFF", "OFF"]),
        (25.1, ["OFF", "ON", "ON"]),
        (15.1, ["OFF", "ON", "OFF"]),
        (-5.1, ["ON", "OFF", "ON"]),
        (5, ["ON", "OFF", "OFF"]),
    ]:
        assert shown(unit, regulator, value, 1, 2, 3) == expected, value
    unit.set("relay_1_open_at", "8")
    unit.wait("relay_1", "None")
    assert unit.state("relay_2") == "OFF"
    unit.do("set_settings", settings={"relay_2_open_at": 20})
    unit.wait("relay_2", "None")


def test_faults_are_never_numbers(rig):
    regulator = Regulator()
    unit = rig(regulator)
    for cause, damage in [
        ("broken_loop", lambda: regulator.break_loop(1)),
        ("E2", lambda: regulator.pin_signal(1, 25)),
        ("E4", lambda: regulator.show_error(1, "E4")),
    ]:
        damage()
        unit.wait("channel_1_fault/attributes", lambda text, it=cause: f'"cause": "{it}"' in text)
        for key in ("channel_1", "relay_1", "relay_2", "relay_3"):
            unit.wait(key, "None")
        assert (unit.state("channel_1_fault"), unit.state("channel_2_fault")) == ("ON", "OFF")
    regulator.pin_signal(1, 3.7)
    regulator.show_error(1, None)
    unit.wait("channel_1_fault", "OFF")
    unit.wait("channel_1", "-33")
    assert unit.states("channel_1") == ["21.5", "None", "-33"]


def test_the_setup_is_read_again_after_a_silence_and_now_and_then(rig):
    regulator = Regulator(measurement_format="digits")
    regulator.pin(1, 21)
    unit = rig(regulator)
    unit.wait("relay_2", "ON")
    assert shown(unit, regulator, 17, 2) == ["ON"]
    regulator.enter_menu()
    unit.mqtt.wait_offline("unit")
    regulator.set_parameter(1, 2, 0)
    mark = unit.mqtt.mark()
    regulator.leave_menu()
    unit.mqtt.wait_online("unit")
    assert (unit.states("channel_1", mark), unit.state("relay_2")) == (["170"], "None")
    unit.wait("channel_1_alarm_high", "250")
    assert unit.component("relay_1_open_at")["max"] == 19999

    regulator.set_parameter(2, 7, 410)
    unit.wait("relay_4_close_at", "41", timeout=60)


def test_a_disabled_channel_is_left_out(rig):
    regulator = Regulator()
    regulator.break_loop(2)
    unit = rig(regulator, channels={1: {"name": "Bath", "unit": "K"}, 2: {"enabled": False}})
    assert unit.component("channel_1")["unit_of_measurement"] == "K"
    assert not any(map(unit.component, ("channel_2", "relay_4", "relay_5_open_at")))
    assert unit.state("relay_3") == "OFF"
    assert unit.do("get_settings")["settings"]["relay_4_close_at"] == 40
    assert not regulator.received("M2")
    assert unit.state("relay_4_close_at") is None


def test_the_instruments_rules_are_checked_before_any_write(rig):
    regulator = Regulator(invalid_writes="accepted")
    unit = rig(regulator)
    for settings, field, words in [
        ({"relay_1_open_at": 26}, "relay_1_open_at", "High alarm ch. 1 is 25. Raise that"),
        ({"relay_1_close_at": -6}, "relay_1_close_at", "Low alarm ch. 1 is -5. Lower that"),
        ({"channel_1_alarm_high": 19}, "channel_1_alarm_high", "switches on at 20. Lower that"),
        (
            {"channel_1_alarm_low": 30},
            "channel_1_alarm_low",
            "High alarm ch. 1 is 25. Raise that",
        ),
        ({"channel_1_scale_end": 900}, "channel_1_scale_end", "2 µA"),
        ({"channel_1_scale_end": -30}, "channel_1_scale_end", "must differ"),
        ({"relay_1_open_at": 9.95}, "relay_1_open_at", "steps of 0.1"),
        ({"channel_1_decimals": 3}, "channel_1_scale_start", "-9.999 to 19.999"),
        ({"channel_1_input": "voltage"}, "channel_1_signal_start", "is needed"),
        ({"relay_1_open_at": 9, "relay_4_open_at": 99}, "relay_4_open_at", "off at 99"),
    ]:
        error = unit.refused("set_settings", settings=settings, confirm=True)
        assert (error["code"], error["field"]) == ("invalid_value", field)
        assert words in error["message"]
    rescale = {"channel_1_scale_end": 100}
    assert unit.refused("set_settings", settings=rescale)["code"] == "confirmation_required"
    assert unit.refused("set_settings", settings={}, save=False)["field"] == "save"
    assert unit.refused_set("channel_1_scale_end", "100")["code"] == "unknown_action"
    assert unit.refused("set_serial_number", serial_number="12", confirm=True)["field"]
    assert not regulator.writes


def test_a_reset_saves_a_backup_that_restores_the_blank_unit(rig):
    regulator = Regulator(reset="erases", restart_time=0.5)
    unit = rig(regulator)
    assert unit.refused("reset")["code"] == "confirmation_required"
    result = unit.do("reset", confirm=True)
    assert regulator.setups == {1: BLANK_SETUP, 2: BLANK_SETUP}
    unit.wait("channel_1_fault/attributes", lambda text: json.loads(text)["cause"] == "OFL")
    unit.mqtt.wait_online("unit")
    backup = json.loads(Path(result["backup_file"]).read_text())
    assert backup == result["backup"]
    unit.do("set_settings", **backup, confirm=True)
    assert regulator.setups == {1: WORKED_SETUP, 2: HUMIDITY_SETUP}
    unit.wait("channel_1", "21.5")


def test_no_reset_without_a_backup(rig):
    regulator = Regulator()
    unit = rig(regulator)
    (unit.bridge.data_dir / "backups").write_text("in the way")
    assert unit.refused("reset", confirm=True)["code"] == "storage"
    assert regulator.resets == 0


def test_a_whole_new_setup_is_written_in_a_valid_order(rig):
    regulator = Regulator()
    unit = rig(regulator)
    values = ["voltage", 0, 0, 0, 12000, 10, 5000, 6000, 9000, 8000, 4000, 11000]
    regulator.drop_ack("C1F05")
    result = unit.do(
        "set_settings", settings=dict(zip(CHANNEL_1, values, strict=True)), confirm=True
    )
    assert regulator.setups[1] == Setup(0, 0, 0, 0, 12000, 10000, *values[6:])
    assert result["changed"] == list(CHANNEL_1)
    assert len(regulator.writes) == 12
    unit.wait("channel_1_alarm_high", "11000")


def test_a_refusal_is_rolled_back_or_the_damage_is_named(rig):
    regulator = Regulator()
    unit = rig(regulator)
    wanted = {"channel_1_alarm_high": 60, "relay_2_close_at": 50, "relay_2_open_at": 40}
    regulator.refuse_write("C1F10")
    error = unit.refused("set_settings", settings=wanted)
    assert (error["code"], error["field"]) == ("refused", "relay_2_open_at")
    assert error["message"].endswith("nothing was changed")
    assert regulator.setups[1] == WORKED_SETUP

    regulator.refuse_write("C1F10")
    regulator.refuse_write("C1F12", skip=1)
    error = unit.refused("set_settings", settings=wanted)
    assert error["message"].endswith("left changed: “High alarm ch. 1” is 60 (was 25)")
    assert regulator.setups[1] == WORKED_SETUP._replace(alarm_high=600)
    unit.wait("channel_1_alarm_high", "60")


def test_identity_dump_and_serial_number(rig):
    regulator = Regulator()
    unit = rig(regulator)
    regulator.drop_ack("AF")
    unit.do("set_serial_number", serial_number="000042", confirm=True)
    assert len(regulator.writes) == 1
    assert unit.do("get_settings")["info"] == {
        "type": "DO 9404",
        "maker": "DELTA OHM",
        "firmware": "V01 R02",
        "firmware_date": "15/03/05",
        "serial_number": "000042",
        "baud_rate": 9600,
    }
    assert unit.do("dump_setup")["channel_2"].startswith("C2F01:1 C2F02:1")


def test_a_long_action_is_a_gap_in_the_readings(rig):
    regulator = Regulator()
    regulator.pin(1, -1)
    unit = rig(regulator)
    unit.bridge.config["ports"] = {unit.line.port: {"timeout": 2}}
    unit.restart()
    assert shown(unit, regulator, 5, 1) == ["ON"]
    for channel in (1, 2):  # as slow as at 300 baud
        for number in range(1, 13):
            regulator.delay_reply(0.3, f"C{channel}F{number:02}", count=None)
    unit.do("get_settings")
    unit.wait("relay_1", "None")


WARMER = {
    "channel_1_scale_start": -20,
    "channel_1_scale_end": 120,
    "channel_1_signal_start": 4.5,
    "channel_2_scale_start": 1,
    "channel_2_scale_end": 99,
    "channel_2_signal_start": 4.5,
    **{f"channel_{each}_alarm_low": 21 for each in (1, 2)},
    **{f"channel_{each}_alarm_high": 90 for each in (1, 2)},
    **{f"relay_{each}_close_at": 30 + each for each in (1, 4)},
    **{f"relay_{each}_open_at": 35 + each for each in (1, 4)},
    **{f"relay_{each}_close_at": 70 + each for each in (2, 5)},
    **{f"relay_{each}_open_at": 65 + each for each in (2, 5)},
}


@pytest.mark.parametrize("crash", [False, True])
def test_a_change_of_18_values_outlasts_a_stop_and_is_reported_after_a_kill(rig, crash):
    regulator = Regulator()
    unit = rig(regulator, wire={"timing": True})
    request = {"settings": WARMER, "confirm": True}
    unit.mqtt.publish(unit.mqtt.base + "unit/request/set_settings", json.dumps(request))
    wait_until(lambda: len(regulator.writes) >= 3, "the third write")
    unit.restart(crash=crash)
    if crash:
        assert len(regulator.writes) < 18
        assert "of the scale ch. 1” is -20 (was -30)" in unit.bridge.wait_log("half made")
    else:
        assert WARMER.items() <= unit.do("get_settings")["settings"].items()
        assert (len(regulator.writes), "half made" in unit.bridge.log) == (18, False)


def test_a_dragged_slider_a_thermostat_and_another_unit(rig):
    regulator = Regulator()
    celsius = {"unit": "°C", "device_class": "temperature"}
    unit = rig(regulator, wire={"timing": True}, channels={1: celsius})
    began = time.monotonic()
    for step in range(1, 51):
        time.sleep(max(0, began + step / 20 - time.monotonic()))
        unit.set("channel_1_alarm_high", f"{25 + step / 10:.1f}")
    unit.wait("channel_1_alarm_high", "30")
    assert (regulator.parameter(1, 12), unit.states("error")) == (300, [])
    assert len(regulator.writes) <= 10

    thermostat = unit.component("thermostat_1")
    assert [thermostat[each] for each in ("name", "modes", "max_temp")] == [None, ["heat_cool"], 20]
    unit.mqtt.publish(thermostat["temperature_command_topic"], "12.22222222")
    unit.mqtt.wait_for(thermostat["temperature_state_topic"], "12.2")
    unit.do("set_settings", settings={"relay_2_close_at": 15, "relay_2_open_at": 20})
    unit.wait("mode_1", "heat")
    assert unit.component("thermostat_1")["modes"] == ["heat"]
    assert "was reversed" in unit.state("last_error")
    unit.bridge.wait_log("Relay 2 was reversed")

    regulator.serial_number = "654321"
    unit.wait_problems("unit_changed")
    unit.wait("channel_1", "None")
    assert unit.refused_set("target_1", "11")["code"] == "conflict"
    unit.set("accept_unit", "PRESS")
    unit.wait_problems()
    unit.wait("channel_1", "21.5")
