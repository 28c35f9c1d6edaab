"""The accelerometer's entities and settings. A phone cuts a name short, so its start must tell."""

from dataclasses import replace

from lab2mqtt.entities import Entity, Setting
from lab2mqtt.fields import Choice, Number

from .protocol import DURATION_STEP_MS, FULL_SCALES, THRESHOLD_STEPS

AXES = "xyz"
_HIGHEST_CODE = 127


def _measurement(key: str, name: str, unit: str | None, precision: int, icon: str) -> Entity:
    return Entity(key, "sensor", name, unit, None, "measurement", precision, icon=f"mdi:{icon}")


def _per_axis(key: str, name: str, *, enabled: bool = False) -> list[Entity]:
    return [
        replace(
            _measurement(f"{key}_{axis}", f"{name} {axis.upper()}", "g", 3, f"axis-{axis}-arrow"),
            enabled=enabled,
        )
        for axis in AXES
    ]


MOTION = (
    *_per_axis("acceleration", "Acceleration", enabled=True),
    *_per_axis("peak_max", "Highest peak"),
    *_per_axis("peak_min", "Lowest peak"),
    *_per_axis("mean", "Average"),
    _measurement("vibration", "Vibration", "g", 2, "vibrate"),
    _measurement("pitch", "Slope of X (pitch)", "°", 1, "angle-acute"),
    _measurement("roll", "Slope of Y (roll)", "°", 1, "angle-acute"),
    _measurement("tilt", "Tilt", "°", 1, "angle-acute"),
)
SET_REFERENCE = Entity(
    "set_reference", "button", "Set tilt to zero", category="config", icon="mdi:spirit-level"
)
TEMPERATURE = Entity("temperature", "sensor", "Temperature", "°C", "temperature", "measurement", 0)
SHOCKS = (
    Entity("shock", "binary_sensor", "Shock", device_class="vibration"),
    Entity("shock_event", "event", "Shock event", options=("shock", "missed_shock")),
    Entity("shock_armed", "binary_sensor", "Watching for shocks", category="diagnostic"),
    Entity(
        "shock_count", "sensor", "Shock count", state_class="total_increasing", icon="mdi:counter"
    ),
    Entity("last_shock", "sensor", "Last shock", device_class="timestamp"),
    replace(
        _measurement("shock_peak", "Shock strength", "g", 2, "flash-alert"),
        lasting=True,
        has_attributes=True,
    ),
)
_CAPTURE_RESULTS = (
    _measurement("rms", "RMS vibration", "g", 3, "sine-wave"),
    _measurement("velocity_rms", "Velocity of vibration", "mm/s", 1, "speedometer"),
    replace(
        _measurement("crest_factor", "Spikiness (crest factor)", None, 1, "pulse"), enabled=False
    ),
    Entity(
        "dominant_frequency",
        "sensor",
        "Main vibration frequency",
        "Hz",
        "frequency",
        "measurement",
        1,
    ),
)
CAPTURE = (
    Entity("capture", "button", "Capture vibration", icon="mdi:record-rec"),
    *(replace(each, lasting=True, has_attributes=True) for each in _CAPTURE_RESULTS),
    Entity("spectrum", "image", "Spectrum", lasting=True),
)
READINGS = (*MOTION, SET_REFERENCE, TEMPERATURE, *SHOCKS, *CAPTURE)
RUN_THRESHOLD = Setting(
    "run_threshold", "Running above", Number(0, 32, "g"), 0.001, icon="mdi:arrow-collapse-up"
)
MACHINE_ENTITIES = (
    Entity("running", "binary_sensor", "Running", device_class="running"),
    Entity(
        "run_event", "event", "Start or finish", options=("started", "finished"), icon="mdi:engine"
    ),
    Entity("run_time", "sensor", "Run time", "h", "duration", "total_increasing", 2),
    Entity("starts", "sensor", "Starts", state_class="total_increasing", icon="mdi:counter"),
    RUN_THRESHOLD.entity(),
    Entity(
        "condition",
        "sensor",
        "Machine condition",
        device_class="enum",  # by which a blueprint's picker finds it
        icon="mdi:heart-pulse",
        has_attributes=True,
    ),
    replace(
        _measurement("deviation", "Change from normal (limit 1)", None, 2, "chart-bell-curve"),
        lasting=True,
    ),
    Entity("learn_rest", "button", "Learn rest (machine off)", category="config", icon="mdi:sleep"),
    Entity(
        "learn_baseline",
        "button",
        "Learn baseline (machine on)",
        category="config",
        icon="mdi:school",
    ),
)
"""The entities that `machine: true` adds."""

# The position of an option is its code on the wire.
OPTIONS = {
    "full_scale": tuple(f"{g} g" for g in FULL_SCALES),
    "alarm_output": ("off", "rs485", "analog", "both"),
    "analog_output": ("high_impedance", "0-5 V", "0-10 V", "4-20 mA", "0-20 mA", "0-24 mA"),
    "analog_axis": tuple(AXES),
    "analog_behavior": ("normal", "toggling", "impulse"),
}


def threshold_setting(full_scale: int) -> Setting:
    step = full_scale / THRESHOLD_STEPS
    field = Number(0, _HIGHEST_CODE * step, "g")
    return Setting("shock_threshold", "Shock threshold", field, step, icon="mdi:arrow-collapse-up")


def _select(key: str, name: str, icon: str, *, enabled: bool = True) -> Setting:
    return Setting(key, name, Choice(OPTIONS[key]), enabled=enabled, icon=f"mdi:{icon}")


def settings_at(full_scale: int) -> tuple[Setting, ...]:
    duration = Number(0, _HIGHEST_CODE * DURATION_STEP_MS, "ms")
    return (
        _select("full_scale", "Full scale", "arrow-expand-vertical"),
        threshold_setting(full_scale),
        Setting("shock_duration", "Shock must last", duration, DURATION_STEP_MS, icon="mdi:timer"),
        _select("alarm_output", "Shock reporting (rs485 = Home Assistant)", "bell-cog"),
        _select("analog_output", "Signal of the analog output", "current-dc", enabled=False),
        _select("analog_axis", "Axis on the analog output", "axis-arrow", enabled=False),
        _select("analog_behavior", "Behavior of the analog output", "square-wave", enabled=False),
    )


_LABELS = {
    **{each.key: each.name.partition(" (")[0] for each in (*settings_at(2), RUN_THRESHOLD)},
    "peak_max": "Highest peak",
    "peak_min": "Lowest peak",
    "mean": "Average",
    "temperature": "Temperature",
}


def label(key: str) -> str:
    """Return what a message calls a setting or a reading: its displayed name, in quotes."""
    return f'"{_LABELS[key]}"'
