"""Which states the demo shows, and in what words."""

import json
from collections.abc import Callable
from dataclasses import dataclass

UNKNOWN = "unknown"


@dataclass(frozen=True)
class Reading:
    key: str
    label: str
    wording: Callable[[str], str] = str

    def text(self, payload: str | None) -> str:
        if payload in (None, "None"):
            return UNKNOWN
        try:
            return self.wording(str(payload))
        except (ValueError, LookupError, TypeError):  # anyone may publish anything
            return UNKNOWN


def _number(unit: str, decimals: int) -> Callable[[str], str]:
    return lambda payload: f"{float(payload):z.{decimals}f} {unit}".rstrip()


def _words(on: str, off: str) -> Callable[[str], str]:
    return {"ON": on, "OFF": off}.__getitem__


def _output(key: str, highest: int) -> Callable[[str], str]:
    def wording(payload: str) -> str:
        state = json.loads(payload)
        if state["state"] != "ON":
            return "off"
        return f"on, {max(1, 100 * state[key] / highest):.0f} %"

    return wording


_G = _number("g", 3)
_RELAY = _words("closed", "open")
_FREQUENCY = Reading("frequency", "PWM frequency")

READINGS = {
    "pump": (
        Reading("acceleration_x", "Acceleration X", _G),
        Reading("acceleration_y", "Acceleration Y", _G),
        Reading("acceleration_z", "Acceleration Z", _G),
        Reading("vibration", "Vibration", _G),
        Reading("pitch", "Pitch", _number("°", 1)),
        Reading("temperature", "Temperature", _number("°C", 0)),
        Reading("shock", "Shock", _words("detected", "clear")),
        Reading("shock_count", "Shocks so far", _number("", 0)),
        Reading("running", "Machine", _words("running", "stopped")),
        Reading("condition", "Condition"),
    ),
    "chamber": (
        Reading("channel_1", "Temperature", _number("°C", 1)),
        Reading("channel_2", "Humidity", _number("%", 1)),
        Reading("target_1", "Target", _number("°C", 1)),
        Reading("relay_1", "RL1, heater", _RELAY),
        Reading("relay_2", "RL2, chiller", _RELAY),
        Reading("relay_4", "RL4, humidifier", _RELAY),
        Reading("relay_5", "RL5, dryer", _RELAY),
        Reading("relay_3", "RL3, alarm", _words("alarm", "clear")),
    ),
    "lamp": (Reading("output", "Light", _output("brightness", 255)), _FREQUENCY),
    "hood_fan": (Reading("output", "Fan", _output("percentage", 100)), _FREQUENCY),
    "heat_mat": (
        Reading("mode", "Thermostat"),
        Reading("target", "Target", _number("°C", 1)),
        Reading("output", "Power", _number("%", 0)),
    ),
    "probe": (Reading("channel_1", "Temperature", _number("°C", 1)),),
}
