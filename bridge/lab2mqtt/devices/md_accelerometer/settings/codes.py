"""Converts between a setting's code and its physical value, and orders the writes. No I/O."""

from collections.abc import Mapping

from lab2mqtt.devices.driver import Settings
from lab2mqtt.devices.transaction import ValueChange
from lab2mqtt.errors import InvalidValueError, RefusedError

from ..entities import OPTIONS, label, threshold_setting
from ..protocol import DURATION_STEP_MS, FULL_SCALES, REGISTERS, THRESHOLD_STEPS

Codes = Mapping[str, int]
PARTNERS = {"full_scale": "shock_threshold", "shock_threshold": "full_scale"}
"""The threshold in g follows from both."""


def physical(key: str, code: int, scale_code: int) -> str | float:
    return OPTIONS[key][code] if key in OPTIONS else code * _step(key, scale_code)


def as_settings(codes: Codes) -> Settings:
    """Return the physical values of the known codes. The threshold needs the full scale too."""
    scale = codes.get("full_scale")
    known = (key for key in REGISTERS if key in codes)
    return {
        key: physical(key, codes[key], scale or 0)
        for key in known
        if scale is not None or key != "shock_threshold"
    }


def require_readable(wanted: Settings, current: Codes) -> None:
    for key in wanted:
        for needed in (key, PARTNERS.get(key, key)):
            if needed not in current:
                cause = f"the sensor does not tell its {label(needed)}"
                raise RefusedError(f"{label(key)} cannot be set and checked: {cause}", field=key)


def restorable(remembered: Settings, current: Codes) -> Settings:
    """Leave out what this sensor does not tell, and keep the threshold within its full scale."""
    wanted = {
        key: value
        for key, value in remembered.items()
        if key in current and PARTNERS.get(key, key) in current
    }
    if wanted.keys() >= PARTNERS.keys():
        scale_code = OPTIONS["full_scale"].index(wanted["full_scale"])
        highest = REGISTERS["shock_threshold"].codes[-1] * _step("shock_threshold", scale_code)
        wanted["shock_threshold"] = min(wanted["shock_threshold"], highest)
    return wanted


def wanted_codes(wanted: Settings, current: Codes) -> dict[str, int]:
    """Return the codes to write, for the wanted settings and for those that they affect."""
    codes = {key: OPTIONS[key].index(value) for key, value in wanted.items() if key in OPTIONS}
    present = current.get("full_scale", 0)
    scale = codes.get("full_scale", present)
    if "shock_threshold" in wanted:
        field = threshold_setting(FULL_SCALES[scale]).field
        if field.parse(wanted["shock_threshold"]) is None:
            allowed = f"{field.describe()} at a full scale of {FULL_SCALES[scale]} g"
            raise InvalidValueError(
                f"{label('shock_threshold')} must be {allowed}, not {wanted['shock_threshold']}",
                field="shock_threshold",
            )
    elif scale != present:
        stored = current["shock_threshold"] * _step("shock_threshold", present)
        wanted = {**wanted, "shock_threshold": stored}
    for key in wanted.keys() - OPTIONS.keys():
        # Rounding a small threshold down to 0 would flood the line with alarms.
        nearest = max(round(wanted[key] / _step(key, scale)), 1 if wanted[key] else 0)
        codes[key] = min(nearest, REGISTERS[key].codes[-1])
    return codes


def steps_between(current: Codes, wanted: Codes) -> list[ValueChange]:
    """Order the writes so that the threshold in g is never lower on the way than at both ends."""
    keys = ["full_scale", "shock_threshold"]
    if "full_scale" in wanted and wanted["full_scale"] < current["full_scale"]:
        keys.reverse()
    # The datasheet wants the analog behaviour set before alarms are routed there.
    keys += ["shock_duration", "analog_output", "analog_axis", "analog_behavior", "alarm_output"]
    steps = (
        ValueChange(key, current[key], wanted[key], label(key)) for key in keys if key in wanted
    )
    return [step for step in steps if step.old != step.new]


def _step(key: str, scale_code: int) -> float:
    if key == "shock_duration":
        return DURATION_STEP_MS
    return FULL_SCALES[scale_code] / THRESHOLD_STEPS
