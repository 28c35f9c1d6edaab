"""Our table of device classes, beside the installed Home Assistant's."""

import json
import subprocess

from lab2mqtt.devices.do9404.device_classes import UNITS
from scripts.toolchain import home_assistant

LIST_UNITS = """
import json
from homeassistant.components.number import const as number
from homeassistant.components.sensor import const as sensor

print(json.dumps({
    name: list(units & number.DEVICE_CLASS_UNITS[name])
    for name, units in sensor.DEVICE_CLASS_UNITS.items()
    if "measurement" in sensor.DEVICE_CLASS_STATE_CLASSES[name]
}))
"""


def test_the_table_has_all_that_suits_both_a_measurement_and_a_number():
    theirs = json.loads(subprocess.check_output([home_assistant.python(), "-c", LIST_UNITS]))
    assert {name: set(units) for name, units in UNITS.items()} == {
        name: set(units) for name, units in theirs.items()
    }
