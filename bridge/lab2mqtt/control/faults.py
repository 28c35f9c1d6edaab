"""The sentences that tell a user why a thermostat has cut the power, and what to do."""

from .settings import Cause, ThermostatConfig

_HAPPENED: dict[Cause, str] = {
    "sensor": "{sensor} has given no good reading for {sensor_timeout:g} s (sensor_timeout)",
    "too_hot": "{sensor} reached {limit}",
    "not_heating": "The reading of {sensor} does not follow the heater's power",
    "sensor_changed": "The number from {sensor} now has another scale, decimal point or instrument",
    "output": "The dimmer keeps refusing the power that it is given",
    "storage": "The bridge cannot write to its data folder that this heater is on",
}
_TO_DO: dict[Cause, str] = {
    "sensor": "Check the sensor and its cable; heating resumes with the next good reading",
    "too_hot": "Find the cause, and then set the mode again",
    "not_heating": "Check the probe and the heater, and then set the mode again",
    "sensor_changed": "Check the reading and max_temperature, and then set the mode again",
    "output": "Check or replace the dimmer, and then set the mode again",
    "storage": "Check the disk's free space and permissions; heating resumes by itself",
}


def limit_name(config: ThermostatConfig, limit: float) -> str:
    return "max_temperature" if limit == config.max_temperature else "the end of the sensor's scale"


def explain(cause: Cause, config: ThermostatConfig, limit: float, *, may_be_on: bool) -> str:
    """`limit` is the reading at which the power is cut."""
    name = limit_name(config, limit)
    happened = _HAPPENED[cause].format(**vars(config), limit=f"{name} ({limit:g})")
    if may_be_on:
        return (
            f"{happened}. The heater may still be on: its dimmer has not confirmed the off. "
            "Check the dimmer's cable, or cut the heater's power."
        )
    return f"{happened}. The heater is off. {_TO_DO[cause]}."
