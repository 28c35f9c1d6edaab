"""One device's keys, as `add_device` and the store give them."""

import pytest

from lab2mqtt.config.devices import validate_device
from lab2mqtt.config.problems import ConfigError

ACCELEROMETER = {"type": "md_accelerometer", "port": "/dev/ttyUSB0"}
RELAY_NAMES = {n: f"Relay {n}" for n in "1245"} | {"3": "Alarm relay 3"}
DIMMER = {"type": "idp_pwm1", "port": "socket://gateway:4001"}
REGULATOR = {"type": "do9404", "port": "/dev/ttyUSB0"}


def with_channel(**keys):
    return REGULATOR | {"channels": {1: keys}}


def only_problem(device_id, keys):
    with pytest.raises(ConfigError) as raised:
        validate_device(device_id, keys)
    (problem,) = raised.value.problems
    assert raised.value.as_json() == {
        "code": "invalid_value",
        "message": f"{problem.key}: {problem.message}",
        "field": problem.key,
    }
    return problem


@pytest.mark.parametrize(
    ("given", "defaults"),
    [
        (
            ACCELEROMETER,
            {"address": 0, "poll_interval": 1, "event_interval": 1, "counts_per_g": {}}
            | {"capture_interval": 0, "capture_on_shock": False}
            | {"machine": False, "start_delay": 10, "stop_delay": 60},
        ),
        (
            DIMMER,
            {"address": 0, "poll_interval": 2, "load": "light", "min_level": 1, "max_level": 255}
            | {"power_on": "previous", "failsafe": 0, "home_assistant_failsafe": 0}
            | {"transition": 0, "gamma": 1, "kick_start": 0},
        ),
        (
            REGULATOR,
            {"poll_interval": 1}
            | {"channels": {n: {"name": f"Channel {n}", "enabled": True} for n in "12"}}
            | {"relays": {n: {"name": name, "enabled": True} for n, name in RELAY_NAMES.items()}},
        ),
    ],
)
def test_defaults(given, defaults):
    expected = given | {"name": "Hood fan", "report_interval": 5, "repeat_interval": 0} | defaults
    assert validate_device("hood_fan", given).as_keys() == expected


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, ("off", 60)),
        ({"power_on": None, "failsafe": None}, ("off", 60)),
        ({"power_on": "previous", "failsafe": 0}, ("previous", 0)),
    ],
)
def test_a_heater_is_safe_by_default(keys, expected):
    extra = validate_device("mantle", DIMMER | {"load": "heater"} | keys).extra
    assert (extra["power_on"], extra["failsafe"]) == expected


def test_zero_is_not_taken_for_missing():
    keys = dict.fromkeys(("poll_interval", "report_interval", "event_interval"), 0)
    assert keys.items() <= validate_device("a", ACCELEROMETER | keys).as_keys().items()


def test_spellings_of_a_range():
    scales = {2: 16000, "4g": "8000,5", "8 G": 4000, "±16 g": 1365}
    extra = validate_device("a", ACCELEROMETER | {"counts_per_g": scales}).extra
    assert extra["counts_per_g"] == {"2 g": 16000, "4 g": 8000.5, "8 g": 4000, "16 g": 1365}


@pytest.mark.parametrize(
    ("device_class", "typed", "unit"),
    [
        ("volume_flow_rate", "m3/h", "m³/h"),
        ("conductivity", "\N{MICRO SIGN}S/cm", "\N{GREEK SMALL LETTER MU}S/cm"),
        ("conductivity", "uS/cm", "\N{GREEK SMALL LETTER MU}S/cm"),
        ("voltage", "mV", "mV"),
        ("voltage", "MV", "MV"),
        ("ph", None, None),
        (None, "m3 of anything", "m3 of anything"),
    ],
)
def test_units(device_class, typed, unit):
    device = validate_device("a", with_channel(device_class=device_class, unit=typed))
    assert device.extra["channels"]["1"].get("unit") == unit


@pytest.mark.parametrize(
    ("keys", "key", "words"),
    [
        ({"port": "/dev/a", "load": "fan"}, "type", "is missing"),
        ({"type": "do9404"}, "port", "is missing"),
        (DIMMER | {"type": "idp_pwm"}, "type", "did you mean idp_pwm1?"),
        (DIMMER | {"port": "ttyUSB0"}, "port", "device path"),
        (DIMMER | {"port": "~/tty"}, "port", "device path"),
        (DIMMER | {"port": "/dev/a\0"}, "port", "device path"),
        (DIMMER | {"port": "socket://gateway"}, "port", "HOST:PORT"),
        (DIMMER | {"port": "socket://a b:1"}, "port", "HOST:PORT"),
        (DIMMER | {"port": "http://gateway:80"}, "port", "HOST:PORT"),
        (DIMMER | {"address": 16}, "address", "0 to 15, not 16"),
        (DIMMER | {"address": True}, "address", "whole number"),
        (DIMMER | {"adress": 1}, "adress", "did you mean address?"),
        (DIMMER | {"name": "two\nlines"}, "name", "one line"),
        (DIMMER | {"poll_interval": float("nan")}, "poll_interval", "0 to 3600"),
        (DIMMER | {"min_level": 9, "max_level": 8}, "min_level", "above max_level (8)"),
        (DIMMER | {"min_level": 9, "max_level": 0}, "max_level", "1 to 255"),
        (DIMMER | {"event_interval": 1}, "event_interval", "a key of md_accelerometer"),
        (ACCELEROMETER | {"address": 127}, "address", "0 to 126"),
        (ACCELEROMETER | {"capture_interval": 9}, "capture_interval", "0, or a number from 10"),
        (ACCELEROMETER | {"counts_per_g": 8192}, "counts_per_g", "for each range"),
        (ACCELEROMETER | {"counts_per_g": {2: 0}}, "counts_per_g.2 g", "from 1"),
        (ACCELEROMETER | {"counts_per_g": {2: 9, "2g": 9}}, "counts_per_g.2 g", "twice"),
        (REGULATOR | {"address": 0}, "address", "not of do9404"),
        (REGULATOR | {"channels": [{}]}, "channels", "keys 1 and 2"),
        (REGULATOR | {"channels": {"3": {}}}, "channels.3", "allowed: 1, 2"),
        (with_channel(device_class="humidity", unit="°C"), "channels.1.unit", "must be %"),
        (with_channel(device_class="humidity", unit=[]), "channels.1.unit", "one line"),
        (with_channel(device_class="humidity"), "channels.1.unit", "is missing"),
        (with_channel(device_class="ph", unit="pH"), "channels.1.unit", "left out"),
        (with_channel(device_class="presure"), "channels.1.device_class", "mean pressure?"),
        (with_channel(device_class="energy"), "channels.1.device_class", "for a measurement"),
    ],
)
def test_faults(keys, key, words):
    problem = only_problem("a", keys)
    assert problem.key == key
    assert words in problem.message


@pytest.mark.parametrize(
    ("device_id", "words"),
    [
        ("bridge", "reserved"),
        ("Hood-Fan", "try hood_fan"),
        *((each, "lower-case") for each in ("", "a/b", "+", "#", "a\n", " a", "é", "a" * 65)),
    ],
)
def test_ids(device_id, words):
    problem = only_problem(device_id, DIMMER)
    assert problem.key == "device"
    assert words in problem.message
