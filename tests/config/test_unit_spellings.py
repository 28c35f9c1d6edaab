"""Temperature units, as people type them into the file."""

import pytest

CHANNEL = "devices: {box: {type: do9404, port: /dev/null, channels: {1: {%s}}}}"
THERMOSTAT = """
devices:
  mat: {type: idp_pwm1, port: /dev/null, load: heater,
        thermostat: {sensor: external, max_temperature: 45, unit: %s}}
"""


@pytest.mark.parametrize(
    ("typed", "unit"),
    [
        *((each, "°C") for each in ("C", "c", "degC", "deg. C", "℃", "ºC", "° C", "Celsius")),
        *((each, "°F") for each in ("F", "degF", "℉", "degrees Fahrenheit")),
    ],
)
def test_spellings(read, typed, unit):
    box = read(CHANNEL % f"unit: {typed}, device_class: temperature").devices["box"]
    assert box.temperatures == {"channel_1": unit}
    assert read(THERMOSTAT % typed).devices["mat"].extra["thermostat"]["unit"] == unit


def test_other_units_keep_their_meaning(read, problem):
    assert read(CHANNEL % "unit: C").devices["box"].extra["channels"]["1"]["unit"] == "C"
    assert "not 'C'" in problem(CHANNEL % "unit: C, device_class: pressure").message
    assert "°C, °F" in problem(THERMOSTAT % "K").message
