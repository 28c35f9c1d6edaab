"""The dimmer's place on a line, and its keys in the file."""

from typing import Any

import voluptuous as vol

from lab2mqtt.devices.profile import Profile
from lab2mqtt.fields import Choice, Number, Parameter, Section, whole_number

_LEVEL = whole_number(range(1, 256))
_HEATER_FAILSAFE = 60


def _finish(keys: dict[str, Any]) -> None:
    heater = keys["load"] == "heater"
    keys.setdefault("power_on", "off" if heater else "previous")
    keys.setdefault("failsafe", _HEATER_FAILSAFE if heater else 0)
    if keys["min_level"] > keys["max_level"]:
        raise vol.Invalid(f"must not be above max_level ({keys['max_level']})", ["min_level"])


PROFILE = Profile(
    name="idp_pwm1",
    manufacturer="INDEP",
    model="IDP-PWM1-DRIVER",
    addresses=range(16),
    baud_rates=(115200, 57600, 19200, 9600),
    poll_interval=2,
    extra=Section(
        {
            "load": Parameter(Choice(("light", "fan", "heater")), "light"),
            "min_level": Parameter(_LEVEL, 1),
            "max_level": Parameter(_LEVEL, 255),
            "power_on": Parameter(Choice(("previous", "off")), None),
            "failsafe": Parameter(Number(0, 86400, "s"), None),
        },
        finish=_finish,
    ),
)
