"""The sentences that tell a user why a thermostat has cut the power, and what to do."""

from .settings import Cause, ThermostatConfig
from .swing import Swing

_HAPPENED: dict[Cause, str] = {
    "sensor": "{sensor} has given no good reading for {timeout:g} s (sensor_timeout)",
    "too_hot": "{sensor} reached {limit}",
    "not_heating": "The reading of {sensor} does not follow the heater's power",
    "sensor_changed": "The reading of {sensor} now has another scale, unit or source",
    "output": "The dimmer keeps refusing the power level that the bridge sends",
    "storage": "The bridge cannot save in its data folder that this heater is on",
}
_TO_DO: dict[Cause, str] = {
    "sensor": "Check the sensor and its cable; heating resumes with the next good reading",
    "too_hot": "Find the cause, and then set the mode again",
    "not_heating": "Check the probe and the heater, and then set the mode again",
    "sensor_changed": "Check the reading and max_temperature, and then set the mode again",
    "output": "Check or replace the dimmer, and then set the mode again",
    "storage": "Check the disk's free space and permissions; heating resumes by itself",
}
_REPORT_UNCHANGED = (
    "If the sensor works, have it report unchanged values too: set force_update: true on an MQTT "
    "or ESPHome sensor. Heating resumes with the next good reading"
)


def limit_name(config: ThermostatConfig, limit: float) -> str:
    return "max_temperature" if limit == config.max_temperature else "the end of the sensor's scale"


def what_happened(cause: Cause, config: ThermostatConfig, limit: float) -> str:
    """`limit` is the reading at which the power is cut."""
    shown_limit = f"{limit_name(config, limit)} ({limit:g})"
    sensor, timeout = config.sensor_name, config.sensor_timeout
    return _HAPPENED[cause].format(sensor=sensor, timeout=timeout, limit=shown_limit)


def explain(
    cause: Cause, config: ThermostatConfig, limit: float, why_lost: str | None, *, may_be_on: bool
) -> str:
    """`why_lost` is given if the sensor was lost before its time-out."""
    happened, to_do = what_happened(cause, config, limit), _TO_DO[cause]
    if cause == "sensor" and config.is_external:
        happened = f"{config.sensor_name} {why_lost}" if why_lost else happened
        to_do = "Heating resumes with the next good reading" if why_lost else _REPORT_UNCHANGED
    if may_be_on:
        return (
            f"{happened}. The heater may still be on: its dimmer has not confirmed the off. "
            "Check the dimmer's cable, or cut the heater's power."
        )
    return f"{happened}. The heater is off. {to_do}."


def explain_swing(swing: Swing, unit: str) -> str:
    return (
        f"The temperature keeps swinging by {swing.size:.1f} {unit}, once in every "
        f"{swing.period:.0f} s. Press Tune to have the heater measured."
    )
