"""What `lab2mqtt set` makes of the typed words."""

import json
import re
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lab2mqtt.cli.live.setting import SetRequest
from lab2mqtt.cli.live.typed import command_for
from lab2mqtt.cli.live.view import DeviceView
from lab2mqtt.errors import BridgeError


def output(load, state):
    info = {"config": {"load": load}}
    return DeviceView(online=True, states={"output": json.dumps(state)}, info=info)


def number(unit, device_class):
    keys = {"unit_of_measurement": unit, "device_class": device_class, "command_topic": "x"}
    return DeviceView(online=True, components={"key": {"platform": "number", **keys}})


@pytest.mark.parametrize(
    ("load", "before", "typed", "after"),
    [
        ("light", {"brightness": 102}, "+10%", {"brightness": 128}),
        ("light", {"brightness": 128}, " -10 %", {"brightness": 102}),
        ("light", {"brightness": 250}, "+10%", {"brightness": 255}),
        ("light", {"brightness": 12}, "-10%", {"brightness": 0}),
        ("light", {"brightness": 103}, "-0%", {"brightness": 103}),
        ("light", {"state": "OFF"}, "+20%", {"brightness": 51}),
        ("fan", {"percentage": 30}, "+200%", {"percentage": 100}),
        ("fan", {"percentage": 30}, "+10", {"percentage": 10}),
    ],
)
def test_steps(load, before, typed, after):
    assert json.loads(command_for("unit", output(load, before), None, typed).payload) == after
    assert not SetRequest("unit", None, typed, 1).is_off


@pytest.mark.parametrize(
    ("unit", "device_class", "typed", "payload"),
    [
        ("°C", "temperature", "98.6°F", "37"),
        ("°F", "temperature", "-40 degC", "-40"),
        ("K", "temperature", "0c", "273.15"),
        ("°C", "temperature", "21,5°", "21.5"),
        ("°C", None, "2 ℃", "2"),
        ("%", "humidity", "+55%", "55"),
        ("µs", None, "990us", "990"),
    ],
)
def test_units(unit, device_class, typed, payload):
    assert command_for("unit", number(unit, device_class), "key", typed).payload == payload


@pytest.mark.parametrize(
    ("view", "key", "typed", "cause"),
    [
        (output("heater", 40), None, "+10%", "only for lights and fans"),
        (output("heater", 40), None, "-0%", "only for lights and fans"),
        (output("heater", 40), None, "37C", "is for a thermostat"),
        (output("heater", 40), None, "37 W", "a number in %"),
        (output("light", {}), None, "3000K", "on, off or a percentage"),
        (output("light", None), None, "+10%", "unknown"),
        (number("°C", "temperature_delta"), "key", "2°F", "does not fit"),
        (number("°C", "temperature"), "key", "37%", "does not fit"),
        (number(None, None), "key", "37°C", "no unit"),
    ],
)
def test_refusals(view, key, typed, cause):
    with pytest.raises(BridgeError, match=cause):
        command_for("unit", view, key, typed)


@given(st.text("+-0159.,e %°CF\n", max_size=7), st.sampled_from(["light", "fan", "heater"]))
def test_any_text_is_a_command_or_a_refusal_and_never_a_step_of_a_heater(typed, load):
    with suppress(BridgeError):
        command = command_for("unit", output(load, {"percentage": 5}), None, typed)
        assert command.key == "output"
        assert load != "heater" or not (re.fullmatch(r"[+-].*%", typed.strip()))
