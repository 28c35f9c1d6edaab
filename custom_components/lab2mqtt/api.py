"""What the bridge's MQTT API offers.

This module imports nothing from Home Assistant, so that a test can hold it beside the bridge.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Final

API_VERSION: Final = 1
ROOT_TOPIC: Final = "lab2mqtt"
BRIDGE: Final = "bridge"
"""The bridge's own name among its devices."""

ACCELEROMETER: Final = "md_accelerometer"
DIMMER: Final = "idp_pwm1"
REGULATOR: Final = "do9404"
MODELS: Final = {ACCELEROMETER: "MD accelerometer", DIMMER: "IDP-PWM1 dimmer", REGULATOR: "DO 9404"}
"""The built-in types, which every bridge has. A bridge may announce more."""

# A DO 9404's channels, and the relays of each.
RELAYS: Final = {"1": ("1", "2"), "2": ("4", "5")}
ALARM_RELAY: Final = "3"

# The keys that each load of a dimmer takes, and a thermostat's numbers, with their units.
LOAD_KEYS: Final[Mapping[str, Mapping[str, str | None]]] = {
    "light": {"transition": "s", "gamma": None, "home_assistant_failsafe": "s"},
    "fan": {"transition": "s", "kick_start": "s", "home_assistant_failsafe": "s"},
    "heater": {"home_assistant_failsafe": "s"},
}
THERMOSTAT_KEYS: Final = {
    "max_temperature": "°",
    "band": "°",
    "integral_time": "s",
    "ramp_rate": "°/min",
    "target_step": "°",
    "sensor_timeout": "s",
    "rise_time": "s",
}
EXTERNAL: Final = "external"
"""The `sensor` of a thermostat whose readings come from outside the bridge."""
SOURCE_KEYS: Final = {"entity": ("entity", "unit"), "topic": ("topic", "value", "unit")}
"""The two sources of such readings, each with its keys."""
UNITS: Final = ("°C", "°F")
OWN_SENSOR_TIMEOUT: Final = 30
EXTERNAL_SENSOR_TIMEOUT: Final = 600

# The bridge's error codes, each also a translation key.
USER_ERROR_CODES: Final = frozenset(
    {
        "confirmation_required",
        "conflict",
        "invalid_request",
        "invalid_value",
        "unknown_action",
        "unknown_device",
    }
)
FAILURE_CODES: Final = frozenset(
    {
        "broker",
        "busy",
        "failed",
        "internal",
        "no_reply",
        "offline",
        "port_error",
        "refused",
        "storage",
    }
)
SETTINGS_DIFFER: Final = "settings_differ"
UNIT_CHANGED: Final = "unit_changed"
PROBLEMS: Final = (
    "alarm_flood",
    "alarms_disarmed",
    "eeprom_budget_spent",
    "frequent_writes",
    "scale_mismatch",
    SETTINGS_DIFFER,
    "swinging",
    UNIT_CHANGED,
    "unreadable",
)
ADOPT: Final = "adopt"
RESTORE_SETTINGS: Final = "restore_settings"
KEEP_SETTINGS: Final = "keep_settings"
OFFLINE_NOTICES: Final = {ACCELEROMETER: "sensor_offline", DIMMER: "dimmer_offline"}
"""The integration's own notices about a device that stays offline, and may have been replaced."""
FIXES: Final = {
    "scale_mismatch": "calibrate",
    "swinging": "tune",
    UNIT_CHANGED: "accept_unit",
    **dict.fromkeys(OFFLINE_NOTICES.values(), ADOPT),
}
"""The action that ends a problem, for those that have just one."""
# The integration's own notices, about the entity that a thermostat has as its sensor.
SENSOR_MISSING: Final = "sensor_missing"
SENSOR_UNSUITABLE: Final = "sensor_unsuitable"
UNCONFIRMED_OFF: Final = "unconfirmed_off"
MAY_STILL_BE_ON: Final = "may still be on"
"""The words by which a warning tells of a removed load that is not known to be off."""
NOT_SWITCHED_OFF: Final = "was not switched off"
"""Such a warning has these words too if no off was asked for, so that none is owed."""
PORT_BUSY: Final = r"it is busy; (?:another program.*|(.+)) has it open"
"""Matches the error of a scan on a busy port. The group names the programs, if they are known."""
HOW_TO_CONFIRM: Final = '; repeat with "confirm": true'
"""The end of a `confirmation_required` message, which is advice for MQTT clients."""
FORGET_LOAD: Final = "forget_load"
RELOAD: Final = "reload"
SLOW_BRIDGE_ACTIONS: Final = frozenset({"update_device", "remove_device", RELOAD})
"""These wait for a device to finish the change that it is making."""


@dataclass(frozen=True)
class Action:
    """A device's action: the built-in types that have it, and the Python types of its arguments.

    The bridge checks the arguments' ranges, and that `confirm` is given.
    """

    types: tuple[str, ...]
    required: Mapping[str, type] = field(default_factory=dict)
    optional: Mapping[str, type] = field(default_factory=dict)
    read_only: bool = False
    """All other actions are for administrators."""
    slow: bool = False


COMMON_ACTIONS: Final = ("get_settings", "set_settings")
"""Every device has these, also one whose type is not built in."""

_CONFIRM: Final = {"confirm": bool}
BACKUP_FIELDS: Final = {"format": int, "type": str, "info": dict}
"""What the response of `get_settings` holds beside `settings`."""

ACTIONS: Final = {
    "get_settings": Action(tuple(MODELS), read_only=True),
    "set_settings": Action(
        tuple(MODELS), {"settings": dict}, {"save": bool, **_CONFIRM, **BACKUP_FIELDS}
    ),
    RESTORE_SETTINGS: Action(tuple(MODELS), {}, _CONFIRM),
    KEEP_SETTINGS: Action(tuple(MODELS)),
    ADOPT: Action((ACCELEROMETER, DIMMER), {}, {"from_address": int, **_CONFIRM}, slow=True),
    "save_settings": Action((ACCELEROMETER,)),
    "recall_settings": Action((ACCELEROMETER,)),
    "factory_reset": Action((ACCELEROMETER,), {}, _CONFIRM),
    "set_address": Action((ACCELEROMETER,), {"address": int}, _CONFIRM),
    "calibrate": Action((ACCELEROMETER,), slow=True),
    "set_reference": Action((ACCELEROMETER,), slow=True),
    "capture": Action((ACCELEROMETER,), {}, {"samples": bool}, read_only=True, slow=True),
    "learn_rest": Action((ACCELEROMETER,), slow=True),
    "learn_baseline": Action((ACCELEROMETER,), {}, {"captures": int, "interval": float}),
    "cancel_learning": Action((ACCELEROMETER,)),
    "forget_baseline": Action((ACCELEROMETER,), {}, _CONFIRM),
    "reset_run_time": Action((ACCELEROMETER,), {}, _CONFIRM),
    "read_memory": Action((DIMMER,), {"address": int}, {"length": int}, read_only=True, slow=True),
    "write_memory": Action((DIMMER,), {"address": int, "bytes": list}, slow=True),
    "set_baud_rate": Action((DIMMER,), {"baud_rate": int}, _CONFIRM),
    "tune": Action((DIMMER,), {}, {"target": float}),
    "dump_setup": Action((REGULATOR,), read_only=True),
    "set_serial_number": Action((REGULATOR,), {"serial_number": str}, _CONFIRM),
    "reset": Action((REGULATOR,), {}, _CONFIRM),
    "accept_unit": Action((REGULATOR,)),
}
