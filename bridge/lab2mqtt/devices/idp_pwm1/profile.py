"""The dimmer's place on a line, and its keys in the file."""

from collections.abc import Iterator, Mapping
from typing import Any

import voluptuous as vol

from lab2mqtt.devices.profile import DeviceOptions, Profile
from lab2mqtt.errors import quoted
from lab2mqtt.fields import Choice, IdList, Number, Parameter, Section, name_hint, whole_number

from . import thermostat_keys
from .loads import LONGEST_TRANSITION

ADDRESSES = range(16)
_LEVEL = whole_number(range(1, 256))
_HEATER_FAILSAFE = 60
_MANNERS = {
    "transition": (Parameter(Number(0, LONGEST_TRANSITION, "s"), 0), ("light", "fan")),
    "gamma": (Parameter(Number(1, 3), 1), ("light",)),
    "kick_start": (Parameter(Number(0, 60, "s"), 0), ("fan",)),
}
"""Each with the loads that it is for."""


def _finish(keys: dict[str, Any]) -> None:
    heater = keys["load"] == "heater"
    keys.setdefault("power_on", "off" if heater else "previous")
    keys.setdefault("failsafe", _HEATER_FAILSAFE if heater else 0)
    if keys["min_level"] > keys["max_level"]:
        raise vol.Invalid(f"must not be above max_level ({keys['max_level']})", ["min_level"])
    for name, (parameter, loads) in _MANNERS.items():
        if keys[name] != parameter.default and keys["load"] not in loads:
            raise vol.Invalid(f"is for a {' or a '.join(loads)}, not a {keys['load']}", [name])
    if "thermostat" in keys and not heater:
        raise vol.Invalid(f"needs load: heater, not {keys['load']}", ["thermostat"])
    if "thermostat" in keys and keys["power_on"] != "off":
        raise vol.Invalid("must be off for a heater with a thermostat", ["power_on"])


def _check_among(dimmer: DeviceOptions, devices: Mapping[str, DeviceOptions]) -> None:
    thermostat_keys.check_sensor(dimmer, devices)
    sensors = [each.id for each in devices.values() if each.type == "md_accelerometer"]
    for name in dimmer.extra.get("off_on_shock", ()):
        if name not in sensors:
            hint = name_hint(name, sensors) if sensors else "the bridge has no accelerometer"
            reason = f"{quoted(name)} is not an accelerometer of this bridge; {hint}"
            raise vol.Invalid(reason, ["off_on_shock"])


def _advise(options: DeviceOptions) -> Iterator[str]:
    keys = options.extra
    if keys["load"] == "heater" and not (keys["home_assistant_failsafe"] or "thermostat" in keys):
        yield (
            "this heater stays on if Home Assistant dies while the broker keeps running; "
            "home_assistant_failsafe: 300 would switch it off after 5 minutes"
        )


PROFILE = Profile(
    name="idp_pwm1",
    manufacturer="INDEP",
    model="IDP-PWM1-DRIVER",
    addresses=ADDRESSES,
    baud_rates=(115200, 57600, 19200, 9600),
    poll_interval=2,
    advise=_advise,
    temperatures=lambda _: {},
    check_among=_check_among,
    is_guarded=lambda options: bool(options.extra["failsafe"]) or "thermostat" in options.extra,
    extra=Section(
        {
            "load": Parameter(Choice(("light", "fan", "heater")), "light"),
            "min_level": Parameter(_LEVEL, 1),
            "max_level": Parameter(_LEVEL, 255),
            "power_on": Parameter(Choice(("previous", "off")), None),
            "failsafe": Parameter(Number(0, 86400, "s"), None),
            "home_assistant_failsafe": Parameter(Number(0, 86400, "s"), 0),
            **{name: parameter for name, (parameter, _) in _MANNERS.items()},
            "off_on_shock": Parameter(IdList("an accelerometer"), None),
            "thermostat": Parameter(thermostat_keys.SECTION),
        },
        finish=_finish,
    ),
)
